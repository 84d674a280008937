/**
 * Parsed ADD, REMOVE and CONTAINS requests: recording them, applying them and answering them.
 *
 * The shards are dealt out to lanes. Operations are kept lane by lane, so that threads applying
 * different lanes write to different cache lines. Layout, in int32 words: the number of requests;
 * the end of each lane's operations; for each request in order, [its operation, the start of its id,
 * the id's length]; and each lane's operations, whose first word the result replaces.
 */
import { LINE_WORDS, sharedWords } from "../sync/handle.ts";
import { OP_ADD, OP_REMOVE } from "./request.ts";
import { type Store, TimestampKey } from "./store.ts";
import { packed } from "./text.ts";

export const MOST_LANES = 32;
export const REQUEST_COUNT = 0;
export const LANE_ENDS = 1;
export const ORDER_START = 3 * LINE_WORDS;
export const ORDER_WORDS = 3;
export const ORDER_ID = 1;
export const ORDER_ID_LENGTH = 2;
export const OP_WORDS = 6;
export const OP_HASH = 1;
export const OP_LOW = 2;
export const OP_HIGH = 3;
export const OP_BODY = 4;
export const OP_BODY_LENGTH = 5;
export const SHORTEST_OPERATION = '{"command":"REMOVE","id":0,"timestamp":0}'.length;
/** Operations whose slots are read ahead together, so that their cache misses overlap. */
export const LOOK_AHEAD = 256;

export const SUCCESS_0 = packed('{"su');
export const SUCCESS_1 = packed("cces");
export const SUCCESS_TRUE_2 = packed('s":t');
export const SUCCESS_TRUE_3 = packed("rue,");
export const SUCCESS_FALSE_2 = packed('s":f');
export const SUCCESS_FALSE_3 = packed("alse");
export const ID_AFTER_FALSE = packed(',"id');
export const ID_KEY = packed('"id"');
export const ID_KEY_END = packed('":');
export const RESPONSE_END = packed("}\n");

export interface OperationsState {
  readonly words: Int32Array;
  readonly capacity: number;
  readonly lanes: number;
  readonly seed: number;
}

export class Operations {
  static readonly #hashes = new Int32Array(LOOK_AHEAD);
  static readonly #removedHashes = new Int32Array(LOOK_AHEAD);
  readonly #words: Int32Array;
  readonly #firstLane: number;
  readonly #laneWords: number;
  readonly #laneMask: number;
  readonly #seed: number;
  readonly #key = new TimestampKey();

  /** `lanes` is a power of two, and `seed` is the store's. */
  static allocate(capacity: number, lanes: number, seed: number): OperationsState {
    const words = sharedWords(ORDER_START + capacity * (ORDER_WORDS + lanes * OP_WORDS));
    return { words, capacity, lanes, seed };
  }

  constructor({ words, capacity, lanes, seed }: OperationsState) {
    this.#words = words;
    this.#firstLane = ORDER_START + capacity * ORDER_WORDS;
    this.#laneWords = capacity * OP_WORDS;
    this.#laneMask = lanes - 1;
    this.#seed = seed;
  }

  get count(): number {
    return this.#words[REQUEST_COUNT];
  }

  clear(): void {
    this.#words[REQUEST_COUNT] = 0;
    for (let lane = 0; lane <= this.#laneMask; lane++) {
      this.#words[LANE_ENDS + lane] = this.#firstLane + lane * this.#laneWords;
    }
  }

