/** A limiter is one or more budgets, locked in the order of their ids and charged together. */
import { brand } from "../../core/brand.ts";
import { type Handle, newHandle } from "../../core/handle.ts";
import { HUB_ID, HUB_WAKE } from "../../core/memory.ts";
import type { Subject } from "../../core/subject.ts";
import { checkCancelled } from "../../core/task.ts";
import { CLAIM_GRACE_MS } from "../../core/waiting/permits.ts";
import { Blocked, EventCount } from "../../core/waiting/wait.ts";
import {
  beginAsyncWait,
  beginSyncWait,
  type SyncWaitOptions,
  type WaitOptions,
} from "../../core/waiting/wait_options.ts";
import { checkInteger } from "../../support/check.ts";
import { TimedState } from "../locks/timed_state.ts";
import {
  type Budget,
  type BudgetState,
  CALLS_ALLOWED,
  CALLS_DENIED,
  changeSettings,
  claim,
  dropClaim,
  newTicket,
  NO_TICKET,
  NO_WAIT_MS,
  take,
  yieldingMs,
} from "./budget.ts";
import { changedOptions, settingsOf } from "./options.ts";
import { MAX_COUNT, ruleOf, SPAN_MS } from "./rules.ts";

/** Parts that were made by unrelated threads have different hubs, and then a combination polls. */
const MAX_POLL_MS = 100;

/**
 * What every rate limiter can do. All threads that share one draw on the same budget.
 *
 * @example
 * ```ts
 * import { TokenBucket } from "./limiters.ts";
 *
 * async function politely<T>(limiter: Limiter, call: () => T): Promise<T> {
 *   await limiter.acquire();
 *   return call();
 * }
 * await politely(new TokenBucket({ capacity: 1, perSecond: 5 }), () => "hello");
 * ```
 */
export abstract class Limiter {
  static {
    brand(this, "Limiter");
  }

  /** Send this to another thread, and call `from` of the same class there. */
  readonly handle: Handle<string>;
  readonly #budgets: Budget[];
  readonly #own: Budget;
  readonly #event: EventCount;
  readonly #state: BudgetState;
  readonly #maxSleepMs: number;

