/** JSON numbers: where they end, what they are worth, and writing whole ones. */
import { formatNumber, parseNumber } from "../host";
import { BLOCK, byteAt, laneNumbers, LOWER_CASE, ZERO } from "../text";

const MAX_EXACT_INTEGER: u64 = (<u64> 1 << 53) - 1;
const EIGHT_DIGITS: u32 = 100_000_000;
/** Any whole number of this many digits fits 64 bits. */
const MAX_DIGITS: usize = 19;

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

/** The value of up to 19 digits. */
function longDigitsValue(start: usize, end: usize): u64 {
  if (end - start <= <usize> BLOCK) return digitsValue(start, end);
  return digitsValue(start, end - BLOCK) * EIGHT_DIGITS * EIGHT_DIGITS +
    digitsValue(end - BLOCK, end);
}

/** The double nearest to `digits / 10^places`, by long division until there are two bits more than it holds. */
function divideExactly(digits: u64, fives: u64, places: i64): f64 {
  let quotient = digits / fives;
  let rest = digits - quotient * fives;
  let exponent = -places;
  while (quotient >> 55 == 0) {
    const shift = min<u64>(clz(fives), clz(quotient) - 1);
    const more = (rest << shift) / fives;
    rest = (rest << shift) - more * fives;
    quotient = quotient << shift | more;
    exponent -= <i64> shift;
  }
  // The lowest bit stands for all that is left, so that the conversion breaks no false tie.
  return <f64> (quotient | <u64> (rest != 0)) * reinterpret<f64>(1023 + exponent << 52);
}

/** Whether JavaScript surely prints the double nearest to a whole number above 2^53 with the same digits. */
function printsTheSame(whole: u64): bool {
  const value = <f64> whole;
  let unit: u64 = 1;
  while (whole % (10 * unit) == 0) unit *= 10;
  const below = whole - whole % (10 * unit);
  const hasShorter = <f64> below == value || <f64> (below + 10 * unit) == value;
  return !hasShorter && 2 * <u64> abs<i64>(<i64> (whole - <u64> value)) < unit;
}

/** The timestamp that a valid JSON number spells, or NaN if the protocol refuses it. */
export function numberValue(start: usize, end: usize): f64 {
  const negative = byteAt(start) == code("-");
  const first = start + <usize> negative;
  const point = digitsEnd(first);
  const fraction = min<usize>(point + 1, end);
  const decimal = point == end || (byteAt(point) == code(".") && digitsEnd(fraction) == end);
  if (!decimal || (point - first) + (end - fraction) > MAX_DIGITS) return parseNumber(start, end);
  const places = <u64> (end - fraction);
  let fives: u64 = 1;
  for (let at = fraction; at < end; at++) fives *= 5;
  const digits = longDigitsValue(first, point) * (fives << places) + longDigitsValue(fraction, end);
  // With both sides exact, the one rounding of the division gives the nearest double.
  const value = digits > MAX_EXACT_INTEGER
    ? divideExactly(digits, fives, <i64> places)
    : <f64> digits / <f64> (fives << places);
  if (
    value > <f64> MAX_EXACT_INTEGER && (places > 0 || digits >> 62 != 0 || !printsTheSame(digits))
  ) {
    return parseNumber(start, end);
  }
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
