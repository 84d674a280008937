/**
 * Parses the common request straight from its bytes: an ADD, REMOVE or CONTAINS on one line, with
 * the known keys in any order and letter case. It accepts only what the complete path accepts, with
 * the same meaning, and declines everything else with the bytes unchanged.
 *
 * There are no bounds checks: the span ends with a NUL, which no rule accepts.
 */
import type { Operations } from "./operations.ts";
import { OP_ADD, OP_CONTAINS, OP_REMOVE, readTimestamp } from "./request.ts";
import { StringScanner } from "./strings.ts";
import {
  CLOSE_BRACE,
  code,
  COLON,
  COMMA,
  DOT,
  firstFlagged,
  HIGH_BITS,
  MINUS,
  packed,
  packedEight,
  QUOTE,
  REQUEST_LIMIT,
  SPACE,
  TAB,
  ZERO,
} from "./text.ts";

export const DECLINED = -1;
/** Setting bit 5 makes a letter lower case. These masks do so for all, the last or the first bytes. */
export const FOLD_ALL = packed("    ");
export const FOLD_LAST_3 = packed("\0   ");
export const FOLD_FIRST_2 = packed("  ");
export const KEY_COM = packed('"com');
export const KEY_MAND = packed("mand");
export const KEY_ID = packed('"id"');
export const KEY_BOD = packed('"bod');
export const KEY_Y = code("y");
export const KEY_TIM = packed('"tim');
export const KEY_ESTA = packed("esta");
export const KEY_MP = packed("mp");
export const NAME_ADD = packed('"add');
export const NAME_REM = packed('"rem');
export const NAME_MOVE = packed("move");
export const NAME_CON = packed('"con');
export const NAME_TAIN = packed("tain");
export const NAME_S = code("s");
export const COMPACT_COMMAND = packedEight('{"comman');
export const COMPACT_ADD = packedEight('d":"ADD"');
export const COMPACT_REMOVE = packedEight('d":"REMO');
export const COMPACT_REMOVE_END = packed('VE",');
export const COMPACT_CONTAINS = packedEight('d":"CONT');
export const COMPACT_CONTAINS_END = packed("AINS");
export const COMPACT_ID = packed('","i');
export const COMPACT_ID_END = packed('id":');
export const COMPACT_BODY = packedEight(',"body":');
export const COMPACT_TIME = packedEight(',"timest');
export const COMPACT_TIME_END = packedEight('estamp":');
export const LETTER_E = code("e");
/** Up to this many digits, a decimal is exact in a double, and so is its power of ten. */
export const EXACT_DIGITS = 15;
export const JSON_NUMBER_START = /^-?(?:0|[1-9]\d*)(?:\.\d+)?(?:[eE][+-]?\d+)?/;

export const FOUR_ZEROS = packed("0000");
export const POWERS_OF_TEN = [1, 10, 100, 1000];

/** Flags the bytes over 9. Flags after the first may be wrong. */
export function nonDigits(word: number): number {
  return (word + 0x76767676 | word) & HIGH_BITS;
}

/** The number that four bytes from 0 to 9 spell, the lowest byte first. */
export function valueOfDigits(word: number): number {
  const pairs = (Math.imul(word, 10) + (word >> 8)) & 0x00ff00ff;
  return (Math.imul(pairs, 100) + (pairs >> 16)) & 0xffff;
}

export function skipSpaces(bytes: Uint8Array, from: number): number {
  let at = from;
  for (let byte; (byte = bytes[at]) <= SPACE && (byte === SPACE || byte === TAB);) at++;
  return at;
}

/** From where a key's closing quote should be to its value. */
export function skipToValue(bytes: Uint8Array, quote: number): number {
  if (bytes[quote] !== QUOTE) return DECLINED;
  const colon = bytes[quote + 1] === COLON ? quote + 1 : skipSpaces(bytes, quote + 1);
  return bytes[colon] === COLON ? skipSpaces(bytes, colon + 1) : DECLINED;
}

export class FastPath {
  readonly #strings = new StringScanner();
  /** A typed array, since a field that held a double would be boxed. */
  readonly #timestamp = new Float64Array(1);

