/**
 * The posts, by timestamp: 64 hash tables with linear probing, in shared memory. There is no lock
 * here. Threads may work at once on different shards, and callers see to that.
 *
 * A slot is [low word of the timestamp, high word, newest post or 0]; older posts of that timestamp
 * hang from the newest. A hash's low bits pick the shard and its high bits the slot, so that a
 * resize walks memory in order. The hash has a random seed, which no answer depends on. Each shard
 * has address space for its largest size, and grows and shrinks in place.
 */
import { LINE_WORDS, sharedWords } from "../sync/handle.ts";
import { CELL_BYTES, CELL_LENGTH, CELL_OLDER, Cells, cellsFor, type CellsState } from "./cells.ts";

export const SHARDS = 64;
export const SLOT_WORDS = 3;
export const SLOT_HIGH = 1;
export const SLOT_POST = 2;
/** Each shard has a line in the directory: 32 less the bits of its size, its timestamps, its posts. */
export const SHARD_SHIFT = 0;
export const SHARD_KEYS = 1;
export const SHARD_POSTS = 2;
export const SMALLEST_SHARD_BITS = 4;
/** An odd number of pages and of lines, or all shards would compete for a few cache and TLB sets. */
export const SHARD_STAGGER = 101 * 1024 + 5 * LINE_WORDS;
/** What a post is charged for its part of the table. */
export const SLOT_CHARGE = 32;
export const DEFAULT_FEED_BYTES = 2 ** 30;
export const LARGEST_FEED_BYTES = 2 ** 32;

export interface StoreState {
  readonly table: Int32Array;
  readonly directory: Int32Array;
  readonly cells: CellsState;
  readonly seed: number;
  readonly maxBytes: number;
}

/** What a post counts against the limit. It depends on the post alone, never on the threads. */
export function chargeFor(bodyLength: number): number {
  return SLOT_CHARGE + CELL_BYTES * cellsFor(bodyLength);
}

export function feedFullMessage(maxBytes: number): string {
  return `the feed is at its memory limit of ${maxBytes} bytes`;
}

/** A multiply and the finaliser of MurmurHash3, with the low word mixed in between. */
export function hashKey(low: number, high: number, seed: number): number {
  let hash = Math.imul(high ^ seed, 0x9e3779b1);
  hash = Math.imul(hash ^ (hash >>> 15) ^ low, 0x85ebca6b);
  hash = Math.imul(hash ^ (hash >>> 13), 0xc2b2ae35);
  return hash ^ (hash >>> 16);
}

/** Splits a timestamp into the words that the store takes. */
export class TimestampKey {
  readonly #float = new Float64Array(1);
  readonly words: Int32Array = new Int32Array(this.#float.buffer);

  /** Sets `words`, and gives their hash. */
  set(timestamp: number, seed: number): number {
    // Adding 0 turns -0 into 0.
    this.#float[0] = timestamp + 0;
    return hashKey(this.words[0], this.words[1], seed);
  }
}

export class Store {
  readonly seed: number;
  readonly maxBytes: number;
  readonly cells: Cells;
  readonly #table: Int32Array;
  readonly #directory: Int32Array;
  readonly #stride: number;
  #scratch = new Int32Array(0);

  /** Reserves address space for `maxBytes` of posts, changed by up to `threads` threads at once. */
  static allocate(maxBytes: number, threads: number): StoreState {
    const fairShare = maxBytes / chargeFor(0) / SHARDS;
    const slots = 2 ** Math.ceil(Math.log2(2 * fairShare + 1024));
    const directory = sharedWords(SHARDS * LINE_WORDS);
    for (let shard = 0; shard < SHARDS; shard++) {
      directory[shard * LINE_WORDS + SHARD_SHIFT] = 32 - SMALLEST_SHARD_BITS;
    }
    return {
      table: sharedWords(SHARDS * (slots * SLOT_WORDS + SHARD_STAGGER)),
      directory,
      cells: Cells.allocate(maxBytes, threads),
      seed: (Math.random() * 2 ** 32) | 0,
      maxBytes,
    };
  }

