/**
 * The log of a schedule, which the threads write and the caller reads. An event has four numbers: its thread
 * and flags together, and three that depend on the flags.
 */
import { MANY_EVENTS } from "./gaps.ts";
import { EVENT_FIELDS, EVENTS, GAPS, type ScheduleMemory } from "./scheduler.ts";

/** Something that the thread alone has learned or decided: a number. */
export const LOCAL = 0;
/** An atomic step: a buffer's id, and the index of a word in it. It always learns who wrote there last. */
export const ATOMIC = 1;
/** Later steps on that word would see something else without it. */
export const CHANGES_WORD = 2;
/** What the thread has done so far happens before whatever follows a later step on that word. */
export const RELEASES = 4;
/** A plain access: a buffer's id, and a range of its bytes. */
export const PLAIN = 8;
export const WRITES = 16;
/** The thread is about to choose. The number is the clock. */
export const AT_TIME = 32;

export const THREAD_SHIFT = 8;
/** How far back in its thread's run of plain accesses one may be merged. */
const MAX_LOOK_BACK = 6;

export class EventWriter {
  readonly #events: Float64Array;
  readonly #counters: Int32Array;
  readonly #thread: number;

  constructor({ events, counters }: ScheduleMemory, thread: number) {
    this.#events = events;
    this.#counters = counters;
    this.#thread = thread << THREAD_SHIFT;
  }

  /** Returns the event's number. */
  add(flags: number, a: number, b = 0, c = 0): number {
    const events = this.#events;
    const at = EVENT_FIELDS * this.#counters[EVENTS];
    if (at === events.length) {
      this.#counters[GAPS] |= MANY_EVENTS;
      return -1;
    }
    events[at] = this.#thread | flags;
    events[at + 1] = a;
    events[at + 2] = b;
    events[at + 3] = c;
    return this.#counters[EVENTS]++;
  }

  /** A loop over an array makes one event. Returns whether the access is part of an earlier one. */
  extend(flags: number, buffer: number, from: number, to: number): boolean {
    const events = this.#events;
    const last = this.#counters[EVENTS] - 1;
    for (let i = last; i >= 0 && i > last - MAX_LOOK_BACK; i--) {
      const at = EVENT_FIELDS * i;
      if ((events[at] & ~WRITES) !== (this.#thread | PLAIN)) return false;
      const isSameKind = events[at] === (this.#thread | flags) && events[at + 1] === buffer;
      if (!isSameKind || from > events[at + 3] || to < events[at + 2]) continue;
      events[at + 2] = Math.min(events[at + 2], from);
      events[at + 3] = Math.max(events[at + 3], to);
      return true;
    }
    return false;
  }
}
