/** The one parser of numbers: signs, padding, grouping, fractions, exponents and money. */
import { keepsDigits, nearestDouble } from "./doubles";
import { parseDigits } from "./host";
import * as kind from "./kind_bits";
import { MAX_NUMBER_BYTES } from "./layout";
import {
  characterAt,
  characterBytes,
  isCurrency,
  isDecimalMark,
  isDigitAt,
  isGroupMark,
  isMinus,
  isSpace,
  SPACE,
  ZERO,
} from "./symbols";

const MAX_SAFE_INTEGER: u64 = 9007199254740991;
const PLUS_SIGN: u32 = 0x2b;
const OPENING: u32 = 0x28;
const CLOSING: u32 = 0x29;
/** With a plus sign, an integer from here on may be a telephone number. */
const MIN_PLUS_CODE: u64 = 100000;
/** From here on it is as long as one, and a `-1` for a missing one shows nothing. */
const MIN_TELEPHONE: u64 = 1000000000;

/** The value of the last number. A mark that may be decimal is taken as such. */
export let number: f64 = 0;

// The state of a parse. `digits` has the first 19 that count, and `dropped` is how many more follow.
let at: usize = 0;
let digits: u64 = 0;
let dropped: i32 = 0;
let sign: u32 = 0;
let affixes: i32 = 0;

/** Returns how many there were. @inline */
function readDigits(end: usize): i32 {
  let next = at;
  let value = digits;
  for (; isDigitAt(next, end); next++) {
    if (value < 1000000000000000000) value = value * 10 + (<u32> load<u8>(next) - ZERO);
    else dropped++;
  }
  const count: i32 = next - at;
  at = next;
  digits = value;
  return count;
}

/** The length of a dollar sign with a country's letters, as in `R$` and `US$`, or 0. @inline */
function dollarBytes(start: usize, end: usize): u32 {
  if (start + 2 >= end || <u32> load<u8>(start) - 0x41 >= 26) return 0;
  if (load<u8>(start, 1) === 0x24) return 2;
  return load<u8>(start, 2) === 0x24 && <u32> load<u8>(start, 1) - 0x41 < 26 ? 3 : 0;
}

/** Reads up to the first digit or mark. False if what stands there is no part of a number. @inline */
function readPrefix(end: usize): bool {
  while (at < end && !isDigitAt(at, end)) {
    const character = characterAt(at);
    if (isDecimalMark(character)) return true;
    if (isSpace(character)) affixes |= sign === 0 ? 0 : kind.MONEY;
    else if (sign === 0 && (isMinus(character) || character === PLUS_SIGN)) sign = character;
    else if (sign === 0 && character === OPENING) sign = character;
    else if (isCurrency(character)) affixes |= kind.MONEY;
    else if (dollarBytes(at, end) > 0) at += dollarBytes(at, end) - 2;
    else return false;
    at += characterBytes;
  }
  return at < end;
}

/** Accounts write a debit as `(5)` or as `5-`. */
function readSuffix(end: usize): bool {
  for (; at < end; at += characterBytes) {
    const character = characterAt(at);
    if (isSpace(character)) continue;
    if (character === CLOSING ? sign === OPENING : sign === 0 && isMinus(character)) {
      sign = character;
    } else if (!isCurrency(character)) return false;
    affixes |= kind.MONEY;
  }
  return sign !== OPENING;
}

/** For a whole number that has no other kind. @inline */
function kindOfInteger(isNegative: bool): i32 {
  if (dropped === 0 && digits <= MAX_SAFE_INTEGER) {
    if (sign === PLUS_SIGN && digits >= MIN_TELEPHONE) return kind.PLUS_CODE | kind.ZEROS;
    if (sign === PLUS_SIGN) return digits < MIN_PLUS_CODE ? kind.PLUS : kind.PLUS_CODE;
    return isNegative ? kind.INTEGER | kind.NEGATIVE : kind.INTEGER;
  }
  const fits = dropped === 0 && <i64> (digits - <u64> isNegative) >= 0;
  if (!fits) return kind.INTEGER | kind.LOSSY;
  return sign === PLUS_SIGN ? kind.LONG_INTEGER | kind.ZEROS : kind.LONG_INTEGER;
}

/** For the digits at `first`, which `mark` groups. */
function kindOfGroups(mark: u32, lead: i32, groups: i32, first: usize, isWhole: bool): i32 {
  if (mark === <u32> kind.COMMA_CODE_UNIT) return kind.COMMA_GROUPS;
  if (mark === <u32> kind.POINT_CODE_UNIT) {
    let isAddress = isWhole && sign === 0 && groups === 3;
    for (let i = 0; i < 3; i++) {
      isAddress = isAddress && <u32> load<u8>(first + lead + 4 * i, 1) - 0x31 < 2;
    }
    return isAddress ? kind.POINT_CODE : kind.POINT_GROUPS;
  }
  if (isWhole && sign === PLUS_SIGN) return kind.SPACE_GROUPS | kind.PLUS_CODE;
  const isTelephone = isWhole && sign === 0 && mark === SPACE && lead === 3 &&
    <u32> (groups - 2) < 2;
  return isTelephone ? kind.SPACE_CODE : kind.SPACE_GROUPS;
}

