/** The one parser of dates. The order of their parts is never guessed: the user gives it. */
import { DATE, FIRST_SHORT_YEAR, IMPOSSIBLE_DATE, SHORT_DATE, TEXT } from "./kind_bits";
import { DMY, MDY, YMD } from "./layout";
import { isDigitAt, MINUS, SPACE, ZERO } from "./symbols";

const MAX_DATE_BYTES: usize = 64;
const MONTHS =
  "january  february march    april    may      june     july     august   septemberoctober  november december ";
const MONTH_LETTERS = 9;

/** Room for any date in ISO 8601, and for its length. */
export const ISO_BYTES: usize = 96;

/** Where the last date was written, and its length. */
let iso: usize = 0;
export let isoBytes: u32 = 0;

let at: usize = 0;
let end: usize = 0;
/** Of the last part that was read: 0 for a month's name, and -1 if it was neither that nor a number. */
let partDigits = 0;

/** @inline */
function skip(character: u32): bool {
  const isThere = at < end && <u32> load<u8>(at) === character;
  at += <usize> isThere;
  return isThere;
}

/** @inline */
function skipLetter(letter: u32): bool {
  return skip(letter) || skip(letter - 0x20);
}

/** @inline */
function readNumber(): i32 {
  let value = 0;
  const start = at;
  for (; isDigitAt(at, end) && at - start < 5; at++) value = value * 10 + load<u8>(at) - 0x30;
  partDigits = at > start && at - start < 5 ? <i32> (at - start) : -1;
  return value;
}

/** A number, or a month's name of three letters or more. */
function readPart(): i32 {
  if (isDigitAt(at, end)) return readNumber();
  const start = at;
  while (at < end && (<u32> load<u8>(at) | 0x20) - 0x61 < 26) at++;
  const length: i32 = at - start;
  partDigits = -1;
  for (let month = 0; month < 12 && length >= 3 && length <= MONTH_LETTERS; month++) {
    let i = 0;
    while (
      i < length && (load<u8>(start + i) | 0x20) === MONTHS.charCodeAt(MONTH_LETTERS * month + i)
    ) i++;
    if (i < length) continue;
    partDigits = 0;
    return month + 1;
  }
  return 0;
}

/** @inline */
function putPair(before: u32, value: u32): void {
  store<u8>(iso + isoBytes, before);
  store<u16>(iso + isoBytes, value / 10 + ZERO | (value % 10 + ZERO) << 8, 1);
  isoBytes += 3;
}

/** @inline */
function putSince(start: usize): void {
  for (let from = start; from < at; from++) store<u8>(iso + isoBytes++, load<u8>(from));
}

/** Two digits after a colon, or -1. @inline */
function readMinutes(): i32 {
  const value = skip(0x3a) ? readNumber() : -1;
  return partDigits === 2 ? value : -1;
}

/** Adds the time after a date. One that is in ISO 8601 already keeps its `T`. */
function kindOfTime(isIso: bool): i32 {
  const hasT = <u32> load<u8>(at) === 0x54;
  if (!skipLetter(0x74)) {
    skip(0x2c);
    if (!skip(SPACE)) return TEXT;
    while (skip(SPACE));
  }
  const hours = readNumber();
  const hourDigits = partDigits;
  const rest = at;
  const minutes = readMinutes();
  const hasSeconds = at < end && load<u8>(at) === 0x3a;
  const seconds = hasSeconds ? readMinutes() : 0;
  if (<u32> (hourDigits - 1) > 1 || minutes < 0 || seconds < 0) return TEXT;
  if (hasSeconds && isDigitAt(at + 1, end) && skip(0x2e)) { while (isDigitAt(at, end)) at++; }
  putPair(SPACE, hours);
  const clock = iso + isoBytes - 3;
  putSince(rest);
  const isSpaced = skip(SPACE);
  const isEvening = skipLetter(0x70);
  const hasHalf = isEvening || skipLetter(0x61);
  if (hasHalf) {
    if (!skipLetter(0x6d)) return TEXT;
    const hour: u32 = hours % 12 + (isEvening ? 12 : 0);
    store<u16>(clock, hour / 10 + ZERO | (hour % 10 + ZERO) << 8, 1);
  } else if (isIso && hasT && hourDigits === 2 && !isSpaced) store<u8>(clock, 0x54);
  const zone = at;
  if (skip(0x2b) || skip(MINUS)) {
    readNumber();
    if (partDigits !== 2 || readMinutes() < 0) return TEXT;
  } else skipLetter(0x7a);
  putSince(zone);
  if (at < end) return TEXT;
  return hours <= (hasHalf ? 12 : 23) && minutes < 60 && seconds < 61 ? DATE : IMPOSSIBLE_DATE;
}

