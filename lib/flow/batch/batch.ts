import { checkOptions } from "../../support/check.ts";
import { TimeSlice } from "../../support/event_loop.ts";
import { leasesOf } from "../../sync/stream/leases.ts";
import { checkSource, Intake, type Source } from "../../sync/stream/source.ts";
import { type BatchLimits, BatchWindow, type Limits, resolveLimits } from "./window.ts";

/** How {@linkcode batch} ends early. */
export interface BatchControl {
  /** Yields what has been taken from the source, and then throws the signal's reason. */
  signal?: AbortSignal;
  /** Leaves the source open when the loop is left, as for a queue that others read too. */
  keepOpen?: boolean;
}

export type LimitsOption = BatchLimits | (() => BatchLimits);

export function limitsReader(limits: LimitsOption): () => Limits {
  if (typeof limits === "function") return () => resolveLimits(limits());
  const fixed = resolveLimits(limits);
  return () => fixed;
}

/**
 * Groups a source's items into arrays. A batch is due once both minimums are met; either maximum,
 * or the end of the source, releases it sooner. A function for `limits` is asked before each batch.
 * If the source throws, the items before that are yielded first.
 *
 * @throws {TypeError | RangeError} If the source or a limit is wrong.
 *
 * @example
 * ```ts
 * import assert from "node:assert/strict";
 *
 * const batches = await Array.fromAsync(batch([1, 2, 3, 4, 5], { minItems: 2, maxTimeMs: 50 }));
 * assert.deepEqual(batches, [[1, 2], [3, 4], [5]]);
 * ```
 */
export function batch<T>(
  source: Source<T>,
  limits: BatchLimits | (() => BatchLimits) = {},
  control: BatchControl = {},
): AsyncGenerator<T[], void, undefined> {
  checkOptions(control, ["signal", "keepOpen"]);
  return batches(checkSource(source), limitsReader(limits), control);
}

/**
 * `onLate` gets an item that an uninterruptible read brings after the end. A caller that gives one also
 * says what became of each leased item that is yielded.
 */
export async function* batches<T>(
  source: Source<T>,
  nextLimits: () => Limits,
  { signal, keepOpen }: BatchControl,
  onLate?: (items: T[]) => void,
): AsyncGenerator<T[], void, undefined> {
  let resume = (): void => {};
  const wake = (): void => resume();
  const intake = Intake.of(source, wake);
  const window = new BatchWindow<T>(resolveLimits({}), wake);
  const moveIn = (): void => {
    if (intake.items.length > 0) intake.items = window.addFrom(intake.items, intake.arrivedAt);
  };
  const handOver = (items: T[]): T[] => {
    if (onLate === undefined) leasesOf(items).forEach((lease) => lease.pass());
    return items;
  };
  // A source that never waits would keep a timer from ever aborting the signal.
  const slice = signal && new TimeSlice(64);
  signal?.addEventListener("abort", wake);
  try {
    while (intake.items.length > 0 || !(intake.ended || signal?.aborted)) {
      try {
        window.limits = nextLimits();
      } catch (error) {
        // What has been read already still goes out.
        if (intake.items.length > 0) yield handOver(intake.items.splice(0));
        throw error;
      }
      const filling = window.limits.greedy && intake.reader.instant &&
        window.limits.maxTimeMs === Infinity;
      for (
        moveIn();
        (filling ? window.room > 0 : !window.due) && !intake.ended && !signal?.aborted;
        moveIn()
      ) {
        if (intake.isInLull && window.items.length > 0) break;
        if (slice?.isOver()) {
          await slice.yieldToEventLoop();
          continue;
        }
        intake.request(window.room);
        if (!intake.pending) continue;
        window.arm();
        await new Promise<void>((resolve) => resume = resolve);
      }
      // So that a queue's items are never held here while the consumer may leave.
      if (intake.pending) await intake.interrupt();
      moveIn();
      if (window.items.length > 0) yield handOver(window.take());
    }
    if (!intake.ended) signal?.throwIfAborted();
  } finally {
    signal?.removeEventListener("abort", wake);
    const unyielded = window.take();
    if (!keepOpen) await intake.close();
    if (intake.reader.isLeasing) {
      const leases = leasesOf([...unyielded, ...intake.items.splice(0)]);
      await Promise.all(leases.map((lease) => lease.giveBack()));
    }
    resume = () => onLate?.(intake.items.splice(0));
    resume();
  }
  if (intake.failure) throw intake.failure.error;
}
