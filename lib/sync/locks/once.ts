/**
 * Layout, in int32 words: the state, the event count, and the length and UTF-16 text of a failure. While
 * the action runs, the state is the id of its thread.
 */
import { brand } from "../../core/brand.ts";
import {
  adoptOrCreate,
  attachHandle,
  type Handle,
  newHandle,
  subjectOf,
} from "../../core/handle.ts";
import { sharedWords } from "../../core/memory.ts";
import { checkNameOption, type NameOption } from "../../core/subject.ts";
import { checkCancelled, onAbandon } from "../../core/task.ts";
import { thisThread } from "../../core/thread.ts";
import { Blocked, EventCount } from "../../core/waiting/wait.ts";
import {
  beginAsyncWait,
  beginSyncWait,
  type SyncWaitOptions,
  type WaitOptions,
} from "../../core/waiting/wait_options.ts";
import { checkFunction } from "../../support/check.ts";
import { describeError } from "../../support/errors.ts";

const ONCE_STATE = 0;
const ONCE_WAKE = 1;
const ONCE_LENGTH = 2;
const ONCE_TEXT = 3;
const ONCE_TEXT_UNITS = 2048;
const ONCE_NEW = 0;
const ONCE_DONE = -1;
const ONCE_FAILED = -2;

/**
 * Runs one function, once, among all threads. Later callers wait until it has ended. If it threw,
 * the first caller gets that error, every later one gets an error that quotes it, and nothing is run
 * again.
 *
 * @example
 * ```ts
 * import assert from "node:assert/strict";
 *
 * const once = new Once();
 * let runs = 0;
 * await Promise.all([once.run(() => runs++), once.run(() => runs++)]);
 * assert.equal(runs, 1);
 * ```
 */
export class Once {
  static {
    brand(this, "Once");
  }

  /** Send this to another thread, and call {@linkcode Once.from} there. */
  readonly handle: Handle<"Once">;
  readonly #words: Int32Array;
  readonly #text: Uint16Array;
  readonly #event: EventCount;
  readonly #abandon = (): void => this.#recordFailure("its thread was stopped");
  #thrownHere: ErrorOptions | undefined;

  /** Makes a `Once` that has not run. */
  constructor(options?: NameOption) {
    const state = adoptOrCreate(options, () => {
      checkNameOption(options);
      return sharedWords(ONCE_TEXT + ONCE_TEXT_UNITS / 2);
    });
    const subject = subjectOf("Once", options);
    this.handle = newHandle("Once", state, subject);
    this.#words = state;
    this.#text = new Uint16Array(state.buffer, 4 * ONCE_TEXT);
    this.#event = new EventCount(state, ONCE_WAKE, [subject]);
    subject.lock = { holder: () => Math.max(0, state[ONCE_STATE]), readers: () => 0 };
  }

  /**
   * The same `Once`, in this thread.
   *
   * @throws {TypeError} If the handle is that of another class.
   */
  static from(handle: Handle<"Once">): Once {
    return attachHandle(this, "Once", handle);
  }

  /** Whether the function has returned or thrown. */
  get done(): boolean {
    return Atomics.load(this.#words, ONCE_STATE) < ONCE_NEW;
  }

  /**
   * Runs and awaits `action` if this is the first call in any thread. Otherwise it waits until the
   * first call's action has ended.
   *
   * @throws {Error} What the action threw, or for later callers an error that quotes it.
   * @throws {TimeoutError} After `options.timeoutMs`. An abort rejects with the signal's reason.
   *
   * @example
   * ```ts
   * const setUp = new Once();
   * await setUp.run(() => console.log("only once"));
   * ```
   */
  async run(action: () => unknown, options?: WaitOptions): Promise<void> {
    const limits = beginAsyncWait(options);
    if (!this.#begin(action)) {
      await this.#event.wait(() => this.#outcome(), limits, "Once.run()");
      return;
    }
    try {
      await action();
    } catch (error) {
      this.#fail(error);
    }
    this.#end(ONCE_DONE);
  }

  /**
   * Runs `action`, which must not be async, if this is the first call in any thread. Otherwise it
   * blocks the thread until the first call's action has ended.
   *
   * @throws {Error} What the action threw, or for later callers an error that quotes it.
   * @throws {TimeoutError} After `options.timeoutMs`.
   */
  runSync(action: () => unknown, options?: SyncWaitOptions): void {
    const timeoutMs = beginSyncWait(options);
    if (this.tryRun(action)) return;
    if (Atomics.load(this.#words, ONCE_STATE) === thisThread.id) {
      throw new Error("Once.runSync() would wait for its own thread");
    }
    this.#event.waitSync(() => this.#outcome(), timeoutMs, "Once.runSync()");
  }

  /**
   * Runs `action`, which must not be async, if this is the first call in any thread. It never
   * waits.
   *
   * @returns False if another caller is still running its action.
   * @throws {Error} What the action threw, or for later callers an error that quotes it.
   */
  tryRun(action: () => unknown): boolean {
    if (!this.#begin(action)) return this.#outcome() === true;
    try {
      if (action() instanceof Promise) throw new TypeError("an async action needs Once.run()");
    } catch (error) {
      this.#fail(error);
    }
    this.#end(ONCE_DONE);
    return true;
  }

  #begin(action: () => unknown): boolean {
    checkFunction("action", action);
    checkCancelled();
    if (Atomics.compareExchange(this.#words, ONCE_STATE, ONCE_NEW, thisThread.id) !== ONCE_NEW) {
      return false;
    }
    onAbandon.add(this.#abandon);
    return true;
  }

  #end(state: number): void {
    // An action whose thread was given up has been reported as failed, and stays so.
    if (!onAbandon.delete(this.#abandon)) return;
    Atomics.store(this.#words, ONCE_STATE, state);
    this.#event.wake();
  }

  #fail(error: unknown): never {
    this.#thrownHere = { cause: error };
    if (!this.done) this.#recordFailure(describeError(error));
    throw error;
  }

  #recordFailure(description: string): void {
    const text = description.slice(0, ONCE_TEXT_UNITS);
    for (let i = 0; i < text.length; i++) this.#text[i] = text.charCodeAt(i);
    // The text before the state: whoever sees the failure reads the text with no lock.
    this.#words[ONCE_LENGTH] = text.length;
    this.#end(ONCE_FAILED);
  }

  #outcome(): true | Blocked {
    const state = Atomics.load(this.#words, ONCE_STATE);
    if (state !== ONCE_FAILED) return state === ONCE_DONE || Blocked.untilWoken;
    const text = String.fromCharCode(...this.#text.subarray(0, this.#words[ONCE_LENGTH]));
    throw new Error(`the action of a Once failed: ${text}`, this.#thrownHere);
  }
}
