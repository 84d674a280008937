/** The one module that knows the CSV library. */
import papaparse from "papaparse";

/** The part of the library that is used. It ships no types. */
const Papa = papaparse as {
  Parser: new (options: { delimiter: string; newline: string; quoteChar: string }) => {
    parse(
      text: string,
      offset: 0,
      ignoreLastRow: false,
    ): { data: string[][]; errors: { row: number }[] };
  };
  unparse(rows: unknown[][], options: { newline: string; delimiter?: string }): string;
};

export const DELIMITERS: readonly string[] = [",", ";", "\t", "|"];

export interface ParsedCsv {
  /** A blank line is a row of one empty cell, so that rows can be counted into lines. */
  rows: string[][];
  /** The first row with a misplaced quote, if any. That row and those after it are not reliable. */
  badQuoteAt: number | undefined;
}

/** Parses records that end with `newline`, or with the text. */
export function parseCsv(
  text: string,
  delimiter: string,
  newline: "\n" | "\r\n" | "\r" = "\n",
  quoteChar: string = '"',
): ParsedCsv {
  const { data, errors } = new Papa.Parser({ delimiter, newline, quoteChar }).parse(text, 0, false);
  if (text.endsWith(newline) && errors.length === 0) data.pop();
  return { rows: data, badQuoteAt: errors[0]?.row };
}

/** As `parseCsv`, where quotes are text. */
export function splitCsv(text: string, delimiter: string): ParsedCsv {
  const lines = text.split("\n");
  if (lines.at(-1) === "") lines.pop();
  return { rows: lines.map((line) => line.split(delimiter)), badQuoteAt: undefined };
}

/** One record as text, with no line break after it. */
export function joinCells(cells: string[], delimiter: string): string {
  return Papa.unparse([cells], { newline: "\n", delimiter });
}

const FORMULA = /^'*[=+\-@\t\r]/;

/** Writes rows. Text that a spreadsheet would run as a formula gets an apostrophe before it. */
export function formatCsv(rows: readonly (readonly (string | number | undefined)[])[]): string {
  const guard = (cell: string | number | undefined): string | number | undefined =>
    typeof cell === "string" && FORMULA.test(cell) && !/^-\d*\.?\d+$/.test(cell)
      ? `'${cell}`
      : cell;
  return rows.length === 0
    ? ""
    : `${Papa.unparse(rows.map((row) => row.map(guard)), { newline: "\n" })}\n`;
}

/** Takes off the apostrophe that `formatCsv` added. */
export function unguard(cell: string): string {
  return cell.startsWith("'") && FORMULA.test(cell) ? cell.slice(1) : cell;
}
