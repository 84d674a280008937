import { brand } from "../../core/brand.ts";
import {
  adoptOrCreate,
  attachHandle,
  type Handle,
  newHandle,
  subjectOf,
} from "../../core/handle.ts";
import { UserLock } from "../../core/waiting/user_lock.ts";
import { checkNameOption, type NameOption } from "../../core/subject.ts";
import { type Guard, Permits } from "../../core/waiting/permits.ts";
import type { SyncWaitOptions, WaitOptions } from "../../core/waiting/wait_options.ts";

/**
 * A lock that one caller holds at a time. It is not reentrant, and as in Go it has no owner: any
 * thread may unlock it.
 *
 * @example
 * ```ts
 * import assert from "node:assert/strict";
 *
 * const mutex = new Mutex();
 * {
 *   using _guard = await mutex.lock();
 *   assert.equal(mutex.tryLock(), undefined);
 * }
 * assert.equal(mutex.locked, false);
 * ```
 */
export class Mutex {
  static {
    brand(this, "Mutex");
  }

  /** Send this to another thread, and call {@linkcode Mutex.from} there. */
  readonly handle: Handle<"Mutex">;
  readonly #permits: Permits;
  readonly #lock: UserLock;

  /** Makes an unlocked mutex. */
  constructor(options?: NameOption) {
    const state = adoptOrCreate(options, () => {
      checkNameOption(options);
      return Permits.allocate(1);
    });
    const subject = subjectOf("Mutex", options);
    this.handle = newHandle("Mutex", state, subject);
    this.#permits = new Permits(state, subject);
    this.#lock = new UserLock(this.#permits, subject, 1, true, () => this.#release());
    subject.lock = this.#permits.viewAsLock(() => 0);
  }

  /**
   * The same mutex, in this thread.
   *
   * @throws {TypeError} If the handle is that of another class.
   */
  static from(handle: Handle<"Mutex">): Mutex {
    return attachHandle(this, "Mutex", handle);
  }

  /** Whether someone holds the lock at this moment. */
  get locked(): boolean {
    return this.#permits.free === 0;
  }

  /**
   * Waits for the lock without blocking the thread.
   *
   * @returns A guard that releases at the end of a `using` block.
   * @throws {TimeoutError} After `options.timeoutMs`. An abort rejects with the signal's reason.
   *
   * @example
   * ```ts
   * const mutex = new Mutex();
   * using _guard = await mutex.lock({ timeoutMs: 1000 });
   * ```
   */
  lock(options?: WaitOptions): Promise<Guard> {
    return this.#lock.take(options, "Mutex.lock()", "lock");
  }

  /**
   * Blocks the thread until it has the lock.
   *
   * @returns A guard that releases at the end of a `using` block.
   * @throws {TimeoutError} After `options.timeoutMs`.
   *
   * @example
   * ```ts
   * const mutex = new Mutex();
   * using _guard = mutex.lockSync();
   * ```
   */
  lockSync(options?: SyncWaitOptions): Guard {
    return this.#lock.takeSync(options, "Mutex.lockSync()");
  }

  /**
   * Takes the lock if it is free and no waiter has reserved it.
   *
   * @returns A guard that releases at the end of a `using` block, or `undefined` if it would have
   * to wait.
   */
  tryLock(): Guard | undefined {
    return this.#lock.tryTake();
  }

  /**
   * Unlocks the mutex without its guard. Any thread may call this.
   *
   * @throws {Error} If the mutex is not locked.
   */
  unlock(): void {
    if (this.locked) this.#lock.noteBareRelease();
    this.#release();
  }

  #release(): void {
    if (!this.#permits.unlock()) throw new Error("Mutex.unlock(): the mutex is not locked");
  }
}
