/**
 * The feed: hash tables with chaining, in shared memory. There are `PARTS` of them, and a timestamp's hash picks one.
 * Nothing here takes a lock. The caller must keep other threads out of a part while it changes it.
 *
 * Memory is made of numbered cells of 32 bytes, and cell 0 means "none". A post is one cell, with the fields below.
 * Its body is a chain of further cells, each with the number of the next and 28 bytes of text.
 */
import { sharedArray } from "../../core/shared_array.ts";
import { Queue } from "../../sync/queue/queue.ts";

export const PARTS = 64;
const [CELL_BYTES, CELL_WORDS, TEXT_BYTES] = [32, 8, 28];
/** The words of a cell. A post's timestamp is the double in its last two. */
const [MORE, NEXT_POST, LENGTH, HASH] = [0, 1, 2, 3];
/** The words of a part, which has a cache line to itself. */
const [PART_WORDS, BUCKETS, COUNT, FREE, FREE_COUNT] = [16, 0, 1, 2, 3];
/** The words that all parts share: the cells that have ever been handed out, and those that count against the limit. */
const [HANDED_OUT, COUNTED] = [0, 16];
/** A part takes and gives back free cells this many at a time. */
const BATCH = 256;

export interface PostsMemory {
  readonly cells: Int32Array;
  readonly buckets: Int32Array;
  readonly parts: Int32Array;
  readonly totals: Int32Array;
  /** The first cell of each free batch. */
  readonly batches: Queue<number>["handle"];
  readonly maxBytes: number;
  /** Random, so that nobody can choose timestamps that collide. */
  readonly seed: number;
}

/** The system gives memory only to the pages that are used. */
export function allocatePosts(maxBytes: number): PostsMemory {
  const mostBuckets = 2 ** Math.ceil(Math.log2(1 + maxBytes / (2 * CELL_BYTES) / PARTS));
  return {
    cells: sharedArray(
      Int32Array,
      (Math.ceil(maxBytes / CELL_BYTES) + 3 * BATCH * PARTS) * CELL_WORDS,
    ),
    buckets: sharedArray(Int32Array, PARTS * mostBuckets),
    parts: sharedArray(
      Int32Array,
      Array.from({ length: PARTS * PART_WORDS }, (_, i) => Number(i % PART_WORDS === BUCKETS)),
    ),
    totals: sharedArray(Int32Array, 2 * COUNTED),
    batches: new Queue({ codec: "int32" }).handle,
    maxBytes,
    seed: Math.random() * 2 ** 32 | 0,
  };
}

/** What a post counts against the limit, in cells. It is the same for every server, and never less than it takes here. */
function countedCells(length: number): number {
  return 2 + Math.ceil(Math.max(0, length - 20) / TEXT_BYTES);
}

const bits = new DataView(new ArrayBuffer(8));

export class Posts {
  readonly #cells: Int32Array;
  readonly #doubles: Float64Array;
  readonly #bytes: Uint8Array;
  readonly #batches: Queue<number>;

  constructor(readonly memory: PostsMemory) {
    this.#cells = memory.cells;
    this.#doubles = new Float64Array(memory.cells.buffer);
    this.#bytes = new Uint8Array(memory.cells.buffer);
    this.#batches = Queue.from(memory.batches);
  }

  /** Its low bits are the part, and the others pick the bucket. */
  hashOf(timestamp: number): number {
    // Adding 0 turns -0 into 0.
    bits.setFloat64(0, timestamp + 0);
    const high = Math.imul(bits.getInt32(0) ^ this.memory.seed, 0x2c1b3c6d);
    const both = Math.imul(high ^ high >>> 15 ^ bits.getInt32(4), 0x297a2d39);
    const hash = Math.imul(both ^ both >>> 16, 0x7feb352d);
    return (hash ^ hash >>> 15) >>> 1;
  }

