import { checkChoice, checkFunction, checkInteger, checkOptions } from "../support/check.ts";
import { checkModule, WorkerPool } from "../threads/pool/worker_pool.ts";
import {
  type Counts,
  guarded,
  type ProcessorError,
  type SourceError,
  zeroCounts,
} from "../sync/stream/errors.ts";
import { checkSource, type Source, type SourceReader } from "../sync/stream/source.ts";
import type { StageSettings } from "../sync/stream/stage.ts";
import { type PipelineEvent, StageRunner } from "../sync/stream/stage_runner.ts";

/** Options of a whole {@linkcode Pipeline}. */
export interface PipelineOptions {
  /** Called for each failure. The default is `console.error`. */
  onError?: (error: SourceError | ProcessorError) => void;
  /** Called when a stage starts or stops, and for each dropped item. */
  onEvent?: (event: PipelineEvent) => void;
  /** Stops the sources, and drops every item that no call is processing. */
  signal?: AbortSignal;
  /**
   * Leaves the sources open, as for queues that others read too. An item is then read only when it is
   * needed, and one that an abort or an early exit finds on its way goes back to its queue.
   */
  keepOpen?: boolean;
}

/** The sources of a pipeline, made when it starts. */
type SourceFactory = (
  pipeline: Pipeline<unknown>,
) => { sources: Source<unknown>[]; producers?: SourceReader<unknown>[] };

/** Options of {@linkcode Pipeline.produce}. */
export interface ProducerOptions extends PipelineOptions {
  /** How many producers there are; for a module, how many threads. The default is 1. */
  concurrency?: number;
}

/** Options of a stage. */
export interface StageOptions {
  /** For errors and events. The default is `"stage 1"` and so on. */
  name?: string;
  /** How many calls run at once; for a module, how many threads. The default is 1. */
  concurrency?: number;
  /** How many items may wait before the stage. The default is 16. */
  buffer?: number;
  /** Whether results go on in the order of their inputs. The default is false. */
  ordered?: boolean;
  /** Whether a full buffer holds the stage before it back (the default), or drops the new item. */
  whenFull?: "wait" | "drop";
}

/** A function, to run on this thread, or the URL of a module whose default export runs on workers. */
export type Work<In, Out> =
  | ((item: In, signal: AbortSignal) => Out | undefined | Promise<Out | undefined>)
  | URL
  | string;

/** Calls in flight for each thread of a stage, so that none waits for this thread's event loop. */
const CALLS_A_THREAD = 4;

/**
 * Producers, stages and consumers, with a bounded buffer before each stage. It starts when it is
 * consumed or iterated. A stage that returns `undefined` has finished with its item.
 *
 * @example
 * ```ts
 * import assert from "node:assert/strict";
 *
 * const squares = Pipeline.from([1, 2, 3]).stage((n) => n * n, { concurrency: 2, ordered: true });
 * assert.deepEqual(await Array.fromAsync(squares), [1, 4, 9]);
 * ```
 */
export class Pipeline<T> implements AsyncIterable<T>, AsyncDisposable {
  readonly #counts = zeroCounts();
  readonly #stages: (() => StageSettings)[] = [];
  readonly #pools: WorkerPool<unknown, unknown>[] = [];
  readonly #cancel = new AbortController();
  readonly #open: SourceFactory;
  readonly #keepOpen: boolean;
  readonly #onError: (error: SourceError | ProcessorError) => void;
  readonly #onEvent: ((event: PipelineEvent) => void) | undefined;
  readonly #signal: AbortSignal | undefined;
  #running: { runner: StageRunner; done: Promise<Counts> } | undefined;

  private constructor(
    open: unknown,
    options: PipelineOptions,
  ) {
    checkOptions(options, ["onError", "onEvent", "signal", "keepOpen"]);
    this.#open = open as SourceFactory;
    this.#keepOpen = options.keepOpen ?? false;
    this.#onError = guarded("onError", options.onError);
    this.#onEvent = options.onEvent && guarded("onEvent", options.onEvent);
    this.#signal = options.signal;
  }

  /** Returns a pipeline of the items of an iterable, an async iterable, a stream or a `Queue`. */
  static from<T>(source: Source<T>, options: PipelineOptions = {}): Pipeline<T> {
    return Pipeline.merge([source], options);
  }

  /**
   * Returns a pipeline of the items of several sources, as they come. Other pipelines are sources
   * too.
   */
  static merge<T>(sources: readonly Source<T>[], options: PipelineOptions = {}): Pipeline<T> {
    const checked = [...sources].map(checkSource);
    return new Pipeline<T>((() => ({ sources: checked })) satisfies SourceFactory, options);
  }

  /**
   * Returns a pipeline of what producers return. Each producer calls `produce` with its own
   * number, again and again, until that returns `undefined` or throws. The signal aborts when the
   * pipeline is closing.
   */
  static produce<T>(produce: Work<number, T>, options: ProducerOptions = {}): Pipeline<T> {
    const { concurrency = 1, ...rest } = options;
    const length = checkInteger("concurrency", concurrency, 1);
    const prepare = Pipeline.#prepare(produce, length);
    const open: SourceFactory = (pipeline) => {
      const call = prepare(pipeline);
      const producers = Array.from({ length }, (_, producer): SourceReader<unknown> => {
        const closing = new AbortController();
        return {
          interruptible: true,
          read: () =>
            Promise.try(call, producer, closing.signal).then(
              (item) => item === undefined ? [] : [item],
              (error) => {
                if (closing.signal.aborted && (error?.name === "AbortError")) return [];
                throw error;
              },
            ),
          interrupt: () => closing.abort(),
          close(): void {},
        };
      });
      return { sources: [], producers };
    };
    return new Pipeline<T>(open, rest);
  }

