/**
 * What does one value look like? The kernel's parsers answer, for a string as they do for a block's bytes.
 *
 * A column's evidence is the union of its values' kinds. It only grows, and how the column is read depends
 * on nothing else, so that is the same however a file is cut into blocks.
 */
import { kernelText, theKernel, writeText } from "../kernel.ts";
import { DATE, POINT_CODE_UNIT, SHORT_DATE, TEXT } from "../kernel/kind_bits.ts";
import { DMY, MAX_NUMBER_BYTES, MDY, YMD } from "../kernel/layout.ts";

export * from "../kernel/kind_bits.ts";

/** The order of day, month and year in a file's dates. */
export type DateOrder = "dmy" | "mdy" | "ymd";
export const DATE_ORDERS: readonly DateOrder[] = ["dmy", "mdy", "ymd"];
export const ORDER_CODES: Record<DateOrder, number> = { dmy: DMY, mdy: MDY, ymd: YMD };

let cellAddress: number | undefined;

function write(cell: string): number {
  return writeText(cell, cellAddress ??= theKernel().CELL.value);
}

/** The kind of a cell, or 0 if it is empty. */
export function kindOf(cell: string): number {
  if (cell === "") return 0;
  // Most text shows in its first letter, and is not worth copying.
  const isWord = (cell.charCodeAt(0) - 0x3a) >>> 0 < 0x46 && cell[1] !== "$" && cell[2] !== "$";
  return isWord || cell.length > MAX_NUMBER_BYTES ? TEXT : theKernel().kindOfCell(write(cell));
}

/** The value of a cell that is a number in its column. `decimalMark` is a code unit. */
export function numberOf(cell: string, decimalMark: number): number {
  return theKernel().numberOfCell(write(cell), decimalMark);
}

/** Such a cell's digits as JavaScript writes a number: with a point, and no grouping or currency. */
export function plainNumber(cell: string, decimalMark: number): string {
  const [digits] = /[\d.,](.*\d)?/s.exec(cell)!;
  const others = decimalMark === POINT_CODE_UNIT ? /[,'’\s]/g : /[.'’\s]/g;
  const sign = numberOf(cell, decimalMark) < 0 ? "-" : "";
  return sign + digits.replace(others, "").replace(",", ".");
}

/** The kind of a cell that is no number. */
export function dateKindOf(cell: string, order: DateOrder): number {
  if (cell.length > MAX_NUMBER_BYTES) return TEXT;
  return theKernel().dateKindOfCell(write(cell), ORDER_CODES[order]);
}

/** A cell whose kind is a date, in ISO 8601. */
export function isoDate(cell: string, order: DateOrder): string {
  dateKindOf(cell, order);
  const { ISO_DATE: { value: start }, isoBytes } = theKernel();
  return kernelText(start, start + isoBytes.value);
}

/** The kinds that a column converts. `12-03-24` might be a code, so it counts only among dates alone. */
export function dateKindsOf(evidence: number): number {
  return (evidence & ~(DATE | SHORT_DATE)) === 0 ? evidence : evidence & DATE;
}
