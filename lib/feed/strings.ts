/** JSON strings as bytes, for the fast path. */
import {
  BACKSLASH,
  code,
  firstFlagged,
  HIGH_BITS,
  packed,
  QUOTE,
  SPACE,
  writeCodePoint,
} from "./text.ts";

export const LETTER_U = code("u");
export const SLASH = code("/");
/** A bit for each lower-case letter that is an escape by itself, at the letter's low five bits. */
export const ESCAPE_LETTERS = [..."nrtbf"].reduce((bits, letter) => bits | 1 << code(letter), 0);
export const FOUR_ONES = packed("\x01\x01\x01\x01");
export const FOUR_SPACES = packed("    ");
export const FOUR_QUOTES = packed('""""');
export const FOUR_BACKSLASHES = packed("\\\\\\\\");

/** Flags quotes, backslashes, controls and what is not ASCII. Flags after the first may be wrong. */
export function unplainBytes(word: number): number {
  const quotes = (word ^ FOUR_QUOTES) - FOUR_ONES,
    backslashes = (word ^ FOUR_BACKSLASHES) - FOUR_ONES;
  return (word | word - FOUR_SPACES | quotes | backslashes) & HIGH_BITS;
}

/** The value of four hexadecimal digits, or a negative number. */
export function readHex(bytes: Uint8Array, at: number): number {
  let value = 0;
  for (let i = at; i < at + 4; i++) {
    const digit = bytes[i] - 0x30, letter = (bytes[i] | 0x20) - 0x61;
    value = value << 4 | (digit >>> 0 < 10 ? digit : letter >>> 0 < 6 ? letter + 10 : -1);
  }
  return value;
}

/** The length of the well-formed UTF-8 sequence of two or more bytes at `at`, or 0. */
export function sequenceLength(bytes: Uint8Array, at: number): number {
  const first = bytes[at], second = bytes[at + 1];
  if (first < 0xc2 || (second & 0xc0) !== 0x80) return 0;
  if (first < 0xe0) return 2;
  if ((bytes[at + 2] & 0xc0) !== 0x80) return 0;
  // The ranges leave out overlong forms, surrogates and what lies past U+10FFFF.
  const both = first << 8 | second;
  if (first < 0xf0) return both < 0xe0a0 || (both >= 0xeda0 && both < 0xee00) ? 0 : 3;
  return (bytes[at + 3] & 0xc0) !== 0x80 || both < 0xf090 || both >= 0xf490 ? 0 : 4;
}

/** Finds the ends of strings, and notes those that `JSON.stringify` might write another way. */
export class StringScanner {
  /** Set by a `\u` or `\/` escape, and cleared by the caller. */
  unusual = false;

  /** The position of the closing quote, or -1 if the string is not valid. */
  closingQuote(bytes: Uint8Array, view: DataView, from: number): number {
    for (let at = from;;) {
      let flags: number;
      while ((flags = unplainBytes(view.getInt32(at, true))) === 0) at += 4;
      at += firstFlagged(flags);
      const byte = bytes[at];
      if (byte === QUOTE) return at;
      const length = byte === BACKSLASH ? this.#escapeLength(bytes, at) : sequenceLength(bytes, at);
      if (length === 0) return -1;
      at += length;
    }
  }

  #escapeLength(bytes: Uint8Array, at: number): number {
    const letter = bytes[at + 1];
    if (letter === QUOTE || letter === BACKSLASH) return 2;
    if (letter !== LETTER_U && letter !== SLASH) {
      return letter >> 5 === 3 && (ESCAPE_LETTERS >> letter & 1) === 1 ? 2 : 0;
    }
    this.unusual = true;
    return letter === SLASH ? 2 : readHex(bytes, at + 2) < 0 ? 0 : 6;
  }
}

/**
 * Rewrites a valid string's content in place as `JSON.stringify` would write it, which is never
 * longer, and gives its new end.
 */
export function normaliseString(
  bytes: Uint8Array,
  view: DataView,
  start: number,
  end: number,
): number {
  let to = start;
  for (let at = start; at < end;) {
    const word = view.getInt32(at, true), others = word ^ FOUR_BACKSLASHES;
    if ((others - FOUR_ONES & ~others & HIGH_BITS) === 0 && at + 4 <= end) {
      view.setInt32(to, word, true);
      at += 4;
      to += 4;
    } else if (bytes[at] !== BACKSLASH) bytes[to++] = bytes[at++];
    else if (bytes[at + 1] !== LETTER_U) {
      if (bytes[at + 1] !== SLASH) bytes[to++] = BACKSLASH;
      bytes[to++] = bytes[at + 1];
      at += 2;
    } else {
      let point = readHex(bytes, at + 2);
      at += 6;
      if ((point & 0xfc00) === 0xd800 && bytes[at] === BACKSLASH && bytes[at + 1] === LETTER_U) {
        const low = readHex(bytes, at + 2);
        if ((low & 0xfc00) === 0xdc00) {
          point = 0x10000 + ((point & 0x3ff) << 10 | low & 0x3ff);
          at += 6;
        }
      }
      to = writeEscaped(bytes, to, point);
    }
  }
  return to;
}

export function writeEscaped(bytes: Uint8Array, at: number, point: number): number {
  const surrogate = point >= 0xd800 && point < 0xe000;
  if (point >= SPACE && point !== QUOTE && point !== BACKSLASH && !surrogate) {
    return writeCodePoint(bytes, at, point);
  }
  const escape = JSON.stringify(String.fromCharCode(point));
  for (let i = 1; i < escape.length - 1; i++) bytes[at++] = escape.charCodeAt(i);
  return at;
}
