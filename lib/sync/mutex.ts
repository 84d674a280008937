import { adoptOrCreate, attachHandle, brand, type Handle } from "../core/handle.ts";
import { type Guard, PermitGuard, Permits } from "../core/permits.ts";
import {
  beginAsyncWait,
  beginSyncWait,
  type SyncWaitOptions,
  type WaitOptions,
} from "../core/wait_options.ts";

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
  readonly #release = (): void => this.unlock();

  /** Makes an unlocked mutex. */
  constructor();
  constructor(adopted?: unknown) {
    const state = adoptOrCreate(adopted, () => Permits.allocate(1));
    this.handle = { kind: "Mutex", state };
    this.#permits = new Permits(state);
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
  async lock(options?: WaitOptions): Promise<Guard> {
    await this.#permits.take(1, beginAsyncWait(options), "Mutex.lock()");
    return new PermitGuard(this.#release, 1);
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
    this.#permits.takeSync(1, beginSyncWait(options), "Mutex.lockSync()");
    return new PermitGuard(this.#release, 1);
  }

  /**
   * Takes the lock if it is free and no waiter has reserved it.
   *
   * @returns A guard that releases at the end of a `using` block, or `undefined` if it would have
   * to wait.
   */
  tryLock(): Guard | undefined {
    return this.#permits.tryTake(1) ? new PermitGuard(this.#release, 1) : undefined;
  }

  /**
   * Unlocks the mutex without its guard. Any thread may call this.
   *
   * @throws {Error} If the mutex is not locked.
   */
  unlock(): void {
    if (!this.#permits.unlock()) throw new Error("Mutex.unlock(): the mutex is not locked");
  }
}
