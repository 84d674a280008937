import { brand } from "../../core/brand.ts";
import {
  adoptOrCreate,
  attachHandle,
  type Handle,
  newHandle,
  subjectOf,
} from "../../core/handle.ts";
import { checkNameOption, type NameOption, type Subject } from "../../core/subject.ts";
import { UserLock } from "../../core/waiting/user_lock.ts";
import { type Guard, Permits } from "../../core/waiting/permits.ts";
import type { SyncWaitOptions, WaitOptions } from "../../core/waiting/wait_options.ts";

/** A reader takes one permit and a writer takes them all, so 0 free means a writer. */
const RW_PERMITS = 2 ** 30 - 1;
const HAS_READER = { minFree: 1, maxFree: RW_PERMITS - 1 };
const HAS_WRITER = { minFree: 0, maxFree: 0 };

/**
 * A lock for many readers or one writer. The longest waiter goes next, so neither side starves.
 * It is not reentrant: a second read lock can wait behind a writer that waits for the first.
 *
 * @example
 * ```ts
 * import assert from "node:assert/strict";
 *
 * const lock = new RwLock();
 * using _one = await lock.readLock();
 * using _two = await lock.readLock();
 * assert.equal(lock.tryWriteLock(), undefined);
 * ```
 */
export class RwLock {
  static {
    brand(this, "RwLock");
  }

  /** Send this to another thread, and call {@linkcode RwLock.from} there. */
  readonly handle: Handle<"RwLock">;
  readonly #permits: Permits;
  readonly #subject: Subject;
  readonly #read: UserLock;
  readonly #write: UserLock;

  /** Makes a lock that nobody holds. */
  constructor(options?: NameOption) {
    const state = adoptOrCreate(options, () => {
      checkNameOption(options);
      return Permits.allocate(RW_PERMITS);
    });
    const subject = subjectOf("RwLock", options);
    this.handle = newHandle("RwLock", state, subject);
    const permits = this.#permits = new Permits(state, subject);
    this.#subject = subject;
    this.#read = new UserLock(permits, subject, 1, false, () => this.#releaseRead());
    this.#write = new UserLock(permits, subject, RW_PERMITS, true, () => this.#releaseWrite());
    subject.lock = permits.viewAsLock(() => (RW_PERMITS - permits.free) % RW_PERMITS);
  }

  /**
   * The same lock, in this thread.
   *
   * @throws {TypeError} If the handle is that of another class.
   */
  static from(handle: Handle<"RwLock">): RwLock {
    return attachHandle(this, "RwLock", handle);
  }

  /**
   * Waits for a read lock, which other readers may hold too, without blocking the thread.
   *
   * @returns A guard that releases at the end of a `using` block.
   * @throws {TimeoutError} After `options.timeoutMs`. An abort rejects with the signal's reason.
   *
   * @example
   * ```ts
   * const lock = new RwLock();
   * using _reading = await lock.readLock();
   * ```
   */
  readLock(options?: WaitOptions): Promise<Guard> {
    return this.#read.take(options, "RwLock.readLock()", "readLock");
  }

  /**
   * Blocks the thread until it has a read lock, which other readers may hold too.
   *
   * @returns A guard that releases at the end of a `using` block.
   * @throws {TimeoutError} After `options.timeoutMs`.
   */
  readLockSync(options?: SyncWaitOptions): Guard {
    return this.#read.takeSync(options, "RwLock.readLockSync()");
  }

  /**
   * Takes a read lock unless a writer holds the lock or has reserved it.
   *
   * @returns A guard that releases at the end of a `using` block, or `undefined` if it would have
   * to wait.
   */
  tryReadLock(): Guard | undefined {
    return this.#read.tryTake();
  }

  /**
   * Releases one read lock without its guard. Any thread may call this.
   *
   * @throws {Error} If the lock has no reader.
   */
  readUnlock(): void {
    this.#read.noteBareRelease();
    this.#releaseRead();
  }

  #releaseRead(): void {
    if (!this.#permits.release(1, HAS_READER)) {
      throw new Error("RwLock.readUnlock(): the lock has no reader");
    }
    this.#subject.reads--;
  }

  /**
   * Waits for the write lock, which excludes all others, without blocking the thread.
   *
   * @returns A guard that releases at the end of a `using` block.
   * @throws {TimeoutError} After `options.timeoutMs`. An abort rejects with the signal's reason.
   *
   * @example
   * ```ts
   * const lock = new RwLock();
   * using _writing = await lock.writeLock();
   * ```
   */
  writeLock(options?: WaitOptions): Promise<Guard> {
    return this.#write.take(options, "RwLock.writeLock()", "writeLock");
  }

  /**
   * Blocks the thread until it has the write lock, which excludes all others.
   *
   * @returns A guard that releases at the end of a `using` block.
   * @throws {TimeoutError} After `options.timeoutMs`.
   */
  writeLockSync(options?: SyncWaitOptions): Guard {
    return this.#write.takeSync(options, "RwLock.writeLockSync()");
  }

  /**
   * Takes the write lock if nobody holds the lock or has reserved it.
   *
   * @returns A guard that releases at the end of a `using` block, or `undefined` if it would have
   * to wait.
   */
  tryWriteLock(): Guard | undefined {
    return this.#write.tryTake();
  }

  /**
   * Releases the write lock without its guard. Any thread may call this.
   *
   * @throws {Error} If the lock has no writer.
   */
  writeUnlock(): void {
    this.#write.noteBareRelease();
    this.#releaseWrite();
  }

  #releaseWrite(): void {
    if (!this.#permits.release(RW_PERMITS, HAS_WRITER)) {
      throw new Error("RwLock.writeUnlock(): the lock has no writer");
    }
  }
}
