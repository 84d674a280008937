import { brand } from "../../core/brand.ts";
import {
  adoptOrCreate,
  attachHandle,
  type Handle,
  newHandle,
  subjectOf,
} from "../../core/handle.ts";
import type { NameOption } from "../../core/subject.ts";
import { type Guard, PermitGuard, Permits } from "../../core/waiting/permits.ts";
import {
  beginAsyncWait,
  beginSyncWait,
  type SyncWaitOptions,
  type WaitOptions,
} from "../../core/waiting/wait_options.ts";
import { checkInteger, checkOptions } from "../../support/check.ts";

/** Options of a {@linkcode Semaphore}. */
export interface SemaphoreOptions extends NameOption {
  /** How many permits there are. All are free at first. */
  permits: number;
}

/**
 * A fixed number of permits. A caller may take several at once, and the longest waiter goes next,
 * so small requests cannot starve a large one.
 *
 * @example
 * ```ts
 * import assert from "node:assert/strict";
 *
 * const semaphore = new Semaphore({ permits: 3 });
 * using _two = await semaphore.acquire(2);
 * assert.equal(semaphore.available, 1);
 * ```
 */
export class Semaphore {
  static {
    brand(this, "Semaphore");
  }

  /** Send this to another thread, and call {@linkcode Semaphore.from} there. */
  readonly handle: Handle<"Semaphore">;
  readonly #permits: Permits;
  readonly #total: number;
  readonly #release = (count: number): void => this.release(count);

  /**
   * Makes a semaphore with all its permits free.
   *
   * @throws {TypeError | RangeError} If an option is wrong.
   */
  constructor(options: SemaphoreOptions) {
    const state = adoptOrCreate(options, () => {
      checkOptions(options, ["permits", "name"]);
      const total = checkInteger("permits", options.permits, 1);
      return { total, words: Permits.allocate(total) };
    });
    const subject = subjectOf("Semaphore", options);
    this.handle = newHandle("Semaphore", state, subject);
    this.#permits = new Permits(state.words, subject);
    this.#total = state.total;
  }

  /**
   * The same semaphore, in this thread.
   *
   * @throws {TypeError} If the handle is that of another class.
   */
  static from(handle: Handle<"Semaphore">): Semaphore {
    return attachHandle(this, "Semaphore", handle);
  }

  /** The permits that are free at this moment. */
  get available(): number {
    return this.#permits.free;
  }

  /**
   * Waits for `count` permits without blocking the thread.
   *
   * @returns A guard that releases at the end of a `using` block.
   * @throws {RangeError} If `count` is more than the semaphore has.
   * @throws {TimeoutError} After `options.timeoutMs`. An abort rejects with the signal's reason.
   *
   * @example
   * ```ts
   * const connections = new Semaphore({ permits: 4 });
   * using _permit = await connections.acquire();
   * ```
   */
  async acquire(count = 1, options?: WaitOptions): Promise<Guard> {
    await this.#permits.take(this.#check(count), beginAsyncWait(options), "Semaphore.acquire()");
    return new PermitGuard(this.#release, count);
  }

  /**
   * Blocks the thread until it has `count` permits.
   *
   * @returns A guard that releases at the end of a `using` block.
   * @throws {RangeError} If `count` is more than the semaphore has.
   * @throws {TimeoutError} After `options.timeoutMs`.
   */
  acquireSync(count = 1, options?: SyncWaitOptions): Guard {
    this.#permits.takeSync(this.#check(count), beginSyncWait(options), "Semaphore.acquireSync()");
    return new PermitGuard(this.#release, count);
  }

  /**
   * Takes `count` permits if they are free and no waiter has reserved them.
   *
   * @returns A guard that releases at the end of a `using` block, or `undefined` if it would have
   * to wait.
   */
  tryAcquire(count = 1): Guard | undefined {
    const taken = this.#permits.tryTake(this.#check(count));
    return taken ? new PermitGuard(this.#release, count) : undefined;
  }

  /**
   * Releases `count` permits without their guard. Any thread may call this.
   *
   * @throws {Error} If fewer than `count` are held.
   */
  release(count = 1): void {
    const maxFree = this.#total - this.#check(count);
    if (!this.#permits.release(count, { minFree: 0, maxFree })) {
      throw new Error(`Semaphore.release(${count}): fewer permits than that are held`);
    }
  }

  #check(count: number): number {
    return checkInteger("count", count, 1, this.#total);
  }
}
