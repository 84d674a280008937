/**
 * Records of any size from one thread to one other, with no lock: Lamport's ring, in which each side
 * keeps the other's last known position, so that it seldom touches the other's cache line.
 *
 * Layout, in int32 words: the bytes written and the bytes read, which wrap, on a cache line each; then
 * the records. A record is its size, its kind and form, an id, an extra number, and a value, padded to
 * 8 bytes. It never wraps round the end: a filler takes up what is left there.
 *
 * Invariant: the bytes from `READ` up to `WRITTEN` are whole records, and belong to the reader. All
 * others belong to the writer. Each side finishes with a record before it stores its new position.
 */
import { CACHE_LINE_WORDS, sharedWords } from "../../core/memory.ts";
import { readClone } from "../../send/codec/clone_reader.ts";
import type { CloneWriter } from "../../send/codec/clone_writer.ts";

export const WRITTEN = 0;
export const READ = CACHE_LINE_WORDS;
const RECORDS = 2 * CACHE_LINE_WORDS;

const SIZE = 0;
const KIND_AND_FORM = 1;
const ID = 2;
const EXTRA = 3;
const HEADER_WORDS = 4;
const FORM_BITS = 8;
/** The size of the smallest record that holds a number. */
export const SMALL_RECORD_BYTES = 4 * HEADER_WORDS + 8;

const FILLER = 0;
const NUMBER = 1;
const CLONE = 2;
/** The value comes by message. */
const BY_MESSAGE = 3;

/** What a record carries: a number, a written clone, or nothing if its value goes by message. */
export type Payload = number | CloneWriter | undefined;

export function allocateRing(bytes: number): Int32Array {
  return sharedWords(RECORDS + bytes / 4);
}

function sizeOf(payload: Payload): number {
  return typeof payload === "object"
    ? (4 * HEADER_WORDS + payload.length + 7) & ~7
    : SMALL_RECORD_BYTES;
}

class RingEnd {
  protected readonly words: Int32Array;
  protected readonly floats: Float64Array;
  protected readonly bytes: Uint8Array;
  /** A power of two. */
  protected readonly capacity: number;

  constructor(words: Int32Array) {
    this.words = words;
    this.floats = new Float64Array(words.buffer);
    this.bytes = new Uint8Array(words.buffer);
    this.capacity = 4 * (words.length - RECORDS);
  }

  protected wordAt(position: number): number {
    return RECORDS + ((position & (this.capacity - 1)) >> 2);
  }
}

export class RingWriter extends RingEnd {
  #written: number = this.words[WRITTEN];
  #knownRead: number = this.words[READ];

  /** Whether the record fits now, with `spareBytes` left over. */
  hasRoom(payload: Payload, spareBytes: number): boolean {
    const size = sizeOf(payload);
    const needed = this.#fillerBefore(size) + size + spareBytes;
    if (needed <= this.#knownFree()) return true;
    this.#knownRead = Atomics.load(this.words, READ);
    return needed <= this.#knownFree();
  }

  /** Adds a record that has room. The caller wakes the reader. */
  write(kind: number, id: number, extra: number, payload: Payload): void {
    const { words } = this;
    const size = sizeOf(payload);
    const filler = this.#fillerBefore(size);
    if (filler > 0) {
      words[this.wordAt(this.#written) + SIZE] = filler;
      words[this.wordAt(this.#written) + KIND_AND_FORM] = FILLER;
    }
    const at = this.wordAt(this.#written + filler);
    const form = typeof payload === "number" ? NUMBER : payload === undefined ? BY_MESSAGE : CLONE;
    words[at + SIZE] = size;
    words[at + KIND_AND_FORM] = kind << FORM_BITS | form;
    words[at + ID] = id;
    words[at + EXTRA] = extra;
    if (typeof payload === "number") this.floats[(at + HEADER_WORDS) >> 1] = payload;
    else if (payload !== undefined) this.#copyIn(payload, 4 * (at + HEADER_WORDS));
    this.#written = (this.#written + filler + size) | 0;
    // Last, since this is what lets the reader look at the record.
    Atomics.store(words, WRITTEN, this.#written);
  }

  #copyIn({ bytes: source, length }: CloneWriter, start: number): void {
    const { bytes } = this;
    if (length > 96) return bytes.set(source.subarray(0, length), start);
    for (let i = 0; i < length; i++) bytes[start + i] = source[i];
  }

  #knownFree(): number {
    return this.capacity - ((this.#written - this.#knownRead) | 0);
  }

  #fillerBefore(size: number): number {
    const beforeEnd = this.capacity - (this.#written & (this.capacity - 1));
    return size > beforeEnd ? beforeEnd : 0;
  }
}

export class RingReader extends RingEnd {
  #read: number = this.words[READ];
  #knownWritten: number = this.#read;
  #at = 0;

  /** Whether there is a record. If so, the getters describe it until `advance`. */
  peek(): boolean {
    if (this.#read === this.#knownWritten) {
      this.#knownWritten = Atomics.load(this.words, WRITTEN);
      if (this.#read === this.#knownWritten) return false;
    }
    this.#at = this.wordAt(this.#read);
    if (this.words[this.#at + KIND_AND_FORM] !== FILLER) return true;
    // A filler is published together with the record after it.
    this.#read = (this.#read + this.words[this.#at + SIZE]) | 0;
    this.#at = RECORDS;
    return true;
  }

  get kind(): number {
    return this.words[this.#at + KIND_AND_FORM] >> FORM_BITS;
  }

  get id(): number {
    return this.words[this.#at + ID];
  }

  get extra(): number {
    return this.words[this.#at + EXTRA];
  }

  get sentByMessage(): boolean {
    return this.#form === BY_MESSAGE;
  }

  value(): unknown {
    const start = this.#at + HEADER_WORDS;
    return this.#form === NUMBER ? this.floats[start >> 1] : readClone(this.bytes, 4 * start);
  }

  /** Gives the record's room back, so call it only when all of the record has been read. */
  advance(): void {
    this.#read = (this.#read + this.words[this.#at + SIZE]) | 0;
    Atomics.store(this.words, READ, this.#read);
  }

  get #form(): number {
    return this.words[this.#at + KIND_AND_FORM] & (1 << FORM_BITS) - 1;
  }
}
