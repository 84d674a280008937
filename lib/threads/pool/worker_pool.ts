import { ClosedError } from "../../core/errors.ts";
import { cancellation, checkCancelled } from "../../core/task.ts";
import { threadCount } from "../../core/thread_count.ts";
import { AwaitedCall } from "../../core/waiting/awaited.ts";
import { cancelTimer } from "../../core/waiting/wait_options.ts";
import type { Source } from "../../sync/stream/source.ts";
import { hasTransfer, TRANSFER_LIST } from "../../send/values/transfer.ts";
import {
  checkBound,
  checkDuration,
  checkInteger,
  checkOptions,
  MAX_INT32,
  throwTypeError,
} from "../../support/check.ts";
import { CALL, type RequestKind, RUN } from "../transport/protocol.ts";
import { Dispatcher } from "./dispatcher.ts";
import { mapSource } from "./map.ts";
import { SignalWatch } from "./signals.ts";
import { PoolTask } from "./task.ts";
import { type Calls, callsOf, type EachCalls } from "./typed.ts";

/** In a REPL, a constant of the user's with this name would hide the class from every module. */
const { URL } = globalThis;

/** Options of a {@linkcode WorkerPool}. */
export interface WorkerPoolOptions {
  /** The default is the number of cores. */
  threads?: number;
  /** The most tasks that wait for a thread. Further callers wait outside. The default is 1024. */
  maxBacklog?: number;
  /** The heap of each thread, at least 16 MiB. A task that exhausts it fails with a `ThreadError`. */
  maxHeapBytes?: number;
}

/** Options of one task. */
export interface TaskOptions {
  /** Rejects with the signal's reason. If the task is running, it is cancelled and its thread replaced. */
  signal?: AbortSignal;
  /** Counted from when the task starts to run. It rejects with a `TimeoutError`, and is cancelled likewise. */
  timeoutMs?: number;
  /** Buffers in the input that are moved, not copied. */
  transfer?: Transferable[];
}

/** Options of {@linkcode WorkerPool.map}. */
export interface MapOptions extends Omit<TaskOptions, "transfer"> {
  /** Whether results come in the order of their inputs. The default is true. */
  ordered?: boolean;
  /** The most tasks under way. At most twice as many items are in memory. The default is 32 a thread. */
  maxInFlight?: number;
  /** Leaves the source open when the loop is left. A `Queue` gets back the items that gave no result yet. */
  keepOpen?: boolean;
}

/** A pool whose module's exports are called by name: see {@linkcode WorkerPool.of}. */
export interface TypedPool<Module> extends WorkerPool {
  /** Each function that the module exports. A generator's items come as the loop asks for them. */
  readonly call: Calls<Module>;
  /**
   * The same functions, run once on every thread, for an array of their results. A thread that replaces
   * another makes all these calls again before its first task, so the pool keeps their arguments.
   */
  readonly each: EachCalls<Module>;
  /** The same functions, called with these options. */
  with(options: TaskOptions): Calls<Module>;
}

/** The body of a loop over `map` may keep this thread from sending tasks, so the others get several ahead. */
const MAPPED_AHEAD = 8;
const MIN_HEAP_BYTES = 2 ** 24;
const SLOW_DISPOSAL_MS = 3000;
/** Tells the constructor that the module needs no default export. */
const BY_NAME = Symbol("by name");

export function checkModule(module: URL | string): string {
  return URL.parse(module)?.href ??
    throwTypeError("module", 'a full URL, as import.meta.resolve("./task.ts") gives', module);
}

/**
 * Runs a module's default export on real threads, one task at a time on each. A module in a file
 * needs `--allow-read`. An idle pool does not keep the process alive.
 *
 * @example
 * ```ts
 * import assert from "node:assert/strict";
 *
 * const module = "data:text/javascript,export default (n) => n * n";
 * await using pool = new WorkerPool<number, number>(module, { threads: 2 });
 * assert.equal(await pool.run(3), 9);
 * assert.deepEqual(await Array.fromAsync(pool.map([1, 2])), [1, 4]);
 * ```
 */
export class WorkerPool<In = unknown, Out = unknown> implements AsyncDisposable {
  /** The number of threads. */
  readonly threads: number;
  readonly #dispatcher: Dispatcher;
  readonly #signals = new SignalWatch((task, reason) => this.#dispatcher.cancel(task, reason));
  #closed: Promise<void> | undefined;