  contains(hash: number, timestamp: number): boolean {
    let post = this.memory.buckets[this.#bucketOf(hash)];
    while (post !== 0 && this.#timestampOf(post) !== timestamp) {
      post = this.#cells[post * CELL_WORDS + NEXT_POST];
    }
    return post !== 0;
  }

  /** Returns false if the feed is at its limit. The post goes to the front of its chain, so the newest is found first. */
  add(hash: number, timestamp: number, body: Uint8Array, length: number): boolean {
    const { buckets, parts, totals, maxBytes } = this.memory;
    const counted = countedCells(length);
    if ((Atomics.add(totals, COUNTED, counted) + counted) * CELL_BYTES > maxBytes) {
      Atomics.sub(totals, COUNTED, counted);
      return false;
    }
    const [cells, part, bucket] = [this.#cells, hash % PARTS * PART_WORDS, this.#bucketOf(hash)];
    const post = this.#takeCell(part);
    this.#doubles[post * 4 + 3] = timestamp + 0;
    cells[post * CELL_WORDS + NEXT_POST] = buckets[bucket];
    cells[post * CELL_WORDS + LENGTH] = length;
    cells[post * CELL_WORDS + HASH] = hash;
    buckets[bucket] = post;
    let cell = post;
    for (let at = 0; at < length;) {
      cell = cells[cell * CELL_WORDS + MORE] = this.#takeCell(part);
      const end = Math.min(length, at + TEXT_BYTES);
      for (let to = cell * CELL_BYTES + 4; at < end;) this.#bytes[to++] = body[at++];
    }
    cells[cell * CELL_WORDS + MORE] = 0;
    if (++parts[part + COUNT] > parts[part + BUCKETS]) this.#doubleBuckets(hash % PARTS);
    return true;
  }

  remove(hash: number, timestamp: number): boolean {
    const { buckets, parts, totals } = this.memory;
    const [cells, part, bucket] = [this.#cells, hash % PARTS * PART_WORDS, this.#bucketOf(hash)];
    let before = 0;
    let post = buckets[bucket];
    for (
      ;
      post !== 0 && this.#timestampOf(post) !== timestamp;
      post = cells[post * CELL_WORDS + NEXT_POST]
    ) before = post;
    if (post === 0) return false;
    if (before === 0) buckets[bucket] = cells[post * CELL_WORDS + NEXT_POST];
    else cells[before * CELL_WORDS + NEXT_POST] = cells[post * CELL_WORDS + NEXT_POST];
    const counted = countedCells(cells[post * CELL_WORDS + LENGTH]);
    for (let cell = post; cell !== 0;) cell = this.#freeCell(part, cell);
    parts[part + COUNT]--;
    Atomics.sub(totals, COUNTED, counted);
    return true;
  }

  /** The posts of all parts, in no order but that the newer of two with one timestamp comes first. */
  list(): { timestamp: number; body: string }[] {
    const { buckets, parts } = this.memory;
    const [posts, decoder] = [[], new TextDecoder("utf-8", { ignoreBOM: true })] as [
      ReturnType<Posts["list"]>,
      TextDecoder,
    ];
    for (let part = 0; part < PARTS; part++) {
      const first = part * buckets.length / PARTS;
      for (let bucket = first; bucket < first + parts[part * PART_WORDS + BUCKETS]; bucket++) {
        for (
          let post = buckets[bucket];
          post !== 0;
          post = this.#cells[post * CELL_WORDS + NEXT_POST]
        ) {
          posts.push({
            timestamp: this.#timestampOf(post),
            body: decoder.decode(this.#bodyOf(post)),
          });
        }
      }
    }
    return posts;
  }

  #timestampOf(post: number): number {
    return this.#doubles[post * 4 + 3];
  }

  #bodyOf(post: number): Uint8Array {
    const body = new Uint8Array(this.#cells[post * CELL_WORDS + LENGTH]);
    let cell = post;
    for (let at = 0; at < body.length; at++) {
      if (at % TEXT_BYTES === 0) cell = this.#cells[cell * CELL_WORDS + MORE];
      body[at] = this.#bytes[cell * CELL_BYTES + 4 + at % TEXT_BYTES];
    }
    return body;
  }

  #bucketOf(hash: number): number {
    const { buckets, parts } = this.memory;
    const part = hash % PARTS;
    return part * (buckets.length / PARTS) +
      (hash / PARTS & parts[part * PART_WORDS + BUCKETS] - 1);
  }

  /** Each chain is split in two by one more bit of the hash, and keeps its order. */
  #doubleBuckets(part: number): void {
    const { buckets, parts, cells } = this.memory;
    const [first, count] = [part * buckets.length / PARTS, parts[part * PART_WORDS + BUCKETS]];
    if (2 * count > buckets.length / PARTS) return;
    parts[part * PART_WORDS + BUCKETS] = 2 * count;
    const chain: number[] = [];
    for (let bucket = first; bucket < first + count; bucket++) {
      for (let post = buckets[bucket]; post !== 0; post = cells[post * CELL_WORDS + NEXT_POST]) {
        chain.push(post);
      }
      buckets[bucket] = 0;
      for (let post; (post = chain.pop()) !== undefined;) {
        const target = this.#bucketOf(cells[post * CELL_WORDS + HASH]);
        cells[post * CELL_WORDS + NEXT_POST] = buckets[target];
        buckets[target] = post;
      }
    }
  }

  #takeCell(part: number): number {
    const { parts, cells } = this.memory;
    if (parts[part + FREE_COUNT]-- === 0) {
      parts[part + FREE] = this.#batches.tryPop() ?? this.#newBatch();
      parts[part + FREE_COUNT] = BATCH - 1;
    }
    const cell = parts[part + FREE];
    parts[part + FREE] = cells[cell * CELL_WORDS + MORE];
    return cell;
  }

  #newBatch(): number {
    const first = 1 + Atomics.add(this.memory.totals, HANDED_OUT, BATCH);
    for (let cell = first; cell < first + BATCH; cell++) {
      this.#cells[cell * CELL_WORDS + MORE] = cell + 1;
    }
    return first;
  }

  /** Returns the cell that followed it. A part that has two batches free gives one back, for the others. */
  #freeCell(part: number, cell: number): number {
    const { parts, cells } = this.memory;
    const next = cells[cell * CELL_WORDS + MORE];
    cells[cell * CELL_WORDS + MORE] = parts[part + FREE];
    parts[part + FREE] = cell;
    if (++parts[part + FREE_COUNT] === 2 * BATCH) {
      for (let i = 0; i < BATCH; i++) {
        parts[part + FREE] = cells[parts[part + FREE] * CELL_WORDS + MORE];
      }
      parts[part + FREE_COUNT] = BATCH;
      this.#batches.pushSync(cell);
    }
    return next;
  }
}
