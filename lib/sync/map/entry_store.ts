/**
 * The values of a map's entries, and its limits. Each method that takes an entry needs its lock.
 *
 * Layout of the counters: one int64 with the entries that have a value in its high half and their cells in
 * its low half, so that both limits are checked in one step; a count of uses; and the eviction's hand.
 * Cells are counted before they are taken and after they are freed, so one that is counted is always there.
 */
import { hooks } from "../../core/hooks.ts";
import { sharedWords } from "../../core/memory.ts";
import { checkCancelled } from "../../core/task.ts";
import { thisThread } from "../../core/thread.ts";
import { tryLock } from "../../core/waiting/word_lock.ts";
import { takeBytes } from "../../send/codec/bytes.ts";
import type { Stored } from "../../send/codec/codec.ts";
import { CELL_WORDS, chainCells, FIRST_CELL } from "./cells.ts";
import * as entries from "./table.ts";

export const CELL_BYTES = 4 * CELL_WORDS;
export const USES = 2;
const HAND = 3;
const COUNTER_WORDS = 4;
/** Eviction picks the least recently used of this many entries. */
const SAMPLED = 32;
/** Each insertion looks at this many entries for expired ones, which frees them faster than they come. */
const SWEPT = 3;
/** How long a full cache waits for entries that are all in use. */
const PATIENCE_MS = 1000;

export interface EntryStoreMemory {
  readonly table: entries.TableMemory;
  readonly counters: Int32Array;
  readonly maxBytes: number;
  readonly maxEntries: number;
  readonly ttlMs: number;
}

export function allocateEntryStore(
  maxBytes: number,
  maxEntries: number,
  ttlMs: number,
): EntryStoreMemory {
  const cells = Math.floor(maxBytes / CELL_BYTES);
  const table = entries.Table.allocate(Math.min(cells, maxEntries), cells);
  return { table, counters: sharedWords(COUNTER_WORDS), maxBytes, maxEntries, ttlMs };
}

function now(): number {
  return performance.timeOrigin + performance.now() + thisThread.clockOffsetMs;
}

export class EntryStore {
  readonly table: entries.Table;
  readonly #words: Int32Array;
  readonly #floats: Float64Array;
  readonly #counters: Int32Array;
  readonly #usage: BigInt64Array;
  readonly #memory: EntryStoreMemory;
  readonly #expires: boolean;
  readonly #evicts: boolean;

  constructor(memory: EntryStoreMemory) {
    this.table = new entries.Table(memory.table);
    this.#words = memory.table.entries;
    this.#floats = new Float64Array(this.#words.buffer);
    this.#counters = memory.counters;
    this.#usage = new BigInt64Array(memory.counters.buffer, 0, 1);
    this.#memory = memory;
    this.#expires = memory.ttlMs !== Infinity;
    this.#evicts = this.#expires || memory.maxEntries !== Infinity;
  }

