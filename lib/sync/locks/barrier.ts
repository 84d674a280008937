import { brand } from "../../core/brand.ts";
import {
  adoptOrCreate,
  attachHandle,
  type Handle,
  newHandle,
  subjectOf,
} from "../../core/handle.ts";
import type { NameOption } from "../../core/subject.ts";
import { checkCancelled } from "../../core/task.ts";
import {
  beginAsyncWait,
  beginSyncWait,
  type SyncWaitOptions,
  type WaitOptions,
} from "../../core/waiting/wait_options.ts";
import { checkInteger, checkOptions } from "../../support/check.ts";
import { Rounds, type RoundState } from "./rounds.ts";

/** Options of a {@linkcode Barrier}. */
export interface BarrierOptions extends NameOption {
  /** How many callers must arrive before any goes on. */
  parties: number;
}

/**
 * A meeting point that lets callers go on when all have arrived, round after round. A wait that is
 * aborted or times out takes its arrival back.
 *
 * @example
 * ```ts
 * import assert from "node:assert/strict";
 *
 * const barrier = new Barrier({ parties: 2 });
 * assert.deepEqual(await Promise.all([barrier.wait(), barrier.wait()]), [false, true]);
 * ```
 */
export class Barrier {
  static {
    brand(this, "Barrier");
  }

  /** Send this to another thread, and call {@linkcode Barrier.from} there. */
  readonly handle: Handle<"Barrier">;
  readonly #rounds: Rounds;
  readonly #parties: number;

  /**
   * Makes a barrier at which nobody waits.
   *
   * @throws {TypeError | RangeError} If an option is wrong.
   */
  constructor(options: BarrierOptions) {
    const state = adoptOrCreate(options, () => {
      checkOptions(options, ["parties", "name"]);
      return { parties: checkInteger("parties", options.parties, 1), words: Rounds.allocate() };
    });
    const subject = subjectOf("Barrier", options);
    this.handle = newHandle("Barrier", state, subject);
    this.#rounds = new Rounds(state.words, subject);
    this.#parties = state.parties;
  }

  /**
   * The same barrier, in this thread.
   *
   * @throws {TypeError} If the handle is that of another class.
   */
  static from(handle: Handle<"Barrier">): Barrier {
    return attachHandle(this, "Barrier", handle);
  }

  /** How many have arrived in this round. */
  get waiting(): number {
    return this.#rounds.state.count;
  }

  /**
   * Arrives at the barrier, and waits for the other parties without blocking the thread.
   *
   * @returns True for one caller in each round, the last to arrive.
   * @throws {TimeoutError} After `options.timeoutMs`. An abort rejects with the signal's reason.
   *
   * @example
   * ```ts
   * const barrier = new Barrier({ parties: 2 });
   * await Promise.all([barrier.wait(), barrier.wait()]);
   * ```
   */
  async wait(options?: WaitOptions): Promise<boolean> {
    const limits = beginAsyncWait(options);
    const rounds = this.#rounds;
    const found = rounds.update((tally) => this.#arrival(tally));
    if (this.#lacksOne(found)) return true;
    try {
      await rounds.event.wait(rounds.endOf(found.round), limits, "Barrier.wait()");
    } catch (error) {
      if (this.#withdraw(found.round)) throw error;
    }
    return false;
  }

  /**
   * Arrives at the barrier, and blocks the thread until the other parties have.
   *
   * @returns True for one caller in each round, the last to arrive.
   * @throws {TimeoutError} After `options.timeoutMs`.
   */
  waitSync(options?: SyncWaitOptions): boolean {
    const timeoutMs = beginSyncWait(options);
    const rounds = this.#rounds;
    const found = rounds.update((tally) => this.#arrival(tally));
    if (this.#lacksOne(found)) return true;
    try {
      rounds.event.waitSync(rounds.endOf(found.round), timeoutMs, "Barrier.waitSync()");
    } catch (error) {
      if (this.#withdraw(found.round)) throw error;
    }
    return false;
  }

  /** Arrives at the barrier only if all other parties are waiting, and returns whether it did. */
  tryWait(): boolean {
    checkCancelled();
    const found = this.#rounds.update((tally) =>
      this.#lacksOne(tally) ? this.#arrival(tally) : tally
    );
    return this.#lacksOne(found);
  }

  #lacksOne({ count }: RoundState): boolean {
    return count === this.#parties - 1;
  }

  #arrival(tally: RoundState): RoundState {
    const { count, round } = tally;
    return this.#lacksOne(tally) ? { count: 0, round: round + 1 } : { count: count + 1, round };
  }

  /** False if the round has ended meanwhile, so that the others have counted on this caller. */
  #withdraw(round: number): boolean {
    const found = this.#rounds.update((t) => t.round === round ? { count: t.count - 1, round } : t);
    return found.round === round;
  }
}
