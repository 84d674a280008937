/**
 * Keeps the buffers that cross threads from piling up. Whatever waits in a queue outlives the young
 * heap, and then holds its bytes until a full collection, which a busy worker seldom has.
 */
import { type CsvBlock, OVERSIZE } from "./reader.ts";

/** Returns a buffer's memory back now. */
export function free({ buffer }: ArrayBufferView): void {
  (buffer as ArrayBuffer).transfer(0);
}

/** Puts blocks in shared memory that is used again, so that a message to a worker carries no copy. */
export class SharedBlocks {
  readonly #spare: Uint8Array[] = [];
  /** For each block that is out, its room, or none if it was too long for one. */
  readonly #lent: (Uint8Array | undefined)[] = [];

  readonly #roomBytes: number;

  constructor(roomBytes: number) {
    this.#roomBytes = roomBytes;
  }

  lendRoom(): Uint8Array {
    const room = this.#spare.pop() ?? new Uint8Array(new SharedArrayBuffer(this.#roomBytes));
    this.#lent.push(room);
    return room;
  }

  /** Returns a copy of `block`. */
  lend(block: CsvBlock): CsvBlock {
    if (block === OVERSIZE || block.length > this.#roomBytes) {
      this.#lent.push(undefined);
      return block === OVERSIZE ? block : block.slice();
    }
    const room = this.lendRoom();
    const copy = room.subarray(0, block.length);
    copy.set(block);

    return copy;
  }

  /** For when the oldest block that is out has been read. */
  reclaimOldest(): void {
    const room = this.#lent.shift();
    if (room) this.#spare.push(room);
  }
}
