/**
 * The entries of a map by key: chained hashing, in shards that each double in place.
 *
 * Layout: 64 shards, each a lock and a count on its own cache line; the buckets of all shards, interleaved
 * so that a small map touches few pages; and the entries, one cache line each, with a lock of their own.
 *
 * Invariants:
 * - A chain changes only under its shard's lock, and an entry's value only under the entry's lock.
 * - An entry's key stays the same while it is linked.
 * - An entry's cell is never used for anything but an entry, so its lock is always safe to take.
 * - Locks are taken in the order entry, shard, free list.
 *
 * Finding a key:
 * 1. Walk its chain with no lock, so that threads which use different keys write to no common memory.
 *    This races with changes to the chain, but can only miss, or end at another entry.
 * 2. Lock the entry, and check that it holds the key.
 * 3. If either step fails, search again under the shard's lock.
 */
import { CACHE_LINE_WORDS, reservedWords, sharedWords } from "../../core/memory.ts";
import { isHeldHere, lock, tryLock, unlock } from "../../core/waiting/word_lock.ts";
import { CELL_NEXT, Cells, chainCells } from "./cells.ts";
import { type Key, keyFrom, wordCountOf } from "./key.ts";
import { lockUnlessCancelled } from "./key_lock.ts";

/** An entry, in words. The form of its key is 0 unless it is linked. */
export const ENTRY_LOCK = 0;
const ENTRY_HASH = 2;
export const ENTRY_FORM = 3;
const ENTRY_KEY_CHAIN = 4;
export const ENTRY_VALUE_LENGTH = 5;
export const ENTRY_VALUE_CHAIN = 6;
export const ENTRY_USED = 7;
/** Two doubles. */
export const ENTRY_EXPIRES = 8;
export const ENTRY_NUMBER = 10;
const ENTRY_KEY = 12;
const INLINE_KEY_WORDS = 4;
/** In the place of a length: the entry has no value yet, or its value is a number. */
export const NO_VALUE = -1;
export const IS_NUMBER = -2;

const SHARD_BITS = 6;
const SHARDS = 1 << SHARD_BITS;
const SHARD_LOCK = 0;
const SHARD_COUNT = 1;
/** The masks lie together, away from the words that every insertion writes. */
const MASKS = SHARDS * CACHE_LINE_WORDS;
/** A search with no lock could otherwise go round for ever. */
const MAX_SEARCH_STEPS = 12;
/** An entry counts against the limits only once it has a value, so there is room for some that have none. */
const UNCOUNTED_CELLS = 4096;

export interface TableMemory {
  readonly shards: Int32Array;
  readonly buckets: Int32Array;
  readonly entries: Int32Array;
  readonly chains: Int32Array;
}

export function keyCells(form: number): number {
  return chainCells(4 * Math.max(0, wordCountOf(form) - INLINE_KEY_WORDS));
}

export class Table {
  readonly entries: Cells;
  readonly chains: Cells;
  readonly #words: Int32Array;
  readonly #shards: Int32Array;
  readonly #buckets: Int32Array;

  static allocate(entries: number, cells: number): TableMemory {
    const shards = sharedWords(MASKS + SHARDS);
    return {
      shards,
      buckets: reservedWords(
        SHARDS * 2 ** Math.ceil(Math.log2(1 + 2 * entries / SHARDS)),
        () => 4 * SHARDS * (1 + Math.max(...shards.subarray(MASKS))),
      ),
      entries: Cells.allocate(entries + UNCOUNTED_CELLS),
      // The keys of entries with no value are not counted either, and none is larger than the limit.
      chains: Cells.allocate(Math.min(2 * cells, cells + 2 ** 22) + UNCOUNTED_CELLS),
    };
  }

  constructor({ shards, buckets, entries, chains }: TableMemory) {
    this.entries = new Cells(entries);
    this.chains = new Cells(chains);
    this.#words = entries;
    this.#shards = shards;
    this.#buckets = buckets;
  }