  /** As `parse`, for the one spelling that encoders write: no blanks, the keys in the usual order. */
  parseCompact(bytes: Uint8Array, view: DataView, start: number, operations: Operations): number {
    if (view.getFloat64(start, true) !== COMPACT_COMMAND) return DECLINED;
    const strings = this.#strings, name = view.getFloat64(start + 8, true);
    let op = OP_ADD, id = start + '{"command":"ADD","id":'.length, body = 0, bodyEnd = 0;
    if (name === COMPACT_REMOVE && view.getInt32(start + 16, true) === COMPACT_REMOVE_END) {
      op = OP_REMOVE;
      id += 3;
    } else if (
      name === COMPACT_CONTAINS && view.getInt32(start + 16, true) === COMPACT_CONTAINS_END
    ) {
      op = OP_CONTAINS;
      id += 5;
    } else if (name !== COMPACT_ADD) return DECLINED;
    if (
      view.getInt32(id - 7, true) !== COMPACT_ID || view.getInt32(id - 4, true) !== COMPACT_ID_END
    ) {
      return DECLINED;
    }
    strings.unusual = 0;
    const idEnd = this.#idEnd(bytes, view, id);
    let at = idEnd;
    if (at < 0) return DECLINED;
    if (op === OP_ADD) {
      if (view.getFloat64(at, true) !== COMPACT_BODY || bytes[at + 8] !== QUOTE) return DECLINED;
      if ((bodyEnd = strings.closingQuote(bytes, view, body = at + 9)) < 0) return DECLINED;
      at = bodyEnd + 1;
    }
    if (view.getFloat64(at, true) !== COMPACT_TIME) return DECLINED;
    if (view.getFloat64(at + 5, true) !== COMPACT_TIME_END) return DECLINED;
    at = this.#number(bytes, view, at + 13);
    if (at < 0 || bytes[at] !== CLOSE_BRACE || at - start >= REQUEST_LIMIT) return DECLINED;
    if (strings.unusual > 0) bodyEnd = strings.normalise(bytes, view, body, bodyEnd);
    operations.record(op, this.#timestamp[0], id, idEnd, body, bodyEnd);
    return at + 1;
  }

  /** Records the request whose `{` is at `start`, and gives its end, or `DECLINED`. */
  parse(bytes: Uint8Array, view: DataView, start: number, operations: Operations): number {
    const strings = this.#strings;
    let op = 0, id = 0, idEnd = 0, body = 0, bodyEnd = 0, timed = false, at = start;
    strings.unusual = 0;
    do {
      at = skipSpaces(bytes, at + 1);
      const key = view.getInt32(at, true) | FOLD_LAST_3;
      if (key === KEY_COM && (view.getInt32(at + 4, true) | FOLD_ALL) === KEY_MAND) {
        if ((at = skipToValue(bytes, at + 8)) < 0) return DECLINED;
        const name = view.getInt32(at, true) | FOLD_LAST_3;
        if (name === NAME_ADD) {
          op = OP_ADD;
          at += 4;
        } else if (name === NAME_REM && (view.getInt32(at + 3, true) | FOLD_ALL) === NAME_MOVE) {
          op = OP_REMOVE;
          at += 7;
        } else if (
          name === NAME_CON && (view.getInt32(at + 4, true) | FOLD_ALL) === NAME_TAIN &&
          (bytes[at + 8] | SPACE) === NAME_S
        ) {
          op = OP_CONTAINS;
          at += 9;
        } else return DECLINED;
        if (bytes[at++] !== QUOTE) return DECLINED;
      } else if (key === KEY_ID) {
        if ((id = skipToValue(bytes, at + 3)) < 0) return DECLINED;
        if ((at = idEnd = this.#idEnd(bytes, view, id)) < 0) return DECLINED;
      } else if (
        key === KEY_TIM && (view.getInt32(at + 4, true) | FOLD_ALL) === KEY_ESTA &&
        (view.getUint16(at + 8, true) | FOLD_FIRST_2) === KEY_MP
      ) {
        if ((at = skipToValue(bytes, at + 10)) < 0) return DECLINED;
        if ((at = this.#number(bytes, view, at)) < 0) return DECLINED;
        timed = true;
      } else if (key === KEY_BOD && (bytes[at + 4] | SPACE) === KEY_Y) {
        if ((at = skipToValue(bytes, at + 5)) < 0 || bytes[at] !== QUOTE) return DECLINED;
        if ((bodyEnd = strings.closingQuote(bytes, view, body = at + 1)) < 0) return DECLINED;
        at = bodyEnd + 1;
      } else return DECLINED;
      at = skipSpaces(bytes, at);
    } while (bytes[at] === COMMA);
    if (bytes[at] !== CLOSE_BRACE || op === 0 || id === 0 || !timed) return DECLINED;
    if ((op === OP_ADD && body === 0) || at - start >= REQUEST_LIMIT) return DECLINED;
    if (strings.unusual > 0) bodyEnd = strings.normalise(bytes, view, body, bodyEnd);
    operations.record(op, this.#timestamp[0], id, idEnd, body, bodyEnd);
    return at + 1;
  }

  #idEnd(bytes: Uint8Array, view: DataView, start: number): number {
    const first = bytes[start];
    if (first === QUOTE) return this.#strings.closingQuote(bytes, view, start + 1) + 1 || DECLINED;
    const digits = first === MINUS ? start + 1 : start;
    let at = digits, others: number;
    while ((others = nonDigits(view.getInt32(at, true) ^ FOUR_ZEROS)) === 0) at += 4;
    at += firstFlagged(others);
    return at === digits || (bytes[digits] === ZERO && at > digits + 1) ? DECLINED : at;
  }

  #number(bytes: Uint8Array, view: DataView, start: number): number {
    const first = bytes[start] === MINUS ? start + 1 : start;
    let at = first, value = 0, digit: number, word: number, others: number;
    for (; (others = nonDigits(word = view.getInt32(at, true) ^ FOUR_ZEROS)) === 0; at += 4) {
      value = value * 10000 + valueOfDigits(word);
    }
    const count = firstFlagged(others);
    value = value * POWERS_OF_TEN[count] + valueOfDigits(word << 8 << 24 - 8 * count);
    at += count;
    if (at === first || (bytes[first] === ZERO && at > first + 1)) return DECLINED;
    if (bytes[at] === DOT) {
      let scale = 1;
      for (at++; (digit = bytes[at] - ZERO) >>> 0 < 10; at++, scale *= 10) {
        value = value * 10 + digit;
      }
      if (scale === 1) return DECLINED;
      value /= scale;
    }
    if (at - first > EXACT_DIGITS || (bytes[at] | SPACE) === LETTER_E) {
      return this.#longNumber(bytes, start);
    }
    this.#timestamp[0] = first === start ? value : -value;
    return at;
  }

  #longNumber(bytes: Uint8Array, start: number): number {
    let text = "";
    for (
      let at = start;
      at < start + 32 && bytes[at] !== COMMA && bytes[at] !== CLOSE_BRACE;
      at++
    ) {
      text += String.fromCharCode(bytes[at]);
    }
    // If this cuts a number short, the caller finds no delimiter after it, and declines.
    const number = JSON_NUMBER_START.exec(text)![0], value = readTimestamp(number);
    if (typeof value === "string") return DECLINED;
    this.#timestamp[0] = value;
    return start + number.length;
  }
}
