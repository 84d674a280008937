/**
 * Keeps the buffers that cross threads from piling up. Whatever waits in a queue outlives the young
 * heap, and then holds its bytes until a full collection, which a busy worker seldom has.
 */
import { BLOCK_BYTES, type CsvBlock, OVERSIZE } from "./reader.ts";

/** Returns a buffer's memory back now. */
export function free({ buffer }: ArrayBufferView): void {
  (buffer as ArrayBuffer).transfer(0);
}

/** Puts blocks in shared memory that is used again, so that a message to a worker carries no copy. */
export class SharedBlocks {
  readonly #spare: Uint8Array[] = [];
  /** For each block that is out, its room, or none if it was too long for one. */
  readonly #lent: (Uint8Array | undefined)[] = [];

  /** Takes `block` over, and returns the same bytes. */
  lend(block: CsvBlock): CsvBlock {
    if (block === OVERSIZE || block.length > BLOCK_BYTES) {
      this.#lent.push(undefined);
      return block;
    }
    const room = this.#spare.pop() ?? new Uint8Array(new SharedArrayBuffer(BLOCK_BYTES));
    const copy = room.subarray(0, block.length);
    copy.set(block);
    free(block);
    this.#lent.push(room);
    return copy;
  }

  /** For when the oldest block that is out has been read. */
  reclaimOldest(): void {
    const room = this.#lent.shift();
    if (room) this.#spare.push(room);
  }
}
