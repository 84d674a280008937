/**
 * A budget: one rule, with its counts and a claim. Each function here needs the budget's lock.
 *
 * A waiter holds no permits while it sleeps, so an abort or a death loses none. It posts a claim on
 * each budget, with the time at which all of them will have its permits. Until shortly after that, a
 * younger caller may take only what will not make the waiter late. That keeps small requests from
 * starving a large one, and a part that is used by itself from starving a combination.
 *
 * A budget's first cells: calls allowed, calls denied, the claimant's ticket (the time of its call),
 * the permits that it wants, and when it is due.
 */
import { sharedWords, threadHub } from "../../core/memory.ts";
import { thisThread, uniqueId } from "../../core/thread.ts";
import { CLAIM_GRACE_MS } from "../../core/waiting/permits.ts";
import type { EventCount } from "../../core/waiting/wait.ts";
import { type TimedMemory, TimedState } from "../locks/timed_state.ts";
import {
  cellsOfRule,
  MAX_COUNT,
  type Rule,
  type RuleName,
  type RuleSettings,
  SPAN_MS,
} from "./rules.ts";

export const CALLS_ALLOWED = 0;
export const CALLS_DENIED = 1;
const CLAIMANT = 2;
const CLAIM_COUNT = 3;
const CLAIM_DUE = 4;
/** A wait this short is a rounding error. */
export const NO_WAIT_MS = 1e-6;
/** The ticket of a caller that is not waiting. It is younger than every waiter, and claims nothing. */
export const NO_TICKET = Infinity;

export function newTicket(): number {
  return performance.timeOrigin + performance.now() + thisThread.clockOffsetMs;
}

export interface BudgetState {
  readonly rule: RuleName;
  /** Where combinations sleep, which a change of any of their parts must wake. */
  readonly hub: Int32Array;
  readonly id: string;
  readonly timed: TimedMemory;
  readonly wake: Int32Array;
}

export interface Budget {
  readonly timed: TimedState;
  readonly rule: Rule;
  readonly event: EventCount;
  now: number;
}

export function allocateBudget(rule: RuleName, settings: RuleSettings): BudgetState {
  const timed = TimedState.allocate(cellsOfRule(rule, settings));
  timed.cells[MAX_COUNT] = settings.maxCount;
  timed.cells[SPAN_MS] = settings.spanMs;
  return { rule, id: uniqueId(), timed, wake: sharedWords(1), hub: threadHub() };
}

/** The claim goes, since its time no longer holds. Its owner claims again when it wakes. */
export function changeSettings({ timed: { cells }, rule, now }: Budget, next: RuleSettings): void {
  rule.convert(now, next);
  cells[MAX_COUNT] = next.maxCount;
  cells[SPAN_MS] = next.spanMs;
  cells[CLAIM_COUNT] = 0;
}

function hasOlderClaim({ timed: { cells }, now }: Budget, ticket: number): boolean {
  return cells[CLAIM_COUNT] > 0 && cells[CLAIMANT] < ticket &&
    now < cells[CLAIM_DUE] + CLAIM_GRACE_MS;
}

/** How long a caller must stand back for an older one before it asks again, or 0. */
export function yieldingMs(budget: Budget, count: number, ticket: number): number {
  if (!hasOlderClaim(budget, ticket)) return 0;
  const { timed: { cells }, rule, now } = budget;
  const dueMs = cells[CLAIM_DUE] - now;
  const shortMs = rule.waitMs(now, cells[CLAIM_COUNT]);
  if (shortMs <= NO_WAIT_MS && rule.waitAfterMs(now, count, cells[CLAIM_COUNT]) <= dueMs) return 0;
  return Math.min(Math.max(shortMs, 0), dueMs) + CLAIM_GRACE_MS;
}

export function claim(budget: Budget, count: number, ticket: number, dueMs: number): void {
  if (hasOlderClaim(budget, ticket)) return;
  const { cells } = budget.timed;
  cells[CLAIMANT] = ticket;
  cells[CLAIM_COUNT] = count;
  cells[CLAIM_DUE] = budget.now + dueMs;
}

export function dropClaim({ timed: { cells }, event }: Budget, ticket: number): void {
  if (cells[CLAIMANT] !== ticket) return;
  cells[CLAIM_COUNT] = 0;
  event.wake();
}

export function take(budget: Budget, count: number, ticket: number): void {
  budget.rule.take(budget.now, count);
  budget.timed.cells[CALLS_ALLOWED]++;
  dropClaim(budget, ticket);
}