  get size(): number {
    if (this.#expires) {
      const time = now();
      for (let entry = FIRST_CELL; entry < this.table.entries.end; entry += CELL_WORDS) {
        this.#removeIfExpired(entry, time);
      }
    }
    return Number(Atomics.load(this.#usage, 0) >> 32n);
  }

  /** Whether the entry has a value that has not expired. */
  isLive(entry: number): boolean {
    if (this.#words[entry + entries.ENTRY_VALUE_LENGTH] === entries.NO_VALUE) return false;
    if (!this.#expires) return true;
    const leftMs = this.#floats[(entry + entries.ENTRY_EXPIRES) >> 1] - now();
    return leftMs > 0 && !hooks.mayPass?.(leftMs);
  }

  /** A copy of the value of a live entry. */
  read(entry: number): Stored {
    const length = this.#words[entry + entries.ENTRY_VALUE_LENGTH];
    if (length === entries.IS_NUMBER) return this.#floats[(entry + entries.ENTRY_NUMBER) >> 1];
    const bytes = takeBytes(length);
    this.table.chains.readChain(this.#words[entry + entries.ENTRY_VALUE_CHAIN], bytes);
    return bytes;
  }

  noteUse(entry: number): void {
    if (this.#evicts) {
      this.#words[entry + entries.ENTRY_USED] = Atomics.add(this.#counters, USES, 1);
    }
  }

  /** Throws, and changes nothing, if there is no room. */
  write(entry: number, value: Stored): void {
    const words = this.#words;
    if (
      typeof value !== "number" || words[entry + entries.ENTRY_VALUE_LENGTH] !== entries.IS_NUMBER
    ) {
      this.#replace(entry, value);
    }
    if (typeof value === "number") this.#floats[(entry + entries.ENTRY_NUMBER) >> 1] = value;
    if (this.#expires) {
      this.#floats[(entry + entries.ENTRY_EXPIRES) >> 1] = now() + this.#memory.ttlMs;
    }
    this.noteUse(entry);
  }

  /** Releases an entry, and removes it if it has no live value. */
  release(entry: number): void {
    if (this.isLive(entry)) this.table.release(entry);
    else this.remove(entry);
  }

  /** Removes and releases an entry. */
  remove(entry: number): void {
    const cells = this.#cellsOf(entry, this.#words[entry + entries.ENTRY_VALUE_LENGTH]);
    this.table.chains.freeChain(this.#words[entry + entries.ENTRY_VALUE_CHAIN]);
    // Before the entry is released: a thread that then adds its key must find the room free.
    if (cells > 0) this.#count(-1, -cells);
    this.table.remove(entry);
  }

  #cellsOf(entry: number, length: number): number {
    if (length === entries.NO_VALUE) return 0;
    return 1 + entries.keyCells(this.#words[entry + entries.ENTRY_FORM]) +
      chainCells(Math.max(length, 0));
  }

  #replace(entry: number, value: Stored): void {
    const words = this.#words;
    const length = typeof value === "number" ? entries.IS_NUMBER : value.length;
    const before = this.#cellsOf(entry, words[entry + entries.ENTRY_VALUE_LENGTH]);
    const after = this.#cellsOf(entry, length);
    this.checkFits(after);
    if (after > before) this.#makeRoom(before === 0 ? 1 : 0, after - before);
    this.table.chains.freeChain(words[entry + entries.ENTRY_VALUE_CHAIN]);
    words[entry + entries.ENTRY_VALUE_CHAIN] = length > 0
      ? this.table.chains.writeChain(value as Uint8Array)
      : 0;
    words[entry + entries.ENTRY_VALUE_LENGTH] = length;
    if (after < before) this.#count(0, after - before);
  }

  checkFits(cells: number): void {
    const { maxBytes } = this.#memory;
    if (cells * CELL_BYTES <= maxBytes) return;
    throw new RangeError(
      `an entry of ${cells * CELL_BYTES} bytes can never fit a map whose maxBytes is ${maxBytes}`,
    );
  }

  #count(added: number, cells: number): void {
    Atomics.add(this.#usage, 0, (BigInt(added) << 32n) + BigInt(cells));
  }

  #tryCount(added: number, cells: number): boolean {
    const { maxEntries, maxBytes } = this.#memory;
    for (let seen = Atomics.load(this.#usage, 0);;) {
      const next = seen + (BigInt(added) << 32n) + BigInt(cells);
      if (
        Number(next >> 32n) > maxEntries || Number(BigInt.asUintN(32, next)) * CELL_BYTES > maxBytes
      ) return false;
      const found = Atomics.compareExchange(this.#usage, 0, seen, next);
      if (found === seen) return true;
      seen = found;
    }
  }

  #makeRoom(added: number, cells: number): void {
    if (this.#expires) this.#sweep();
    let stuckSince: number | undefined;
    while (!this.#tryCount(added, cells)) {
      if (!this.#evicts) {
        throw new RangeError(`the map is at its maxBytes of ${this.#memory.maxBytes}`);
      }
      if (this.#evictOne()) continue;
      stuckSince ??= performance.now();
      if (performance.now() - stuckSince > PATIENCE_MS) {
        throw new RangeError(
          "the map is full, and every entry that it could evict is being updated",
        );
      }
      checkCancelled();
      Atomics.wait(this.#counters, HAND, Atomics.load(this.#counters, HAND), 0.1);
    }
  }

  /** Yields up to `count` cells, from where the last scan ended. */
  *#cellsAtHand(count: number): Generator<number> {
    const cells = (this.table.entries.end - FIRST_CELL) / CELL_WORDS;
    const hand = Atomics.load(this.#counters, HAND);
    // Two threads may read the same hand, and then merely look at the same cells.
    Atomics.store(this.#counters, HAND, (hand + count) % cells);
    for (let i = 0; i < Math.min(count, cells); i++) {
      yield FIRST_CELL + (hand + i) % cells * CELL_WORDS;
    }
  }

  /** A guess, made with no lock. */
  #looksFilled(entry: number): boolean {
    const words = this.#words;
    return words[entry + entries.ENTRY_FORM] !== 0 &&
      words[entry + entries.ENTRY_VALUE_LENGTH] !== entries.NO_VALUE;
  }

  #sweep(): void {
    const time = now();
    for (const entry of this.#cellsAtHand(SWEPT)) this.#removeIfExpired(entry, time);
  }

  #removeIfExpired(entry: number, time: number): void {
    if (!this.#looksFilled(entry) || this.#floats[(entry + entries.ENTRY_EXPIRES) >> 1] > time) {
      return;
    }
    // Never a wait, since this thread may hold another entry.
    if (!tryLock(this.#words, entry + entries.ENTRY_LOCK)) return;
    if (this.#looksFilled(entry)) this.release(entry);
    else this.table.release(entry);
  }

  #evictOne(): boolean {
    const words = this.#words;
    const uses = Atomics.load(this.#counters, USES);
    const time = this.#expires ? now() : 0;
    let victim = 0;
    let oldest = -Infinity;
    for (
      let left = (this.table.entries.end - FIRST_CELL) / CELL_WORDS;
      victim === 0 && left > 0;
      left -= SAMPLED
    ) {
      for (const entry of this.#cellsAtHand(SAMPLED)) {
        if (!this.#looksFilled(entry) || words[entry + entries.ENTRY_LOCK] !== 0) continue;
        const hasExpired = this.#expires &&
          this.#floats[(entry + entries.ENTRY_EXPIRES) >> 1] <= time;
        // The count of uses wraps, so age is a difference.
        const age = hasExpired ? Infinity : (uses - words[entry + entries.ENTRY_USED]) | 0;
        if (age > oldest) [victim, oldest] = [entry, age];
      }
    }
    if (victim === 0 || !tryLock(words, victim + entries.ENTRY_LOCK)) return false;
    if (this.#looksFilled(victim)) this.remove(victim);
    else this.table.release(victim);
    return true;
  }
}
