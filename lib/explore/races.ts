/**
 * Finds a data race in the log of one schedule, with vector clocks: two plain accesses to the same bytes by
 * different threads, of which one writes, and neither happens before the other.
 *
 * An atomic step that writes passes its thread's clock on to every later atomic step on that word. Locks,
 * queues, `spawn` and the rest are made of such steps, so they need no rule of their own.
 */
import { ATOMIC, PLAIN, RELEASES, THREAD_SHIFT, WRITES } from "./events.ts";
import { EVENT_FIELDS, EVENTS, type ScheduleMemory, THREADS } from "./scheduler.ts";

export interface Race {
  /** The numbers of the two events. */
  readonly first: number;
  readonly second: number;
  /** The first byte that both touch. */
  readonly byte: number;
}

export function placeOf(buffer: number, word: number): number {
  return buffer * 2 ** 30 + word;
}

export function findRace({ events, counters }: ScheduleMemory): Race | undefined {
  const count = counters[EVENTS];
  const threads = counters[THREADS];
  let start = 0;
  while (start < count && (events[EVENT_FIELDS * start] & PLAIN) === 0) start++;
  if (start === count) return undefined;
  /** For each thread, the last event of each other that happens before its next. */
  const clocks = Array.from({ length: threads }, () => new Array<number>(threads).fill(-1));
  const released = new Map<number, number[]>();
  /** For each buffer and thread, its plain accesses. */
  const accesses = new Map<number, number[][]>();
  for (let i = start; i < count; i++) {
    const at = EVENT_FIELDS * i;
    const flags = events[at];
    const thread = flags >> THREAD_SHIFT;
    const clock = clocks[thread];
    clock[thread] = i;
    if (flags & ATOMIC) {
      const place = placeOf(events[at + 1], events[at + 2]);
      const earlier = released.get(place);
      for (let t = 0; earlier && t < threads; t++) clock[t] = Math.max(clock[t], earlier[t]);
      if (flags & RELEASES) released.set(place, clock.slice());
    } else if (flags & PLAIN) {
      let byThread = accesses.get(events[at + 1]);
      if (byThread === undefined) accesses.set(events[at + 1], byThread = clocks.map(() => []));
      for (const [other, list] of byThread.entries()) {
        for (let k = list.length - 1; k >= 0 && list[k] > clock[other]; k--) {
          const otherAt = EVENT_FIELDS * list[k];
          const byte = Math.max(events[at + 2], events[otherAt + 2]);
          const overlaps = byte < Math.min(events[at + 3], events[otherAt + 3]);
          if (overlaps && (flags | events[otherAt]) & WRITES) {
            return { first: list[k], second: i, byte };
          }
        }
      }
      byThread[thread].push(i);
    }
  }
}
