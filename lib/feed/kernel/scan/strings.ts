/** JSON strings. The span ends with a NUL, at which every loop here stops, as at any control. */
import { FIRST_PAIRED_POINT, pointAt, UNIT_ESCAPE_BYTES, writePoint } from "./escapes";
import { BACKSLASH, BLOCK, byteAt, lanesEqual, QUOTE, SPACE } from "../text";
import { isUtf8 } from "./utf8";

/** The end of what the last `copyString` wrote. */
export let copyEnd: usize = 0;

/**
 * The first byte from `from` on that is a quote, a backslash, a control or not ASCII.
 * @inline
 */
export function plainEnd(from: usize): usize {
  let at = from - BLOCK;
  let stops: i32;
  do {
    at += BLOCK;
    const block = v128.load(at);
    // As signed bytes, those that are not ASCII are under a space too.
    const unusual = i8x16.lt_s(block, i8x16.splat(<i8> SPACE));
    const marks = v128.or(lanesEqual(block, QUOTE), lanesEqual(block, BACKSLASH));
    stops = i8x16.bitmask(v128.or(unusual, marks));
  } while (stops == 0);
  return at + ctz(stops);
}

/**
 * Whether `JSON.stringify` writes this escape too. Without branches, as escapes come in any order.
 * @inline
 */
function isKeptEscape(letter: i32): bool {
  const kept = i64x2(packed('"\\nrtbf"'), packed('""""""""'));
  return v128.any_true(lanesEqual(kept, letter));
}

/**
 * Copies the content of any string to `target`, spelt as `JSON.stringify` would. Returns the position
 * of its closing quote, or 0 if it is not valid.
 */
export function copyString(start: usize, target: usize): usize {
  let at = start;
  let to = target;
  while (true) {
    const block = v128.load(at);
    v128.store(to, block);
    const controls = i8x16.lt_u(block, i8x16.splat(<i8> SPACE));
    const marks = v128.or(lanesEqual(block, QUOTE), lanesEqual(block, BACKSLASH));
    const plain = ctz(i8x16.bitmask(v128.or(controls, marks)) | 1 << BLOCK);
    at += plain;
    to += plain;
    if (plain == BLOCK) continue;
    if (byteAt(at) != BACKSLASH) break;
    const letter = byteAt(at + 1);
    if (isKeptEscape(letter)) {
      store<u16>(to, load<u16>(at));
      at += 2;
      to += 2;
    } else if (letter == code("/")) {
      store<u8>(to, letter);
      at += 2;
      to += 1;
    } else {
      const point = pointAt(at);
      if (point < 0) return 0;
      at += point < FIRST_PAIRED_POINT ? UNIT_ESCAPE_BYTES : 2 * UNIT_ESCAPE_BYTES;
      to = writePoint(to, point);
    }
  }
  copyEnd = to;
  return byteAt(at) == QUOTE && isUtf8(start, at) ? at : 0;
}