  /** @internal The first budget is the limiter's own. */
  protected constructor(kind: string, state: unknown, subject: unknown) {
    const states = state as BudgetState[];
    const subjects = [subject as Subject];
    const inOrder = states.toSorted((a, b) => a.id < b.id ? -1 : 1);
    this.handle = newHandle(kind, state, subjects[0]);
    this.#budgets = inOrder.map((each) => ({
      timed: new TimedState(each.timed),
      rule: ruleOf(each.timed.cells, each.rule),
      event: new EventCount(each.wake, 0, subjects),
      now: 0,
    }));
    this.#state = states[0];
    this.#own = this.#budgets[inOrder.indexOf(states[0])];
    const { hub } = states.at(-1)!;
    this.#event = states.length > 1 ? new EventCount(hub, HUB_WAKE, subjects) : this.#own.event;
    const hasOneHub = states.slice(1).every((each) => each.hub[HUB_ID] === hub[HUB_ID]);
    this.#maxSleepMs = hasOneHub ? Infinity : MAX_POLL_MS;
  }

  /** How many calls, in all threads, got their permits. */
  get allowed(): number {
    return this.#count(CALLS_ALLOWED);
  }

  /** How many calls, in all threads, got no permits: failed tries, timeouts and aborted waits. */
  get denied(): number {
    return this.#count(CALLS_DENIED);
  }

  /**
   * Waits until the rate allows `count` permits, without blocking the thread, and takes them.
   *
   * @throws {RangeError} If `count` is more than could ever be granted.
   * @throws {TimeoutError} After `options.timeoutMs`. An abort rejects with the signal's reason.
   *
   * @example
   * ```ts
   * import { TokenBucket } from "./limiters.ts";
   *
   * const limiter = new TokenBucket({ capacity: 5, perSecond: 100 });
   * for (let call = 0; call < 10; call++) await limiter.acquire();
   * ```
   */
  async acquire(count = 1, options?: WaitOptions): Promise<void> {
    const limits = beginAsyncWait(options);
    this.#check(count);
    if (!this.#event.hasAsyncWaiters && this.#attempt(count, NO_TICKET) === true) return;
    const ticket = newTicket();
    const what = `${this.handle.kind}.acquire()`;
    try {
      await this.#event.wait(() => this.#attempt(count, ticket), limits, what);
    } catch (error) {
      this.#giveUp(ticket);
      throw error;
    }
  }

  /**
   * Blocks the thread until the rate allows `count` permits, and takes them.
   *
   * @throws {RangeError} If `count` is more than could ever be granted.
   * @throws {TimeoutError} After `options.timeoutMs`.
   */
  acquireSync(count = 1, options?: SyncWaitOptions): void {
    const timeoutMs = beginSyncWait(options);
    this.#check(count);
    if (this.#attempt(count, NO_TICKET) === true) return;
    const ticket = newTicket();
    const what = `${this.handle.kind}.acquireSync()`;
    try {
      this.#event.waitSync(() => this.#attempt(count, ticket), timeoutMs, what);
    } catch (error) {
      this.#giveUp(ticket);
      throw error;
    }
  }

  /**
   * Takes `count` permits if the rate allows them now and no waiter has reserved them.
   *
   * @returns Whether it took them.
   * @throws {RangeError} If `count` is more than could ever be granted.
   */
  tryAcquire(count = 1): boolean {
    this.#check(count);
    this.#enterAll();
    try {
      const isAllowed = this.#decide(count, NO_TICKET) === 0;
      if (!isAllowed) this.#own.timed.cells[CALLS_DENIED]++;
      return isAllowed;
    } finally {
      this.#leaveAll();
    }
  }

  /**
   * Returns the milliseconds until `count` permits are available, if nobody else takes any. 0
   * means now.
   */
  waitTimeMs(count = 1): number {
    this.#check(count);
    this.#enterAll();
    try {
      this.#checkFits(count);
      const waitMs = Math.max(...this.#budgets.map(({ rule, now }) => rule.waitMs(now, count)));
      return waitMs > NO_WAIT_MS ? waitMs : 0;
    } finally {
      this.#leaveAll();
    }
  }

  /** @internal The body of each class's `configure`. */
  protected changeOptions(changes: object): void {
    const { rule, hub } = this.#state;
    if (rule === "none") {
      throw new TypeError("a CombinedLimiter has no options of its own; configure its parts");
    }
    const own = this.#own;
    const { cells } = own.timed;
    const isBucket = rule === "token" || rule === "leaky";
    // Copied first, so that no getter of the user's runs under the lock.
    const given = typeof changes === "object" && changes !== null ? { ...changes } : changes;
    checkCancelled();
    own.timed.with((now) => {
      const current = isBucket
        ? { capacity: cells[MAX_COUNT], perSecond: 1000 / cells[SPAN_MS] }
        : { limit: cells[MAX_COUNT], windowMs: cells[SPAN_MS] };
      own.now = now;
      changeSettings(own, settingsOf(rule, changedOptions<object>(current, given)));
    });
    own.event.wake();
    new EventCount(hub, HUB_WAKE).wake();
  }

  #check(count: number): void {
    checkCancelled();
    // A plain read: `#decide` checks again under the lock.
    this.#checkFits(count);
  }

  #checkFits(count: number): void {
    const budgets = this.#budgets;
    let maxCount = Infinity;
    for (let i = 0; i < budgets.length; i++) {
      maxCount = Math.min(maxCount, budgets[i].timed.cells[MAX_COUNT]);
    }
    checkInteger("count", count, 1, maxCount);
  }

  #count(cell: number): number {
    checkCancelled();
    return this.#own.timed.with(() => this.#own.timed.cells[cell]);
  }

  #enterAll(): void {
    const budgets = this.#budgets;
    for (let i = 0; i < budgets.length; i++) budgets[i].now = budgets[i].timed.enter();
  }

  #leaveAll(): void {
    const budgets = this.#budgets;
    for (let i = 0; i < budgets.length; i++) budgets[i].timed.leave();
  }

  #attempt(count: number, ticket: number): true | Blocked {
    this.#enterAll();
    try {
      const retryMs = this.#decide(count, ticket);
      return retryMs === 0 || new Blocked(Math.min(retryMs, this.#maxSleepMs));
    } finally {
      this.#leaveAll();
    }
  }

  /** Under all locks: takes the permits and returns 0, or claims and returns when to try again. */
  #decide(count: number, ticket: number): number {
    const budgets = this.#budgets;
    let shortMs = 0;
    let heldBackMs = 0;
    for (let i = 0; i < budgets.length; i++) {
      if (count > budgets[i].timed.cells[MAX_COUNT]) this.#checkFits(count);
      shortMs = Math.max(shortMs, budgets[i].rule.waitMs(budgets[i].now, count));
      heldBackMs = Math.max(heldBackMs, yieldingMs(budgets[i], count, ticket));
    }
    if (shortMs <= NO_WAIT_MS && heldBackMs === 0) {
      for (let i = 0; i < budgets.length; i++) take(budgets[i], count, ticket);
      return 0;
    }
    // A combination sleeps on the hub, and would miss the end of a claim.
    if (budgets.length > 1) heldBackMs = Math.min(heldBackMs, CLAIM_GRACE_MS);
    const retryMs = Math.max(shortMs, heldBackMs);
    if (ticket === NO_TICKET) return retryMs;
    for (const budget of budgets) claim(budget, count, ticket, retryMs);
    return retryMs;
  }

  #giveUp(ticket: number): void {
    this.#enterAll();
    for (const budget of this.#budgets) dropClaim(budget, ticket);
    this.#own.timed.cells[CALLS_DENIED]++;
    this.#leaveAll();
  }
}
