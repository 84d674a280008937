/** From a block's bytes to its records. */
import { countLines, nextLineEnd, nextRecordEnd, parseRecords } from "../../support/csv/records.ts";
import type { Dialect } from "../dialect/dialect.ts";
import { hidesRows, swallowsRows } from "../dialect/quotes.ts";
import type { BadRow } from "../errors.ts";

/** Lines count from 0 at the start of the block. */
export interface Records {
  /** Each record's cells, or why it has none. No cells at all stand for a lone `""`, which is no blank line. */
  rows: (string[] | Omit<BadRow, "line">)[];
  lines: number[];
  lineCount: number;
  /** What ends the whole file, after these rows. */
  fatal?: { line: number; reason: string };
}

export const NOT_UTF8 = "it is not UTF-8";
const BAD_QUOTE = "a quote is left open, or has text after it";
const QUOTE_REMEDY = "--quote none would read quotes as text";
const SWALLOWING =
  "a stray quote seems to swallow the rows after it; use --quote none if quotes are text, " +
  `or --quote '"' if this cell does have line breaks`;
const OVER_LIMIT = `a record is over the limit of 16 MiB; is a quote left open? ${QUOTE_REMEDY}`;

const strict = new TextDecoder("utf-8", { fatal: true, ignoreBOM: true });

function decodeOrNot(bytes: Uint8Array): string | undefined {
  try {
    return strict.decode(bytes);
  } catch {
    return undefined;
  }
}

/** The first line that is not UTF-8, from 0. */
export function invalidLine(bytes: Uint8Array): number | undefined {
  let line = 0;
  for (let at = 0; at < bytes.length; line++) {
    const end = nextLineEnd(bytes, at);
    if (decodeOrNot(bytes.subarray(at, end)) === undefined) return line;
    at = end;
  }
}

const withoutLineEnd = (text: string): string => text.replace(/\r*\n$|\r$/, "");

/**
 * After a misplaced quote the parser would run records together, so here it gets one at a time. Where a
 * bad record has swallowed rows, only its first line is bad, and the next record starts below that.
 */
function parseOneByOne(bytes: Uint8Array, dialect: Dialect): Records {
  const { delimiter, names: { length: width } } = dialect;
  const records: Records = { rows: [], lines: [], lineCount: 0 };
  let end;
  for (let start = 0; start < bytes.length; start = end) {
    end = nextRecordEnd(bytes, start, dialect);
    let text = strict.decode(bytes.subarray(start, end));
    const { rows: [cells], badQuoteAt } = parseRecords(text, dialect);
    const isWellFormed = badQuoteAt === undefined;
    const line = records.lineCount;
    if ((!isWellFormed || cells.length !== width) && hidesRows(text, delimiter, width)) {
      end = nextLineEnd(bytes, start);
      text = strict.decode(bytes.subarray(start, end));
      records.rows.push({ reason: BAD_QUOTE, record: withoutLineEnd(text) });
    } else if (!isWellFormed) {
      const record = withoutLineEnd(text);
      const more = countLines(record);
      records.rows.push({
        reason: more > 0 ? `${BAD_QUOTE}, over ${more + 1} lines` : BAD_QUOTE,
        record,
      });
    } else if (dialect.doubtsQuotes && swallowsRows(text, delimiter, width)) {
      return { ...records, fatal: { line, reason: SWALLOWING } };
    } else {records.rows.push(
        width === 1 && withoutLineEnd(text) === '""' && !dialect.unquoted ? [] : cells,
      );}
    records.lines.push(line);
    records.lineCount += countLines(text);
  }
  return records;
}

/** The line of each row, unless one with line breaks in it needs a closer look. */
function linesOf(
  rows: string[][],
  { delimiter, names, doubtsQuotes }: Dialect,
): number[] | undefined {
  const lines: number[] = [];
  let line = 0;
  for (const row of rows) {
    const record = row.join(delimiter);
    const breaks = countLines(record);
    const isSuspect = breaks > 0 &&
      (row.length !== names.length ||
        (doubtsQuotes && swallowsRows(record, delimiter, names.length)));
    if (isSuspect) return undefined;
    lines.push(line);
    line += 1 + breaks;
  }
  return lines;
}

function firstNumbers(count: number): number[] {
  const numbers: number[] = [];
  for (let i = 0; i < count; i++) numbers.push(i);
  return numbers;
}

export function parseBlock(block: Uint8Array | "oversize", dialect: Dialect): Records {
  const none = { rows: [], lines: [], lineCount: 0 };
  if (block === "oversize") return { ...none, fatal: { line: 0, reason: OVER_LIMIT } };
  const text = decodeOrNot(block);
  if (text === undefined) {
    return { ...none, fatal: { line: invalidLine(block)!, reason: NOT_UTF8 } };
  }
  const { rows, badQuoteAt } = parseRecords(text, dialect);
  const lineCount = countLines(text);
  const hasQuotedEmpty = dialect.names.length === 1 && /^""$/m.test(text);
  if (badQuoteAt !== undefined || hasQuotedEmpty) return parseOneByOne(block, dialect);
  const endsWithLine = text.endsWith("\n") || text.endsWith("\r");
  const hasLineEach = lineCount === rows.length - (endsWithLine ? 0 : 1);
  const lines = hasLineEach ? firstNumbers(rows.length) : linesOf(rows, dialect);
  return lines === undefined ? parseOneByOne(block, dialect) : { rows, lines, lineCount };
}
