/**
 * Memory in cells of one cache line, which cannot fragment. A cell is known by the index of its first word.
 *
 * Layout, in int32 words: on the first line, the first cell that was never used; then free lists, each a
 * lock and a head on a line of its own; then the cells. A thread frees to its own list, and takes from any
 * list before it touches a new page. Word 0 of a cell is left alone, and word 1 links cells.
 */
import { CACHE_LINE_WORDS, reservedWords } from "../../core/memory.ts";
import { thisThread } from "../../core/thread.ts";
import { lock, unlock } from "../../core/waiting/word_lock.ts";

export const CELL_WORDS = CACHE_LINE_WORDS;
export const CELL_NEXT = 1;
/** In a chain, the rest of each cell holds bytes. */
const CHAIN_DATA = 2;
const CHAIN_WORDS = CELL_WORDS - CHAIN_DATA;
const CHAIN_BYTES = 4 * CHAIN_WORDS;

const FRESH = 0;
const LISTS = 8;
const LIST_LOCK = 0;
const LIST_HEAD = 1;
export const FIRST_CELL = (1 + LISTS) * CELL_WORDS;

export function chainCells(bytes: number): number {
  return Math.ceil(bytes / CHAIN_BYTES);
}

export class Cells {
  readonly words: Int32Array;
  readonly #bytes: Uint8Array;

  static allocate(cells: number): Int32Array {
    const words: Int32Array = reservedWords(
      FIRST_CELL + cells * CELL_WORDS,
      () => 4 * words[FRESH],
    );
    words[FRESH] = FIRST_CELL;
    return words;
  }

  constructor(words: Int32Array) {
    this.words = words;
    this.#bytes = new Uint8Array(words.buffer);
  }

  /** The end of the cells that were ever used. */
  get end(): number {
    return Atomics.load(this.words, FRESH);
  }

  /** The caller has counted the cell against the limit, so one is free, though it may move between lists. */
  take(): number {
    const { words } = this;
    while (true) {
      for (let i = 0; i < LISTS; i++) {
        const cell = this.#takeFrom(listAt(thisThread.id + i));
        if (cell !== 0) return cell;
      }
      const fresh = this.end;
      if (
        fresh < words.length &&
        Atomics.compareExchange(words, FRESH, fresh, fresh + CELL_WORDS) === fresh
      ) return fresh;
    }
  }

  /** Frees the cells that lead from `first` to `last`. */
  free(first: number, last: number): void {
    const { words } = this;
    const list = listAt(thisThread.id);
    lock(words, list + LIST_LOCK);
    words[last + CELL_NEXT] = words[list + LIST_HEAD];
    words[list + LIST_HEAD] = first;
    unlock(words, list + LIST_LOCK);
  }

  /** Stores at least one byte, and returns the chain's first cell. */
  writeChain(source: Uint8Array): number {
    let chain = 0;
    for (
      let start = (chainCells(source.length) - 1) * CHAIN_BYTES;
      start >= 0;
      start -= CHAIN_BYTES
    ) {
      const cell = this.take();
      const to = 4 * (cell + CHAIN_DATA) - start;
      const end = Math.min(start + CHAIN_BYTES, source.length);
      for (let i = start; i < end; i++) {
        this.#bytes[to + i] = source[i];
      }
      this.words[cell + CELL_NEXT] = chain;
      chain = cell;
    }
    return chain;
  }

  readChain(first: number, target: Uint8Array): void {
    let cell = first;
    for (let start = 0; start < target.length; start += CHAIN_BYTES) {
      const from = 4 * (cell + CHAIN_DATA) - start;
      const end = Math.min(start + CHAIN_BYTES, target.length);
      for (let i = start; i < end; i++) {
        target[i] = this.#bytes[from + i];
      }
      cell = this.words[cell + CELL_NEXT];
    }
  }

  /** Whether a chain holds the words of `source` from `from` up to `to`. */
  chainEquals(first: number, source: Int32Array, from: number, to: number): boolean {
    let cell = first;
    for (let start = from; start < to; start += CHAIN_WORDS) {
      const end = Math.min(start + CHAIN_WORDS, to);
      for (let i = start; i < end; i++) {
        if (this.words[cell + CHAIN_DATA + i - start] !== source[i]) return false;
      }
      cell = this.words[cell + CELL_NEXT];
    }
    return true;
  }

  freeChain(first: number): void {
    if (first === 0) return;
    let last = first;
    while (this.words[last + CELL_NEXT] !== 0) last = this.words[last + CELL_NEXT];
    this.free(first, last);
  }

  #takeFrom(list: number): number {
    const { words } = this;
    // A plain read spares the locks of empty lists. The lock decides.
    if (words[list + LIST_HEAD] === 0) return 0;
    lock(words, list + LIST_LOCK);
    const cell = words[list + LIST_HEAD];
    if (cell !== 0) words[list + LIST_HEAD] = words[cell + CELL_NEXT];
    unlock(words, list + LIST_LOCK);
    return cell;
  }
}

function listAt(number: number): number {
  return (1 + number % LISTS) * CELL_WORDS;
}