  /** Returns the key's entry, locked, or 0 if it has none. */
  find(key: Key): number {
    const words = this.#words;
    let entry = this.#buckets[this.#bucketOf(key.hash)];
    for (
      let left = MAX_SEARCH_STEPS;
      entry !== 0 && words[entry + ENTRY_HASH] !== key.hash;
      left--
    ) {
      entry = left === 0 ? 0 : words[entry + CELL_NEXT];
    }
    if (entry !== 0 && tryLock(words, entry + ENTRY_LOCK)) {
      if (this.#holds(entry, key)) return entry;
      this.release(entry);
    }
    return this.#findSlowly(key);
  }

  /** As `find`, but a key that has no entry gets one with no value. */
  findOrAdd(key: Key): number {
    while (true) {
      const entry = this.find(key) || this.#add(key);
      if (entry !== 0) return entry;
    }
  }

  release(entry: number): void {
    unlock(this.#words, entry + ENTRY_LOCK);
  }

  /** Unlinks an entry whose value has been freed, and releases and frees it. */
  remove(entry: number): void {
    const words = this.#words;
    const hash = words[entry + ENTRY_HASH];
    const shard = shardOf(hash);
    lock(this.#shards, shard + SHARD_LOCK);
    const bucket = this.#bucketOf(hash);
    let before = this.#buckets[bucket];
    if (before === entry) this.#buckets[bucket] = words[entry + CELL_NEXT];
    else {
      while (words[before + CELL_NEXT] !== entry) before = words[before + CELL_NEXT];
      words[before + CELL_NEXT] = words[entry + CELL_NEXT];
    }
    words[entry + ENTRY_FORM] = 0;
    this.#shards[shard + SHARD_COUNT]--;
    unlock(this.#shards, shard + SHARD_LOCK);
    this.#discard(entry);
  }

  /** The key of an entry that is locked and linked. */
  keyOf(entry: number): string | number {
    const form = this.#words[entry + ENTRY_FORM];
    const words = new Int32Array(Math.max(wordCountOf(form), INLINE_KEY_WORDS));
    words.set(this.#words.subarray(entry + ENTRY_KEY, entry + ENTRY_KEY + INLINE_KEY_WORDS));
    this.chains.readChain(
      this.#words[entry + ENTRY_KEY_CHAIN],
      new Uint8Array(words.buffer, 4 * INLINE_KEY_WORDS),
    );
    return keyFrom(form, words);
  }

  #bucketOf(hash: number): number {
    const shard = hash & SHARDS - 1;
    return (hash >>> SHARD_BITS & this.#shards[MASKS + shard]) << SHARD_BITS | shard;
  }

  #holds(entry: number, { form, words: key, count }: Key): boolean {
    const words = this.#words;
    if (words[entry + ENTRY_FORM] !== form) return false;
    for (let i = 0; i < count && i < INLINE_KEY_WORDS; i++) {
      if (words[entry + ENTRY_KEY + i] !== key[i]) return false;
    }
    return count <= INLINE_KEY_WORDS ||
      this.chains.chainEquals(words[entry + ENTRY_KEY_CHAIN], key, INLINE_KEY_WORDS, count);
  }

  /** Needs the shard's lock. */
  #search(key: Key): number {
    const words = this.#words;
    let entry = this.#buckets[this.#bucketOf(key.hash)];
    while (entry !== 0 && !(words[entry + ENTRY_HASH] === key.hash && this.#holds(entry, key))) {
      entry = words[entry + CELL_NEXT];
    }
    return entry;
  }

  #findSlowly(key: Key): number {
    const shardLock = shardOf(key.hash) + SHARD_LOCK;
    while (true) {
      lock(this.#shards, shardLock);
      const entry = this.#search(key);
      const isOwn = entry !== 0 && isHeldHere(this.#words, entry + ENTRY_LOCK);
      // Not with the shard locked: the entry's holder may need the shard, or be slow.
      unlock(this.#shards, shardLock);
      if (entry === 0) return 0;
      if (isOwn) throw new Error("a SharedMap's key cannot be used from within its own update");
      if (!tryLock(this.#words, entry + ENTRY_LOCK)) {
        lockUnlessCancelled(this.#words, entry + ENTRY_LOCK);
      }
      // It may have been removed meanwhile, and its cell given to another key.
      if (this.#holds(entry, key)) return entry;
      this.release(entry);
    }
  }

  /** Returns 0 if another thread added the key first. */
  #add(key: Key): number {
    const words = this.#words;
    const entry = this.entries.take();
    const shard = shardOf(key.hash);
    // A search that is out of date may hold the lock of a free cell for a moment.
    lock(words, entry + ENTRY_LOCK);
    for (let i = 0; i < INLINE_KEY_WORDS; i++) words[entry + ENTRY_KEY + i] = key.words[i];
    const restBytes = 4 * (key.count - INLINE_KEY_WORDS);
    words[entry + ENTRY_KEY_CHAIN] = restBytes > 0
      ? this.chains.writeChain(new Uint8Array(key.words.buffer, 4 * INLINE_KEY_WORDS, restBytes))
      : 0;
    words[entry + ENTRY_HASH] = key.hash;
    words[entry + ENTRY_VALUE_LENGTH] = NO_VALUE;
    words[entry + ENTRY_VALUE_CHAIN] = 0;
    lock(this.#shards, shard + SHARD_LOCK);
    // Search again under the lock: another thread may have added the key since `find` missed it.
    const isNew = this.#search(key) === 0;
    if (isNew) this.#link(entry, key);
    unlock(this.#shards, shard + SHARD_LOCK);
    if (!isNew) this.#discard(entry);
    return isNew ? entry : 0;
  }

  #link(entry: number, { hash, form }: Key): void {
    const bucket = this.#bucketOf(hash);
    const number = hash & SHARDS - 1;
    this.#words[entry + ENTRY_FORM] = form;
    this.#words[entry + CELL_NEXT] = this.#buckets[bucket];
    this.#buckets[bucket] = entry;
    const count = ++this.#shards[shardOf(hash) + SHARD_COUNT];
    const size = this.#shards[MASKS + number] + 1;
    if (2 * count > size && 2 * size * SHARDS <= this.#buckets.length) this.#double(number, size);
  }

  #double(number: number, size: number): void {
    const words = this.#words;
    const buckets = this.#buckets;
    this.#shards[MASKS + number] = 2 * size - 1;
    for (let old = number; old < size * SHARDS; old += SHARDS) {
      let entry = buckets[old];
      buckets[old] = 0;
      while (entry !== 0) {
        const next = words[entry + CELL_NEXT];
        const bucket = this.#bucketOf(words[entry + ENTRY_HASH]);
        words[entry + CELL_NEXT] = buckets[bucket];
        buckets[bucket] = entry;
        entry = next;
      }
    }
  }

  #discard(entry: number): void {
    this.chains.freeChain(this.#words[entry + ENTRY_KEY_CHAIN]);
    this.release(entry);
    this.entries.free(entry, entry);
  }
}

function shardOf(hash: number): number {
  return (hash & SHARDS - 1) * CACHE_LINE_WORDS;
}
