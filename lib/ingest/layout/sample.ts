/** Some of a file's records, as one choice of separators cuts them. */
import {
  countLines,
  nextLineEnd,
  nextRecordEnd,
  parseRecords,
  type Separators,
} from "../../support/csv/records.ts";
import { tidyName } from "../dialect/names.ts";
import { isValue, type Shape, shapeOf } from "../dialect/shapes.ts";

/** A stretch of a file, as UTF-8, from the start of a record on. */
export interface Excerpt {
  readonly bytes: Uint8Array;
  /** The number of its first line. That of the end of a long file is not known, and is `Infinity`. */
  readonly line: number;
  readonly isLast: boolean;
}

/** A record that is not blank. */
export interface Sampled {
  readonly index: number;
  readonly text: string;
  /** Trimmed. */
  readonly cells: string[];
  readonly shapes: Shape[];
  /** How many cells are not empty, and how many there are up to the last such. */
  readonly filled: number;
  readonly extent: number;
  readonly line: number;
  readonly lastLine: number;
  /** What lies between it and the record before. A gap is lines that were not sampled. */
  readonly after: "row" | "blank" | "gap";
  readonly hasBadQuote: boolean;
  /** What it starts with, if that may make it a comment. */
  readonly mark: string | undefined;
  /** The rest of the file, near its end. */
  readonly below: Uint8Array | undefined;
}

/** From the start of each excerpt, and from the end of the last. Comments have an allowance of their own. */
const FIRST_RECORDS = 200;
const LAST_RECORDS = 60;
const MAX_COMMENTS = 3000;
const MARK = /^(#(?!N\/A|[A-Z/0]+[!?])|\/\/|%|!|--(?= )|\*(?= )|;(?= ))/;
const RULE = /^(?=.*[-=]{3})[\s|+:,;]*([-=]{2,}[\s|+:,;]+)+[-=]*$/;
const decoder = new TextDecoder("utf-8", { ignoreBOM: true });

export function textOf(bytes: Uint8Array, start = 0, end: number = bytes.length): string {
  return decoder.decode(bytes.subarray(start, end));
}

/** A record, or with no `text`, the lines between the first records and the last. */
type Piece = Pick<Sampled, "line" | "below"> & { text: string | undefined; lines: number };

function markOf(text: string, comment: string | undefined): string | undefined {
  return comment !== undefined && text.startsWith(comment) ? comment : MARK.exec(text)?.[0];
}

/** Returns whether it ends in a record so long that the next excerpt may lie inside it. */
function* piecesOf(
  { bytes, line, isLast }: Excerpt,
  separators: Separators,
  comment: string | undefined,
): Generator<Piece, boolean> {
  const starts = [0];
  let wanted = FIRST_RECORDS;
  for (let at = 0; at < bytes.length && (isLast || starts.length <= wanted); starts.push(at)) {
    const mark = starts.length <= wanted ? markOf(textOf(bytes, at, at + 16), comment) : undefined;
    if (mark !== undefined && wanted < FIRST_RECORDS + MAX_COMMENTS) wanted++;
    // A quote in a comment opens nothing.
    const isComment = mark !== undefined && mark === (comment ?? mark);
    at = isComment ? nextLineEnd(bytes, at) : nextRecordEnd(bytes, at, separators);
  }
  const isCutShort = !isLast && starts.at(-1) === bytes.length;
  if (isCutShort) starts.pop();
  const count = starts.length - 1;
  for (let i = 0; i < count;) {
    const next = i === wanted ? Math.max(i + 1, count - LAST_RECORDS) : i + 1;
    const text = textOf(bytes, starts[i], starts[next]);
    const lines = countLines(text);
    const below = isLast && next >= count - LAST_RECORDS ? bytes.subarray(starts[next]) : undefined;
    yield { text: next > i + 1 ? undefined : text, line, lines, below };
    line += lines;
    i = next;
  }
  return isCutShort && starts[count] < bytes.length / 2;
}

export function sample(
  excerpts: Excerpt[],
  separators: Separators,
  { nulls = [], comment }: { nulls?: readonly string[]; comment?: string },
): Sampled[] {
  const records: Sampled[] = [];
  let nextLine = excerpts[0].line;
  let after: Sampled["after"] = "row";
  function* pieces(): Generator<Piece> {
    for (const excerpt of excerpts) {
      if (excerpt.line > nextLine) after = "gap";
      if (yield* piecesOf(excerpt, separators, comment)) return;
    }
  }
  for (const { text: whole, line, lines, below } of pieces()) {
    // Excerpts may overlap.
    const isNew = line >= nextLine;
    nextLine = Math.max(nextLine, line + lines);
    if (whole === undefined) after = "gap";
    if (whole === undefined || !isNew) continue;
    const text = whole.replace(/(?<![\r\n])[\r\n]+$/, "");
    const { rows: [row = []], badQuoteAt } = parseRecords(text, separators);
    const cells = row.map(tidyName);
    const filled = cells.filter(Boolean).length;
    const above = records.at(-1);
    if (filled === 0) after = after === "gap" ? after : "blank";
    else if (RULE.test(text) && after === "row" && above?.shapes.some(isValue) === false) {
      // A line of dashes under a header goes with it.
      records[above.index] = { ...above, lastLine: line };
    } else {
      records.push({
        index: records.length,
        text,
        cells,
        shapes: cells.map((cell) => nulls.includes(cell) ? "missing" : shapeOf(cell)),
        filled,
        extent: cells.findLastIndex(Boolean) + 1,
        line,
        lastLine: line + countLines(text),
        after,
        hasBadQuote: badQuoteAt !== undefined,
        mark: markOf(text, comment),
        below,
      });
      after = "row";
    }
  }
  // In a file that is double-spaced, a blank line sets nothing apart.
  const apart = records.filter(({ after }) => after === "blank");
  if (apart.length > Math.max(3, 0.75 * records.length)) {
    for (const record of apart) records[record.index] = { ...record, after: "row" };
  }
  return records;
}

/** The commonest of some values, and the first of those at a tie. */
export function commonest<T>(values: T[]): T | undefined {
  const counts = new Map<T, number>();
  for (const value of values) counts.set(value, (counts.get(value) ?? 0) + 1);
  return [...counts].reduce<[T?, number?]>((a, b) => b[1] > (a[1] ?? 0) ? b : a, [])[0];
}
