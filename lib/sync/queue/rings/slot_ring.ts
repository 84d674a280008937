/**
 * A bounded ring of fixed-size slots with no lock, after Dmitry Vyukov's many-producer,
 * many-consumer queue, extended so that a run of slots costs the atomic operations of one.
 *
 * Layout, in int32 words: the tail and the head, on a cache line each, then the slots. A slot is a
 * stamp followed by its value. Positions count in steps of 2 and wrap at 2^32; bit 0 of the tail
 * means closed, so that a close and a push cannot both win. A position's low bits pick its slot,
 * and the rest are its lap. A stamp is the lap that may use the slot next, plus two flags:
 *
 * - FULL: the value is there.
 * - FOLLOWER: written plainly, and published by the atomic store of the first stamp of its run.
 *   Nobody reaches a follower before someone has atomically loaded that first stamp.
 *
 * A push or a pop takes three steps:
 *
 * 1. Check that the slots at the tail are stamped free, or those at the head full, for this lap.
 * 2. Claim their positions with one compare-and-swap on the tail or the head.
 * 3. Write or read the values, and only then stamp the slots for their next user.
 *
 * Invariant: between steps 2 and 3 a slot belongs to the thread that claimed it, since its stamp matches
 * no position that another thread can claim.
 */
import { CACHE_LINE_WORDS, sharedWords } from "../../../core/memory.ts";
import { fence, loadWord } from "../../../core/thread.ts";
import type { Stored } from "../../../send/codec/codec.ts";
import { type Ring, STALLED_PEER_MS } from "./ring.ts";

export const RING_TAIL = 0;
export const RING_HEAD = CACHE_LINE_WORDS;
export const RING_SLOTS = 2 * CACHE_LINE_WORDS;
export const POSITION_STEP = 2;
const CLOSED_BIT = 1;
const STAMP_FREE = 0;
const STAMP_FULL = 1;
const STAMP_FOLLOWER = 2;

export interface SlotRingState {
  readonly words: Int32Array;
  readonly capacity: number;
  /** A power of two, and at least 2, so that a lap leaves room for the flags. */
  readonly slots: number;
  readonly stride: number;
  /** A number type, or the size in bytes. */
  readonly value: "int32" | "float64" | number;
}

export class SlotRing implements Ring {
  readonly #words: Int32Array;
  readonly #floats: Float64Array | undefined;
  readonly #bytes: Uint8Array | undefined;
  readonly #int32: boolean;
  readonly #size: number;
  readonly #capacity: number;
  readonly #stride: number;
  readonly #lapSize: number;
  /** The first position of this thread's last claim. */
  #claimed = 0;

  static allocate(capacity: number, value: SlotRingState["value"]): SlotRingState {
    const slots = Math.max(2, 2 ** Math.ceil(Math.log2(capacity)));
    const stride = value === "int32" ? 2 : value === "float64" ? 4 : 1 + Math.ceil(value / 4);
    return { words: sharedWords(RING_SLOTS + slots * stride), capacity, slots, stride, value };
  }

  constructor({ words, capacity, slots, stride, value }: SlotRingState) {
    this.#words = words;
    this.#floats = value === "float64" ? new Float64Array(words.buffer) : undefined;
    this.#bytes = typeof value === "number" ? new Uint8Array(words.buffer) : undefined;
    this.#size = typeof value === "number" ? value : 0;
    this.#int32 = value === "int32";
    this.#capacity = capacity;
    this.#stride = stride;
    this.#lapSize = slots * POSITION_STEP;
  }

