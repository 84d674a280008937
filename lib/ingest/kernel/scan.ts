/**
 * From a block's bytes to pages. This is a shortcut for `parseBlock` and `convert`, which define the
 * result. It gives up on a block that has anything unusual, such as a bad row.
 */
import { ISO_BYTES, isoBytes, kindOfDate } from "./dates";
import { addExample, isRow, putCell } from "./host";
import { DATE, IMPOSSIBLE_DATE, SHORT_DATE, TEXT } from "./kind_bits";
import {
  CELL_DATE_ORDER,
  CELL_END,
  CELL_EVIDENCE,
  CELL_KIND,
  CELL_MAY_BE_NULL,
  CELL_NUMBER,
  CELL_START,
  CELL_WORDS,
  COLUMN_CHECKS,
  COLUMN_DATES,
  COLUMN_IS_KEY,
  COLUMN_KINDS,
  COLUMN_MARK,
  COLUMN_SOURCE,
  COLUMN_STORAGE,
  COLUMN_WORDS,
  DOUBTS_QUOTES,
  GIVE_UP,
  HAS_QUOTES,
  HAS_SHORT_ROWS,
  IS_SPACED,
} from "./layout";
import { allocate } from "./memory";
import { kindOfNumber, number, valueIn } from "./numbers";
import { endRow, putNull, putNumber, putText } from "./pages";
import { cellCount, LF, lineBreaks, QUOTE, splitRecord } from "./split";

const CELL_BYTES: usize = 4 * CELL_WORDS;

let cells: usize = 0;
let width: u32 = 0;
let columns: usize = 0;
let columnCount: u32 = 0;
/** For each cell of the present row that is a date: its length in ISO 8601, in 4 bytes, and then its text. */
let isoDates: usize = 0;
let nulls: usize = 0;
let secondName: usize = 0;

/** Of the last scan. */
export let lineCount: u32 = 0;

/** The last two are lists of words. Each word has its length before it, in 4 bytes, and -1 ends the list. */
export function plan(
  cellTable: usize,
  cellsInRow: u32,
  columnTable: usize,
  columnsInRow: u32,
  nullWords: usize,
  secondNames: usize,
): void {
  cells = cellTable;
  width = cellsInRow;
  columns = columnTable;
  columnCount = columnsInRow;
  isoDates = allocate(cellsInRow * ISO_BYTES);
  nulls = nullWords;
  secondName = secondNames;
}

/** @inline */
function startOf(cell: usize): usize {
  return load<usize>(cell, 4 * CELL_START);
}

/** @inline */
function endOf(cell: usize): usize {
  return load<usize>(cell, 4 * CELL_END);
}

/** @inline */
function isVisible(byte: u32): bool {
  return byte - 0x21 < 0x5e;
}

/** @inline */
function isAmong(cell: usize, words: usize): bool {
  const length: i32 = endOf(cell) - startOf(cell);
  for (let word = words; load<i32>(word) >= 0; word += 4 + load<i32>(word)) {
    if (load<i32>(word) === length && memory.compare(word + 4, startOf(cell), length) === 0) {
      return true;
    }
  }
  return false;
}

/** Whether the record is plainly not blank. @inline */
function hasText(): bool {
  for (let i: u32 = 0; i < width; i++) {
    const cell = cells + i * CELL_BYTES;
    if (i === 0 && endOf(cell) > startOf(cell) && load<u8>(startOf(cell)) > 0x20) return true;
    for (let at = startOf(cell); at < endOf(cell); at++) if (isVisible(load<u8>(at))) return true;
  }
  return false;
}

/** Whether each line of the record could be a whole row, which `swallowsRows` needs. */
function mightSwallowRows(delimiter: u32): bool {
  let count: u32 = 0;
  let isFilled = false;
  for (let i: u32 = 0; i < width; i++) {
    const cell = cells + i * CELL_BYTES;
    count++;
    for (let at = startOf(cell); at < endOf(cell); at++) {
      const byte: u32 = load<u8>(at);
      if (byte === LF) {
        if (isFilled && count !== width) return false;
        count = 1;
        isFilled = false;
      } else if (byte === delimiter) count++;
      else if (isVisible(byte) && byte !== QUOTE) isFilled = true;
    }
  }
  return width > 1 && (!isFilled || count === width);
}

