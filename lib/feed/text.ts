/** Bytes of requests and responses, and the names of those that matter. */

export function code(character: string): number {
  return character.charCodeAt(0);
}

/** Up to four ASCII characters, as a little-endian read gives them. */
export function packed(text: string): number {
  return [...text].reduce((word, character, i) => word | code(character) << 8 * i, 0);
}

/** Eight ASCII characters as a double. It is never NaN or 0, so equal doubles mean equal bytes. */
export function packedEight(text: string): number {
  return new DataView(Uint8Array.from(text, code).buffer).getFloat64(0, true);
}

export const TAB = code("\t");
export const LF = code("\n");
export const CR = code("\r");
export const SPACE = code(" ");
export const QUOTE = code('"');
export const BACKSLASH = code("\\");
export const COMMA = code(",");
export const COLON = code(":");
export const MINUS = code("-");
export const DOT = code(".");
export const ZERO = code("0");
export const OPEN_BRACE = code("{");
export const CLOSE_BRACE = code("}");
export const OPEN_BRACKET = code("[");
export const CLOSE_BRACKET = code("]");
/** Three-byte characters, first byte highest: the byte-order mark, “ and ”. */
export const UTF8_MARK = 0xefbbbf;
export const LEFT_QUOTE = 0xe2809c;
export const RIGHT_QUOTE = 0xe2809d;

export const REQUEST_LIMIT = 16 * 2 ** 20;
export const DEPTH_LIMIT = 64;
/** The most input that is read at once. */
export const SPAN_BYTES = 256 * 1024;
/**
 * Spare bytes on each side of a span. Those after it let whole words be read past its end. Those
 * before it let responses overwrite the requests without catching up with an id not yet copied.
 */
export const MARGIN = 64;

/** A buffer, seen as bytes and as unaligned words. */
export class Text {
  readonly view: DataView;

  constructor(readonly bytes: Uint8Array) {
    this.view = new DataView(bytes.buffer, bytes.byteOffset, bytes.byteLength);
  }
}

/** Four bytes are tested at once, and each one's result is a flag in its high bit. */
export const HIGH_BITS = 0x80808080 | 0;

/** The index of the lowest byte whose flag is set. */
export function firstFlagged(flags: number): number {
  return (31 - Math.clz32(flags & ~flags + 1)) >> 3;
}

/** Counts LF, CRLF and CR alike. */
export function countLines(bytes: Uint8Array, from: number, to: number): number {
  let lines = 0;
  for (let i = from; i < to; i++) {
    if (bytes[i] === CR || (bytes[i] === LF && bytes[i - 1] !== CR)) lines++;
  }
  return lines;
}

export function isMarkAt(bytes: Uint8Array, at: number): boolean {
  return (bytes[at] << 16 | bytes[at + 1] << 8 | bytes[at + 2]) === UTF8_MARK;
}

/** Writes a code point as UTF-8, and gives the next position. A surrogate gives invalid bytes. */
export function writeCodePoint(bytes: Uint8Array, at: number, point: number): number {
  if (point < 0x80) {
    bytes[at] = point;
    return at + 1;
  }
  const further = point < 0x800 ? 1 : point < 0x10000 ? 2 : 3;
  bytes[at++] = (0xff80 >> further) | point >> 6 * further;
  for (let i = further - 1; i >= 0; i--) bytes[at++] = 0x80 | (point >> 6 * i) & 0x3f;
  return at;
}
