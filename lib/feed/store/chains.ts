import { MARGIN, TAIL_BODY_BYTES } from "../kernel/layout.ts";
import type { Kernel } from "./kernel.ts";

/** A whole number of cells, so that a chain can be made and read a piece at a time. */
const PIECE_BYTES = 1024 * TAIL_BODY_BYTES;
export const STAGING_BYTES = PIECE_BYTES + MARGIN;

/** Moves bytes of any length between JavaScript and chains of cells, through a staging buffer. */
export class Chains {
  readonly #kernel: Kernel;
  readonly #bytes: Uint8Array;
  readonly #staging: number;

  constructor(kernel: Kernel, memory: WebAssembly.Memory, staging: number) {
    this.#kernel = kernel;
    this.#bytes = new Uint8Array(memory.buffer);
    this.#staging = staging;
  }

  /** Stores at least one byte, and returns the first cell. If the memory is full, it returns 0. */
  write(source: Uint8Array): number {
    let chain = 0;
    const lastPiece = Math.floor((source.length - 1) / PIECE_BYTES) * PIECE_BYTES;
    for (let at = lastPiece; at >= 0; at -= PIECE_BYTES) {
      const piece = source.subarray(at, at + PIECE_BYTES);
      this.#bytes.set(piece, this.#staging);
      const longer = this.#kernel.writeTail(this.#staging, piece.length, chain);
      if (longer === 0) {
        this.free(chain);
        return 0;
      }
      chain = longer;
    }
    return chain;
  }

  /** Fills `target` from the chain at `first`. */
  read(first: number, target: Uint8Array): void {
    let cell = first;
    for (let at = 0; at < target.length; at += PIECE_BYTES) {
      const length = Math.min(PIECE_BYTES, target.length - at);
      cell = this.#kernel.readTail(cell, this.#staging, length);
      target.set(this.#bytes.subarray(this.#staging, this.#staging + length), at);
    }
  }

  free(first: number): void {
    this.#kernel.freeChain(first);
  }
}
