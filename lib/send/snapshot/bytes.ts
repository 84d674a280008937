/**
 * The bytes of views and buffers. A view takes only its own bytes along, into a buffer of the right size that is
 * otherwise empty. So rows of one matrix keep their offsets and their overlaps, and cost no more than their own size.
 */

/** Stands for a buffer without its bytes. */
export class Memory {
  static readonly #ofBuffer = new WeakMap<ArrayBuffer, Memory>();

  private constructor(readonly buffer: ArrayBuffer) {}

  static of(buffer: ArrayBuffer): Memory {
    if (!this.#ofBuffer.has(buffer)) this.#ofBuffer.set(buffer, new Memory(buffer));
    return this.#ofBuffer.get(buffer)!;
  }
}

/** The live bytes of a view or a buffer. */
export function bytesOf(object: object): Uint8Array {
  if ((object as ArrayBuffer).byteLength === 0) return new Uint8Array(0);
  return ArrayBuffer.isView(object)
    ? new Uint8Array(object.buffer, object.byteOffset, object.byteLength)
    : new Uint8Array(object as ArrayBuffer);
}

export function inSharedMemory(bytes: Uint8Array): Uint8Array {
  const shared = new Uint8Array(new SharedArrayBuffer(bytes.length));
  shared.set(bytes);
  return shared;
}

/** Making two more views takes as long as comparing this many bytes. */
const MIN_BYTES_BY_WORD = 128;

function isSameWords(a: Int32Array, b: Int32Array): boolean {
  for (let i = 0; i < a.length; i++) {
    if (a[i] !== b[i]) return false;
  }
  return true;
}

export function isSameBytes(a: Uint8Array, b: Uint8Array): boolean {
  if (a.length !== b.length) return false;
  const isByWord = a.length >= MIN_BYTES_BY_WORD && (a.byteOffset | b.byteOffset) % 4 === 0;
  const words = isByWord ? Math.floor(a.length / 4) : 0;
  for (let i = 4 * words; i < a.length; i++) {
    if (a[i] !== b[i]) return false;
  }
  return words === 0 || isSameWords(
    new Int32Array(a.buffer, a.byteOffset, words),
    new Int32Array(b.buffer, b.byteOffset, words),
  );
}
