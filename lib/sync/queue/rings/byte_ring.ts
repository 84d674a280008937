/**
 * A ring of records of any size, under a lock that is held only to copy bytes.
 *
 * Layout: a header (the count, whether it is closed, the offset of the oldest record, the bytes in use and
 * the ring's size) and the data. Invariant: all of it changes only under the lock. The count and the closed
 * flag are also read without it, so those two are written atomically, and last.
 *
 * A record is a 4-byte length and the bytes, padded to a multiple of 4; it may wrap round the end.
 * All of the memory is reserved at once, since a thread cannot hand a new buffer to one that is
 * blocked. The ring starts in the first few kilobytes and doubles, and the system backs only the
 * pages that it touches.
 */
import { reservedWords, sharedWords } from "../../../core/memory.ts";
import { Permits } from "../../../core/waiting/permits.ts";
import { checkIn, checkOut } from "../../../send/codec/attachments.ts";
import { copyBytes, takeBytes } from "../../../send/codec/bytes.ts";
import { WITH_ATTACHMENTS } from "../../../send/codec/clone_format.ts";
import type { Stored } from "../../../send/codec/codec.ts";
import type { OverwritingRing } from "./ring.ts";

const RECORDS_COUNT = 0;
const RECORDS_CLOSED = 1;
/** The offset of the oldest record, the bytes in use, and the ring's present size. */
const RECORDS_START = 2;
const RECORDS_USED = 3;
const RECORDS_SIZE = 4;
const RECORD_HEADER = 4;

export interface ByteRingState {
  readonly lock: Int32Array;
  readonly header: Int32Array;
  readonly data: Int32Array;
  readonly capacity: number;
}

export function recordBytes(length: number): number {
  return RECORD_HEADER + Math.ceil(length / 4) * 4;
}

export class ByteRing implements OverwritingRing {
  readonly roomIsComing = false;
  readonly #lock: Permits;
  readonly #header: Int32Array;
  readonly #lengths: Int32Array;
  readonly #bytes: Uint8Array;
  readonly #capacity: number;
  /** Only a clone can have attachments. */
  readonly #holdsClones: boolean;

  static allocate(capacity: number, maxBytes: number): ByteRingState {
    const header = sharedWords(5);
    const data = reservedWords(Math.floor(maxBytes / 4), () => header[RECORDS_SIZE]);
    header[RECORDS_SIZE] = Math.min(4096, data.byteLength);
    return { lock: Permits.allocate(1), header, data, capacity };
  }

  constructor({ lock, header, data, capacity }: ByteRingState, holdsClones: boolean) {
    this.#holdsClones = holdsClones;
    this.#lock = new Permits(lock);
    this.#header = header;
    this.#lengths = data;
    this.#bytes = new Uint8Array(data.buffer, 0, data.byteLength);
    this.#capacity = capacity;
  }

