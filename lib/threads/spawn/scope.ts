import { ClosedError } from "../../core/errors.ts";
import { currentTask } from "../../core/task.ts";
import { AwaitedCall } from "../../core/waiting/awaited.ts";
import { offAbort, onAbort } from "../../support/abort.ts";
import { checkBound, checkOptions } from "../../support/check.ts";
import { Deque } from "../../support/deque.ts";
import { SpawnJob, startJob } from "./runtime.ts";
import { DependentWaits } from "./scope_failure.ts";

/** Options of a {@linkcode Scope}. */
export interface ScopeOptions {
  /** Cancels the scope, with the signal's reason. */
  signal?: AbortSignal;
  /** The most functions that run at once. Further ones wait their turn. The default is no limit. */
  limit?: number;
}

/** A promise that knows whether anybody observes its rejection. `await` calls a subclass's `then`. */
class ObservedPromise<T> extends Promise<T> {
  isObserved = false;

  static override get [Symbol.species](): PromiseConstructor {
    return Promise;
  }

  override then<A = T, B = never>(
    onValue?: ((value: T) => A | PromiseLike<A>) | null,
    onError?: ((error: unknown) => B | PromiseLike<B>) | null,
  ): Promise<A | B> {
    // Without `onError`, the promise that this makes takes the rejection over.
    this.isObserved = true;
    return super.then(onValue, onError);
  }
}

interface Child {
  readonly job: SpawnJob;
  readonly outcome: ObservedPromise<unknown>;
  readonly resolve: (value: unknown) => void;
  readonly reject: (error: unknown) => void;
}

interface ChildFailure {
  readonly error: unknown;
  readonly outcome: ObservedPromise<unknown>;
  isReported: boolean;
}

function isAbort(error: unknown): boolean {
  const { name, cause } = Object(error);
  return name === "AbortError" ||
    (name === "PartialPushError" && Object(cause).name === "AbortError");
}

/**
 * Threads that end with a block: Go's `errgroup`. The first failure cancels the other functions. In a
 * cancelled one, a call of Skein's that is waiting, or is made later, throws an `AbortError`.
 *
 * If nobody is looking for that failure, a wait of this thread on a queue that the functions share rejects with it.
 *
 * Leaving the block cancels what was not joined, waits until it has ended, and throws a failure that
 * no caller has seen. Further failures are in the first one's `otherFailures`.
 *
 * @example
 * ```ts
 * import assert from "node:assert/strict";
 *
 * await using scope = new Scope();
 * const square = scope.spawn((n) => n * n, 7);
 * await scope.join();
 * assert.equal(await square, 49);
 * ```
 */
export class Scope implements AsyncDisposable {
  readonly #limit: number;
  readonly #outer: AbortSignal | undefined;
  readonly #task = currentTask();
  readonly #controller = new AbortController();
  readonly #running = new Set<SpawnJob>();
  readonly #waiting = new Deque<Child>();
  readonly #failures: ChildFailure[] = [];
  readonly #onAbort = (): void => this.cancel(this.#outer!.reason);
  readonly #onCancel = (reason: unknown): void => this.cancel(reason);
  #idle: PromiseWithResolvers<void> | undefined;
  #isDisposed = false;
  #joins = 0;
  readonly #dependents = new DependentWaits();

