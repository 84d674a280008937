/** Finds where records end, in bytes of any encoding that agrees with ASCII, and parses them. */
import { parseCsv, type ParsedCsv, splitCsv } from "./csv.ts";

const TAB = 0x09;
const SPACE = 0x20;
const LF = 0x0a;
const CR = 0x0d;
const BACKSLASH = 0x5c;

/** How a file separates cells. A line ends with LF, with CR, or with any CRs and then LF. */
export interface Separators {
  delimiter: string;
  /** Whether spaces after a delimiter are a part of it. */
  spaced?: boolean;
  /** Whether quotes are text like any other. */
  unquoted?: boolean;
  /** Whether a backslash in a quoted cell escapes a quote or a backslash. */
  backslash?: boolean;
  /** Whether `'` quotes a cell, in place of `"`. */
  singleQuoted?: boolean;
  /** With a space as the delimiter: whether any run of spaces and tabs is one, and none at a line's ends. */
  aligned?: boolean;
  /** What starts a line that counts as blank. It is ASCII. */
  comment?: string;
}

export function quoteOf({ singleQuoted }: Separators): '"' | "'" {
  return singleQuoted ? "'" : '"';
}

const LONE_CR = /\r(?!\r*\n)/;

/** The number of line ends. */
export function countLines(text: string): number {
  if (text.includes("\r") && LONE_CR.test(text)) return text.match(/\r*\n|\r/g)!.length;
  let count = 0;
  for (let at = text.indexOf("\n"); at >= 0; at = text.indexOf("\n", at + 1)) count++;
  return count;
}

/** The position after the line end that starts at `at`. */
function afterLineEnd(bytes: Uint8Array, at: number): number {
  let end = at;
  while (bytes[end] === CR) end++;
  return bytes[end] === LF ? end + 1 : at + 1;
}

/** The end of the line that starts at `start`, whatever is quoted, or the end of the bytes. */
export function nextLineEnd(bytes: Uint8Array, start: number): number {
  return nextRecordEnd(bytes, start, { delimiter: "", unquoted: true });
}

/** A quote opens a quoted cell only at the cell's start. Elsewhere it is text, as in `5" pipe`. */
function opensCell(
  bytes: Uint8Array,
  at: number,
  { delimiter, spaced, aligned }: Separators,
): boolean {
  if (at === 0 || bytes[at - 1] === LF || bytes[at - 1] === CR) return true;
  let before = at - 1;
  while (spaced && bytes[before] === SPACE) before--;
  return bytes[before] === delimiter.charCodeAt(0) || (aligned === true && bytes[before] === TAB);
}

/** The position after the closing quote, or -1 if the bytes end first. */
function afterQuoted(bytes: Uint8Array, opening: number, { backslash }: Separators): number {
  const quote = bytes[opening];
  for (let at = opening + 1;; at += 2) {
    if (backslash) {
      while (at < bytes.length && bytes[at] !== quote) at += bytes[at] === BACKSLASH ? 2 : 1;
    }
    at = bytes.indexOf(quote, at);
    if (at < 0 || bytes[at + 1] !== quote) return at < 0 ? -1 : at + 1;
  }
}

/** The end of the last whole record, or 0. `bytes` starts with a record. */
export function lastRecordEnd(bytes: Uint8Array, separators: Separators): number {
  // A CR at the very end may be the first half of a CRLF.
  let limit = bytes.length;
  while (bytes[limit - 1] === CR) limit--;
  if (separators.comment !== undefined) {
    let start = 0;
    for (let end; (end = nextRecordEnd(bytes, start, separators)) < limit;) start = end;
    return start;
  }
  const mark = quoteOf(separators).charCodeAt(0);
  // Pairs of positions: the stretches that are outside quotes.
  const outside = [0];
  for (let from = 0; from >= 0;) {
    const quote = separators.unquoted ? -1 : bytes.indexOf(mark, from);
    if (quote >= 0 && !opensCell(bytes, quote, separators)) from = quote + 1;
    else {
      outside.push(quote < 0 ? bytes.length : quote);
      from = quote < 0 ? -1 : afterQuoted(bytes, quote, separators);
      if (from >= 0) outside.push(from);
    }
  }
  for (let i = outside.length - 2; i >= 0; i -= 2) {
    for (let end = Math.min(outside[i + 1], limit); end > outside[i]; end--) {
      if (bytes[end - 1] === LF || bytes[end - 1] === CR) return end;
    }
  }
  return 0;
}