/** @inline */
function daysIn(month: i32, year: i32): i32 {
  if (month !== 2) return 30 + (month + (month >> 3) & 1);
  return year % 4 === 0 && (year % 100 !== 0 || year % 400 === 0) ? 29 : 28;
}

/** The kind of a cell that is no number. If that is a date, it is written to `target` in ISO 8601. */
export function kindOfDate(start: usize, cellEnd: usize, order: i32, target: usize): i32 {
  iso = target;
  for (at = start; at < cellEnd && load<u8>(at) <= <u8> SPACE;) at++;
  for (end = cellEnd; end > at && load<u8>(end - 1) <= <u8> SPACE;) end--;
  if (end - at > MAX_DATE_BYTES) return TEXT;
  const first = at;
  const a = readPart();
  const aDigits = partDigits;
  const separator: u32 = load<u8>(at);
  if (aDigits < 0 || (separator - MINUS > 2 && separator !== SPACE) || !skip(separator)) {
    return TEXT;
  }
  skip(SPACE);
  const b = readPart();
  const bDigits = partDigits;
  const hasName = aDigits === 0 || bDigits === 0;
  if (hasName) skip(0x2c);
  if (<u32> bDigits > 2 || aDigits + bDigits === 0 || !skip(separator)) return TEXT;
  skip(SPACE);
  const c = readNumber();
  const cDigits = partDigits;
  if (cDigits < 0 || (separator === SPACE && !hasName)) return TEXT;

  // A long year at the front, or the name of a month, shows the order by itself.
  let own = order;
  if (aDigits === 0) own = MDY;
  else if (aDigits === 4) own = YMD;
  else if (bDigits === 0 && (order === MDY || cDigits === 4)) own = DMY;
  const isMisordered = own === YMD && aDigits !== 4 && cDigits === 4;
  const yearDigits = own === YMD && !isMisordered ? aDigits : cDigits;
  const isShort = yearDigits === 2;
  // 1.2.10 is more likely a version.
  if (isShort ? separator === 0x2e && at - first < 8 : yearDigits !== 4) return TEXT;
  let year = own === YMD ? a : c;
  if (isShort) year = FIRST_SHORT_YEAR + (year + 100 - FIRST_SHORT_YEAR % 100) % 100;
  const month = own === MDY ? a : b;
  const day = own === YMD ? c : own === MDY ? b : a;

  store<u8>(iso, <u32> (year / 1000) + ZERO);
  isoBytes = 1;
  putPair(<u32> (year / 100 % 10) + ZERO, year % 100);
  putPair(MINUS, month);
  putPair(MINUS, day);
  const isIso = aDigits === 4 && separator === MINUS && at - start === 10;
  const time = at < end ? kindOfTime(isIso) : DATE;
  if (time === TEXT) return TEXT;
  const exists = time === DATE && !isMisordered && <u32> (month - 1) < 12 && day >= 1 &&
    day <= daysIn(month, year);
  if (isShort) return exists ? SHORT_DATE : TEXT;
  return exists ? DATE : IMPOSSIBLE_DATE;
}
