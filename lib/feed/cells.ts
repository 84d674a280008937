/**
 * The memory of posts: chains of 32-byte cells. Cells of one size never fragment, so whatever a
 * removed post held serves any later one.
 *
 * A post's first cell is [next cell, older post of the same timestamp, body length, 20 body bytes],
 * and each further cell is [next cell, 28 body bytes]. A cell is named by the index of its first
 * word, and 0 means none.
 *
 * Each thread that changes the store has an allocator of its own: a list of free cells, and a spare
 * full list. Beyond those, full lists go to a shared queue, so that memory freed by one thread is
 * used by the others before any page is touched for the first time.
 */
import { Queue } from "../queue/queue.ts";
import { type Handle, LINE_WORDS, sharedWords } from "../sync/handle.ts";

export const CELL_WORDS = 8;
export const CELL_BYTES = 4 * CELL_WORDS;
export const CELL_OLDER = 1;
export const CELL_LENGTH = 2;
export const FIRST_CELL_BODY = 3;
export const LIST_CELLS = 512;
/** Line 0 of the ledger counts the lists ever made. Each allocator has one line after it. */
export const LISTS_MADE = 0;
export const FREE_HEAD = 0;
export const FREE_COUNT = 1;
export const FREE_SPARE = 2;
export const CELLS_HELD = 3;

export interface CellsState {
  readonly words: Int32Array;
  readonly ledger: Int32Array;
  readonly fullLists: Handle<string>;
}

export function cellsFor(bodyLength: number): number {
  const first = 4 * (CELL_WORDS - FIRST_CELL_BODY), further = 4 * (CELL_WORDS - 1);
  return bodyLength <= first ? 1 : 1 + Math.ceil((bodyLength - first) / further);
}

export class Cells {
  readonly words: Int32Array;
  readonly #ledger: Int32Array;
  readonly #mine: number;
  readonly #fullLists: Queue<number>;

  static allocate(maxBytes: number, allocators: number): CellsState {
    const lists = Math.ceil(maxBytes / CELL_BYTES / LIST_CELLS) + 3 * allocators + 1;
    return {
      words: sharedWords(lists * LIST_CELLS * CELL_WORDS),
      ledger: sharedWords((1 + allocators) * LINE_WORDS),
      fullLists: new Queue({ capacity: lists, codec: "int32" }).handle,
    };
  }

  constructor(state: CellsState, allocator: number) {
    this.words = state.words;
    this.#ledger = state.ledger;
    this.#mine = (1 + allocator) * LINE_WORDS;
    this.#fullLists = Queue.from(state.fullLists);
  }

  /** Cells in posts. Exact only while no thread is changing the store. */
  get held(): number {
    let total = 0;
    for (let at = LINE_WORDS; at < this.#ledger.length; at += LINE_WORDS) {
      total = (total + this.#ledger[at + CELLS_HELD]) | 0;
    }
    return total;
  }

  /** Stores a post. It copies whole words, so `source` needs 3 bytes to spare after the body. */
  write(source: DataView, start: number, length: number, older: number): number {
    const words = this.words, first = this.#take(), end = start + length;
    words[first + CELL_OLDER] = older;
    words[first + CELL_LENGTH] = length;
    let cell = first;
    for (let from = start, word = FIRST_CELL_BODY; from < end; from += 4, word++) {
      if (word === CELL_WORDS) {
        cell = words[cell] = this.#take();
        word = 1;
      }
      words[cell + word] = source.getInt32(from, true);
    }
    words[cell] = 0;
    return first;
  }

  /** Copies a post's body out, and up to 3 bytes more. */
  read(post: number, target: DataView, start: number): void {
    const words = this.words, end = start + words[post + CELL_LENGTH];
    for (let to = start, cell = post, word = FIRST_CELL_BODY; to < end; to += 4, word++) {
      if (word === CELL_WORDS) {
        cell = words[cell];
        word = 1;
      }
      target.setInt32(to, words[cell + word], true);
    }
  }

  free(post: number): void {
    const words = this.words, ledger = this.#ledger, mine = this.#mine;
    for (let cell = post; cell !== 0;) {
      const next = words[cell];
      if (ledger[mine + FREE_COUNT] === LIST_CELLS) this.#setListAside();
      words[cell] = ledger[mine + FREE_HEAD];
      ledger[mine + FREE_HEAD] = cell;
      ledger[mine + FREE_COUNT]++;
      ledger[mine + CELLS_HELD]--;
      cell = next;
    }
  }

  #take(): number {
    const ledger = this.#ledger, mine = this.#mine;
    if (ledger[mine + FREE_COUNT] === 0) this.#refill();
    const cell = ledger[mine + FREE_HEAD];
    ledger[mine + FREE_HEAD] = this.words[cell];
    ledger[mine + FREE_COUNT]--;
    ledger[mine + CELLS_HELD]++;
    return cell;
  }

  #setListAside(): void {
    const ledger = this.#ledger, mine = this.#mine;
    if (ledger[mine + FREE_SPARE] !== 0) this.#fullLists.pushSync(ledger[mine + FREE_SPARE]);
    ledger[mine + FREE_SPARE] = ledger[mine + FREE_HEAD];
    ledger[mine + FREE_COUNT] = 0;
  }

  #refill(): void {
    const ledger = this.#ledger, mine = this.#mine;
    ledger[mine + FREE_HEAD] = ledger[mine + FREE_SPARE] || this.#fullLists.tryPop() ||
      this.#newList();
    ledger[mine + FREE_SPARE] = 0;
    ledger[mine + FREE_COUNT] = LIST_CELLS;
  }

  #newList(): number {
    const words = this.words, size = LIST_CELLS * CELL_WORDS;
    const first = (Atomics.add(this.#ledger, LISTS_MADE, 1) + 1) * size;
    if (first + size > words.length) throw new RangeError("the feed has outgrown its memory");
    for (let cell = first; cell < first + size; cell += CELL_WORDS) words[cell] = cell + CELL_WORDS;
    return first;
  }
}