  /** `thread` picks an allocator, which no other thread may use at the same time. */
  constructor(state: StoreState, thread: number) {
    this.seed = state.seed;
    this.maxBytes = state.maxBytes;
    this.cells = new Cells(state.cells, thread);
    this.#table = state.table;
    this.#directory = state.directory;
    this.#stride = (state.table.length / SHARDS) | 0;
  }

  get size(): number {
    return this.#total(SHARD_POSTS);
  }

  get usedBytes(): number {
    return this.size * SLOT_CHARGE + this.cells.held * CELL_BYTES;
  }

  hasRoomFor(bodyLength: number): boolean {
    return this.usedBytes + chargeFor(bodyLength) <= this.maxBytes;
  }

  /**
   * Brings into the cache what searches for `hashes` will read first, and with `andPosts` the posts
   * found there. It overwrites `hashes`. The loops are apart and bare so that many misses overlap.
   */
  prefetch(hashes: Int32Array, count: number, andPosts: boolean): void {
    const table = this.#table, directory = this.#directory, stride = this.#stride;
    for (let i = 0; i < count; i++) {
      const hash = hashes[i], shard = hash & (SHARDS - 1);
      const home = hash >>> directory[shard * LINE_WORDS + SHARD_SHIFT];
      hashes[i] = Math.imul(shard, stride) + Math.imul(home, SLOT_WORDS);
    }
    const cells = this.cells.words;
    if (andPosts) {
      for (let i = 0; i < count; i++) {
        hashes[i] = cells[table[hashes[i] + SLOT_POST]];
      }
    } else {for (let i = 0; i < count; i++) {
        hashes[i] = table[hashes[i]] ^ table[hashes[i] + LINE_WORDS];
      }}
  }

  contains(hash: number, low: number, high: number): boolean {
    return this.#table[this.#find(hash, low, high) + SLOT_POST] !== 0;
  }

  /** The caller has made sure of room. */
  add(
    hash: number,
    low: number,
    high: number,
    body: DataView,
    start: number,
    length: number,
  ): void {
    const table = this.#table, directory = this.#directory, slot = this.#find(hash, low, high);
    const shard = hash & (SHARDS - 1), line = shard * LINE_WORDS, older = table[slot + SLOT_POST];
    table[slot + SLOT_POST] = this.cells.write(body, start, length, older);
    directory[line + SHARD_POSTS]++;
    if (older !== 0) return;
    table[slot] = low;
    table[slot + SLOT_HIGH] = high;
    const slots = 1 << (32 - directory[line + SHARD_SHIFT]);
    if (++directory[line + SHARD_KEYS] > slots - (slots >> 2)) this.#resize(shard, 1);
  }

  remove(hash: number, low: number, high: number): boolean {
    const table = this.#table, slot = this.#find(hash, low, high), post = table[slot + SLOT_POST];
    if (post === 0) return false;
    const shard = hash & (SHARDS - 1);
    const older = table[slot + SLOT_POST] = this.cells.words[post + CELL_OLDER];
    this.cells.free(post);
    this.#directory[shard * LINE_WORDS + SHARD_POSTS]--;
    if (older === 0) this.#closeGap(shard, slot);
    return true;
  }

