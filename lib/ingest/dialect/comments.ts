/** Which lines at the top are comments? The last of them may be a header that starts with `#`. */
import { countLines, nextLineEnd } from "../../support/csv/records.ts";
import { excerpt, FileError } from "../errors.ts";
import {
  commonWidth,
  type Head,
  isNamed,
  type Sampled,
  standsOut,
  textOf,
  valueColumns,
} from "./sample.ts";

export interface Comments {
  /** Where each starts, and where the last ends. */
  readonly starts: number[];
  readonly end: number;
}

/** None, unless something else follows them. */
export function leadingComments(head: Head, from: number): Comments | undefined {
  const starts: number[] = [];
  let end;
  for (let start = from; start < head.bytes.length; start = end) {
    end = nextLineEnd(head.bytes, start);
    const line = textOf(head, start, end);
    if (/^(#|\/\/|"# )/.test(line)) starts.push(start);
    else if (line.trim() !== "") return starts.length > 0 ? { starts, end: start } : undefined;
  }
}

function isHeader(head: Head, last: Sampled, rest: Sampled[]): boolean {
  if (rest.length === 0) return true;
  // A row with a number is no header, though it has a word such as DNS above other numbers.
  const hasOwnHeader = standsOut(rest) && isNamed(rest[0]);
  if (last.cells.length !== commonWidth(rest).width || hasOwnHeader) return false;
  const words = last.cells[0].split(/\s+/).length;
  if (last.cells.length === 1 && words > 1 && !/^\P{L}+$/u.test(rest[0].text)) return false;
  if (words === 1 || valueColumns(rest).length > 0) return true;
  if (words > 3) return false;
  const above = countLines(textOf(head, 0, last.start));
  throw new FileError(
    `${excerpt(last.text)} could be a comment or the header; ` +
      `use --skip ${above + 1} if it is a comment, or --skip ${above} if it is the header`,
  );
}

export function startOfTable(
  head: Head,
  { starts, end }: Comments,
  { hasHeader, sampleFrom }: { hasHeader: boolean; sampleFrom(start: number): Sampled[] },
): number {
  const rest = sampleFrom(end);
  const { width } = commonWidth(rest);
  const [last] = sampleFrom(starts.at(-1)!);
  if (last === undefined || (hasHeader && !isHeader(head, last, rest))) return end;
  // As wide as the table, and with no space after the #: a header such as `#id`, or a row such as `#fff`.
  const isRow = (start: number): boolean => {
    const [record] = sampleFrom(start);
    return record.cells.length === width && /^#[^ #]/.test(record.text);
  };
  const firstRow = starts.findLastIndex((start) => !isRow(start)) + 1;
  return starts[firstRow] ?? (hasHeader ? last.start : end);
}
