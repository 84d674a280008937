import { checkBound, checkFunction, checkOptions, throwTypeError } from "../../support/check.ts";
import { Queue } from "../../sync/queue/queue.ts";
import {
  type Counts,
  guarded,
  ProcessorError,
  SourceError,
  zeroCounts,
} from "../../sync/stream/errors.ts";
import { type Lease, leaseOf, leasesOf } from "../../sync/stream/leases.ts";
import { checkSource, giveBack, type Source } from "../../sync/stream/source.ts";
import { batches, limitsReader } from "./batch.ts";
import type { BatchLimits } from "./window.ts";

/** An item in a {@linkcode Batcher}. */
export interface Item<T> {
  /** Unique: it counts from 0 in the order of the source. */
  readonly id: number;
  /** A processor may replace it. */
  value: T;
}

/** Works on a batch. If it returns an array, only those items go on, and the others count as dropped. */
export type Processor<T> = (
  items: Item<T>[],
  signal?: AbortSignal,
) => Item<T>[] | void | Promise<Item<T>[] | void>;

/** Options of a {@linkcode Batcher}. */
export interface BatcherOptions<T> {
  /** Each batch goes through these in order. */
  processors: readonly Processor<T>[];
  /** When a batch is due, as for `batch`. */
  limits?: BatchLimits | (() => BatchLimits);
  /** The most batches in the processors at once. The default is 1. */
  maxInFlight?: number;
  /** Called for each failure. The default is `console.error`. */
  onError?: (error: SourceError | ProcessorError) => void;
  /** Stops reading, and drops each batch before its next processor. */
  signal?: AbortSignal;
  /** Leaves the source open at `close` or an abort, as for a queue that others read too. */
  keepOpen?: boolean;
}

/**
 * Runs a source through processors, in batches. It starts at once. A failed batch does not stop the
 * others.
 *
 * @example
 * ```ts
 * import assert from "node:assert/strict";
 *
 * const ids: number[] = [];
 * const batcher = new Batcher(["a", "b", "c"], {
 *   limits: { maxItems: 2 },
 *   processors: [(items) => void ids.push(...items.map((item) => item.id))],
 * });
 * assert.equal((await batcher.done).processed, 3);
 * assert.deepEqual(ids, [0, 1, 2]);
 * ```
 */
export class Batcher<T> implements AsyncDisposable {
  /** Resolves after the last batch, and never rejects. */
  readonly done: Promise<Readonly<Counts>>;
  readonly #counts = zeroCounts();
  readonly #stop = new AbortController();
  readonly #processors: readonly Processor<T>[];
  readonly #report: (error: SourceError | ProcessorError) => void;
  readonly #signal: AbortSignal | undefined;
  /** The queue that gets back a batch which an abort finds unstarted. */
  readonly #returnTo: Queue<T> | undefined;

  /**
   * Starts to read `source`.
   *
   * @throws {TypeError | RangeError} If an option is wrong.
   */
  constructor(source: Source<T>, options: BatcherOptions<T>) {
    checkOptions(options, ["processors", "limits", "maxInFlight", "onError", "signal", "keepOpen"]);
    const { processors, limits = {}, maxInFlight = 1 } = options;
    if (!Array.isArray(processors) || processors.length === 0) {
      throwTypeError("processors", "an array of one or more functions", processors);
    }
    this.#processors = processors.map((each) => checkFunction("a processor", each));
    this.#report = guarded("onError", options.onError);
    this.#signal = options.signal;
    this.#returnTo = options.keepOpen && source instanceof Queue ? source : undefined;
    const input = batches(
      checkSource(source),
      limitsReader(limits),
      { signal: this.#stop.signal, keepOpen: options.keepOpen },
      (late) => {
        this.#counts.accepted += late.length;
        this.#counts.dropped += late.length;
      },
    );
    this.done = this.#run(input, checkBound("maxInFlight", maxInFlight, 1));
  }

  /** What has become of the items so far. */
  get counts(): Readonly<Counts> {
    return this.#counts;
  }

  /**
   * Closes the source, and finishes the items that were taken from it.
   *
   * @returns How many items were accepted, processed, failed and dropped.
   */
  close(): Promise<Readonly<Counts>> {
    this.#stop.abort();
    return this.done;
  }

  /**
   * Closes the batcher at the end of an `await using` block, and finishes the items that it has
   * taken.
   */
  async [Symbol.asyncDispose](): Promise<void> {
    await this.close();
  }

  async #run(input: AsyncIterable<T[]>, maxInFlight: number): Promise<Counts> {
    const stop = (): void => this.#stop.abort();
    let inFlight = 0;
    let resume = (): void => {};
    const atMost = async (count: number): Promise<void> => {
      while (inFlight > count) await new Promise<void>((resolve) => resume = resolve);
    };
    if (this.#signal?.aborted) stop();
    this.#signal?.addEventListener("abort", stop);
    try {
      for await (let values of input) {
        if (this.#signal?.aborted && this.#returnTo) {
          values = values.filter((value) => !giveBack(this.#returnTo, value));
        }
        const leases = leasesOf(values);
        if (this.#signal?.aborted && leases.length > 0) {
          await Promise.all(leases.map((lease) => lease.giveBack()));
          values = values.filter((value) => leaseOf(value) === undefined);
        }
        inFlight++;
        this.#process(values.map((value) => ({ id: this.#counts.accepted++, value }))).then(() => {
          for (const lease of leases) lease.pass();
          inFlight--;
          resume();
        });
        await atMost(maxInFlight - 1);
      }
    } catch (error) {
      if (!this.#stop.signal.aborted || error !== this.#stop.signal.reason) {
        this.#report(new SourceError(error));
      }
    }
    this.#signal?.removeEventListener("abort", stop);
    await atMost(0);
    return this.#counts;
  }

  async #process(batch: Item<T>[]): Promise<void> {
    const counts = this.#counts;
    let items = batch;
    const leases = (): Lease[] => leasesOf(items.map(({ value }) => value));
    for (const [i, processor] of this.#processors.entries()) {
      if (items.length === 0 || this.#signal?.aborted) {
        counts.dropped += items.length;
        return void await Promise.all(leases().map((lease) => lease.giveBack()));
      }
      try {
        const result = await processor([...items], this.#signal);
        if (!Array.isArray(result)) continue;
        const left = new Set(items.map(({ id }) => id));
        if (!result.every((item) => left.delete(item?.id))) {
          throw new TypeError("a processor may return only the items that it got, each once");
        }
        counts.dropped += left.size;
        items = result;
      } catch (error) {
        counts.failed += items.length;
        const name = `processor ${processor.name || i + 1}`;
        const values = items.map(({ value }) => value);
        this.#report(new ProcessorError(name, error, items.map(({ id }) => id), values));
        return void await Promise.all(leases().map((lease) => lease.fail(error)));
      }
    }
    counts.processed += items.length;
  }
}