function parseNumber(start: usize, end: usize): i32 {
  at = start;
  digits = 0;
  dropped = affixes = 0;
  sign = 0;
  if (!readPrefix(end)) return kind.TEXT;
  const first = at;
  const lead = readDigits(end);
  const startsWithZero = <u32> load<u8>(first) === ZERO;

  // Each mark that another follows groups digits: in threes, or as in India, in twos before the last three.
  let groupMark: u32 = 0;
  let groups = 0;
  let pairs = 0;
  let lastGroup = 3;
  let mark: u32 = 0;
  let length = 0;
  while (true) {
    let next = at < end ? characterAt(at) : 0;
    const isMark = isDecimalMark(next) ||
      (isGroupMark(next) && isDigitAt(at + characterBytes, end));
    if (!isMark) next = 0;
    if (mark !== 0 && (next !== 0 || mark === groupMark || !isDecimalMark(mark))) {
      if ((groups > 0 && mark !== groupMark) || <u32> (length - 2) > 1) return kind.TEXT;
      groupMark = mark;
      groups++;
      pairs += <i32> (length === 2);
      lastGroup = length;
      length = 0;
    } else if (mark !== 0) break;
    mark = next;
    if (next === 0) break;
    at += characterBytes;
    length = readDigits(end);
  }
  if (lead + length === 0) return kind.TEXT;
  if (groups > 0) {
    const isIndian = groupMark === <u32> kind.COMMA_CODE_UNIT && pairs === groups - 1 && lead <= 2;
    const isRegular = lastGroup === 3 && (pairs === 0 || isIndian);
    if (!isRegular || startsWithZero || <u32> (lead - 1) > 2) return kind.TEXT;
  }
  const last = at;
  if (mark === <u32> kind.COMMA_CODE_UNIT && length === 0) return kind.TEXT;

  let exponent = 0;
  let exponentKind = 0;
  if (at < end && (load<u8>(at) | 0x20) === 0x65 && groups === 0) {
    const exponentSign: u32 = load<u8>(++at);
    const isSigned = at < end && (exponentSign === PLUS_SIGN || isMinus(exponentSign));
    if (!isDigitAt(at += <usize> isSigned, end)) return kind.TEXT;
    for (; isDigitAt(at, end); at++) exponent = min(exponent * 10 + load<u8>(at) - 0x30, 99999);
    if (isMinus(exponentSign)) exponent = -exponent;
    exponentKind = isSigned ? kind.EXPONENT : kind.BARE_EXPONENT;
  }
  if ((at < end || sign === OPENING) && !readSuffix(end)) return kind.TEXT;

  const isNegative = sign !== 0 && sign !== PLUS_SIGN;
  let value = nearestDouble(digits, dropped - length + exponent);
  if (isNaN(value)) value = parseDigits(first, last, exponent - length);
  if (!isFinite(value) || (value === 0 && digits !== 0)) return kind.TEXT;
  const isWhole = mark === 0 && exponentKind === 0;
  number = isNegative && !(isWhole && value === 0) ? -value : value;

  let kinds = affixes | (startsWithZero && lead > 1 ? kind.ZEROS : 0);
  if (isWhole && groups === 0) return kinds | kindOfInteger(isNegative);
  if (!keepsDigits || (isWhole && digits > MAX_SAFE_INTEGER)) kinds |= kind.LOSSY;
  if (groups > 0) kinds |= kindOfGroups(groupMark, lead, groups, first, isWhole);
  if (length === 0) return kinds | (mark === 0 ? exponentKind : kind.EXPONENT);
  const isPlain = groups === 0 && exponentKind === 0 && lead > 0 && !startsWithZero;
  const mightGroup = isPlain && length === 3 && lead <= 3;
  if (mark === <u32> kind.POINT_CODE_UNIT) {
    if (!mightGroup) return kinds | kind.POINT;
    return kinds | kind.POINT_OR_GROUP | (digits % 10 === 0 ? kind.PADDED : 0);
  }
  if (mightGroup) return kinds | kind.COMMA_OR_GROUP;
  const mightBeList = isPlain && sign === 0 && affixes === 0 &&
    <u32> load<u8>(last - length) !== ZERO;
  return kinds | (mightBeList ? kind.COMMA : kind.COMMA | kind.NO_LIST);
}

/** The kind of a cell that is not empty. It sets `number`, unless that is `TEXT`. @inline */
export function kindOfNumber(start: usize, end: usize): i32 {
  const isWord = <u32> load<u8>(start) - 0x3a < 0x46 && dollarBytes(start, end) === 0;
  return isWord || end - start > <usize> MAX_NUMBER_BYTES ? kind.TEXT : parseNumber(start, end);
}

/** The value of a number in a column with this decimal mark. @inline */
export function valueIn(value: f64, kinds: i32, decimalMark: i32): f64 {
  const grouping = decimalMark === kind.POINT_CODE_UNIT ? kind.COMMA_OR_GROUP : kind.POINT_OR_GROUP;
  return (kinds & grouping) === 0 ? value : nearest(value * 1000);
}