  /**
   * Starts the threads. If the module cannot load, every task rejects with a `ThreadError`.
   *
   * @throws {TypeError | RangeError} If `module` is no full URL, or an option is wrong.
   */
  constructor(module: URL | string, options?: WorkerPoolOptions);
  constructor(module: URL | string, options: WorkerPoolOptions = {}, mode?: typeof BY_NAME) {
    checkOptions(options, ["threads", "maxBacklog", "maxHeapBytes"]);
    const { maxHeapBytes } = options;
    if (maxHeapBytes !== undefined) {
      checkInteger("maxHeapBytes", maxHeapBytes, MIN_HEAP_BYTES, 2 ** 40);
    }
    this.threads = checkInteger(
      "threads",
      options.threads ?? threadCount(),
      1,
      1024,
    );
    this.#dispatcher = new Dispatcher({
      module: { url: checkModule(module), needsDefault: mode !== BY_NAME },
      threads: this.threads,
      maxBacklog: checkBound("maxBacklog", options.maxBacklog ?? 1024, 1),
      maxHeapBytes,
    });
  }

  /**
   * A pool that calls any export of the module by name. `Module` is `typeof` the module's namespace.
   *
   * @example
   * ```ts
   * import assert from "node:assert/strict";
   *
   * const module = "data:text/javascript,export const add = (a, b) => a + b";
   * await using pool = WorkerPool.of<{ add(a: number, b: number): number }>(module, { threads: 1 });
   * assert.equal(await pool.call.add(2, 3), 5);
   * ```
   */
  static of<Module>(module: URL | string, options: WorkerPoolOptions = {}): TypedPool<Module> {
    const pool: WorkerPool = Reflect.construct(WorkerPool, [module, options, BY_NAME]);
    const callsWith = (options?: TaskOptions): Calls<Module> =>
      callsOf((request) => pool.#call(CALL, request, options, request[0] as string));
    const each = callsOf((request) =>
      Promise.try(() => {
        pool.#checkOpen();
        return pool.#dispatcher.callEach(request);
      })
    );
    return Object.assign(pool, {
      call: callsWith(),
      each: each as EachCalls<Module>,
      with: callsWith,
    });
  }

  /** The tasks that wait for a thread. */
  get backlog(): number {
    return this.#dispatcher.backlog;
  }

  /**
   * Calls the module's default export with `input`, on one of the pool's threads. Leave `input`
   * unchanged until the task has ended.
   *
   * @returns What the task returns. It rejects with what the task throws.
   * @throws {ClosedError} If the pool is closed.
   * @throws {ThreadError} If the task's thread dies, or the module cannot load.
   * @throws {TimeoutError} After `options.timeoutMs`. An abort rejects with the signal's reason.
   *
   * @example
   * ```ts
   * import assert from "node:assert/strict";
   *
   * await using pool = new WorkerPool("data:text/javascript,export default (n) => n * n");
   * assert.equal(await pool.run(3), 9);
   * ```
   */
  run(input: In, options?: TaskOptions): Promise<Out> {
    return this.#call(RUN, input, options, "run") as Promise<Out>;
  }

  /**
   * Queues a call of the module's default export, and waits only until the backlog has room for
   * it. Await this to slow a fast caller down.
   *
   * @returns An object whose `result` is a promise of the task's result.
   * @throws {ClosedError} If the pool is closed.
   */
  submit(input: In, options?: TaskOptions): Promise<{ result: Promise<Out> }> {
    return new Promise((accept, refuse) => {
      const { promise, resolve, reject } = Promise.withResolvers<unknown>();
      let fail = refuse;
      const task = new PoolTask(RUN, input, resolve, (error) => fail(error));
      task.onAdmitted = () => {
        fail = reject;
        accept({ result: promise as Promise<Out> });
      };
      this.#submit(task, options);
    });
  }

  /**
   * Calls the module's default export with `input`, unless the backlog is full.
   *
   * @returns A promise of the task's result, or `undefined` if the backlog is full.
   */
  tryRun(input: In, options?: TaskOptions): Promise<Out> | undefined {
    return this.#dispatcher.isFull ? undefined : this.run(input, options);
  }

  /**
   * Calls the module's default export with each item, and yields the results. It reads only as far
   * ahead as it must. A task's error is thrown in its item's place. That, or leaving the loop,
   * closes the source and waits for the tasks under way.
   *
   * @throws {TypeError | RangeError} At once, if an option is wrong.
   *
   * @example
   * ```ts
   * import assert from "node:assert/strict";
   *
   * await using pool = new WorkerPool("data:text/javascript,export default (n) => n * n");
   * assert.deepEqual(await Array.fromAsync(pool.map([1, 2, 3])), [1, 4, 9]);
   * ```
   */
  map(source: Source<In>, options: MapOptions = {}): AsyncGenerator<Out, void, undefined> {
    checkOptions(options, ["signal", "timeoutMs", "ordered", "maxInFlight", "keepOpen"]);
    const { ordered = true, maxInFlight = 32 * this.threads, keepOpen = false, ...each } = options;
    checkInteger("maxInFlight", maxInFlight, 1);
    checkDuration("timeoutMs", each.timeoutMs ?? Infinity);
    const run = (item: In): Promise<Out> =>
      new Promise<unknown>((resolve, reject) => {
        const task = new PoolTask(RUN, item, resolve, reject);
        task.minAhead = MAPPED_AHEAD;
        this.#submit(task, each);
      }) as Promise<Out>;
    return mapSource(source, run, { ordered, maxInFlight, keepOpen, signal: each.signal });
  }

  /**
   * Refuses further tasks, finishes those that were submitted, and ends the threads, each after an `unload` event. If the signal
   * aborts first, the pool is terminated, and this rejects with the signal's reason.
   */
  async close(options: { signal?: AbortSignal } = {}): Promise<void> {
    checkOptions(options, ["signal"]);
    const { signal } = options;
    const closed = this.#close();
    let isCutShort = false;
    const abort = (): void => {
      isCutShort = this.#dispatcher.isBusy();
      this.terminate(signal!.reason);
    };
    if (signal?.aborted) abort();
    signal?.addEventListener("abort", abort);
    await closed;
    signal?.removeEventListener("abort", abort);
    if (isCutShort) throw signal!.reason;
  }

  /** Refuses further tasks, and cancels the others, which reject with `reason`: by default an `AbortError`. */
  terminate(reason: unknown = cancellation()): Promise<void> {
    const closed = this.#close();
    this.#dispatcher.cancelAll(reason);
    if (!this.#dispatcher.isBusy()) this.#dispatcher.onIdle!();
    return closed;
  }

  /** Closes the pool at the end of an `await using` block, and says on stderr if that takes long. */
  async [Symbol.asyncDispose](): Promise<void> {
    const timer = setTimeout(() => {
      console.error(
        `A WorkerPool has waited ${SLOW_DISPOSAL_MS / 1000} s at the end of its block for ` +
          `${this.#dispatcher.unsettled} unfinished tasks, and any error of that block waits with it. ` +
          "If they cannot finish, call pool.terminate() before the block ends.",
      );
    }, SLOW_DISPOSAL_MS);
    await this.#close();
    cancelTimer(timer, SLOW_DISPOSAL_MS);
  }

  #close(): Promise<void> {
    const dispatcher = this.#dispatcher;
    return this.#closed ??= new Promise<void>((resolve) => {
      dispatcher.onIdle = resolve;
      if (!dispatcher.isBusy()) resolve();
    }).then(() => dispatcher.endThreads());
  }

  #checkOpen(): void {
    checkCancelled();
    if (this.#closed) throw new ClosedError("the pool is closed");
    if (this.#dispatcher.broken) throw this.#dispatcher.broken;
  }

  /** `name` is that of the function that the user has called. */
  #call(
    kind: RequestKind,
    value: unknown,
    options: TaskOptions | undefined,
    name: string,
  ): Promise<unknown> {
    const awaited = AwaitedCall.begin(name);
    const result = new Promise((resolve, reject) => {
      const task = new PoolTask(kind, value, resolve, reject);
      task.awaited = awaited;
      this.#submit(task, options);
    });
    return awaited?.follow(result) ?? result;
  }

  #submit(task: PoolTask, options: TaskOptions | undefined): void {
    const signal = options === undefined ? undefined : applyOptions(task, options);
    this.#checkOpen();
    if (task.kind === RUN) task.value = unwrapTransfer(task, task.value);
    else task.value = (task.value as unknown[]).map((argument) => unwrapTransfer(task, argument));
    if (signal) this.#signals.add(signal, task);
    this.#dispatcher.submit(task);
  }
}

function applyOptions(task: PoolTask, options: TaskOptions): AbortSignal | undefined {
  checkOptions(options, ["signal", "timeoutMs", "transfer"]);
  const { signal, transfer } = options;
  const timeoutMs = checkDuration("timeoutMs", options.timeoutMs ?? Infinity);
  signal?.throwIfAborted();
  if (timeoutMs <= MAX_INT32) task.timeoutMs = Math.max(1, Math.ceil(timeoutMs));
  task.hasSignal = signal !== undefined;
  if (transfer?.length) task.transfer = [...transfer];
  return signal;
}

function unwrapTransfer(task: PoolTask, value: unknown): unknown {
  if (!hasTransfer(value)) return value;
  const all = new Set([...task.transfer ?? [], ...value[TRANSFER_LIST]]);
  if (all.size > 0) task.transfer = [...all];
  return value.value;
}
