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
/** By the length of a sequence, the two top bits of each of its bytes after the second. */
export const TAIL_MASKS = [0, 0, 0, 0xc000, 0xc0c0, 0, 0];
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

/**
 * By its first two bytes, the length of a UTF-8 sequence or of an escape that needs no rewriting,
 * and 0 for all else. The ranges leave out overlong forms, surrogates and what is past U+10FFFF.
 */
export function lengthsByPair(): Uint8Array {
  const lengths = new Uint8Array(1 << 16);
  for (const letter of '"\\nrtbf') lengths[BACKSLASH << 8 | code(letter)] = 2;
  for (let first = 0xc2; first <= 0xf4; first++) {
    const least = first === 0xe0 ? 0xa0 : first === 0xf0 ? 0x90 : 0x80;
    const past = first === 0xed ? 0xa0 : first === 0xf4 ? 0x90 : 0xc0;
    lengths.fill(first < 0xe0 ? 2 : first < 0xf0 ? 3 : 4, first << 8 | least, first << 8 | past);
  }
  return lengths;
}

/** Finds the ends of strings, and rewrites the escapes that `JSON.stringify` would not use. */
export class StringScanner {
  /** A table in place of branches, which text in mixed scripts would defeat. */
  static readonly #lengths = lengthsByPair();
  /** How many `\u` and `\/` escapes were passed since the caller set this to 0. */
  unusual = 0;
  /** Where they are, so that rewriting need not search again. */
  readonly #positions: number[] = [];

  /** The position of the closing quote, or -1 if the string is not valid. */
  closingQuote(bytes: Uint8Array, view: DataView, from: number): number {
    for (let at = from;;) {
      let flags: number;
      while ((flags = unplainBytes(view.getInt32(at, true))) === 0) at += 4;
      at += firstFlagged(flags);
      if (bytes[at] === QUOTE) return at;
      const four = view.getInt32(at);
      const length = StringScanner.#lengths[four >>> 16] || this.#note(bytes, at);
      // The third and fourth bytes of a sequence must be continuation bytes.
      if (length === 0 || ((four ^ 0x8080) & TAIL_MASKS[length]) !== 0) return -1;
      at += length;
    }
  }

  /**
   * Rewrites the content of a scanned string in place as `JSON.stringify` would write it, which is
   * never longer, and gives its new end.
   */
  normalise(bytes: Uint8Array, view: DataView, start: number, end: number): number {
    let at = start, to = start;
    for (let i = 0; i < this.unusual; i++) {
      const escape = this.#positions[i];
      // Those of other strings are passed over, as is the second half of a surrogate pair.
      if (escape < at || escape >= end) continue;
      to = moveDown(bytes, view, at, escape, to);
      const slash = bytes[escape + 1] === SLASH, point = slash ? SLASH : readPoint(bytes, escape);
      at = escape + (slash ? 2 : point > 0xffff ? 12 : 6);
      to = writeEscaped(bytes, to, point);
    }
    return moveDown(bytes, view, at, end, to);
  }

  /** Notes a `\u` or `\/` escape and gives its length, or gives 0 if there is none at `at`. */
  #note(bytes: Uint8Array, at: number): number {
    const letter = bytes[at] === BACKSLASH ? bytes[at + 1] : 0;
    this.#positions[this.unusual++] = at;
    return letter === SLASH ? 2 : letter === LETTER_U && readHex(bytes, at + 2) >= 0 ? 6 : 0;
  }
}

/** Moves the bytes from `start` up to `end` down to `target`, and gives their new end. */
export function moveDown(
  bytes: Uint8Array,
  view: DataView,
  start: number,
  end: number,
  target: number,
): number {
  const by = start - target;
  if (by === 0) return end;
  if (end - start < 4) {
    for (let at = start; at < end; at++) bytes[at - by] = bytes[at];
    return end - by;
  }
  // The last word overlaps the one before it, which saves a loop over the bytes left.
  const last = view.getInt32(end - 4, true);
  for (let at = start; at < end - 4; at += 4) view.setInt32(at - by, view.getInt32(at, true), true);
  view.setInt32(end - 4 - by, last, true);
  return end - by;
}

/** The code point of the valid `\u` escape at `at`, with the next one if the two are a pair. */
export function readPoint(bytes: Uint8Array, at: number): number {
  const high = readHex(bytes, at + 2);
  if ((high & 0xfc00) !== 0xd800 || bytes[at + 6] !== BACKSLASH || bytes[at + 7] !== LETTER_U) {
    return high;
  }
  const low = readHex(bytes, at + 8);
  return (low & 0xfc00) === 0xdc00 ? 0x10000 + ((high & 0x3ff) << 10 | low & 0x3ff) : high;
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
