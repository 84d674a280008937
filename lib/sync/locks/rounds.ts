/**
 * A count that goes through rounds, which is the mechanism of WaitGroup and Barrier. Waiters watch
 * the round, since the count may have moved on again by the time that they read it.
 *
 * Layout: one int64, with the count in its low half and the round, which wraps, in its high half;
 * then the event count.
 */
import { sharedWords } from "../../core/memory.ts";
import type { Subject } from "../../core/subject.ts";
import { type Attempt, Blocked, EventCount } from "../../core/waiting/wait.ts";

const ROUNDS_WAKE = 2;

export interface RoundState {
  readonly count: number;
  readonly round: number;
}

export class Rounds {
  readonly event: EventCount;
  readonly #pair: BigInt64Array;

  static allocate(): Int32Array {
    return sharedWords(4);
  }

  constructor(words: Int32Array, subject: Subject) {
    this.event = new EventCount(words, ROUNDS_WAKE, [subject]);
    this.#pair = new BigInt64Array(words.buffer, 0, 1);
  }

  /** Atomically replaces the tally by what `next` makes of it, and returns the old one. */
  update(next: (state: RoundState) => RoundState): RoundState {
    while (true) {
      const pair = Atomics.load(this.#pair, 0);
      const old = { count: Number(pair & 0xffffffffn), round: Number(pair >> 32n) };
      const state = next(old);
      if (state === old) return old;
      const changed = BigInt(state.round) << 32n | BigInt(state.count);
      if (Atomics.compareExchange(this.#pair, 0, pair, changed) !== pair) continue;
      if (state.round !== old.round) this.event.wake();
      return old;
    }
  }

  get state(): RoundState {
    return this.update((state) => state);
  }

  endOf(round: number): Attempt<true> {
    return () => this.state.round !== round || Blocked.untilWoken;
  }
}
