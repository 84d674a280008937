/** Is the first record the header, and all of it? Each check throws where that is in doubt. */
import { excerpt, FileError } from "../errors.ts";
import { commonWidth, type Sampled, valueColumns } from "./sample.ts";

const MAX_HEADER_ROWS = 4;

export function checkWidth([{ cells: header }, ...data]: Sampled[]): void {
  const fitting = data.filter(({ cells }) =>
    cells.length >= header.length && !cells.slice(header.length).some(Boolean)
  );
  if (data.length < 4 || 4 * fitting.length >= data.length) return;
  throw new FileError(
    `the header ${excerpt(header.join())} has ${header.length} cells, but most rows have ${
      commonWidth(data).width
    }; use --skip for lines above the header, ${
      commonWidth(data).width < header.length ? "--short-rows if rows leave out empty cells, " : ""
    }or --delimiter`,
  );
}

function hasSecondRow(
  { cells: header }: Sampled,
  [{ cells: second, shapes }, ...data]: Sampled[],
): boolean {
  // A merged cell leaves gaps in the upper row, or is written out in each of its columns.
  const gaps = header.filter((cell, i) => i > 0 && second[i] && (!cell || cell === header[i - 1]));
  const values = valueColumns(data);
  const isWords = (i: number): boolean => shapes[i] === "words";
  if (values.length === 0) {
    return data.length > 0 && 3 * gaps.length >= header.length &&
      second.every((_, i) => isWords(i));
  }
  // Units such as % or $, with nothing under the names of the other columns.
  if (second.every((cell, i) => values.includes(i) ? !/\d/.test(cell) : cell === "")) return true;
  const wordy = values.filter(isWords);
  if (wordy.length === 0 || values.some((i) => second[i] && !isWords(i) && second[i] !== "%")) {
    return false;
  }
  const isUnits = second[0] === "" || wordy.every((i) => /^[([].*[)\]]$/.test(second[i]));
  return gaps.length > 0 || isUnits || (wordy.length > 1 && data.length > 1);
}

/** How many rows the header seems to have. */
function countHeaderRows([header, ...rest]: Sampled[]): number {
  for (let count = Math.min(MAX_HEADER_ROWS, rest.length); count > 2; count--) {
    const data = rest.slice(count - 1);
    const values = valueColumns(data);
    const areNames = rest.slice(0, count - 1).every(({ shapes }) =>
      values.some((i) => shapes[i] === "words") &&
      values.every((i) => shapes[i] !== "number" && shapes[i] !== "figure")
    );
    if (areNames && hasSecondRow(header, rest.slice(count - 2))) return count;
  }
  return rest.length > 0 && hasSecondRow(header, rest) ? 2 : 1;
}

function looksLikeData({ cells: header, shapes }: Sampled, data: Sampled[]): boolean {
  if (data.length === 0) return shapes.includes("number");
  const isLikeItsColumn = (i: number): boolean => data.some((row) => row.shapes[i] === shapes[i]);
  const values = valueColumns(data).filter((i) => (shapes[i] ?? "missing") !== "missing");
  if (values.length > 0) return values.every(isLikeItsColumn);
  // Among words alone, a name that comes again in its own column is a value.
  const rows = data.filter(({ cells }) => `${cells}` !== `${header}`);
  const repeats = header.map((name, i) =>
    name ? rows.filter(({ cells }) => cells[i] === name).length : 0
  );
  return repeats.reduce((a, b) => a + b) > 1;
}

export function checkHeader(
  records: Sampled[],
  linesAbove: (record: Sampled) => number,
): void {
  const [header, ...data] = records;
  const here = `--skip ${linesAbove(header)}`;
  // With --header-rows, no title is looked for, so advice has to skip it.
  const fromHere = linesAbove(header) > 0 ? `${here} ` : "";
  const count = countHeaderRows(records);
  if (count > 1) {
    const lowest = records[count - 1];
    throw new FileError(
      `the ${["second", "third", "fourth"][count - 2]} row, ${excerpt(lowest.cells.join())}, ` +
        `could be a header or units; use --skip ${linesAbove(lowest)} if it is the header, ` +
        `${fromHere}--header-rows ${count} if ${
          count === 2 ? "both" : "all"
        } are, or ${here} if it is data`,
    );
  }
  if (looksLikeData(header, data)) {
    throw new FileError(
      `the first row, ${excerpt(header.cells.join())}, looks like data; ` +
        `use ${fromHere}--no-header if it is, or ${here} if it is the header`,
    );
  }
}

/** One name for each column of a header of several rows. An upper cell spans the gaps after it. */
export function joinHeader(rows: Sampled[]): string[] {
  const lowest = rows.at(-1)!.cells;
  return Array.from({ length: Math.max(...rows.map(({ cells }) => cells.length)) }, (_, i) => {
    const parts = rows.map(({ cells }) =>
      lowest[i] ? cells.slice(0, i + 1).findLast(Boolean) : cells[i]
    );
    return [...new Set(parts.filter(Boolean))].join(" ");
  });
}
