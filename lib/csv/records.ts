/** Finds where records end, in bytes of any encoding that agrees with ASCII, and parses them. */
import { parseCsv, type ParsedCsv, splitCsv } from "./csv.ts";

const QUOTE = 0x22;
const SPACE = 0x20;
const LF = 0x0a;
const CR = 0x0d;

/** How a file separates cells. A line ends with LF, with CR, or with any CRs and then LF. */
export interface Separators {
  delimiter: string;
  /** Whether spaces after a delimiter are a part of it. */
  spaced?: boolean;
  /** Whether quotes are text like any other. */
  unquoted?: boolean;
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
function opensCell(bytes: Uint8Array, at: number, { delimiter, spaced }: Separators): boolean {
  if (at === 0 || bytes[at - 1] === LF || bytes[at - 1] === CR) return true;
  let before = at - 1;
  while (spaced && bytes[before] === SPACE) before--;
  return bytes[before] === delimiter.charCodeAt(0);
}

/** The position after the closing quote, or -1 if the bytes end first. */
function afterQuoted(bytes: Uint8Array, opening: number): number {
  for (let at = opening + 1;; at += 2) {
    at = bytes.indexOf(QUOTE, at);
    if (at < 0 || bytes[at + 1] !== QUOTE) return at < 0 ? -1 : at + 1;
  }
}

/** The end of the last whole record, or 0. `bytes` starts with a record. */
export function lastRecordEnd(bytes: Uint8Array, separators: Separators): number {
  // Pairs of positions: the stretches that are outside quotes.
  const outside = [0];
  for (let from = 0; from >= 0;) {
    const quote = separators.unquoted ? -1 : bytes.indexOf(QUOTE, from);
    if (quote >= 0 && !opensCell(bytes, quote, separators)) from = quote + 1;
    else {
      outside.push(quote < 0 ? bytes.length : quote);
      from = quote < 0 ? -1 : afterQuoted(bytes, quote);
      if (from >= 0) outside.push(from);
    }
  }
  // A CR at the very end may be the first half of a CRLF.
  let limit = bytes.length;
  while (bytes[limit - 1] === CR) limit--;
  for (let i = outside.length - 2; i >= 0; i -= 2) {
    for (let end = Math.min(outside[i + 1], limit); end > outside[i]; end--) {
      if (bytes[end - 1] === LF || bytes[end - 1] === CR) return end;
    }
  }
  return 0;
}

/** The end of the record that starts at `start`, or the end of the bytes. */
export function nextRecordEnd(bytes: Uint8Array, start: number, separators: Separators): number {
  for (let at = start; at >= 0 && at < bytes.length;) {
    if (bytes[at] === LF || bytes[at] === CR) return afterLineEnd(bytes, at);
    const opens = bytes[at] === QUOTE && !separators.unquoted && opensCell(bytes, at, separators);
    at = opens ? afterQuoted(bytes, at) : at + 1;
  }
  return bytes.length;
}

/** Takes out the spaces after delimiters if they are `spaced`, and makes every line end an LF. */
function tidied(text: string, { delimiter, spaced, unquoted }: Separators): string {
  // Quoted cells are matched only to be stepped over.
  const quoted = unquoted ? "()" : '("[^"]*(?:""[^"]*)*")?';
  const cellStart = `(?:(${RegExp.escape(delimiter)})${
    spaced ? " *" : ""
  }|(\\r*\\n|\\r)|^)${quoted}`;
  return text.replace(
    new RegExp(cellStart, "g"),
    (_, before = "", lineEnd, cell = "") => (lineEnd ? "\n" : before) + cell,
  );
}

export function parseRecords(text: string, separators: Separators): ParsedCsv {
  const { delimiter, spaced, unquoted } = separators;
  const hasCr = text.includes("\r");
  // CRLF is common, and its CR is quicker to take off each row afterwards.
  const needsTidying = spaced || (hasCr && LONE_CR.test(text));
  const plain = needsTidying ? tidied(text, separators) : text;
  const parsed = unquoted ? splitCsv(plain, delimiter) : parseCsv(plain, delimiter);
  if (!hasCr || needsTidying) return parsed;
  for (const row of parsed.rows) {
    while (row[row.length - 1].endsWith("\r")) {
      row[row.length - 1] = row[row.length - 1].slice(0, -1);
    }
  }
  return parsed;
}