/** The end of the record that starts at `start`, or the end of the bytes. */
export function nextRecordEnd(bytes: Uint8Array, start: number, separators: Separators): number {
  const { comment, unquoted } = separators;
  const isComment = comment?.split("").every((each, i) => bytes[start + i] === each.charCodeAt(0));
  const quote = unquoted || isComment ? -1 : quoteOf(separators).charCodeAt(0);
  for (let at = start; at >= 0 && at < bytes.length;) {
    if (bytes[at] === LF || bytes[at] === CR) return afterLineEnd(bytes, at);
    const opens = bytes[at] === quote && opensCell(bytes, at, separators);
    at = opens ? afterQuoted(bytes, at, separators) : at + 1;
  }
  return bytes.length;
}

/** The position after a quoted cell, or the text's end. No one pattern: a long cell would overflow its stack. */
function afterQuotedText(text: string, opening: number, backslash: boolean): number {
  const quote = text[opening];
  const stop = new RegExp(`${backslash ? "\\\\[^]|" : ""}${quote}{1,2}`, "g");
  stop.lastIndex = opening + 1;
  for (let match; (match = stop.exec(text)) !== null;) {
    if (match[0] === quote) return stop.lastIndex;
  }
  return text.length;
}

/** The same records as the parser reads them: with LF, doubled quotes, and no padding or comments. */
function tidied(text: string, separators: Separators): string {
  const { delimiter, spaced, unquoted, backslash = false, aligned, comment } = separators;
  const quote = quoteOf(separators);
  const cellEnd = new RegExp(
    aligned
      ? "[ \\t]*(?:\\r*\\n|\\r|$)|([ \\t]+)"
      : `(${RegExp.escape(delimiter)})${spaced ? " *" : ""}|\\r*\\n|\\r`,
    "g",
  );
  const lineStart = new RegExp(
    `${comment === undefined ? "" : `${RegExp.escape(comment)}[^\\r\\n]*|`}${
      aligned ? "[ \\t]*" : ""
    }`,
    "y",
  );
  const escaped = new RegExp(`\\\\([${quote}\\\\])`, "g");
  let result = "";
  let isLineStart = true;
  for (let at = 0; at < text.length;) {
    if (isLineStart) {
      lineStart.lastIndex = at;
      at += lineStart.exec(text)![0].length;
    }
    if (!unquoted && text[at] === quote) {
      const cell = text.slice(at, at = afterQuotedText(text, at, backslash));
      result += backslash ? cell.replace(escaped, (_, c) => c === quote ? c + c : c) : cell;
    }
    cellEnd.lastIndex = at;
    const match = cellEnd.exec(text);
    if (match === null) return result + text.slice(at);
    isLineStart = match[1] === undefined;
    result += text.slice(at, match.index) + (isLineStart ? "\n" : delimiter);
    at = cellEnd.lastIndex;
  }
  return result;
}

export function parseRecords(text: string, separators: Separators): ParsedCsv {
  const { delimiter, spaced, unquoted, backslash, aligned, comment } = separators;
  const hasCr = text.includes("\r");
  // CRLF is common, and its CR is quicker to take off each row afterwards.
  const needsTidying = spaced || backslash || aligned || comment !== undefined ||
    (hasCr && LONE_CR.test(text));
  const plain = needsTidying ? tidied(text, separators) : text;
  const parsed = unquoted
    ? splitCsv(plain, delimiter)
    : parseCsv(plain, delimiter, "\n", quoteOf(separators));
  if (!hasCr || needsTidying) return parsed;
  for (const row of parsed.rows) {
    while (row[row.length - 1].endsWith("\r")) {
      row[row.length - 1] = row[row.length - 1].slice(0, -1);
    }
  }
  return parsed;
}
