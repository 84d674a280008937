/** The shared memory of what `setup` returned, as it was at first. */
import { Buffer } from "node:buffer";
import { usedBytesOf } from "../core/memory.ts";
import { ATOMIC, CHANGES_WORD, WRITES } from "./events.ts";
import { EVENT_FIELDS, EVENTS, type ScheduleMemory } from "./scheduler.ts";

export class Snapshot {
  readonly #buffers: readonly SharedArrayBuffer[];
  readonly #views: Uint8Array[];
  readonly #copies: Uint8Array[];
  readonly #lengths: number[];

  constructor(buffers: readonly SharedArrayBuffer[]) {
    this.#buffers = buffers;
    this.#lengths = buffers.map(({ byteLength }) => byteLength);
    this.#views = buffers.map((buffer) => new Uint8Array(buffer));
    this.#copies = this.#views.map((bytes, i) => bytes.slice(0, usedBytesOf(buffers[i])));
  }

  /** A buffer cannot shrink, so after this nothing can be restored. */
  get hasGrown(): boolean {
    return this.#buffers.some((buffer, i) => buffer.byteLength !== this.#lengths[i]);
  }

  /** Whether one of the buffers with these numbers has changed where the schedule's log has no write. */
  hasUnloggedWrite(numbers: readonly number[], { events, counters }: ScheduleMemory): boolean {
    return numbers.some((number) => {
      const [now, expected] = [this.#views[number], this.#copies[number].slice()];
      for (let at = 0; at < EVENT_FIELDS * counters[EVENTS]; at += EVENT_FIELDS) {
        const flags = events[at];
        if (events[at + 1] !== number || !(flags & (WRITES | CHANGES_WORD))) continue;
        const from = flags & ATOMIC ? 4 * events[at + 2] : events[at + 2];
        const to = Math.min(flags & ATOMIC ? from + 4 : events[at + 3], expected.length);
        if (from >= 0 && from < to) expected.set(now.subarray(from, to), from);
      }
      return Buffer.compare(now, expected) !== 0;
    });
  }

  restore(): void {
    // All of them first, since one buffer may hold how much of another is used.
    const ends = this.#buffers.map(usedBytesOf);
    for (const [i, bytes] of this.#views.entries()) {
      bytes.set(this.#copies[i]);
      if (ends[i] > this.#copies[i].length) bytes.fill(0, this.#copies[i].length, ends[i]);
    }
  }
}
