/**
 * What does one value look like?
 *
 * A column's evidence is the union of its values' kinds. It only grows, and how the column is read depends
 * on nothing else, so that is the same however a file is cut into blocks.
 */

import {
  COMMA,
  COMMA_CODE_UNIT,
  COMMA_GROUPS,
  COMMA_OR_GROUP,
  EXACT_DIGITS,
  EXPONENT,
  INTEGER,
  LONG_INTEGER,
  NO_LIST,
  PADDED,
  POINT,
  POINT_CODE,
  POINT_CODE_UNIT,
  POINT_GROUPS,
  POINT_OR_GROUP,
  SPACE_CODE,
  SPACE_GROUPS,
  TEXT,
} from "./kind_bits.ts";

export * from "./kind_bits.ts";

const MINUS = 0x2d;
const SPACE = 0x20;
const ZERO = 0x30;

const NUMBER_LIKE = /^[\d\s.,'’eE+−-]+$/;
const NUMBER = /^-?(0|[1-9]\d*|(?=[.,]))(?:([.,])(\d+))?(?:[eE]([+-]?)\d+)?$/;
/** Groups of three, or India's groups of two before the last three. */
const GROUPED =
  /^-?(?:[1-9]\d{0,2}([,.'’ \u00a0\u2009\u202f])\d{3}(?:\1\d{3})*|[1-9]\d?(?:,\d\d)+,\d{3})(?:([.,])(\d+))?$/;
const TELEPHONE = /^\d{3}( \d{3}){2,3}$/;
const ADDRESS = /^\d+(\.[12]\d\d){3}$/;

/** Whether a double has all the digits of this decimal, which is written with a point. */
function isKeptWhole(text: string): boolean {
  const value = Math.abs(Number(text));
  const digits = text.replace(/e.*|\D/gi, "").replace(/^0+|0+$/g, "");
  if (digits === "") return true;
  if (!Number.isFinite(value) || digits.length > 17) return false;
  // The shortest form, and the nearest of this many digits, can differ at a tie.
  return [undefined, digits.length - 1].some((places) =>
    value.toExponential(places).replace(/\.|e.*/g, "") === digits
  );
}

function kindOfInteger(text: string): number {
  if (text === "-0") return TEXT;
  if (Number.isSafeInteger(Number(text))) return INTEGER;
  return text.length <= 20 && BigInt.asIntN(64, BigInt(text)) === BigInt(text)
    ? LONG_INTEGER
    : TEXT;
}

function kindOfGrouped(text: string): number {
  const match = GROUPED.exec(text);
  if (match === null) return TEXT;
  const [, separator = ",", mark, fraction] = match;
  if (separator === mark) return TEXT;
  const whole = (mark ? text.slice(0, -fraction.length - 1) : text).replace(/\D/g, "");
  if (mark ? !isKeptWhole(`${whole}.${fraction}`) : kindOfInteger(whole) !== INTEGER) return TEXT;
  if (TELEPHONE.test(text)) return SPACE_CODE;
  if (ADDRESS.test(text)) return POINT_CODE;
  const groups = separator === "," ? COMMA_GROUPS : separator === "." ? POINT_GROUPS : SPACE_GROUPS;
  return groups | (mark === "." ? POINT : mark === "," ? COMMA | NO_LIST : 0);
}

function kindOfRare(cell: string): number {
  if (!NUMBER_LIKE.test(cell)) return TEXT;
  // As programs print a double, which is the usual long number.
  if (cell.includes(".") && `${Number(cell)}` === cell) return POINT;
  const text = cell.trim().replace(/^−/, "-");
  if (text !== cell) return text === "" ? TEXT : kindOf(text);
  const [, whole, mark, , sign] = NUMBER.exec(text) ?? [];
  if (whole === undefined) return kindOfGrouped(text);
  if (mark === undefined && sign === undefined) return kindOfInteger(text);
  // Without a point or a sign, 12E3 is more likely a code than a number.
  if ((mark === undefined && sign === "") || !isKeptWhole(text.replace(",", "."))) return TEXT;
  return mark === undefined ? EXPONENT : mark === "," ? COMMA | NO_LIST : POINT;
}

const isLetter = (code: number): boolean => ((code | 0x20) - 0x61) >>> 0 < 26;
const isDigit = (code: number): boolean => (code - ZERO) >>> 0 < 10;

/** The kind of a cell, or 0 if it is empty. The common kinds need no regular expression. */
export function kindOf(cell: string): number {
  const { length } = cell;
  if (length === 0) return 0;
  const first = cell.charCodeAt(0) === MINUS ? 1 : 0;
  let at = first;
  while (at < length && isDigit(cell.charCodeAt(at))) at++;
  const whole = at - first;
  const startsWithZero = cell.charCodeAt(first) === ZERO;
  if (whole === 0) return isLetter(cell.charCodeAt(0)) ? TEXT : kindOfRare(cell);
  if (startsWithZero && whole > 1) return TEXT;
  // One read past the end of a string makes V8 compile this function into slower code.
  if (at + 1 < length && cell.charCodeAt(at) === SPACE && isLetter(cell.charCodeAt(at + 1))) {
    return TEXT;
  }
  if (length > EXACT_DIGITS) return kindOfRare(cell);
  if (at === length) return startsWithZero && first === 1 ? TEXT : INTEGER;

  const mark = cell.charCodeAt(at);
  const fractionStart = at + 1;
  for (at = fractionStart; at < length && isDigit(cell.charCodeAt(at));) at++;
  if (at < length || at === fractionStart) return kindOfRare(cell);
  const mightGroup = length - fractionStart === 3 && whole <= 3 && !startsWithZero;
  if (mark === POINT_CODE_UNIT) {
    if (!mightGroup) return POINT;
    return cell.charCodeAt(length - 1) === ZERO ? POINT_OR_GROUP | PADDED : POINT_OR_GROUP;
  }
  if (mark !== COMMA_CODE_UNIT) return kindOfRare(cell);
  if (mightGroup) return COMMA_OR_GROUP;
  const isNoList = startsWithZero || first === 1 || cell.charCodeAt(fractionStart) === ZERO;
  return isNoList ? COMMA | NO_LIST : COMMA;
}

/** A number's text with no grouping, and with a point for `decimalMark`, which is a code unit. */
export function plainNumber(cell: string, decimalMark: number): string {
  const others = decimalMark === POINT_CODE_UNIT ? /[,'’\s]/g : /[.'’\s]/g;
  return cell.replace(others, "").replace(",", ".").replace("−", "-");
}

/** The value of a cell that is a number in its column. */
export function numberOf(cell: string, decimalMark: number): number {
  // Up to 15 digits over a power of ten is exact, and takes a third of the time of Number().
  const { length } = cell;
  const isNegative = cell.charCodeAt(0) === MINUS;
  let digits = 0;
  let scale = 0;
  for (let at = isNegative ? 1 : 0; at < length; at++) {
    const code = cell.charCodeAt(at);
    if (isDigit(code) && length <= EXACT_DIGITS) {
      digits = digits * 10 + (code - ZERO);
      scale *= 10;
    } else if (code === decimalMark) scale = 1;
    else {
      const plain = decimalMark === POINT_CODE_UNIT ? Number(cell) : NaN;
      return Number.isNaN(plain) ? Number(plainNumber(cell, decimalMark)) : plain;
    }
  }
  return (isNegative ? -digits : digits) / (scale || 1);
}
