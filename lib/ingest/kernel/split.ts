/** Finds records and cells, as `csv/records.ts` and the CSV parser do. */
import { CELL_END, CELL_START, CELL_WORDS } from "./layout";

export const QUOTE: u32 = 0x22;
export const LF: u32 = 0x0a;
const CR: u32 = 0x0d;

/** Of the last record that was split. */
export let cellCount: u32 = 0;
export let lineBreaks: u32 = 0;

/** A bit for each of 16 bytes that is one of three. @inline */
function maskOf(bytes: v128, a: u32, b: u32, c: u32): u32 {
  const either = v128.or(
    i8x16.eq(bytes, i8x16.splat(<i8> a)),
    i8x16.eq(bytes, i8x16.splat(<i8> b)),
  );
  return i8x16.bitmask(v128.or(either, i8x16.eq(bytes, i8x16.splat(<i8> c))));
}

/** The length up to the last LF that is outside quotes, or 0. `start` is the start of a record. */
export function lastRecordEnd(start: usize, length: u32, delimiter: u32, quote: u32): u32 {
  let last: u32 = 0;
  let isQuoted = false;
  // Just after a closing quote, another one makes the two an escaped quote.
  let closedAt: u32 = 0;
  for (let base: u32 = 0; base < length; base += 16) {
    let mask = maskOf(v128.load(start + base), quote, LF, LF);
    for (; mask !== 0; mask &= mask - 1) {
      const at = base + ctz(mask);
      if (at >= length) return last;
      if (<u32> load<u8>(start + at) === LF) {
        if (!isQuoted) last = at + 1;
      } else if (isQuoted) {
        isQuoted = false;
        closedAt = at + 1;
      } else {
        const before: u32 = load<u8>(start + at - 1);
        isQuoted = at === closedAt || at === 0 || before === delimiter || before === LF ||
          before === CR;
      }
    }
  }
  return last;
}

/**
 * Notes where the cells of the record at `from` lie, and takes out their doubled quotes in place. An LF
 * stands at `inputEnd`. Returns the record's end, or 0 if it is unusual. @inline
 */
export function splitRecord(
  from: usize,
  inputEnd: usize,
  cells: usize,
  width: u32,
  delimiter: u32,
  hasQuotes: bool,
  isSpaced: bool,
): usize {
  let at = from;
  lineBreaks = 0;
  for (cellCount = 1;; cellCount++) {
    let start = at;
    let end = at;
    if (hasQuotes && <u32> load<u8>(at) === QUOTE) {
      at = end = ++start;
      while (true) {
        const bytes = v128.load(at);
        const mask = maskOf(bytes, QUOTE, LF, CR);
        const plain: u32 = ctz(mask | 0x10000);
        if (end !== at) {
          // Only the plain bytes, since those behind them have not been read.
          const lanes = i8x16(0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15);
          const isPlain = i8x16.lt_s(lanes, i8x16.splat(<i8> plain));
          v128.store(end, at - end >= 16 ? bytes : v128.bitselect(bytes, v128.load(end), isPlain));
        }
        at += plain;
        end += plain;
        if (mask === 0) continue;
        const byte: u32 = load<u8>(at++);
        const next: u32 = load<u8>(at);
        if (byte === QUOTE) {
          if (next !== QUOTE) break;
          at++;
        } else if (at > inputEnd || (byte === CR && next !== LF)) return 0;
        else if (byte === LF) lineBreaks++;
        store<u8>(end++, byte);
      }
    } else {
      let mask: u32;
      while ((mask = maskOf(v128.load(at), delimiter, LF, CR)) === 0) at += 16;
      end = at += ctz(mask);
    }
    if (cellCount <= width) {
      const cell = cells + 4 * CELL_WORDS * (cellCount - 1);
      store<usize>(cell, start, 4 * CELL_START);
      store<usize>(cell, end, 4 * CELL_END);
    } else if (end > start) return 0;
    let after: u32 = load<u8>(at++);
    if (after === delimiter) {
      while (isSpaced && load<u8>(at) === 0x20) at++;
      continue;
    }
    if (after === CR && at < inputEnd) after = load<u8>(at++);
    return after === LF ? at : 0;
  }
}
