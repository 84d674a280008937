/**
 * The shared history of an EventBus: records in a ring of bytes, under one lock.
 *
 * Its cells hold the oldest sequence number and the next one, whether the bus is closed, where the
 * next record goes, the cursors of the subscribers that hold publishers back (0 is a free place), and
 * where each event in the history starts. Positions only grow, and are taken modulo the ring's size.
 */
import { reservedWords, sharedBuffer, sharedWords } from "../../core/memory.ts";
import { Permits } from "../../core/waiting/permits.ts";

export const LOG_FIRST = 0;
export const LOG_NEXT = 1;
export const LOG_CLOSED = 2;
const LOG_END = 3;
const LOG_CURSORS = 4;
/** The event counts for events and for room. */
export const EVENTS_WAKE = 0;
export const LOG_ROOM_WAKE = 1;

export interface EventLogState {
  readonly lock: Int32Array;
  readonly cells: Float64Array;
  readonly bytes: Uint8Array;
  readonly wake: Int32Array;
  readonly history: number;
  readonly cursors: number;
}

/** Every method but `locked` needs the lock. */
export class EventLog {
  readonly cells: Float64Array;
  readonly #lock: Permits;

  static allocate(history: number, maxBytes: number, cursors: number): EventLogState {
    const cells = new Float64Array(sharedBuffer(8 * (LOG_CURSORS + cursors + history)));
    cells[LOG_FIRST] = cells[LOG_NEXT] = 1;
    return {
      lock: Permits.allocate(1),
      cells,
      bytes: new Uint8Array(
        reservedWords(Math.ceil(maxBytes / 4), () => cells[LOG_END]).buffer,
        0,
        maxBytes,
      ),
      wake: sharedWords(2),
      history,
      cursors,
    };
  }

  constructor(readonly state: EventLogState) {
    this.#lock = new Permits(state.lock);
    this.cells = state.cells;
  }

  /** No user's code may run in `use`. */
  locked<T>(use: () => T): T {
    this.#lock.lock();
    try {
      return use();
    } finally {
      this.#lock.unlock();
    }
  }

  /** Returns the new event's sequence number, or 0 if a subscriber still needs what it would replace. */
  append(record: Uint8Array): number {
    const { cells, state: { bytes, history, cursors } } = this;
    const next = cells[LOG_NEXT];
    const end = cells[LOG_END];
    let first = Math.max(cells[LOG_FIRST], next + 1 - history);
    while (end + record.length - this.#startOf(first) > bytes.length) first++;
    for (let at = LOG_CURSORS; at < LOG_CURSORS + cursors; at++) {
      if (cells[at] !== 0 && cells[at] < first) return 0;
    }
    const offset = end % bytes.length;
    const beforeWrap = bytes.length - offset;
    bytes.set(record.subarray(0, beforeWrap), offset);
    bytes.set(record.subarray(beforeWrap));
    cells[LOG_CURSORS + cursors + next % history] = end;
    cells[LOG_END] = end + record.length;
    cells[LOG_FIRST] = first;
    return cells[LOG_NEXT]++;
  }

  /** A copy of an event that is in the history. */
  read(sequence: number): Uint8Array {
    const { bytes } = this.state;
    const start = this.#startOf(sequence);
    const offset = start % bytes.length;
    const record = new Uint8Array(this.#startOf(sequence + 1) - start);
    const head = bytes.subarray(offset, offset + record.length);
    record.set(head);
    record.set(bytes.subarray(0, record.length - head.length), head.length);
    return record;
  }

  /** Returns the cell of a new cursor. */
  addCursor(sequence: number): number {
    const { cursors } = this.state;
    const free = this.cells.subarray(LOG_CURSORS, LOG_CURSORS + cursors).indexOf(0);
    if (free < 0) throw new RangeError(`the bus has its maxSubscribers of ${cursors} already`);
    this.cells[LOG_CURSORS + free] = sequence;
    return LOG_CURSORS + free;
  }

  #startOf(sequence: number): number {
    const { cells, state: { cursors, history } } = this;
    return sequence === cells[LOG_NEXT]
      ? cells[LOG_END]
      : cells[LOG_CURSORS + cursors + sequence % history];
  }
}
