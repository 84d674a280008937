/** Bytes of requests and responses, and the names of those that matter. */

function code(character: string): number {
  return character.charCodeAt(0);
}

export const TAB: number = code("\t");
export const LF: number = code("\n");
export const CR: number = code("\r");
export const SPACE: number = code(" ");
export const QUOTE: number = code('"');
export const BACKSLASH: number = code("\\");
export const COMMA: number = code(",");
export const COLON: number = code(":");
export const OPEN_BRACE: number = code("{");
export const CLOSE_BRACE: number = code("}");
export const OPEN_BRACKET: number = code("[");
export const CLOSE_BRACKET: number = code("]");
/** Three-byte characters, first byte highest: the byte-order mark, “ and ”. */
export const UTF8_MARK = 0xefbbbf;
export const LEFT_QUOTE = 0xe2809c;
export const RIGHT_QUOTE = 0xe2809d;

export const DEPTH_LIMIT = 64;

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

/** Writes a code point as UTF-8, and returns the next position. A surrogate gives invalid bytes. */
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
