/** Which records above the header are a title, or details such as `Account:,1234`? */
import { excerpt, FileError } from "../errors.ts";
import { commonWidth, isNamed, type Sampled, standsOut } from "./sample.ts";

/** Details are never taken to be longer than this. */
const MAX_DETAILS = 40;

/** How many cells a record has, less the empty ones that a spreadsheet pads it with. */
const extentOf = ({ cells }: Sampled): number => cells.findLastIndex(Boolean) + 1;

/** Titles of one cell, over a wider table. */
function countOneCellTitles(records: Sampled[], linesAbove: (record: Sampled) => number): number {
  const count = records.findIndex((record) => extentOf(record) > 1);
  const { width } = commonWidth(records);
  if (count <= 0 || width < 2) return 0;
  const table = records.slice(count);
  const [header] = table;
  // In a list of one column, a delimiter is punctuation: it has a space after it, or some rows lack it.
  const mightBeList = records[0].cells.length === 1 && width === 2 &&
    (table.every(({ text }) => /[,;|] /.test(text)) || table.length < 2 ||
      4 * table.filter(({ cells }) => cells.length === 1).length >= table.length);
  if (isNamed(header) && (standsOut(table) || (header.blankBefore && !mightBeList))) return count;
  // One word over two columns is a header whose second name is empty. More words, or columns, may be a title.
  const isOneName = width === 2 && !/\s/.test(records[0].cells[0]);
  if (records[0].cells.length >= width && !isNamed(header)) {
    if (isOneName) return 0;
    throw new FileError(
      `${excerpt(records[0].cells[0])} could be a title or the header; use --skip ${
        linesAbove(header)
      } if it is a title, or --skip ${linesAbove(records[0])} if it is the header`,
    );
  }
  throw new FileError(
    `${excerpt(records[0].cells[0])} could be a title or the header; use --skip ${
      linesAbove(header)
    } if it is a title, or --delimiter none if the file has one column`,
  );
}

/** Where a header would stand below details: the first record that is as wide as any below it. */
function countDetails(records: Sampled[]): number {
  const { width } = commonWidth(records);
  const extent = Math.max(...records.filter(({ cells }) => cells.length === width).map(extentOf));
  const count = records.findIndex((record) => extentOf(record) >= extent);
  if (count <= 0 || count > MAX_DETAILS) return 0;
  const table = records.slice(count);
  const [header] = table;
  if (!records.slice(0, count).some((record) => extentOf(record) > 1)) return 0;
  if (!header.cells.slice(1, extent).every(Boolean) || table.length < 2) return 0;
  // Padded details with no blank line after them might be the upper row of the header.
  const isPadded = records[count - 1].cells.length >= width;
  if (standsOut(table)) return header.blankBefore || !isPadded ? count : 0;
  return header.blankBefore && isNamed(header) && extentOf(records[0]) < extent && !isPadded
    ? count
    : 0;
}

export function countTitles(records: Sampled[], linesAbove: (record: Sampled) => number): number {
  const count = countDetails(records) || countOneCellTitles(records, linesAbove);
  const rest = records.slice(count);
  // Details that are as wide as the table show only in the blank line and the second header.
  const later = rest.slice(0, MAX_DETAILS).findIndex(({ blankBefore, cells, shapes }, i) =>
    i > 0 && blankBefore && shapes.every((shape) => shape === "words") &&
    `${cells}` !== `${rest[0].cells}` && !rest[i + 1]?.blankBefore && standsOut(rest.slice(i))
  );
  if (later < 0) return count;
  throw new FileError(
    `${excerpt(rest[later].text)}, after a blank line, could be the header; use --skip ${
      linesAbove(rest[later])
    } if it is, or --skip ${linesAbove(rest[0])} if it is data`,
  );
}
