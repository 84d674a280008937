/** Who waits on which word, in the order of their coming, as `Atomics.notify` wakes them. */
import { type ScheduleMemory, WAITERS } from "../scheduler.ts";

const PLACE = 0;
const THREAD = 1;
const IS_ASYNC = 2;
const STATE = 3;
const FIELDS = 4;

const WAITING = 0;
const NOTIFIED = 1;
const GONE = 2;

export class Waiters {
  constructor(readonly memory: ScheduleMemory) {}

  /** Returns the waiter's number. */
  add(place: number, thread: number, manner: "blocking" | "async"): number {
    const at = FIELDS * this.memory.counters[WAITERS]++;
    const { waiters } = this.memory;
    waiters[at + PLACE] = place;
    waiters[at + THREAD] = thread;
    waiters[at + IS_ASYNC] = Number(manner === "async");
    waiters[at + STATE] = WAITING;
    return at;
  }

  isNotified(waiter: number): boolean {
    return this.memory.waiters[waiter + STATE] === NOTIFIED;
  }

  remove(waiter: number): void {
    this.memory.waiters[waiter + STATE] = GONE;
  }

  /** Returns how many it woke. A finished thread's async waiters count, as a terminated worker's do. */
  notify(place: number, maxCount: number): number {
    const { waiters, counters, notified } = this.memory;
    let woken = 0;
    for (let at = 0; at < FIELDS * counters[WAITERS] && woken + 1 <= maxCount; at += FIELDS) {
      if (waiters[at + PLACE] !== place || waiters[at + STATE] !== WAITING) continue;
      waiters[at + STATE] = NOTIFIED;
      notified[2 * waiters[at + THREAD] + waiters[at + IS_ASYNC]] = 1;
      woken++;
    }
    return woken;
  }
}
