/**
 * Names the state at each choice of a schedule, so that two orders which differ only in independent steps get
 * the same name. This is the caching of happens-before graphs by which CHESS reduces its search.
 *
 * A thread's hash covers all that it has done, and for each step the hash of the step that last changed that
 * word. So it covers the thread's whole causal past, and nothing else. A state is the sum of the threads' hashes.
 * Plain accesses count by whole buffers, which can only tell more states apart than there are.
 */
import { AT_TIME, ATOMIC, CHANGES_WORD, PLAIN, THREAD_SHIFT, WRITES } from "./events.ts";
import { placeOf } from "./races.ts";
import { CHOICES, EVENT_FIELDS, MAX_THREADS, type ScheduleMemory } from "./scheduler.ts";

/** Hashes are whole numbers below this, which a double holds exactly, and so does the sum of two. */
const MODULUS = 2 ** 52;
const HALF = 2 ** 26;

const float = new Float64Array(1);
const halves = new Int32Array(float.buffer);

export function mix(hash: number, value: number): number {
  float[0] = value;
  let low = hash % HALF ^ halves[0];
  let high = Math.floor(hash / HALF) + Math.imul(halves[1], 0x27d4eb2f) | 0;
  low = Math.imul(low ^ high >>> 15, 0x85ebca6b) + 0x165667b1 | 0;
  high = Math.imul(high ^ low ^ low >>> 13, 0xc2b2ae35);
  low = Math.imul(low ^ high ^ high >>> 16, 0x9e3779b1);
  high = Math.imul(high ^ low >>> 14, 0x7feb352d);
  return (high >>> 6) * HALF + (low >>> 6);
}

/** One number for each choice. */
export function fingerprints({ events, counters, eventsBefore }: ScheduleMemory): number[] {
  const threads = Array.from({ length: MAX_THREADS }, (_, thread) => thread);
  const lastChange = new Map<number, number>();
  /** For each buffer, the sum of the hashes of its plain writes, and of its atomic ones. */
  const plainWrites = new Map<number, number>();
  const atomicWrites = new Map<number, number>();
  const addTo = (sums: Map<number, number>, buffer: number, hash: number): unknown =>
    sums.set(buffer, ((sums.get(buffer) ?? 0) + hash) % MODULUS);
  const states: number[] = [];
  let state = 0;
  let time = 0;
  let i = 0;
  for (let choice = 0; choice < counters[CHOICES]; choice++) {
    for (; i < eventsBefore[choice]; i++) {
      const at = EVENT_FIELDS * i;
      const flags = events[at];
      const buffer = events[at + 1];
      if (flags & AT_TIME) {
        time = buffer;
        continue;
      }
      const before = threads[flags >> THREAD_SHIFT];
      let hash = mix(mix(before, flags), buffer);
      if (flags & ATOMIC) {
        const place = placeOf(buffer, events[at + 2]);
        hash = mix(hash, (lastChange.get(place) ?? place) + (plainWrites.get(buffer) ?? 0));
        if (flags & CHANGES_WORD) {
          lastChange.set(place, hash);
          addTo(atomicWrites, buffer, hash);
        }
      } else if (flags & PLAIN) {
        hash = mix(hash, (plainWrites.get(buffer) ?? 0) + (atomicWrites.get(buffer) ?? 0));
        if (flags & WRITES) addTo(plainWrites, buffer, hash);
      }
      threads[flags >> THREAD_SHIFT] = hash;
      state = (state + hash - before + MODULUS) % MODULUS;
    }
    states.push(mix(state, time));
  }
  return states;
}
