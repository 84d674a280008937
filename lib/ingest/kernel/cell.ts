/** The parsers for one cell at a time, which the host writes to `CELL`. */
import { ISO_BYTES, kindOfDate } from "./dates";
import { MAX_NUMBER_BYTES } from "./layout";
import { kindOfNumber, number, valueIn } from "./numbers";

export const CELL = memory.data(3 * MAX_NUMBER_BYTES + 16);
export const ISO_DATE = memory.data(<i32> ISO_BYTES);

export function kindOfCell(length: u32): i32 {
  return kindOfNumber(CELL, CELL + length);
}

export function numberOfCell(length: u32, decimalMark: i32): f64 {
  const kinds = kindOfCell(length);
  return valueIn(number, kinds, decimalMark);
}

export function dateKindOfCell(length: u32, order: i32): i32 {
  return kindOfDate(CELL, CELL + length, order, ISO_DATE);
}
