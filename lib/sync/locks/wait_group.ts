import { brand } from "../../core/brand.ts";
import {
  adoptOrCreate,
  attachHandle,
  type Handle,
  newHandle,
  subjectOf,
} from "../../core/handle.ts";
import { checkNameOption, type NameOption } from "../../core/subject.ts";
import { checkCancelled } from "../../core/task.ts";
import {
  beginAsyncWait,
  beginSyncWait,
  type SyncWaitOptions,
  type WaitOptions,
} from "../../core/waiting/wait_options.ts";
import { checkInteger, MAX_INT32 } from "../../support/check.ts";
import { Rounds } from "./rounds.ts";

/**
 * Counts unfinished work, and lets callers wait until there is none. It can be used again.
 *
 * @example
 * ```ts
 * const group = new WaitGroup();
 * group.add(1);
 * setTimeout(() => group.done());
 * await group.wait();
 * ```
 */
export class WaitGroup {
  static {
    brand(this, "WaitGroup");
  }

  /** Send this to another thread, and call {@linkcode WaitGroup.from} there. */
  readonly handle: Handle<"WaitGroup">;
  readonly #rounds: Rounds;

  /** Makes a group whose count is 0. */
  constructor(options?: NameOption) {
    const state = adoptOrCreate(options, () => {
      checkNameOption(options);
      return Rounds.allocate();
    });
    const subject = subjectOf("WaitGroup", options);
    this.handle = newHandle("WaitGroup", state, subject);
    this.#rounds = new Rounds(state, subject);
  }

  /**
   * The same group, in this thread.
   *
   * @throws {TypeError} If the handle is that of another class.
   */
  static from(handle: Handle<"WaitGroup">): WaitGroup {
    return attachHandle(this, "WaitGroup", handle);
  }

  /** The count at this moment. */
  get count(): number {
    return this.#rounds.state.count;
  }

  /**
   * Adds `delta`, which may be negative, to the count of unfinished work.
   *
   * @throws {RangeError} If the count would fall below 0. Nothing is changed.
   */
  add(delta = 1): void {
    checkInteger("delta", delta, -MAX_INT32);
    this.#rounds.update(({ count, round }) => ({
      count: checkInteger("the count of a WaitGroup", count + delta, 0),
      round: count + delta === 0 ? round + 1 : round,
    }));
  }

  /**
   * Subtracts 1 from the count of unfinished work. At 0, every waiter wakes.
   *
   * @throws {RangeError} If the count is 0 already.
   */
  done(): void {
    this.add(-1);
  }

  /**
   * Waits until the count reaches 0, without blocking the thread.
   *
   * @throws {TimeoutError} After `options.timeoutMs`. An abort rejects with the signal's reason.
   *
   * @example
   * ```ts
   * const group = new WaitGroup();
   * group.add(1);
   * setTimeout(() => group.done());
   * await group.wait({ timeoutMs: 10_000 });
   * ```
   */
  async wait(options?: WaitOptions): Promise<void> {
    const limits = beginAsyncWait(options);
    const rounds = this.#rounds;
    const { count, round } = rounds.state;
    if (count > 0) await rounds.event.wait(rounds.endOf(round), limits, "WaitGroup.wait()");
  }

  /**
   * Blocks the thread until the count reaches 0.
   *
   * @throws {TimeoutError} After `options.timeoutMs`.
   */
  waitSync(options?: SyncWaitOptions): void {
    const timeoutMs = beginSyncWait(options);
    const rounds = this.#rounds;
    const { count, round } = rounds.state;
    if (count > 0) rounds.event.waitSync(rounds.endOf(round), timeoutMs, "WaitGroup.waitSync()");
  }

  /** Returns whether the count of unfinished work is 0. */
  tryWait(): boolean {
    checkCancelled();
    return this.count === 0;
  }
}
