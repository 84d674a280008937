/** The shared memory of what `setup` returned, as it was at first. */
import { usedBytesOf } from "../core/memory.ts";

export class Snapshot {
  readonly #buffers: readonly SharedArrayBuffer[];
  readonly #views: Uint8Array[];
  readonly #copies: Uint8Array[];

  constructor(buffers: readonly SharedArrayBuffer[]) {
    this.#buffers = buffers;
    this.#views = buffers.map((buffer) => new Uint8Array(buffer));
    this.#copies = this.#views.map((bytes, i) => bytes.slice(0, usedBytesOf(buffers[i])));
  }

  restore(): void {
    // All of them first, since one buffer may hold how much of another is used.
    const ends = this.#buffers.map(usedBytesOf);
    for (const [i, bytes] of this.#views.entries()) {
      bytes.set(this.#copies[i]);
      if (ends[i] > this.#copies[i].length) bytes.fill(0, this.#copies[i].length, ends[i]);
    }
  }
}
