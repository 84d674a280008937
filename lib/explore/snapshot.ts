/** The shared memory of what `setup` returned, as it was at first. */
import { isReserved } from "../core/handle.ts";
import { forEachObject } from "../thread/values/containers.ts";

/** Reserved memory is used from its start on, so its use ends at the first stretch of this many zeros. */
const GAP_BYTES = 4096;

function isBlank(buffer: SharedArrayBuffer, start: number): boolean {
  const words = new Int32Array(buffer, start, Math.min(GAP_BYTES, buffer.byteLength - start) >> 2);
  let all = 0;
  for (let i = 0; i < words.length; i++) all |= words[i];
  return all === 0;
}

function usedEnd(buffer: SharedArrayBuffer, from: number): number {
  let end = from;
  while (end < buffer.byteLength && !isBlank(buffer, end)) end += GAP_BYTES;
  return Math.min(end, buffer.byteLength);
}

export class Snapshot {
  readonly buffers: SharedArrayBuffer[];
  readonly #copies: Uint8Array[];

  constructor(value: unknown) {
    const buffers = new Set<SharedArrayBuffer>();
    forEachObject(value, (object) => {
      if (object instanceof WebAssembly.Memory) {
        throw new TypeError("explore cannot see the atomics of WebAssembly");
      }
      const buffer = ArrayBuffer.isView(object) ? object.buffer : object;
      if (buffer instanceof SharedArrayBuffer) buffers.add(buffer);
    });
    this.buffers = [...buffers];
    this.#copies = this.buffers.map((buffer) =>
      new Uint8Array(buffer, 0, isReserved(buffer) ? usedEnd(buffer, 0) : buffer.byteLength).slice()
    );
  }

  restore(): void {
    for (const [i, buffer] of this.buffers.entries()) {
      const bytes = new Uint8Array(buffer);
      const { length } = this.#copies[i];
      bytes.set(this.#copies[i]);
      if (length < bytes.length) bytes.fill(0, length, usedEnd(buffer, length));
    }
  }
}