  record(
    op: number,
    timestamp: number,
    id: number,
    idEnd: number,
    body: number,
    bodyEnd: number,
  ): void {
    const words = this.#words, key = this.#key, hash = key.set(timestamp, this.#seed);
    const laneEnd = LANE_ENDS + (hash & this.#laneMask), at = words[laneEnd];
    words[laneEnd] = at + OP_WORDS;
    words[at] = op;
    words[at + OP_HASH] = hash;
    words[at + OP_LOW] = key.words[0];
    words[at + OP_HIGH] = key.words[1];
    words[at + OP_BODY] = body;
    words[at + OP_BODY_LENGTH] = bodyEnd - body;
    const entry = ORDER_START + ORDER_WORDS * words[REQUEST_COUNT]++;
    words[entry] = at;
    words[entry + ORDER_ID] = id;
    words[entry + ORDER_ID_LENGTH] = idEnd - id;
  }

  /** What is needed to refuse request `index`, before it is applied. */
  describe(index: number): { op: number; id: number; idEnd: number; bodyLength: number } {
    const words = this.#words, entry = ORDER_START + index * ORDER_WORDS, at = words[entry];
    const id = words[entry + ORDER_ID], idEnd = id + words[entry + ORDER_ID_LENGTH];
    return { op: words[at], id, idEnd, bodyLength: words[at + OP_BODY_LENGTH] };
  }

  /** Applies one lane's operations in order. `source` holds the bodies. */
  apply(lane: number, store: Store, source: DataView): void {
    const end = this.#words[LANE_ENDS + lane], step = LOOK_AHEAD * OP_WORDS;
    for (let at = this.#firstLane + lane * this.#laneWords; at < end; at += step) {
      this.#readAhead(at, Math.min(at + step, end), store);
      this.#applyRun(at, Math.min(at + step, end), store, source);
    }
  }

  /** Writes the responses in order, and gives their end. None is longer than its request. */
  format(source: DataView, target: DataView, start: number): number {
    const words = this.#words, end = ORDER_START + this.count * ORDER_WORDS;
    let to = start;
    for (let entry = ORDER_START; entry < end; entry += ORDER_WORDS) {
      const success = words[words[entry]];
      target.setInt32(to, SUCCESS_0, true);
      target.setInt32(to + 4, SUCCESS_1, true);
      // Masks in place of a branch, which hits and misses in random order would defeat.
      const ifTrue = -success, ifFalse = success - 1;
      target.setInt32(to + 8, SUCCESS_TRUE_2 & ifTrue | SUCCESS_FALSE_2 & ifFalse, true);
      target.setInt32(to + 12, SUCCESS_TRUE_3 & ifTrue | SUCCESS_FALSE_3 & ifFalse, true);
      target.setInt32(to + 16, ID_KEY & ifTrue | ID_AFTER_FALSE & ifFalse, true);
      to += 22 - success;
      target.setInt16(to - 2, ID_KEY_END, true);
      const id = words[entry + ORDER_ID], length = words[entry + ORDER_ID_LENGTH];
      for (let i = 0; i < length; i += 4) {
        target.setInt32(to + i, source.getInt32(id + i, true), true);
      }
      target.setInt16(to + length, RESPONSE_END, true);
      to += length + 2;
    }
    return to;
  }

  #readAhead(from: number, to: number, store: Store): void {
    const words = this.#words, hashes = Operations.#hashes, removed = Operations.#removedHashes;
    let count = 0, removals = 0;
    for (let at = from; at < to; at += OP_WORDS) {
      hashes[count++] = removed[removals] = words[at + OP_HASH];
      removals += +(words[at] === OP_REMOVE);
    }
    store.prefetch(hashes, count, false);
    store.prefetch(removed, removals, true);
  }

  #applyRun(from: number, to: number, store: Store, source: DataView): void {
    const words = this.#words;
    for (let at = from; at < to; at += OP_WORDS) {
      const op = words[at], hash = words[at + OP_HASH];
      const low = words[at + OP_LOW], high = words[at + OP_HIGH];
      if (op === OP_ADD) {
        store.add(hash, low, high, source, words[at + OP_BODY], words[at + OP_BODY_LENGTH]);
        words[at] = 1;
      } else if (op === OP_REMOVE) words[at] = +store.remove(hash, low, high);
      else words[at] = +store.contains(hash, low, high);
    }
  }
}
