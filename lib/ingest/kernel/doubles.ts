/** The double that is nearest to a decimal, by a 128-bit product, as in Eisel and Lemire's method. */
import { putPowerOfTen } from "./host";
import { POWER_BYTES } from "./layout";

const MAX_POWER = 340;
/** For each power of ten: its first 128 bits, low half first, and the power of two of its top bit. */
const POWERS = memory.data((2 * MAX_POWER + 1) * POWER_BYTES, 8);
const EXACT_POWERS = memory.data<f64>([
  1e0,
  1e1,
  1e2,
  1e3,
  1e4,
  1e5,
  1e6,
  1e7,
  1e8,
  1e9,
  1e10,
  1e11,
  1e12,
  1e13,
  1e14,
  1e15,
]);

/** Of the last result: whether printing it with as many digits gives them back. */
export let keepsDigits = true;

/** @inline */
function highProduct(a: u64, b: u64): u64 {
  const low = (a & 0xffffffff) * (b & 0xffffffff);
  const middle = (a >> 32) * (b & 0xffffffff) + (low >> 32);
  const other = (a & 0xffffffff) * (b >> 32) + (middle & 0xffffffff);
  return (a >> 32) * (b >> 32) + (middle >> 32) + (other >> 32);
}

function roundedProduct(digits: u64, power: i32): f64 {
  if (abs(power) > MAX_POWER) return NaN;
  const entry = POWERS + (power + MAX_POWER) * POWER_BYTES;
  if (load<u64>(entry, 8) === 0) putPowerOfTen(power, entry);
  const zeros = clz(digits);
  const scaled = digits << zeros;
  const carried = highProduct(scaled, load<u64>(entry));
  const low = scaled * load<u64>(entry, 8) + carried;
  const high = highProduct(scaled, load<u64>(entry, 8)) + <u64> (low < carried);
  // The top 53 bits are the double. The next 64 say how far the decimal lies above it.
  const spare = 10 + (high >> 63);
  const rest = high << (64 - spare) | low >> spare;
  const mantissa = (high >> spare) + (rest >> 63);
  const exponent = <i64> load<i32>(entry, 16) + 1076 + <i64> spare - <i64> zeros;
  let significant = digits;
  while (significant % 10 === 0) significant /= 10;
  // The distance, in units of the last digit. The shortest digits of a double lie within one.
  const distance = abs(<f64> <i64> rest) / 18446744073709551616.0 * <f64> significant /
    <f64> mantissa;
  // The wider margins cover the digits after the 19th, which the caller has dropped.
  const mayBeCut = digits >= 1000000000000000000;
  const limit: f64 = mayBeCut ? 1.01 : 0.99;
  keepsDigits = distance < limit;
  const margin = <u64> 1 << (mayBeCut ? 58 : 8);
  const isNearTie = (rest ^ <u64> 1 << 63) + margin < 2 * margin;
  if (isNearTie || exponent < 1 || exponent > 2045) return NaN;
  return reinterpret<f64>(((exponent - 1) << 52) + mantissa);
}

/** `digits` times ten to the `power`, or NaN where that is near a tie or the end of the range. @inline */
export function nearestDouble(digits: u64, power: i32): f64 {
  keepsDigits = true;
  if (digits === 0) return 0;
  // Both are exact doubles here, so their quotient is rightly rounded.
  return digits < 1000000000000000 && <u32> -power <= 15
    ? <f64> <i64> digits / load<f64>(EXACT_POWERS - 8 * power)
    : roundedProduct(digits, power);
}
