/** Is a quoted cell with line breaks in it really a stray quote, and the rows that it has swallowed? */
import { shapeOf } from "./shapes.ts";

/** A record's lines, each cut at every delimiter as if nothing were quoted. */
function linesOf(record: string, delimiter: string): string[][] {
  return record.split(/\r*\n|\r/).filter((line) => line.trim() !== "").map((line) =>
    line.split(delimiter)
  );
}

/** For a record that is well formed, so that nothing else would show the fault. */
export function swallowsRows(record: string, delimiter: string, width: number): boolean {
  const lines = linesOf(record, delimiter);
  if (width < 2 || lines.length < 2 || lines.some(({ length }) => length !== width)) return false;
  // Prose is full of commas, so there it takes more to convince.
  if (delimiter === "\t" || (width > 2 && lines.length > 2)) return true;
  return lines[0].some((_, i) => lines.every((cells) => /number|figure/.test(shapeOf(cells[i]))));
}

/** For a record that is bad anyway: whether its later lines are rows, and not the rest of a cell. */
export function hidesRows(record: string, delimiter: string, width: number): boolean {
  const [, ...later] = linesOf(record, delimiter);
  return later.length > 0 &&
    2 * later.filter(({ length }) => length >= width).length > later.length;
}
