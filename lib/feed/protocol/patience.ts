/**
 * How long a block that is not full waits for more input. A client that waits for its answers must get them soon, but
 * a pipe from another program has gaps too, whenever that program loses its core. So bytes earn time, and waiting
 * spends it: input that keeps up a megabyte a second is a stream, and gets whole blocks.
 */

const [LEAST_MS, MOST_MS] = [2, 256];
const BYTES_A_MS = 1024;

export class Patience {
  #leftMs = LEAST_MS;
  #mostMs = MOST_MS;

  /** How long to wait for the next read. */
  get leftMs(): number {
    return Math.max(0, this.#leftMs);
  }

  /** Notes a read that gave `bytes`, after the open block had waited `waitedMs` for it. */
  noteRead(bytes: number, waitedMs: number): void {
    this.#leftMs = Math.min(this.#mostMs, this.#leftMs - waitedMs + bytes / BYTES_A_MS);
  }

  /** Notes that the time ran out. A client that has left requests waiting will do so again, and gets less of it. */
  noteTimeout(wereRequestsWaiting: boolean): void {
    this.#leftMs = LEAST_MS;
    if (wereRequestsWaiting) this.#mostMs = Math.max(LEAST_MS, this.#mostMs / 2);
  }
}
