/**
 * Finds where a request ends, good or broken, in bytes that may arrive in any pieces.
 *
 * Between requests, blanks, byte-order marks, commas and the brackets of an enclosing array are
 * skipped. So framing needs no context, and any thread can start at the beginning of any request.
 * A request ends at the first of:
 *
 * - the bracket that closes it;
 * - a `{` that starts a line, or that is first on its line where the request could take no value;
 * - the end of its first line, if no continuation could mend it, so that a client is not left waiting.
 *
 * What starts with no bracket ends with its line, or before a `{` that follows a comma.
 */
import { REQUEST_LIMIT } from "../kernel/layout.ts";
import { scanLeniently } from "./request.ts";
import {
  BACKSLASH,
  CLOSE_BRACE,
  CLOSE_BRACKET,
  COLON,
  COMMA,
  CR,
  isMarkAt,
  LEFT_QUOTE,
  LF,
  OPEN_BRACE,
  OPEN_BRACKET,
  QUOTE,
  RIGHT_QUOTE,
  SPACE,
  TAB,
  UTF8_MARK,
} from "./text.ts";

const COLUMN_START = 0;
const COLUMN_INDENT = 1;
const COLUMN_TEXT = 2;

/** Skips what may stand between requests, but for the `[` of an array. */
export function skipSeparators(bytes: Uint8Array, from: number, end: number): number {
  let at = from;
  while (at < end) {
    const byte = bytes[at];
    const blank = byte === SPACE || byte === LF || byte === CR || byte === TAB;
    if (blank || byte === COMMA || byte === CLOSE_BRACKET) at++;
    else if (at + 3 <= end && isMarkAt(bytes, at)) at += 3;
    else break;
  }
  return at;
}

/** Passes bytes that mean nothing inside a string, up to `last` at most. */
function skipPlainText(bytes: Uint8Array, from: number, last: number): number {
  let at = from;
  while (at < last && bytes[at] > CR && bytes[at] !== QUOTE && bytes[at] !== BACKSLASH) at++;
  return at;
}

export class Framer {
  /** Whether all that was framed so far is the `[` of an array of requests, and blanks. */
  opensArray = false;
  /** Bytes of this request seen so far. */
  seen = 0;
  #depth = 0;
  #string: "" | "straight" | "curly" = "";
  #escaped = false;
  #sawStraightQuote = false;
  #firstLine = true;
  #column = COLUMN_TEXT;
  #lastToken = 0;
  #lastThree = 0;

  /** Starts on a new request. */
  reset(): void {
    this.opensArray = this.#escaped = this.#sawStraightQuote = false;
    this.seen = this.#depth = 0;
    this.#lastToken = this.#lastThree = 0;
    this.#string = "";
    this.#firstLine = true;
    this.#column = COLUMN_TEXT;
  }

  /**
   * Goes on from `from`, and returns the position after the request, or -1 if it needs more. Up to the
   * size limit, the bytes seen so far must still lie just before `from`.
   */
  advance(bytes: Uint8Array, from: number, end: number): number {
    const start = from - this.seen;
    for (let at = from; at < end; at++) {
      if (this.#string === "straight" && !this.#escaped) at = skipPlainText(bytes, at, end - 1);
      const byte = bytes[at];
      this.#lastThree = (this.#lastThree << 8 | byte) & 0xffffff;
      if (byte === LF || byte === CR) {
        if (this.#endsAtLineBreak(bytes, start, at)) return at;
      } else if (this.#string !== "") this.#insideString(byte);
      else if (byte === SPACE || byte === TAB) this.#column ||= COLUMN_INDENT;
      else if (this.#endsBefore(byte)) return at;
      else if (at === start && byte !== OPEN_BRACE && byte !== OPEN_BRACKET) this.#lastToken = byte;
      else if (this.#endsWith(byte, at === start)) return at + 1;
    }
    this.seen += end - from;
    return -1;
  }

  #endsAtLineBreak(bytes: Uint8Array, start: number, at: number): boolean {
    if (this.#firstLine && !this.opensArray) {
      if (this.#depth === 0 || this.#string !== "") return true;
      const checkable = at - start > 1 && at - start <= REQUEST_LIMIT;
      if (checkable && scanLeniently(bytes.subarray(start, at + 1)).fault === "unexpected") {
        return true;
      }
    }
    // A quote left open in a pretty-printed request must not hide the bracket that closes it.
    this.#string = "";
    this.#firstLine = this.#escaped = false;
    this.#column = COLUMN_START;
    return false;
  }

  #insideString(byte: number): void {
    if (this.#escaped) this.#escaped = false;
    else if (byte === BACKSLASH) this.#escaped = true;
    else if (this.#string === "straight" ? byte === QUOTE : this.#atCurlyQuote()) this.#string = "";
  }

  #atCurlyQuote(): boolean {
    return this.#lastThree === LEFT_QUOTE || this.#lastThree === RIGHT_QUOTE;
  }

  #endsBefore(byte: number): boolean {
    if (this.opensArray) return byte === OPEN_BRACE || byte === CLOSE_BRACKET;
    if (byte !== OPEN_BRACE) return false;
    if (this.#depth === 0) return this.#lastToken === COMMA;
    return this.#column === COLUMN_START ||
      (this.#column === COLUMN_INDENT && this.#depth === 1 && this.#lastToken !== COLON);
  }

  #endsWith(byte: number, first: boolean): boolean {
    this.opensArray = first && byte === OPEN_BRACKET;
    // A byte-order mark at the start of a line, where files were joined, takes up no column.
    const inMark = byte === UTF8_MARK >> 16 || (this.#lastThree & 0xffff) === UTF8_MARK >> 8 ||
      this.#lastThree === UTF8_MARK;
    if (inMark) return false;
    this.#column = COLUMN_TEXT;
    this.#lastToken = byte;
    if (this.#depth === 0 && !first) return false;
    if (byte === OPEN_BRACE || byte === OPEN_BRACKET) this.#depth++;
    else if (byte === CLOSE_BRACE || byte === CLOSE_BRACKET) return --this.#depth === 0;
    else if (byte === QUOTE) {
      this.#string = "straight";
      this.#sawStraightQuote = true;
    } else if (!this.#sawStraightQuote && this.#atCurlyQuote()) this.#string = "curly";
    return false;
  }
}

/** Whether the bytes from `start` to `end` are nothing, or a byte-order mark cut short. */
export function mayBecomeMark(bytes: Uint8Array, start: number, end: number): boolean {
  return end - start < 3 &&
    bytes.subarray(start, end).every((byte, i) => byte === (UTF8_MARK >> 16 - 8 * i & 0xff));
}
