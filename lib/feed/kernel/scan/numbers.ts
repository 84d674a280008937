/** JSON numbers: where they end, what they are worth, and writing whole ones. */
import { formatNumber, parseNumber } from "../host";
import { BLOCK, byteAt, laneNumbers, LOWER_CASE, ZERO } from "../text";

const MAX_EXACT_INTEGER: u64 = (<u64> 1 << 53) - 1;
const EIGHT_DIGITS: u32 = 100_000_000;

/** @inline */
export function digitsEnd(from: usize): usize {
  let at = from - BLOCK;
  let others: i32;
  do {
    at += BLOCK;
    const values = i8x16.sub(v128.load(at), i8x16.splat(<i8> ZERO));
    others = i8x16.bitmask(i8x16.gt_u(values, i8x16.splat(9)));
  } while (others == 0);
  return at + ctz(others);
}

/**
 * The end of the digits at `start` if they are a whole number of JSON and nothing more, or else 0.
 * @inline
 */
export function naturalEnd(start: usize): usize {
  const end = digitsEnd(start);
  const next = byteAt(end);
  const goesOn = next == code(".") || (next | LOWER_CASE) == code("e");
  return end == start || goesOn || (byteAt(start) == ZERO && end > start + 1) ? 0 : end;
}

/** The end of any JSON number, or 0 if there is none at `start`. */
export function numberEnd(start: usize): usize {
  const first = start + <usize> (byteAt(start) == code("-"));
  let at = byteAt(first) == ZERO ? first + 1 : digitsEnd(first);
  if (at == first) return 0;
  if (byteAt(at) == code(".")) {
    const fraction = at + 1;
    at = digitsEnd(fraction);
    if (at == fraction) return 0;
  }
  if ((byteAt(at) | LOWER_CASE) != code("e")) return at;
  const sign = byteAt(at + 1);
  const exponent = at + 1 + <usize> (sign == code("+") || sign == code("-"));
  at = digitsEnd(exponent);
  return at == exponent ? 0 : at;
}

/**
 * The value of up to 16 digits. Neighbours are joined in pairs, fours and eights, all at once.
 * @inline
 */
export function digitsValue(start: usize, end: usize): u64 {
  const inside = i8x16.ge_s(laneNumbers(), i8x16.splat(<i8> (BLOCK - (end - start))));
  const digits = v128.and(i8x16.sub(v128.load(end - BLOCK), i8x16.splat(<i8> ZERO)), inside);
  const pairs = i16x8.shr_u(i16x8.mul(digits, i16x8.splat(10 << 8 | 1)), 8);
  const fours = i32x4.dot_i16x8_s(pairs, i32x4.splat(1 << 16 | 100));
  const eights = i32x4.dot_i16x8_s(
    i16x8.narrow_i32x4_u(fours, fours),
    i32x4.splat(1 << 16 | 10000),
  );
  return <u64> i32x4.extract_lane(eights, 0) * EIGHT_DIGITS + <u64> i32x4.extract_lane(eights, 1);
}

/** The timestamp that a valid JSON number spells, or NaN if the protocol refuses it. */
export function numberValue(start: usize, end: usize): f64 {
  const negative = byteAt(start) == code("-");
  const first = start + <usize> negative;
  const point = digitsEnd(first);
  const fraction = min<usize>(point + 1, end);
  const decimal = point == end || (byteAt(point) == code(".") && digitsEnd(fraction) == end);
  if (!decimal || (point - first) + (end - fraction) > <usize> BLOCK) {
    return parseNumber(start, end);
  }
  let scale: u64 = 1;
  for (let at = fraction; at < end; at++) scale *= 10;
  const digits = digitsValue(first, point) * scale + digitsValue(fraction, end);
  if (digits > MAX_EXACT_INTEGER) return parseNumber(start, end);
  // Both sides are exact, so the one rounding of the division gives the nearest double.
  const value = <f64> digits / <f64> scale;
  return negative ? -value : value;
}

/**
 * Eight digits of 0 to 9, the first in the lowest byte. Each step splits every part in two, and
 * divides by multiplying with a reciprocal.
 * @inline
 */
function eightDigits(value: u32): u64 {
  const fours = <u64> (value / 10000) | <u64> (value % 10000) << 32;
  const hundreds = (fours * 10486 >> 20) & 0x0000007f0000007f;
  const pairs = hundreds | (fours - 100 * hundreds) << 16;
  const tens = (pairs * 103 >> 10) & 0x000f000f000f000f;
  return tens | (pairs - 10 * tens) << 8;
}

/** Writes a timestamp as JavaScript does, and up to 8 bytes more, and returns its end. */
export function writeNumber(to: usize, value: f64): usize {
  if (!(value >= 1 && value <= <f64> MAX_EXACT_INTEGER && value == floor(value))) {
    return formatNumber(value, to);
  }
  const whole = <u64> <i64> value;
  const high = <u32> (whole / EIGHT_DIGITS);
  const low = eightDigits(<u32> (whole - <u64> high * EIGHT_DIGITS));
  const leading = high == 0 ? low : eightDigits(high);
  const zeros = ctz(leading) >> 3;
  store<u64>(to, (leading | packed("00000000")) >> 8 * zeros);
  const end = to + 8 - <usize> zeros;
  if (high == 0) return end;
  store<u64>(end, low | packed("00000000"));
  return end + 8;
}
