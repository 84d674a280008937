/** Finds where records end, in bytes of any encoding that agrees with ASCII, and parses them. */
import { parseCsv, type Parsed } from "./csv.ts";

const QUOTE = 0x22;
const SPACE = 0x20;
const LF = 0x0a;
const CR = 0x0d;

/** How a file separates cells and records. An LF newline stands for CRLF too. */
export interface Separators {
  delimiter: string;
  newline: "\n" | "\r";
  /** Whether spaces after a delimiter are a part of it. */
  spaced?: boolean;
}

/** A quote opens a quoted cell only at the cell's start. Elsewhere it is text, as in `5" pipe`. */
function opensCell(
  bytes: Uint8Array,
  at: number,
  { delimiter, spaced }: Separators,
  newline: number,
): boolean {
  if (at === 0 || bytes[at - 1] === newline) return true;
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
  const newline = separators.newline === "\n" ? LF : CR;
  // Pairs of positions: the stretches that are outside quotes.
  const outside = [0];
  for (let from = 0; from >= 0;) {
    const quote = bytes.indexOf(QUOTE, from);
    if (quote >= 0 && !opensCell(bytes, quote, separators, newline)) from = quote + 1;
    else {
      outside.push(quote < 0 ? bytes.length : quote);
      from = quote < 0 ? -1 : afterQuoted(bytes, quote);
      if (from >= 0) outside.push(from);
    }
  }
  for (let i = outside.length - 2; i >= 0; i -= 2) {
    const found = bytes.subarray(outside[i], outside[i + 1]).lastIndexOf(newline);
    if (found >= 0) return outside[i] + found + 1;
  }
  return 0;
}

/** The end of the record that starts at `start`, or the end of the bytes. */
export function nextRecordEnd(bytes: Uint8Array, start: number, separators: Separators): number {
  const newline = separators.newline === "\n" ? LF : CR;
  for (let at = start; at >= 0 && at < bytes.length;) {
    if (bytes[at] === newline) return at + 1;
    at = bytes[at] === QUOTE && opensCell(bytes, at, separators, newline)
      ? afterQuoted(bytes, at)
      : at + 1;
  }
  return bytes.length;
}

export function parseRecords(text: string, { delimiter, newline, spaced }: Separators): Parsed {
  if (!spaced) return parseCsv(text, delimiter, newline);
  // Quoted cells are matched only to be stepped over.
  const cellStart = new RegExp(
    `(?:(${RegExp.escape(delimiter)}) *|(${newline})|^)("[^"]*(?:""[^"]*)*")?`,
    "g",
  );
  return parseCsv(text.replace(cellStart, "$1$2$3"), delimiter, newline);
}