  /**
   * Makes a scope in which nothing runs yet.
   *
   * @throws {TypeError | RangeError} If an option is wrong.
   */
  constructor(options: ScopeOptions = {}) {
    checkOptions(options, ["signal", "limit"]);
    this.#limit = checkBound("limit", options.limit ?? Infinity, 1);
    this.#outer = options.signal;
    if (this.#outer) onAbort(this.#outer, this.#onAbort);
    // A failure that a call has rejected with, or that this has thrown, is on its way out of the block.
    Object.defineProperty(this.signal, "throwIfAborted", {
      value: (): void => {
        if (!this.signal.aborted) return;
        const [first] = this.#failures;
        if (first && Object.is(first.error, this.signal.reason)) first.isReported = true;
        throw this.signal.reason;
      },
    });
    if (this.#outer?.aborted) this.#onAbort();
    this.#task?.onCancel(this.#onCancel);
  }

  /** Aborts when the scope is cancelled, for waits on this thread that should end with it. */
  get signal(): AbortSignal {
    return this.#controller.signal;
  }

  /**
   * Runs a function on another thread, as the `spawn` function does, and cancels the scope if it
   * fails.
   *
   * @returns A promise of its result, which may be ignored, since the scope reports a failure.
   * @throws {ClosedError} If the scope's block has ended.
   *
   * @example
   * ```ts
   * import assert from "node:assert/strict";
   *
   * await using scope = new Scope();
   * assert.equal(await scope.spawn((n) => n * n, 7), 49);
   * ```
   */
  spawn<Args extends unknown[], Result>(
    fn: (...args: Args) => Result,
    ...args: Args
  ): Promise<Awaited<Result>> {
    if (this.#isDisposed) return Promise.reject(new ClosedError("the scope has ended"));
    let resolve!: Child["resolve"];
    let reject!: Child["reject"];
    const outcome = new ObservedPromise<unknown>((...settlers) => [resolve, reject] = settlers);
    Promise.prototype.then.call(outcome, undefined, () => {});
    try {
      const child = { job: SpawnJob.of(fn, args, Scope.prototype.spawn), outcome, resolve, reject };
      child.job.hasSignal ||= this.#outer !== undefined;
      if (this.signal.aborted) reject(this.#abortError());
      else if (this.#running.size < this.#limit) this.#start(child);
      else {
        child.job.takeValues();
        this.#waiting.push(child);
      }
      this.#dependents.add(child.job.subjects);
    } catch (error) {
      this.#fail(outcome, error);
      reject(error);
      if (this.#running.size === 0) this.#interruptDependents();
    }
    return outcome as Promise<Awaited<Result>>;
  }

  /**
   * Waits until every function of the scope has ended.
   *
   * @throws {unknown} The first failure, or else the reason for which the scope was cancelled.
   */
  join(): Promise<void> {
    const awaited = AwaitedCall.begin("join");
    if (awaited === undefined) return this.#join();
    for (const job of this.#running) job.awaited = awaited;
    return awaited.follow(this.#join());
  }

  async #join(): Promise<void> {
    this.#joins++;
    await this.#allEnded();
    this.#joins--;
    this.#dependents.stop();
    if (this.#failures.length > 0) throw this.#report(this.#failures[0]);
    this.signal.throwIfAborted();
  }

  /** Cancels every function, and any that is spawned later. One that only computes runs to its end. */
  cancel(reason?: unknown): void {
    if (this.signal.aborted) return;
    this.#controller.abort(reason);
    while (this.#waiting.length > 0) this.#waiting.shift()!.reject(this.#abortError());
    for (const job of this.#running) job.cancel(this.#abortError());
  }

  /** Cancels what is still running, waits for it, and throws a failure that no caller has seen. */
  async [Symbol.asyncDispose](): Promise<void> {
    this.#isDisposed = true;
    if (this.#outer) offAbort(this.#outer, this.#onAbort);
    this.#dependents.stop();
    this.#task?.offCancel(this.#onCancel);
    this.cancel();
    await this.#allEnded();
    const [first] = this.#failures;
    const unobserved = this.#unobserved();
    if (unobserved.length === 0) return;
    // If the first has been observed, it may be on its way out of the block, and takes the others along.
    const error = this.#report(first);
    if (unobserved[0] === first) throw error;
  }

  #unobserved(): ChildFailure[] {
    return this.#failures.filter(({ isReported, outcome }) => !isReported && !outcome.isObserved);
  }

  #report(first: ChildFailure): unknown {
    const others = this.#unobserved().filter((each) => each !== first);
    for (const failure of [first, ...others]) failure.isReported = true;
    const errors = others.map(({ error }) => error);
    const carrier = Object(first.error);
    const isCarried = errors.length === 0 ||
      (carrier === first.error &&
        Reflect.set(carrier, "otherFailures", [...carrier.otherFailures ?? [], ...errors]));
    if (!isCarried) console.error("Further failures in a Scope:", ...errors);
    return first.error;
  }

  #abortError(): DOMException {
    const error = new DOMException("the scope was cancelled", "AbortError");
    return Object.defineProperty(error, "cause", { value: this.signal.reason, configurable: true });
  }

  #fail(outcome: ObservedPromise<unknown>, error: unknown): void {
    if (this.signal.aborted && isAbort(error)) return;
    this.#failures.push({ error, outcome, isReported: false });
    this.cancel(error);
  }

  async #start({ job, outcome, resolve, reject }: Child): Promise<void> {
    this.#running.add(job);
    try {
      resolve(await startJob(job));
    } catch (error) {
      this.#fail(outcome, error);
      reject(error);
    }
    this.#running.delete(job);
    if (this.#waiting.length > 0) this.#start(this.#waiting.shift()!);
    if (this.#running.size > 0) return;
    this.#idle?.resolve();
    this.#idle = undefined;
    if (this.#failures.length > 0) this.#interruptDependents();
  }

  #interruptDependents(): void {
    if (this.#isDisposed || this.#joins > 0) return;
    const [first] = this.#failures;
    this.#dependents.interrupt(() => {
      if (first && !first.outcome.isObserved) return { error: this.#report(first) };
      this.#dependents.stop();
    });
  }

  async #allEnded(): Promise<void> {
    while (this.#running.size > 0) await (this.#idle ??= Promise.withResolvers()).promise;
  }
}
