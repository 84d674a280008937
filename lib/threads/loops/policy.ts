/** When helpers pay for a parallel loop. */

import { IDLE_MS } from "../transport/protocol.ts";

/** What it costs to hand work to helpers that are running, and to start one. */
const HANDOVER_MS = 0.5;
const START_MS = 30;
/** A loop of up to this many units may be all slow ones, so it cannot wait to time the first. */
const MAX_EAGER_UNITS = 32;
/** After this many such loops in a row that ended at once, a function's loops are timed first. */
const MAX_QUICK_EAGER_RUNS = 8;
const QUICK_LOOP_MS = 0.2;
/** A unit that took this long the last time is not timed again, which would hold all else up. */
const SLOW_UNIT_MS = 1;

/** For tests: the owner of every loop runs this many units, and leaves all others to helpers. */
export const loopSeam: { splitAt: number | undefined } = { splitAt: undefined };

/** What is known of the earlier loops of one function. */
export class LoopHistory {
  static readonly #byFunction = new WeakMap<object, LoopHistory>();
  #quickRuns = 0;
  unitMs = 0;

  static of(key: object): LoopHistory {
    if (!this.#byFunction.has(key)) this.#byFunction.set(key, new LoopHistory());
    return this.#byFunction.get(key)!;
  }

  /** Whether to offer work before any of it has been timed. */
  isEager(units: number): boolean {
    if (units < 2 || helperCount() === 0) return false;
    return units <= Math.min(8 * threadCount(), MAX_EAGER_UNITS)
      ? this.#quickRuns < MAX_QUICK_EAGER_RUNS
      : this.unitMs > SLOW_UNIT_MS && helpersPay(this.unitMs * units);
  }

  note(unitMs: number, units: number): void {
    this.unitMs = unitMs;
    this.#quickRuns = unitMs * units < QUICK_LOOP_MS ? this.#quickRuns + 1 : 0;
  }
}

/** What helpers would have saved so far, had they been running. Many short loops pay for a start too. */
let missedMs = 0;
let lastSharedAt = -Infinity;

export function threadCount(): number {
  return navigator.hardwareConcurrency;
}

/** The owner uses one core itself. */
export function helperCount(): number {
  return loopSeam.splitAt === undefined ? threadCount() - 1 : Math.max(1, threadCount() - 1);
}

function savingMs(workMs: number): number {
  return workMs * (1 - 1 / threadCount()) - HANDOVER_MS;
}

/** `workMs` is the work that is left, less what copying it would cost. */
export function helpersPay(workMs: number): boolean {
  const areRunning = performance.now() - lastSharedAt < IDLE_MS;
  return savingMs(workMs) > 0 && (areRunning || savingMs(workMs) + missedMs > START_MS);
}

export function noteShared(): void {
  missedMs = 0;
  lastSharedAt = performance.now();
}

export function noteWorkDoneAlone(workMs: number): void {
  missedMs += Math.max(0, savingMs(workMs));
}
