/** Works out from a file's first records how it is written, and refuses to guess where it cannot tell. */
import { countLines, nextLineEnd, type Separators } from "../../support/csv/records.ts";
import { excerpt, FileError } from "../errors.ts";
import { leadingComments, startOfTable } from "./comments.ts";
import { chooseDelimiter, isSpaced, NO_DELIMITER } from "./delimiter.ts";
import { checkHeader, checkWidth, joinHeader } from "./header.ts";
import { uniqueNames } from "./names.ts";
import { type Head, sample, type Sampled, standsOut, textOf } from "./sample.ts";
import { countTitles } from "./titles.ts";

/** What settles a file that is ambiguous. */
export interface Hints {
  /** One character, or `"none"` for one column. The default is whichever of `,` `;` tab and `|` fits best. */
  delimiter?: string;
  /** `"none"` if quotes are text. `'"'` says that a quoted cell is one, even if its lines look like rows. */
  quote?: '"' | "none";
  /** A label that `TextDecoder` knows. The default is what a byte-order mark says, UTF-8, or else a guess. */
  encoding?: string;
  /** The number of lines above the header. */
  skip?: number;
  /** False if the first row is data. The columns are then `column_1` and so on. */
  header?: boolean;
  /** How many rows the header has. Their cells are joined into one name for each column. */
  headerRows?: number;
  /** The number of lines at the end that are no data, not counting blank ones. */
  footer?: number;
  /** `"backslash"` if a quoted cell has `\"` for a quote, and `\\` for a backslash. */
  escape?: "backslash";
  /** Whether a row may leave out its last cells, which are then empty. */
  shortRows?: boolean;
  /** Cells that count as empty, such as `"NA"`, except in the columns that `text` names. */
  nulls?: readonly string[];
}

export interface Dialect extends Separators {
  /** Whether to watch for a stray quote that swallows rows. */
  doubtsQuotes: boolean;
  shortRows: boolean;
  /** The header's cells, trimmed, if there is one. */
  header: string[] | undefined;
  /** Unique, and none empty. */
  names: string[];
  /** The bytes and the lines before the first row of data. */
  dataStart: number;
  linesBefore: number;
  /** What was left out above the header. */
  notes: string[];
}

function titleNotes(titles: Sampled[]): string[] {
  return titles.map(({ cells }) =>
    `skipped ${excerpt(cells.filter(Boolean).join(" "))} above the header`
  );
}

export function detectDialect(head: Head, hints: Hints): Dialect {
  const opening = textOf(head, 0, Math.min(nextLineEnd(head.bytes, 0), 65536));
  if (opening.includes("\0")) {
    throw new FileError("it is not a text file; unpack it, or export it as CSV");
  }
  const declared = /^"?sep=(.)"?\1*[\r\n]*$/i.exec(opening)?.[1];
  let start = 0;
  for (
    let line = 0;
    line < Math.max(hints.skip ?? 0, declared ? 1 : 0) && start < head.bytes.length;
    line++
  ) {
    start = nextLineEnd(head.bytes, start);
  }
  const hasHeader = hints.header !== false;
  const unquoted = hints.quote === "none";
  const backslash = hints.escape === "backslash";
  const shortRows = hints.shortRows ?? false;
  const sampleFrom = (from: number, delimiter: string): Sampled[] =>
    sample(head, from, { delimiter, unquoted, backslash, spaced: delimiter !== " " }, hints.nulls);
  const linesAbove = (record: Sampled): number => countLines(textOf(head, 0, record.start));

  const comments = hints.skip === undefined ? leadingComments(head, start) : undefined;
  const given = hints.delimiter === "none" ? NO_DELIMITER : hints.delimiter ?? declared;
  const delimiter = given ?? chooseDelimiter((each) => sampleFrom(comments?.end ?? start, each));
  if (comments !== undefined) {
    start = startOfTable(head, comments, {
      hasHeader,
      sampleFrom: (from) => sampleFrom(from, delimiter),
    });
  }
  const records = sampleFrom(start, delimiter);
  const skipped = comments?.starts.filter((each) => each < start).length ?? 0;
  if (records.length === 0) {
    throw new FileError(
      head.isWhole ? "it is empty" : "its header has no end; is a quote left open?",
    );
  }

  const isGuessing = hints.skip === undefined && hints.headerRows === undefined && hasHeader;
  const titles = records.splice(0, isGuessing ? countTitles(records, linesAbove) : 0);
  if (isGuessing && !shortRows) checkWidth(records);
  if (isGuessing) checkHeader(records, linesAbove);
  const isHeaderInDoubt = isGuessing && records.length > 1 && !standsOut(records);
  const headerRows = records.slice(0, hasHeader ? hints.headerRows ?? 1 : 0);
  const header = hasHeader ? joinHeader(headerRows) : undefined;
  const dataStart = headerRows.at(-1)?.end ?? records[0].start;
  if (header?.some((cell) => /[\r\n]/.test(cell)) && dataStart === head.bytes.length) {
    throw new FileError(
      "its header has a quote that is left open; use --quote none if quotes are text",
    );
  }
  return {
    delimiter,
    unquoted,
    spaced: isSpaced(records[0], delimiter),
    backslash,
    shortRows,
    doubtsQuotes: hints.quote === undefined,
    header,
    names: uniqueNames(header ?? records[0].cells.map(() => "")),
    dataStart,
    linesBefore: countLines(textOf(head, 0, dataStart)),
    notes: [
      ...skipped > 0
        ? [`skipped ${skipped} comment ${skipped === 1 ? "line" : "lines"} at the top`]
        : [],
      ...titleNotes(titles),
      ...isHeaderInDoubt
        ? [`took ${excerpt(records[0].text)} as the header (--no-header if it is data)`]
        : [],
    ],
  };
}
