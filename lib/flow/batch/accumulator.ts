import { checkBound, checkDuration, checkFunction, checkOptions } from "../../support/check.ts";
import { Deque } from "../../support/deque.ts";
import { ClosedError } from "../../core/errors.ts";
import { guarded, ProcessorError } from "../../sync/stream/errors.ts";
import { BatchWindow } from "./window.ts";

/** Options of an {@linkcode Accumulator}. */
export interface AccumulatorOptions {
  /** A batch goes when it has this many items. The default is no limit. */
  maxSize?: number;
  /** A batch goes this long after its first item; 0 is the end of this turn. The default is never. */
  timeoutMs?: number;
  /** The most batches that are handled at once. The default is 1, which keeps them in order. */
  maxInFlight?: number;
  /** Called for each batch whose function threw. The default is `console.error`. */
  onError?: (error: ProcessorError) => void;
}

const AT_ONCE: Promise<void> = Promise.resolve();

/**
 * Collects items that are pushed to it, and hands them to a function in batches.
 *
 * @example
 * ```ts
 * import assert from "node:assert/strict";
 *
 * const saved: string[][] = [];
 * const log = new Accumulator<string>((lines) => saved.push(lines), { maxSize: 2, timeoutMs: 100 });
 * for (const line of ["a", "b", "c"]) await log.add(line);
 * await log.close();
 * assert.deepEqual(saved, [["a", "b"], ["c"]]);
 * ```
 */
export class Accumulator<T> implements AsyncDisposable {
  readonly #handle: (items: T[]) => unknown;
  readonly #report: (error: ProcessorError) => void;
  readonly #window: BatchWindow<T>;
  readonly #maxSize: number;
  readonly #maxInFlight: number;
  readonly #waiting = new Deque<() => void>();
  /** Each flush waits for the batches that hold the items before `endId`, of which `left` remain. */
  readonly #flushes = new Set<{ endId: number; left: number; resolve: () => void }>();
  readonly #endOfTurn: boolean;
  /** From a promise job, that is after every other that is ready, yet without a timer's millisecond. */
  readonly #releaseNextTick = (): void => globalThis.process.nextTick(() => this.#release());
  #room = AT_ONCE;
  #inFlight = 0;
  #released = 0;
  #closed = false;

  /**
   * Makes an accumulator that calls `handle` with each batch.
   *
   * @throws {TypeError | RangeError} If an option is wrong.
   */
  constructor(handle: (items: T[]) => unknown, options: AccumulatorOptions) {
    checkOptions(options, ["maxSize", "timeoutMs", "maxInFlight", "onError"]);
    const size = checkBound("maxSize", options.maxSize ?? Infinity, 1);
    const timeoutMs = checkDuration("timeoutMs", options.timeoutMs ?? Infinity);
    const maxTimeMs = timeoutMs || Infinity;
    const limits = { minItems: size, maxItems: size, minTimeMs: 0, maxTimeMs, greedy: false };
    this.#handle = checkFunction("handle", handle);
    this.#report = guarded("onError", options.onError);
    this.#maxInFlight = checkBound("maxInFlight", options.maxInFlight ?? 1, 1);
    this.#maxSize = size;
    this.#endOfTurn = timeoutMs === 0;
    this.#window = new BatchWindow(
      limits,
      () => this.#window.due ? this.#release() : this.#window.arm(),
    );
  }

  /** The items of the batch that is being filled. */
  get size(): number {
    return this.#window.items.length;
  }

  /**
   * Adds an item to the batch that is being filled. Await it for back-pressure: it resolves when
   * no earlier batch is waiting to be handled.
   *
   * @throws {ClosedError} If the accumulator is closed.
   *
   * @example
   * ```ts
   * await using log = new Accumulator<string>((lines) => console.log(lines), { maxSize: 100 });
   * await log.add("started");
   * ```
   */
  add(item: T): Promise<void> {
    if (this.#closed) throw new ClosedError("cannot add after close()");
    const size = this.#window.items.push(item);
    if (size === this.#maxSize) this.#release();
    else if (size === 1) this.#startClock();
    return this.#room;
  }

  /**
   * Releases the batch that is being filled, and waits until every item added so far has been
   * handled or reported.
   */
  async flush(): Promise<void> {
    this.#release();
    const left = this.#inFlight + this.#waiting.length;
    const endId = this.#released;
    if (left > 0) await new Promise<void>((resolve) => this.#flushes.add({ endId, left, resolve }));
  }

  /** Refuses further items, and waits until every item added so far has been handled or reported. */
  close(): Promise<void> {
    this.#closed = true;
    return this.flush();
  }

  /**
   * Closes the accumulator at the end of an `await using` block, and handles the items that are
   * left.
   */
  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  #startClock(): void {
    if (this.#endOfTurn) AT_ONCE.then(this.#releaseNextTick);
    else {
      this.#window.firstAt = performance.now();
      this.#window.arm();
    }
  }

  #release(): void {
    const items = this.#window.take();
    if (items.length === 0) return;
    const firstId = this.#released;
    this.#released += items.length;
    this.#run(items, firstId);
  }

  async #run(items: T[], firstId: number): Promise<void> {
    const { length } = items;
    if (this.#inFlight < this.#maxInFlight) this.#inFlight++;
    else await (this.#room = new Promise((resolve) => this.#waiting.push(resolve)));
    try {
      await this.#handle(items);
    } catch (error) {
      this.#report(
        new ProcessorError(
          "the batch function",
          error,
          Array.from({ length }, (_, i) => firstId + i),
          items,
        ),
      );
    }
    // The place goes straight to the next waiter, so that no later batch overtakes it.
    if (this.#waiting.length > 0) this.#waiting.shift()!();
    else this.#inFlight--;
    if (this.#flushes.size > 0) this.#tellFlushes(firstId);
  }

  #tellFlushes(firstId: number): void {
    for (const flush of this.#flushes) {
      if (firstId >= flush.endId || --flush.left > 0) continue;
      this.#flushes.delete(flush);
      flush.resolve();
    }
  }
}
