/** Finds where records end, in bytes of any encoding that agrees with ASCII, and parses them. */
import { parseCsv, type ParsedCsv, splitCsv } from "./csv.ts";

const QUOTE = 0x22;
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
function afterQuoted(bytes: Uint8Array, opening: number, { backslash }: Separators): number {
  for (let at = opening + 1;; at += 2) {
    if (backslash) {
      while (at < bytes.length && bytes[at] !== QUOTE) at += bytes[at] === BACKSLASH ? 2 : 1;
    }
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
      from = quote < 0 ? -1 : afterQuoted(bytes, quote, separators);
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
    at = opens ? afterQuoted(bytes, at, separators) : at + 1;
  }
  return bytes.length;
}

/** The position after a quoted cell, or the text's end. No one pattern: a long cell would overflow its stack. */
function afterQuotedText(text: string, opening: number, backslash: boolean): number {
  const stop = backslash ? /\\[^]|""|"/g : /""|"/g;
  stop.lastIndex = opening + 1;
  for (let match; (match = stop.exec(text)) !== null;) if (match[0] === '"') return stop.lastIndex;
  return text.length;
}

/** The same records as the parser reads them: with LF, doubled quotes, and no spaces after delimiters. */
function tidied(text: string, separators: Separators): string {
  const { delimiter, spaced, unquoted, backslash = false } = separators;
  const cellEnd = new RegExp(`(${RegExp.escape(delimiter)})${spaced ? " *" : ""}|\\r*\\n|\\r`, "g");
  let result = "";
  for (let at = 0; at < text.length;) {
    if (!unquoted && text[at] === '"') {
      const cell = text.slice(at, at = afterQuotedText(text, at, backslash));
      result += backslash ? cell.replace(/\\(["\\])/g, (_, c) => c === '"' ? '""' : c) : cell;
    }
    cellEnd.lastIndex = at;
    const match = cellEnd.exec(text);
    result += match === null ? text.slice(at) : text.slice(at, match.index) + (match[1] ?? "\n");
    at = match === null ? text.length : cellEnd.lastIndex;
  }
  return result;
}

export function parseRecords(text: string, separators: Separators): ParsedCsv {
  const { delimiter, spaced, unquoted } = separators;
  const hasCr = text.includes("\r");
  // CRLF is common, and its CR is quicker to take off each row afterwards.
  const needsTidying = spaced || separators.backslash || (hasCr && LONE_CR.test(text));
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