  get length(): number {
    while (true) {
      const tail = Atomics.load(this.#words, RING_TAIL);
      const head = Atomics.load(this.#words, RING_HEAD);
      // The tail again: if it has not moved, these two values held at the same moment.
      if (Atomics.load(this.#words, RING_TAIL) === tail) return (tail - head) >>> 1;
    }
  }

  get closed(): boolean {
    return (Atomics.load(this.#words, RING_TAIL) & CLOSED_BIT) !== 0;
  }

  get roomIsComing(): boolean {
    return this.length < this.#capacity;
  }

  close(): void {
    Atomics.or(this.#words, RING_TAIL, CLOSED_BIT);
  }

  couldHold(items: ArrayLike<Stored>): boolean {
    return items.length <= this.#capacity;
  }

  push(item: Stored): boolean {
    if (this.#claim(RING_TAIL, STAMP_FREE, 1, 1) === 0) return false;
    const slot = this.#slotOf(this.#claimed);
    this.#write(slot, item);
    // The value before the stamp, which lets a consumer read it.
    Atomics.store(this.#words, slot, this.#claimed & -this.#lapSize | STAMP_FULL);
    return true;
  }

  pushMany(items: ArrayLike<Stored>, from: number, minCount: number): number {
    const count = this.#claim(RING_TAIL, STAMP_FREE, minCount, items.length - from);
    if (count === 0) return 0;
    const words = this.#words;
    const first = this.#claimed;
    const lapMask = -this.#lapSize;
    const stride = this.#stride;
    const int32 = this.#int32;
    for (let i = 1; i < count;) {
      const position = (first + i * POSITION_STEP) | 0;
      const end = this.#endOfLap(first, i, count);
      const stamp = position & lapMask | STAMP_FULL | STAMP_FOLLOWER;
      for (let slot = this.#slotOf(position); i < end; i++, slot += stride) {
        if (int32) words[slot + 1] = items[from + i] as number;
        else this.#write(slot, items[from + i]);
        words[slot] = stamp;
      }
    }
    this.#write(this.#slotOf(first), items[from]);
    Atomics.store(words, this.#slotOf(first), first & lapMask | STAMP_FULL);
    return count;
  }

  pop(): Stored | undefined {
    if (this.#claim(RING_HEAD, STAMP_FULL, 1, 1) === 0) return undefined;
    const item = this.#read(this.#slotOf(this.#claimed));
    // Only after the read: a producer may overwrite a free slot at once.
    this.#free(this.#claimed);
    return item;
  }

  popMany(max: number): Stored[] {
    const count = this.#claim(RING_HEAD, STAMP_FULL, 1, Math.min(max, this.#capacity));
    if (count === 0) return [];
    const words = this.#words;
    const first = this.#claimed;
    const lapSize = this.#lapSize;
    const items = new Array<Stored>(count);
    items[0] = this.#read(this.#slotOf(first));
    const stride = this.#stride;
    const int32 = this.#int32;
    for (let i = 1; i < count;) {
      const position = (first + i * POSITION_STEP) | 0;
      const end = this.#endOfLap(first, i, count);
      const stamp = (position + lapSize) & -lapSize | STAMP_FOLLOWER;
      for (let slot = this.#slotOf(position); i < end; i++, slot += stride) {
        items[i] = int32 ? words[slot + 1] : this.#read(slot);
        words[slot] = stamp;
      }
    }
    this.#free(first);
    return items;
  }

  peekAll(): Stored[] {
    const began = performance.now();
    while (true) {
      const head = Atomics.load(this.#words, RING_HEAD);
      const length = (Atomics.load(this.#words, RING_TAIL) - head) >>> 1;
      // The head again: if it has not moved, these were the items when the tail was read.
      if (Atomics.load(this.#words, RING_HEAD) !== head) continue;
      const items = this.#copy(head, length);
      if (items.length === length || performance.now() - began > STALLED_PEER_MS) return items;
      // A push that has claimed its slot is given a moment to fill it. After a pop, start again.
      const slot = this.#slotOf((head + items.length * POSITION_STEP) | 0);
      const stamp = Atomics.load(this.#words, slot);
      if (!(stamp & STAMP_FULL) && Atomics.load(this.#words, RING_HEAD) === head) {
        Atomics.wait(this.#words, slot, stamp, 0.1);
      }
    }
  }

  /** Copies items from `first` on, as far as they are there both before and after each copy. */
  #copy(first: number, count: number): Stored[] {
    const items: Stored[] = [];
    for (let at = first; items.length < count && this.#isFull(at); at = (at + POSITION_STEP) | 0) {
      const item = this.#read(this.#slotOf(at));
      fence();
      if (!this.#isFull(at)) break;
      items.push(item);
    }
    return items;
  }

  /** Moves the tail over free slots, or the head over full ones, and returns by how many. */
  #claim(end: number, flag: number, minCount: number, maxCount: number): number {
    const words = this.#words;
    const lapMask = -this.#lapSize;
    // A plain read is enough for a guess that the compare-and-swap checks.
    let first = words[end];
    while ((first & CLOSED_BIT) === 0) {
      let count = 0;
      const stamp = loadWord(words, this.#slotOf(first));
      if ((stamp & ~STAMP_FOLLOWER) === (first & lapMask | flag)) {
        count = maxCount === 1 ? 1 : this.#runLength(first, flag, maxCount);
        if (end === RING_TAIL && this.#capacity * POSITION_STEP !== this.#lapSize) {
          const used = (first - loadWord(words, RING_HEAD)) >> 1;
          count = Math.min(count, this.#capacity - used);
        }
      }
      const found = count < minCount
        ? Atomics.load(words, end)
        : Atomics.compareExchange(words, end, first, (first + count * POSITION_STEP) | 0);
      if (found === first) {
        this.#claimed = first;
        return count < minCount ? 0 : count;
      }
      first = found;
    }
    return 0;
  }

  #runLength(first: number, flag: number, maxCount: number): number {
    const words = this.#words;
    const lapMask = -this.#lapSize;
    const stride = this.#stride;
    for (let count = 1; count < maxCount;) {
      const position = (first + count * POSITION_STEP) | 0;
      const end = this.#endOfLap(first, count, maxCount);
      const wanted = position & lapMask | flag;
      for (let slot = this.#slotOf(position); count < end; count++, slot += stride) {
        if (words[slot] === (wanted | STAMP_FOLLOWER)) continue;
        if ((Atomics.load(words, slot) & ~STAMP_FOLLOWER) !== wanted) return count;
      }
    }
    return maxCount;
  }

  /** In a run of `count` from `first`, the end of the slots that follow slot `index` in memory. */
  #endOfLap(first: number, index: number, count: number): number {
    const offset = (first + index * POSITION_STEP) & (this.#lapSize - 1);
    return Math.min(count, index + ((this.#lapSize - offset) >> 1));
  }

  #isFull(position: number): boolean {
    const stamp = Atomics.load(this.#words, this.#slotOf(position));
    return (stamp & ~STAMP_FOLLOWER) === (position & -this.#lapSize | STAMP_FULL);
  }

  #free(position: number): void {
    Atomics.store(this.#words, this.#slotOf(position), (position + this.#lapSize) & -this.#lapSize);
  }

  #slotOf(position: number): number {
    return (RING_SLOTS + Math.imul((position & (this.#lapSize - 1)) >> 1, this.#stride)) | 0;
  }

  #write(slot: number, item: Stored): void {
    if (this.#floats !== undefined) this.#floats[(slot >> 1) + 1] = item as number;
    else if (this.#bytes !== undefined) this.#bytes.set(item as Uint8Array, 4 * (slot + 1));
    else this.#words[slot + 1] = item as number;
  }

  #read(slot: number): Stored {
    if (this.#floats !== undefined) return this.#floats[(slot >> 1) + 1];
    if (this.#bytes === undefined) return this.#words[slot + 1];
    return this.#bytes.slice(4 * (slot + 1), 4 * (slot + 1) + this.#size);
  }
}