  get length(): number {
    return Atomics.load(this.#header, RECORDS_COUNT);
  }

  get closed(): boolean {
    return Atomics.load(this.#header, RECORDS_CLOSED) !== 0;
  }

  close(): void {
    if (this.closed) return;
    // Under the lock, so that no push that saw it open can finish after a consumer saw it closed.
    this.#lock.lock();
    Atomics.store(this.#header, RECORDS_CLOSED, 1);
    this.#lock.unlock();
  }

  couldHold(items: ArrayLike<Stored>): boolean {
    return items.length <= this.#capacity &&
      this.#bytesOf(items, 0, items.length) <= this.#bytes.length;
  }

  push(item: Stored): boolean {
    // A waiter that spins on a full or empty ring must not keep the other side from the lock.
    if (this.length >= this.#capacity) return false;
    let count = 0;
    this.#lock.lock();
    try {
      if (this.#header[RECORDS_CLOSED] === 0 && this.#hasRoomFor(item, 1)) {
        this.#append(item as Uint8Array);
        count = 1;
      }
    } finally {
      this.#leave(count);
    }
    return count === 1;
  }

  pushMany(items: ArrayLike<Stored>, from: number, minCount: number): number {
    if (this.length + minCount > this.#capacity) return 0;
    const needed = this.#bytesOf(items, from, from + minCount);
    let count = 0;
    this.#lock.lock();
    try {
      if (this.#header[RECORDS_CLOSED] !== 0 || !this.#hasRoom(minCount, needed)) return 0;
      for (
        ;
        from + count < items.length && this.#hasRoomFor(items[from + count], count + 1);
        count++
      ) {
        this.#append(items[from + count] as Uint8Array);
      }
      return count;
    } finally {
      this.#leave(count);
    }
  }

  overwrite(item: Stored): number | undefined {
    let discarded = 0;
    let added = 0;
    this.#lock.lock();
    try {
      if (this.#header[RECORDS_CLOSED] !== 0) return undefined;
      for (; !this.#hasRoomFor(item, 1 - discarded); discarded++) this.#discard();
      this.#append(item as Uint8Array);
      added = 1;
      return discarded;
    } finally {
      // One change of the count for both, so that a full queue never looks emptier.
      this.#leave(added - discarded);
    }
  }

  pop(): Stored | undefined {
    if (this.length === 0) return undefined;
    let item: Stored | undefined;
    this.#lock.lock();
    try {
      if (this.#header[RECORDS_COUNT] === 0) return undefined;
      item = this.#takeOldest();
      return item;
    } finally {
      this.#leave(item === undefined ? 0 : -1);
    }
  }

  popMany(max: number): Stored[] {
    const items: Stored[] = [];
    if (this.length === 0) return items;
    this.#lock.lock();
    try {
      for (let left = Math.min(max, this.#header[RECORDS_COUNT]); left > 0; left--) {
        items.push(this.#takeOldest());
      }
    } finally {
      this.#leave(-items.length);
    }
    return items;
  }

  peekAll(): Stored[] {
    const items: Stored[] = [];
    this.#lock.lock();
    try {
      for (let at = this.#header[RECORDS_START]; items.length < this.#header[RECORDS_COUNT];) {
        items.push(this.#peek(at));
        at = (at + recordBytes(this.#lengths[at >> 2])) % this.#header[RECORDS_SIZE];
      }
    } finally {
      this.#lock.unlock();
    }
    return items;
  }

  /** The count is read with no lock, so it changes once, when a call has done all its work. */
  #leave(countChange: number): void {
    if (countChange !== 0) Atomics.add(this.#header, RECORDS_COUNT, countChange);
    this.#lock.unlock();
  }

  /** `count` is how many more records there would be than the count says. */
  #hasRoomFor(item: Stored, count: number): boolean {
    return this.#hasRoom(count, recordBytes((item as Uint8Array).length));
  }

  #bytesOf(items: ArrayLike<Stored>, from: number, to: number): number {
    let total = 0;
    for (let i = from; i < to; i++) total += recordBytes((items[i] as Uint8Array).length);
    return total;
  }

  #hasRoom(count: number, bytes: number): boolean {
    return this.#header[RECORDS_COUNT] + count <= this.#capacity &&
      this.#header[RECORDS_USED] + bytes <= this.#bytes.length;
  }

  #append(item: Uint8Array): void {
    const header = this.#header;
    const used = header[RECORDS_USED] + recordBytes(item.length);
    if (used > header[RECORDS_SIZE]) this.#grow(used);
    this.#copyIn(item, (header[RECORDS_START] + header[RECORDS_USED]) % header[RECORDS_SIZE]);
    header[RECORDS_USED] = used;
  }

  #copyIn(item: Uint8Array, at: number): void {
    if (this.#holdsClones) checkIn(item);
    const beforeEnd = this.#header[RECORDS_SIZE] - at - RECORD_HEADER;
    this.#lengths[at >> 2] = item.length;
    if (item.length <= beforeEnd) this.#bytes.set(item, at + RECORD_HEADER);
    else {
      this.#bytes.set(item.subarray(0, beforeEnd), at + RECORD_HEADER);
      this.#bytes.set(item.subarray(beforeEnd));
    }
  }

  #takeOldest(): Uint8Array {
    const item = this.#copyOut(this.#header[RECORDS_START]);
    if (this.#holdsClones) checkOut(item);
    this.#advance();
    return item;
  }

  #discard(): void {
    const first = (this.#header[RECORDS_START] + RECORD_HEADER) % this.#header[RECORDS_SIZE];
    if (this.#holdsClones && this.#bytes[first] === WITH_ATTACHMENTS) this.#takeOldest();
    else this.#advance();
  }

  /** Reading an item's attachments uses up their ticket, so the item is written back with a new one. */
  #peek(at: number): Uint8Array {
    const item = this.#copyOut(at);
    if (!this.#holdsClones || item[0] !== WITH_ATTACHMENTS) return item;
    checkOut(item);
    this.#copyIn(item, at);
    return item;
  }

  #grow(needed: number): void {
    const header = this.#header;
    const start = header[RECORDS_START];
    const old = header[RECORDS_SIZE];
    const size = Math.min(Math.max(2 * old, needed), this.#bytes.length);
    if (start + header[RECORDS_USED] > old) {
      this.#bytes.copyWithin(start + size - old, start, old);
      header[RECORDS_START] += size - old;
    }
    header[RECORDS_SIZE] = size;
  }

  #copyOut(at: number): Uint8Array {
    const bytes = this.#bytes;
    const length = this.#lengths[at >> 2];
    const from = at + RECORD_HEADER;
    const beforeEnd = this.#header[RECORDS_SIZE] - from;
    if (length <= beforeEnd) return copyBytes(bytes, from, length);
    const item = takeBytes(length);
    item.set(bytes.subarray(from, from + beforeEnd));
    item.set(bytes.subarray(0, length - beforeEnd), beforeEnd);
    return item;
  }

  #advance(): void {
    const header = this.#header;
    const bytes = recordBytes(this.#lengths[header[RECORDS_START] >> 2]);
    header[RECORDS_START] = (header[RECORDS_START] + bytes) % header[RECORDS_SIZE];
    header[RECORDS_USED] -= bytes;
  }
}
