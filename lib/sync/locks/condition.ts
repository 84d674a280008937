/**
 * Nobody keeps a list of waiters, so one that is aborted or dies cannot swallow a notification. Notices
 * are numbered instead, and a waiter claims the earliest unclaimed one given since it began to wait.
 *
 * Layout, in int32 words: the event count, the count of broadcasts, the count of notifications, and a ring
 * that holds, for each notification modulo its size, the last one claimed. Counts wrap.
 */
import { brand } from "../../core/brand.ts";
import {
  adoptOrCreate,
  attachHandle,
  contentsOf,
  type Handle,
  newHandle,
  plainHandle,
  subjectOf,
} from "../../core/handle.ts";
import { sharedWords } from "../../core/memory.ts";
import { checkNameOption, type NameOption } from "../../core/subject.ts";
import { Permits } from "../../core/waiting/permits.ts";
import { Blocked, EventCount } from "../../core/waiting/wait.ts";
import {
  beginAsyncWait,
  beginSyncWait,
  type SyncWaitOptions,
  UNLIMITED,
  type WaitOptions,
} from "../../core/waiting/wait_options.ts";
import { throwTypeError } from "../../support/check.ts";
import { Mutex } from "./mutex.ts";

const CONDITION_WAKE = 0;
const CONDITION_BROADCASTS = 1;
export const CONDITION_NOTIFICATIONS = 2;
const CONDITION_CLAIMS = 3;
const CLAIM_RING_SIZE = 256;

function claimIndexOf(notification: number): number {
  return CONDITION_CLAIMS + (notification & (CLAIM_RING_SIZE - 1));
}

/**
 * Waits, with a mutex let go, until another caller says that something has changed. Check what you
 * wait for in a loop: it may have changed again before you have the mutex back.
 *
 * @example
 * ```ts
 * import { Mutex } from "./mutex.ts";
 *
 * const changed = new Condition(new Mutex());
 * let ready = false;
 * setTimeout(async () => {
 *   using _guard = await changed.mutex.lock();
 *   ready = true;
 *   changed.notifyAll();
 * });
 * using _guard = await changed.mutex.lock();
 * while (!ready) await changed.wait();
 * ```
 */
export class Condition {
  static {
    brand(this, "Condition");
  }

  /** Send this to another thread, and call {@linkcode Condition.from} there. */
  readonly handle: Handle<"Condition">;
  /** The mutex that a waiter must hold. */
  readonly mutex: Mutex;
  /** The mutex from the inside, to take it back even in a cancelled task. */
  readonly #permits: Permits;
  readonly #words: Int32Array;
  readonly #event: EventCount;
  /** The last notification that this thread's async waiters have no more use for. */
  #asyncCursor = { passed: 0 };

  /**
   * Makes a condition on `mutex`.
   *
   * @throws {TypeError} If `mutex` is no `Mutex`.
   */
  constructor(mutex: Mutex, options?: NameOption) {
    const state = adoptOrCreate(mutex, () => {
      if (!(mutex instanceof Mutex)) throwTypeError("mutex", "a Mutex", mutex);
      checkNameOption(options);
      return {
        mutex: plainHandle(mutex.handle),
        words: sharedWords(CONDITION_CLAIMS + CLAIM_RING_SIZE),
      };
    });
    const subject = subjectOf("Condition", mutex, options);
    this.handle = newHandle("Condition", state, subject);
    this.mutex = mutex instanceof Mutex ? mutex : Mutex.from(state.mutex);
    const lock = contentsOf(this.mutex.handle);
    this.#permits = new Permits(lock.state as Int32Array, lock.subject);
    this.#words = state.words;
    this.#event = new EventCount(state.words, CONDITION_WAKE, [subject]);
  }

  /**
   * The same condition and its mutex, in this thread.
   *
   * @throws {TypeError} If the handle is that of another class.
   */
  static from(handle: Handle<"Condition">): Condition {
    return attachHandle(this, "Condition", handle);
  }