  /** Visits the posts newest first. `post` is what `cells.read` takes. */
  forEach(visit: (timestamp: number, post: number, bodyLength: number) => void): void {
    const table = this.#table, words = this.cells.words;
    const timestamps = new Float64Array(this.#total(SHARD_KEYS));
    const keys = new Int32Array(timestamps.buffer);
    for (let shard = 0, at = 0; shard < SHARDS; shard++) {
      if (this.#directory[shard * LINE_WORDS + SHARD_KEYS] === 0) continue;
      for (
        let slot = shard * this.#stride, end = this.#endOf(shard);
        slot < end;
        slot += SLOT_WORDS
      ) {
        if (table[slot + SLOT_POST] === 0) continue;
        keys[at++] = table[slot];
        keys[at++] = table[slot + SLOT_HIGH];
      }
    }
    timestamps.sort();
    for (let i = timestamps.length - 1; i >= 0; i--) {
      const low = keys[2 * i], high = keys[2 * i + 1];
      let post = table[this.#find(hashKey(low, high, this.seed), low, high) + SLOT_POST];
      for (; post !== 0; post = words[post + CELL_OLDER]) {
        visit(timestamps[i], post, words[post + CELL_LENGTH]);
      }
    }
  }

  #total(field: number): number {
    let total = 0;
    for (let shard = 0; shard < SHARDS; shard++) {
      total += this.#directory[shard * LINE_WORDS + field];
    }
    return total;
  }

  #endOf(shard: number): number {
    const bits = 32 - this.#directory[shard * LINE_WORDS + SHARD_SHIFT];
    return shard * this.#stride + (SLOT_WORDS << bits);
  }

  /** The slot that holds the key, or else the empty one where it would go. */
  #find(hash: number, low: number, high: number): number {
    const table = this.#table, shard = hash & (SHARDS - 1), base = Math.imul(shard, this.#stride);
    const shift = this.#directory[shard * LINE_WORDS + SHARD_SHIFT], mask = -1 >>> shift;
    for (let index = hash >>> shift;; index = (index + 1) & mask) {
      const slot = (base + Math.imul(index, SLOT_WORDS)) | 0;
      if (table[slot + SLOT_POST] === 0) return slot;
      if (table[slot + SLOT_HIGH] === high && table[slot] === low) return slot;
    }
  }

  /** Moves later keys back over an emptied slot, so that the table needs no tombstones. */
  #closeGap(shard: number, emptied: number): void {
    const table = this.#table, base = Math.imul(shard, this.#stride), line = shard * LINE_WORDS;
    const shift = this.#directory[line + SHARD_SHIFT], mask = -1 >>> shift;
    let gap = ((emptied - base) / SLOT_WORDS) | 0;
    for (let index = (gap + 1) & mask;; index = (index + 1) & mask) {
      const slot = base + index * SLOT_WORDS;
      if (table[slot + SLOT_POST] === 0) break;
      const home = hashKey(table[slot], table[slot + SLOT_HIGH], this.seed) >>> shift;
      if (((index - home) & mask) < ((index - gap) & mask)) continue;
      const target = base + gap * SLOT_WORDS;
      table[target] = table[slot];
      table[target + SLOT_HIGH] = table[slot + SLOT_HIGH];
      table[target + SLOT_POST] = table[slot + SLOT_POST];
      table[slot + SLOT_POST] = 0;
      gap = index;
    }
    // Shrinking is what keeps a listing as cheap as the posts that are left.
    const sparse = --this.#directory[line + SHARD_KEYS] < mask >> 4;
    if (sparse && shift < 32 - SMALLEST_SHARD_BITS) this.#resize(shard, -1);
  }

  #resize(shard: number, moreBits: number): void {
    const table = this.#table, base = shard * this.#stride, size = this.#endOf(shard) - base;
    if (size * 2 ** moreBits > this.#stride) throw new RangeError("a shard of the feed is full");
    if (this.#scratch.length < size) this.#scratch = new Int32Array(size);
    const old = this.#scratch;
    old.set(table.subarray(base, base + size));
    const shift = this.#directory[shard * LINE_WORDS + SHARD_SHIFT] -= moreBits;
    table.fill(0, base, this.#endOf(shard));
    const seed = this.seed, mask = -1 >>> shift;
    for (let from = 0; from < size; from += SLOT_WORDS) {
      if (old[from + SLOT_POST] === 0) continue;
      const low = old[from], high = old[from + SLOT_HIGH];
      let index = hashKey(low, high, seed) >>> shift;
      while (table[base + index * SLOT_WORDS + SLOT_POST] !== 0) index = (index + 1) & mask;
      const slot = base + index * SLOT_WORDS;
      table[slot] = low;
      table[slot + SLOT_HIGH] = high;
      table[slot + SLOT_POST] = old[from + SLOT_POST];
    }
  }
}