  /** Checks `work` now, and leaves its threads to be started with the pipeline. */
  static #prepare<In, Out>(
    work: Work<In, Out>,
    threads: number,
  ): (pipeline: Pipeline<unknown>) => (item: unknown, signal: AbortSignal) => unknown {
    if (typeof work !== "string" && !(work instanceof URL)) {
      checkFunction("work", work);
      return () => work as (item: unknown, signal: AbortSignal) => unknown;
    }
    const url = checkModule(work);
    return (pipeline) => {
      const pool = new WorkerPool(url, { threads });
      pipeline.#pools.push(pool);
      return (item) => pool.run(item, { signal: pipeline.#cancel.signal });
    };
  }

  /** What has become of the items so far. */
  get counts(): Readonly<Counts> {
    return this.#counts;
  }

  /**
   * Adds a stage, which calls `work` with each item and passes its result on.
   *
   * @returns This same pipeline.
   * @throws {TypeError | RangeError} If an option is wrong.
   *
   * @example
   * ```ts
   * import assert from "node:assert/strict";
   *
   * const doubled = Pipeline.from([1, 2, 3]).stage((n) => 2 * n, { concurrency: 2, ordered: true });
   * assert.deepEqual(await Array.fromAsync(doubled), [2, 4, 6]);
   * ```
   */
  stage<Out>(work: Work<T, Out>, options: StageOptions = {}): Pipeline<Out> {
    this.#checkNotStarted();
    checkOptions(options, ["name", "concurrency", "buffer", "ordered", "whenFull"]);
    const count = checkInteger("concurrency", options.concurrency ?? 1, 1);
    const prepare = Pipeline.#prepare(work, count);
    const settings = {
      name: options.name ?? `stage ${this.#stages.length + 1}`,
      concurrency: typeof work === "function" ? count : CALLS_A_THREAD * count,
      buffer: checkInteger("buffer", options.buffer ?? 16, 1),
      ordered: options.ordered ?? false,
      drops: checkChoice("whenFull", options.whenFull ?? "wait", ["wait", "drop"]) === "drop",
    };
    this.#stages.push(() => {
      const call = prepare(this);
      const { signal } = this.#cancel;
      return { ...settings, work: (item) => call(item, signal) };
    });
    return this as unknown as Pipeline<Out>;
  }

  /**
   * Adds the last stage, and runs the pipeline until every item is accounted for, after an abort
   * too.
   *
   * @returns How many items were accepted, processed, failed and dropped.
   *
   * @example
   * ```ts
   * import assert from "node:assert/strict";
   *
   * const counts = await Pipeline.from(["a", "b"]).consume((text) => console.log(text));
   * assert.equal(counts.processed, 2);
   * ```
   */
  consume(work: Work<T, unknown>, options?: StageOptions): Promise<Readonly<Counts>> {
    this.stage(work, options);
    return this.#start({ yields: false }).done;
  }

  /** Runs, and yields the last stage's results. An abort throws its reason; leaving the loop aborts. */
  async *[Symbol.asyncIterator](): AsyncGenerator<T, void, undefined> {
    this.#checkNotStarted();
    if (this.#stages.length === 0) this.stage((item) => item);
    const { runner, done } = this.#start({ yields: true });
    try {
      for await (const item of runner.results()) {
        let taken = false;
        try {
          yield item as T;
          taken = true;
        } finally {
          if (!taken) this.#abort();
        }
      }
    } finally {
      await done;
    }
    this.#signal?.throwIfAborted();
  }

  /**
   * Closes the sources, and waits until the items that were accepted are through. In a loop over
   * this pipeline, do not await it: the loop is what takes them.
   */
  async close(): Promise<Readonly<Counts>> {
    if (this.#running === undefined && this.#stages.length === 0) this.stage(() => {});
    const { runner, done } = this.#running ?? this.#start({ yields: false });
    runner.close();
    return await done;
  }

  /**
   * Closes the pipeline at the end of an `await using` block, and finishes the items that it has
   * accepted.
   */
  async [Symbol.asyncDispose](): Promise<void> {
    await this.close();
  }

  #checkNotStarted(): void {
    if (this.#running) throw new Error("this pipeline has already been started");
  }

  #abort(): void {
    this.#running?.runner.abort();
    this.#cancel.abort(StageRunner.cancelled);
  }

  #start({ yields }: { yields: boolean }): { runner: StageRunner; done: Promise<Counts> } {
    const abort = (): void => this.#abort();
    const runner = new StageRunner({
      ...this.#open(this as Pipeline<unknown>),
      keepOpen: this.#keepOpen,
      stages: this.#stages.map((make) => make()),
      yields,
      onError: this.#onError,
      onEvent: this.#onEvent,
      counts: this.#counts,
    });
    const done = runner.done.then(async () => {
      this.#signal?.removeEventListener("abort", abort);
      await Promise.all(this.#pools.map((pool) => pool.close()));
      return this.#counts;
    });
    this.#running = { runner, done };
    if (this.#signal?.aborted) abort();
    this.#signal?.addEventListener("abort", abort);
    return this.#running;
  }
}
