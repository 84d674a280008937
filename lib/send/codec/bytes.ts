/** Byte arrays and text, made cheaply. */

const SLAB_BYTES = 65536;
// Made at their first use, since Deno loads the two classes then, and many threads need neither.
let encoder: TextEncoder | undefined;
let decoder: TextDecoder | undefined;
let slab = new ArrayBuffer(0);
let slabUsed = 0;

/** A short-lived array, cut from a larger one: an ArrayBuffer apiece costs ten times more. */
export function takeBytes(size: number): Uint8Array {
  if (size > SLAB_BYTES / 16) return new Uint8Array(size);
  if (slabUsed + size > slab.byteLength) {
    slab = new ArrayBuffer(SLAB_BYTES);
    slabUsed = 0;
  }
  slabUsed += size;
  return new Uint8Array(slab, slabUsed - size, size);
}

/** A short-lived copy of `length` bytes from `start` on. */
export function copyBytes(source: Uint8Array, start = 0, length = source.length): Uint8Array {
  const copy = takeBytes(length);
  // For a few bytes, a loop is cheaper than making the view that `set` needs.
  if (length > 64) copy.set(source.subarray(start, start + length));
  else {
    for (let i = 0; i < length; i++) copy[i] = source[start + i];
  }
  return copy;
}

export function encodeText(text: string): Uint8Array {
  // Short ASCII is copied by hand: a call into the runtime costs more than the copy.
  if (text.length <= 256) {
    const bytes = takeBytes(text.length);
    let all = 0;
    for (let i = 0; i < text.length; i++) {
      const unit = text.charCodeAt(i);
      bytes[i] = unit;
      all |= unit;
    }
    if (all < 0x80) return bytes;
  }
  return (encoder ??= new TextEncoder()).encode(text);
}

/** Returns how many bytes it wrote. */
export function encodeTextInto(text: string, target: Uint8Array): number {
  return (encoder ??= new TextEncoder()).encodeInto(text, target).written;
}

export function decodeText(bytes: Uint8Array): string {
  return (decoder ??= new TextDecoder("utf-8", { ignoreBOM: true })).decode(bytes);
}