/** Nothing is both a number and a date, so the likelier is tried first. @inline */
function kindOf(cell: usize, index: u32, evidence: i32): i32 {
  const order = load<i32>(cell, 4 * CELL_DATE_ORDER);
  const hasDates = (evidence & (DATE | SHORT_DATE)) !== 0;
  let kind = hasDates ? TEXT : kindOfNumber(startOf(cell), endOf(cell));
  if (kind !== TEXT || order === 0) return kind;
  const iso = isoDates + index * ISO_BYTES;
  kind = kindOfDate(startOf(cell), endOf(cell), order, iso + 4);
  store<u32>(iso, isoBytes);
  return kind === TEXT && hasDates ? kindOfNumber(startOf(cell), endOf(cell)) : kind;
}

/** False if the row is bad. @inline */
function findKinds(line: u32): bool {
  for (let i: u32 = 0; i < width; i++) {
    const cell = cells + i * CELL_BYTES;
    const isEmpty = endOf(cell) === startOf(cell) ||
      (load<i32>(cell, 4 * CELL_MAY_BE_NULL) !== 0 && isAmong(cell, nulls));
    const evidence = load<i32>(cell, 4 * CELL_EVIDENCE);
    const kind = isEmpty ? 0 : kindOf(cell, i, evidence);
    if (kind === IMPOSSIBLE_DATE) return false;
    store<f64>(cell, number, 4 * CELL_NUMBER);
    store<i32>(cell, kind, 4 * CELL_KIND);
    if ((kind & ~evidence) === 0) continue;
    store<i32>(cell, evidence | kind, 4 * CELL_EVIDENCE);
    addExample(i, startOf(cell), endOf(cell), kind, line);
  }
  return true;
}

/** False if the row is bad. @inline */
function putRow(): bool {
  for (let i: u32 = 0; i < columnCount; i++) {
    const column = columns + 4 * COLUMN_WORDS * i;
    const cell = cells + load<u32>(column, 4 * COLUMN_SOURCE) * CELL_BYTES;
    const plainKinds = load<i32>(column, 4 * COLUMN_KINDS);
    const isKey = load<i32>(column, 4 * COLUMN_IS_KEY) !== 0;
    const kind = load<i32>(cell, 4 * CELL_KIND);
    const value = load<f64>(cell, 4 * CELL_NUMBER);
    const start = startOf(cell);
    if (kind === 0) {
      if (isKey) return false;
      putNull();
    } else if ((kind & ~plainKinds) === 0) {
      const mark = load<i32>(column, 4 * COLUMN_MARK);
      putNumber(valueIn(value, kind, mark), load<i32>(column, 4 * COLUMN_STORAGE));
    } else if ((kind & load<i32>(column, 4 * COLUMN_DATES)) !== 0) {
      const iso = isoDates + load<u32>(column, 4 * COLUMN_SOURCE) * ISO_BYTES;
      putText(iso + 4, load<u32>(iso));
    } else if (
      load<i32>(column, 4 * COLUMN_CHECKS) === 0 && (!isKey || isVisible(load<u8>(start)))
    ) {
      putText(start, endOf(cell) - start);
    } else if (!putCell(i, start, endOf(cell), kind)) return false;
  }
  if (columnCount > 0) endRow();
  return true;
}

/** Returns the number of rows, or `GIVE_UP`. It changes the input. */
export function scan(input: usize, length: u32, delimiter: u32, flags: i32): i32 {
  const inputEnd = input + length;
  const hasQuotes = (flags & HAS_QUOTES) !== 0;
  let rows = 0;
  store<u8>(inputEnd, LF);
  lineCount = 0;
  for (let end = input; end < inputEnd;) {
    const start = end;
    const line = lineCount;
    end = splitRecord(
      start,
      inputEnd,
      cells,
      width,
      delimiter,
      hasQuotes,
      (flags & IS_SPACED) !== 0,
    );
    if (end === 0) return GIVE_UP;
    lineCount += lineBreaks + <u32> (end <= inputEnd);
    if (cellCount === 1 && endOf(cells) === start) continue;
    for (let i = cellCount; i < width; i++) {
      if ((flags & HAS_SHORT_ROWS) === 0) return GIVE_UP;
      store<usize>(cells + i * CELL_BYTES, startOf(cells + i * CELL_BYTES), 4 * CELL_END);
    }
    if (!hasText()) return GIVE_UP;
    if (lineBreaks > 0 && cellCount !== width) return GIVE_UP;
    const isSuspect = isAmong(cells + CELL_BYTES, secondName) ||
      (lineBreaks > 0 && (flags & DOUBTS_QUOTES) !== 0 && mightSwallowRows(delimiter));
    if (isSuspect && !isRow(start - input, end - input)) return GIVE_UP;
    if (!findKinds(line) || !putRow()) return GIVE_UP;
    rows++;
  }
  return rows;
}