  /**
   * Unlocks the mutex, and waits for a notification without blocking the thread. It holds the
   * mutex again when it ends, however it ends.
   *
   * @throws {Error} If the mutex is not locked.
   * @throws {TimeoutError} After `options.timeoutMs`. An abort rejects with the signal's reason.
   */
  async wait(options?: WaitOptions): Promise<void> {
    const limits = beginAsyncWait(options);
    if (!this.#event.hasAsyncWaiters) this.#asyncCursor = this.#cursor();
    const attempt = this.#begin(this.#asyncCursor);
    try {
      await this.#event.wait(attempt, limits, "Condition.wait()");
    } finally {
      await this.#permits.takeInTurn(1, UNLIMITED, "Condition.wait()");
      this.#permits.noteHolder();
    }
  }

  /**
   * Unlocks the mutex, and blocks the thread until a notification. It holds the mutex again when
   * it ends, however it ends.
   *
   * @throws {Error} If the mutex is not locked.
   * @throws {TimeoutError} After `options.timeoutMs`.
   */
  waitSync(options?: SyncWaitOptions): void {
    const timeoutMs = beginSyncWait(options);
    const attempt = this.#begin(this.#cursor());
    try {
      this.#event.waitSync(attempt, timeoutMs, "Condition.waitSync()");
    } finally {
      this.#permits.lock("Condition.waitSync()");
      this.#permits.noteHolder();
    }
  }

  /** Wakes one caller that is waiting on this condition, in any thread, if there is one. */
  notifyOne(): void {
    const words = this.#words;
    let last = Atomics.load(words, CONDITION_NOTIFICATIONS);
    while (true) {
      this.#clearStaleClaim(last);
      const found = Atomics.compareExchange(words, CONDITION_NOTIFICATIONS, last, last + 1);
      if (found === last) break;
      last = found;
    }
    this.#event.wake();
  }

  /** Wakes every caller that is waiting on this condition, in all threads. */
  notifyAll(): void {
    Atomics.add(this.#words, CONDITION_BROADCASTS, 1);
    this.#event.wake();
  }

  #cursor(): { passed: number } {
    return { passed: Atomics.load(this.#words, CONDITION_NOTIFICATIONS) };
  }

  #begin(cursor: { passed: number }): () => true | Blocked {
    const words = this.#words;
    const broadcasts = Atomics.load(words, CONDITION_BROADCASTS);
    const began = Atomics.load(words, CONDITION_NOTIFICATIONS);
    this.mutex.unlock();
    return () => {
      // Notifications before broadcasts. The other way round, a waiter that a broadcast released between
      // the two reads could claim a later notification, which was meant for another.
      const notifications = Atomics.load(words, CONDITION_NOTIFICATIONS);
      if (Atomics.load(words, CONDITION_BROADCASTS) !== broadcasts) return true;
      if (((began - cursor.passed) | 0) > 0) cursor.passed = began;
      while (cursor.passed !== notifications) {
        cursor.passed = (cursor.passed + 1) | 0;
        if (this.#claim(cursor.passed)) return true;
      }
      return Blocked.untilWoken;
    };
  }

  /** Once the count has wrapped, an old claim in the next notification's place would pass for a new one. */
  #clearStaleClaim(last: number): void {
    const words = this.#words;
    const notification = (last + 1) | 0;
    const at = claimIndexOf(notification);
    const claimed = Atomics.load(words, at);
    // The count after the claim: if the notification is still not given, the claim cannot be for it.
    if (
      ((claimed - notification) | 0) < 0 || Atomics.load(words, CONDITION_NOTIFICATIONS) !== last
    ) return;
    Atomics.compareExchange(words, at, claimed, notification - 2 * CLAIM_RING_SIZE);
  }

  #claim(notification: number): boolean {
    const at = claimIndexOf(notification);
    while (true) {
      const last = Atomics.load(this.#words, at);
      const lead = (last - notification) | 0;
      // Once a later lap has its place, nobody can tell if it was claimed. Waking is the safe side.
      if (lead >= 0) return lead > 0;
      if (Atomics.compareExchange(this.#words, at, last, notification) === last) return true;
    }
  }
}
