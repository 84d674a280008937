/** A file's first records, as the guesses look at them. */
import { nextRecordEnd, parseRecords, type Separators } from "../../support/csv/records.ts";
import { kindOf, TEXT } from "./kinds.ts";
import { tidyName } from "./names.ts";

/** The start of a file, as UTF-8. */
export interface Head {
  readonly bytes: Uint8Array;
  readonly isWhole: boolean;
}

/** A record that is not blank. */
export interface Sampled {
  text: string;
  /** Trimmed. */
  cells: string[];
  /** Of the cells. In a header of years, those count as words. */
  shapes: CellShape[];
  start: number;
  end: number;
  blankBefore: boolean;
}

const SAMPLE_RECORDS = 200;
const decoder = new TextDecoder("utf-8", { ignoreBOM: true });
/** Money, shares, dates and times; and addresses. */
const FIGURE = /^\P{L}*\d\P{L}*$|^\d{4}-\d\d-\d\dT/u;
const ADDRESS = /^(https?:\/\/\S+|[^\s@]+@[^\s@]+\.\w+)$/;
const YEAR = /^(1[6-9]|2[01])\d\d$/;
const MISSING = /^(|n\/?a|null|none|nan|unknown|[-–.?]+)$/i;

export function textOf({ bytes }: Head, start: number, end: number): string {
  return decoder.decode(bytes.subarray(start, end));
}

/** The places of a record's numbers, if those are two or more years in order. */
function yearsOf({ cells, shapes }: Sampled): number[] {
  const places = [...cells.keys()].filter((i) => shapes[i] === "number");
  const steps = places.slice(1).map((place, i) => Number(cells[place]) - Number(cells[places[i]]));
  const isInOrder = steps.every((step) => Math.abs(step) <= 25 && step * steps[0] > 0);
  return steps.length > 0 && isInOrder && places.every((i) => YEAR.test(cells[i])) ? places : [];
}

/** Finds a header of years: above all other numbers, in columns whose values are not like years. */
function markYears(records: Sampled[]): void {
  const at = records.findIndex((record) => yearsOf(record).length > 0);
  if (at < 0) return;
  const places = yearsOf(records[at]);
  const valuesOf = (rows: Sampled[]): string[] =>
    rows.flatMap(({ cells, shapes }) =>
      places.filter((i) => shapes[i] === "number" || shapes[i] === "figure").map((i) => cells[i])
    );
  const above = records.slice(0, at).filter((record) =>
    valuesOf([record]).length === places.length
  );
  const below = valuesOf(records.slice(at + 1));
  const likeYears = below.filter((cell) => /^[12]\d{3}$/.test(cell));
  if (above.length > 0 || 2 * likeYears.length >= below.length) return;
  for (const i of places) records[at].shapes[i] = "words";
}

export function sample(
  head: Head,
  from: number,
  separators: Separators,
  nulls: readonly string[] = [],
): Sampled[] {
  const { bytes, isWhole } = head;
  const records: Sampled[] = [];

  let blankBefore = false;
  for (let start = from; start < bytes.length && records.length < SAMPLE_RECORDS;) {
    const end = nextRecordEnd(bytes, start, separators);
    if (end === bytes.length && !isWhole) break;
    const text = textOf(head, start, end).replace(/[\r\n]+$/, "");
    const cells = (parseRecords(text, separators).rows[0] ?? []).map(tidyName);
    const shapes = cells.map((cell) => nulls.includes(cell) ? "missing" : shapeOf(cell));
    if (cells.some(Boolean)) records.push({ text, cells, shapes, start, end, blankBefore });
    blankBefore = !cells.some(Boolean);
    start = end;
  }
  markYears(records);
  return records;
}

/** The most common number of cells, and how many records have it. */
export function commonWidth(records: Sampled[]): { width: number; count: number } {
  const groups = Map.groupBy(records, ({ cells }) => cells.length);
  const widths = Array.from(groups, ([width, { length }]) => ({ width, count: length }));
  return widths.sort((a, b) => b.count - a.count || b.width - a.width)[0] ?? { width: 0, count: 0 };
}

export type CellShape = "number" | "figure" | "address" | "words" | "missing";

export function shapeOf(cell = ""): CellShape {
  if (MISSING.test(cell)) return "missing";
  if (kindOf(cell) !== TEXT) return "number";
  return FIGURE.test(cell) ? "figure" : ADDRESS.test(cell) ? "address" : "words";
}

/** The columns that have values, and no words. A header stands out above them. */
export function valueColumns(records: Sampled[]): number[] {
  const columns = Array.from({ length: commonWidth(records).width }, (_, i) => i);
  return columns.filter((i) => {
    const shapes = new Set(records.map(({ shapes }) => shapes[i] ?? "missing"));
    shapes.delete("missing");
    return shapes.size > 0 && !shapes.has("words");
  });
}

/** Whether the first record has words above a column of values, and so is no row of their table. */
export function standsOut([first, ...rest]: Sampled[]): boolean {
  return valueColumns(rest).some((i) => first.shapes[i] === "words");
}

/** Whether it could be a header, since none of its cells is a number. */
export function isNamed({ shapes }: Sampled): boolean {
  return !shapes.includes("number");
}
