/** Tables and numbers in a CSV file, in any of the forms in which a spreadsheet saves them. */
import { DELIMITERS, parseCsv, unguard } from "../../support/csv/csv.ts";

import { tidyLabel as tidy } from "./curves.ts";

const GROUPED = /^[1-9]\d{0,2}([,.'\s]\d{3})+$/;

const SUMMARY_NAME = /^((grand )?totals?|sum|average|mean):?$/i;

interface CsvLine {
  number: number;
  cells: Map<string, string>;
}

interface Table {
  /** In lower case. */
  names: string[];
  spellings: Map<string, string>;
  lines: CsvLine[];
}

/** Whether a line of a file is no line of its table: an empty one, or the end of a Markdown code block. */
function isFiller(row: string[]): boolean {
  return /^`*$/.test(row.map(tidy).join(""));
}

/** Leaves out a spreadsheet's totals at the foot of a table. A curve that is called "sum" has several lines. */
function withoutTotals(lines: CsvLine[], leftOut: string[]): CsvLine[] {
  const labels = lines.map(({ cells }) => cells.values().find(Boolean) ?? "");
  const isTotal = (label: string): boolean =>
    SUMMARY_NAME.test(label) && labels.indexOf(label) === labels.lastIndexOf(label);
  const count = labels.findLastIndex((label) => !isTotal(label)) + 1;
  if (count === 0 || count === lines.length) return lines;
  const numbers = lines.slice(count).map(({ number }) => number);
  leftOut.push(`${someLines(numbers)} left out, as a summary of the others.`);
  return lines.slice(0, count);
}

/** The table whose header has the `needed` names, whatever its delimiter, and whatever stands above it. */
export function findTable(text: string, needed: string[], leftOut: string[]): Table | undefined {
  const isHeader = (row: string[]): boolean =>
    needed.every((name) => row.some((cell) => tidy(cell).toLowerCase() === name));
  for (const delimiter of DELIMITERS) {
    const { rows, badQuoteAt } = parseCsv(
      text.replace(/\r\n?/g, "\n").replace(/(?<=[,;]) +(?=")/g, ""),
      delimiter,
    );
    const start = rows.findIndex(isHeader);
    if (start < 0) continue;
    if (badQuoteAt !== undefined) throw new Error(`line ${badQuoteAt + 1} has a misplaced quote`);
    const names = rows[start].map((cell) => tidy(cell).toLowerCase());
    const twice = names.find((name, i) => name !== "" && names.indexOf(name) < i);
    if (twice) throw new Error(`the column ${twice} is there twice`);
    const lines = rows.flatMap((row, i) => {
      if (i <= start || isHeader(row) || isFiller(row)) return [];
      if (row.slice(names.length).some(tidy)) {
        throw new Error(`line ${i + 1} has more cells than the header`);
      }
      return {
        number: i + 1,
        cells: new Map(names.map((name, column) => [name, unguard(tidy(row[column] ?? ""))])),
      };
    });
    const spellings = new Map(names.map((name, i) => [name, tidy(rows[start][i])]));
    return { names: names.filter(Boolean), spellings, lines: withoutTotals(lines, leftOut) };
  }
}

/** A whole number in any spelling that a spreadsheet gives it, or else the text as it is. */
export function wholeNumber(text: string): string {
  if (GROUPED.test(text)) return text.replace(/\D/g, "");
  return /^\d+([.,]0+|([.,]\d+)?e\+\d+)$/i.test(text) ? `${Number(text.replace(",", "."))}` : text;
}

/** Commas in the seconds are decimal, unless all of them might as well group thousands. */
export function secondsReader(cells: string[]): (text: string) => number {
  const commas = cells.filter((cell) => cell.includes(","));
  if (commas.length === 0) return Number;
  if (commas.some((cell) => /,.*\./.test(cell))) return (text) => Number(text.replaceAll(",", ""));
  if (commas.every((cell) => GROUPED.test(cell))) {
    throw new Error(
      `the seconds "${
        commas[0]
      }" could have a decimal comma or grouped thousands; save them with a decimal point`,
    );
  }
  return (text) => Number(text.includes(",") ? text.replaceAll(".", "").replace(",", ".") : text);
}

/** A label as the study wrote it. In a column of other things, `1.500` may well be a decimal. */
export function labelReader(name: string, cells: string[]): (text: string) => string {
  const areWhole = cells.every((cell) => /^\d+$/.test(wholeNumber(cell)));
  const isDoubtful = name !== "size" && cells.some((cell) => /^\d+\.\d+$/.test(cell));
  return areWhole && !isDoubtful ? wholeNumber : String;
}

/** Whether a cell says that there is no figure, as a script or a spreadsheet does for a run that failed. */
export function isMissing(cell: string): boolean {
  return /^(|[-–—?]+|n\/?a|nan|null|none|inf|#.+|fail(ed|ure)?|err(or)?|time[d ]*out|oom|killed|crash(ed)?|dnf)$/i
    .test(cell);
}

/** Such as "Line 4 is" or "Lines 4, 9 and 2 more are". */
export function someLines(numbers: number[]): string {
  const more = numbers.length > 10 ? ` and ${numbers.length - 10} more` : "";
  return numbers.length === 1
    ? `Line ${numbers[0]} is`
    : `Lines ${numbers.slice(0, 10).join(", ")}${more} are`;
}
