/** Rewrites `\u` escapes as `JSON.stringify` would write their characters, which is never longer. */
import { BACKSLASH, byteAt, LOWER_CASE, QUOTE, SPACE, ZERO } from "../text";

export const UNIT_ESCAPE_BYTES = 6;
const SURROGATE_MASK = 0xfc00;
const HIGH_SURROGATE = 0xd800;
const LOW_SURROGATE = 0xdc00;
export const FIRST_PAIRED_POINT = 0x10000;

/** @inline */
function hexDigit(at: usize): i32 {
  const digit = byteAt(at) - ZERO;
  const letter = (byteAt(at) | LOWER_CASE) - code("a");
  return select<i32>(digit, select<i32>(letter + 10, -1, <u32> letter < 6), <u32> digit < 10);
}

/** The code unit of the `\u` escape at `at`, or a negative number if there is none. */
function unitAt(at: usize): i32 {
  if (load<u16>(at) != packed("\\u")) return -1;
  return hexDigit(at + 2) << 12 | hexDigit(at + 3) << 8 | hexDigit(at + 4) << 4 | hexDigit(at + 5);
}

/** As `unitAt`, but two escapes that are a surrogate pair give their code point. */
export function pointAt(at: usize): i32 {
  const high = unitAt(at);
  if (high < 0 || (high & SURROGATE_MASK) != HIGH_SURROGATE) return high;
  const low = unitAt(at + UNIT_ESCAPE_BYTES);
  if (low < 0 || (low & SURROGATE_MASK) != LOW_SURROGATE) return high;
  return FIRST_PAIRED_POINT + ((high - HIGH_SURROGATE) << 10 | (low - LOW_SURROGATE));
}

/** The letter of a character's two-byte escape, or 0. */
function shortEscapeOf(point: i32): i32 {
  if (point == QUOTE || point == BACKSLASH) return point;
  if (point == code("\n")) return code("n");
  if (point == code("\r")) return code("r");
  if (point == code("\t")) return code("t");
  if (point == code("\b")) return code("b");
  return point == code("\f") ? code("f") : 0;
}

function writeEscape(to: usize, point: i32): usize {
  const letter = shortEscapeOf(point);
  store<u8>(to, BACKSLASH);
  if (letter != 0) {
    store<u8>(to + 1, letter);
    return to + 2;
  }
  store<u8>(to + 1, code("u"));
  for (let i = 0; i < 4; i++) {
    const digit = point >> 12 - 4 * i & 0xf;
    store<u8>(to + 2 + i, digit < 10 ? ZERO + digit : code("a") + digit - 10);
  }
  return to + UNIT_ESCAPE_BYTES;
}

/** Writes a code point into a JSON string, and returns the end. */
export function writePoint(to: usize, point: i32): usize {
  const surrogate = <u32> (point - HIGH_SURROGATE) < 0x800;
  if (point < SPACE || point == QUOTE || point == BACKSLASH || surrogate) {
    return writeEscape(to, point);
  }
  if (point < 0x80) {
    store<u8>(to, point);
    return to + 1;
  }
  const further = point < 0x800 ? 1 : point < FIRST_PAIRED_POINT ? 2 : 3;
  store<u8>(to, 0xff80 >> further | point >> 6 * further);
  for (let i = 1; i <= further; i++) store<u8>(to + i, 0x80 | point >> 6 * (further - i) & 0x3f);
  return to + further + 1;
}
