/** The common cases of `kindOf` and `numberOf` in `dialect/kinds.ts`, on bytes. */
import {
  COMMA,
  COMMA_CODE_UNIT,
  COMMA_OR_GROUP,
  EXACT_DIGITS,
  INTEGER,
  LONG_INTEGER,
  NO_LIST,
  PADDED,
  POINT,
  POINT_CODE_UNIT,
  POINT_OR_GROUP,
  TEXT,
} from "../dialect/kind_bits";

/** In place of a kind: only the cell's string can tell. */
export const UNKNOWN = -1;
const MINUS: u32 = 0x2d;
const ZERO: u32 = 0x30;
const MAX_SAFE_INTEGER: u64 = 9007199254740991;

/** The value of the last cell, if that was a number. Its mark is taken as decimal. */
export let number: f64 = 0;

/** Whether no number in any notation has this byte. @inline */
function isNeverInNumber(byte: u32): bool {
  // Of the bytes that start a character beyond ASCII, only five start a space, an apostrophe or a minus.
  if (byte >= 0x80) return byte > 0xc2 && byte - 0xe1 > 2 && byte !== 0xef;
  if (byte > 0x39) return (byte | 0x20) !== 0x65;
  return byte > 0x20 && byte !== 0x27 && (byte < 0x2b || byte === 0x2f);
}

/** For a cell that is not empty. @inline */
export function kindOfBytes(start: usize, end: usize): i32 {
  const opening: u32 = load<u8>(start);
  if (isNeverInNumber(opening)) return TEXT;
  const isNegative = opening === MINUS;
  const first = start + <usize> isNegative;
  let digits: u64 = 0;
  let at = first;
  for (; at < end && <u32> load<u8>(at) - ZERO < 10; at++) {
    digits = digits * 10 + (<u32> load<u8>(at) - ZERO);
  }
  const whole = at - first;
  const startsWithZero = <u32> load<u8>(first) === ZERO;
  const mark: u32 = at < end ? load<u8>(at) : 0;
  if (whole > 0 && ((startsWithZero && whole > 1) || mark === MINUS)) return TEXT;
  if (whole > 0 && at === end && whole <= 19 && <i64> digits >= 0) {
    number = <f64> (isNegative ? -<i64> digits : <i64> digits);
    if (startsWithZero && isNegative) return TEXT;
    return digits <= MAX_SAFE_INTEGER ? INTEGER : LONG_INTEGER;
  }
  const isMark = mark === <u32> POINT_CODE_UNIT || mark === <u32> COMMA_CODE_UNIT;
  if (whole > 0 && isMark && end - start <= <usize> EXACT_DIGITS) {
    const fraction = ++at;
    let scale: f64 = 1;
    for (; at < end && <u32> load<u8>(at) - ZERO < 10; at++) {
      digits = digits * 10 + (<u32> load<u8>(at) - ZERO);
      scale *= 10;
    }
    if (at === end && end > fraction) {
      number = <f64> <i64> digits / (isNegative ? -scale : scale);
      const mightGroup = end - fraction === 3 && whole <= 3 && !startsWithZero;
      if (mark === <u32> POINT_CODE_UNIT) {
        if (!mightGroup) return POINT;
        return <u32> load<u8>(end - 1) === ZERO ? POINT_OR_GROUP | PADDED : POINT_OR_GROUP;
      }
      if (mightGroup) return COMMA_OR_GROUP;
      const isNoList = startsWithZero || isNegative || <u32> load<u8>(fraction) === ZERO;
      return isNoList ? COMMA | NO_LIST : COMMA;
    }
  }
  for (at = start; at < end; at++) if (isNeverInNumber(load<u8>(at))) return TEXT;
  return UNKNOWN;
}
