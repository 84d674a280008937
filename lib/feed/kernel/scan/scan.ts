/**
 * Turns requests into operations, straight from their bytes: an ADD, REMOVE or CONTAINS with its
 * keys in any order and letter case, any blanks, and unknown keys with any values.
 *
 * It accepts only what the complete parser accepts, with the same meaning, and stops before all else.
 * It never changes the input. There are no bounds checks: a span ends with a NUL, which no rule
 * accepts, and no rule passes a byte that it has not checked.
 */
import {
  OP_ADD,
  OP_BODY,
  OP_BODY_LENGTH,
  OP_BYTES,
  OP_CONTAINS,
  OP_HASH,
  OP_ID,
  OP_ID_LENGTH,
  OP_KEY,
  OP_KIND,
  OP_REMOVE,
  REQUEST_LIMIT,
  WORK_OPERATIONS,
} from "../layout";
import { digitsValue, naturalEnd, numberEnd, numberValue } from "./numbers";
import { copyEnd, copyString, plainEnd } from "./strings";
import { hashOf, keyOf } from "../table";
import { byteAt, CR, LF, OPEN_BRACE, QUOTE, SPACE, TAB } from "../text";
import { workspace } from "../workspace";

const DECLINED: usize = 0;
const MAX_DEPTH: u32 = 32;
/** Any whole number of this many digits is exact in a double. */
const EXACT_DIGITS: usize = 15;

/** How many operations the span has given, and how many line breaks the scanner has passed. */
export let operationCount: u32 = 0;
export let lineCount: u32 = 0;
/** Where the next rewritten body goes. */
export let rewriteAt: usize = 0;

/** Begins a span. `rewrites` has room for as many bytes as the span, and a margin. */
export function beginSpan(rewrites: usize): void {
  operationCount = 0;
  lineCount = 0;
  rewriteAt = rewrites;
}

/** @inline */
export function operationAt(index: u32): usize {
  return workspace + WORK_OPERATIONS + index * OP_BYTES;
}

/**
 * Whether the eight bytes at `at` are `text` in any letter case. `letters` has a space for each
 * letter of `text`, and `used` covers its length.
 * @inline
 */
function spells(at: usize, text: u64, letters: u64, used: u64): bool {
  return ((load<u64>(at) | letters) & used) == text;
}

/** @inline */
function firstBytes(count: u64): u64 {
  return <u64> -1 >> 64 - 8 * count;
}

/** Counts LF, CRLF and CR alike. */
function skipAnyBlanks(from: usize): usize {
  let at = from;
  while (true) {
    const byte = byteAt(at);
    if (byte == CR || (byte == LF && byteAt(at - 1) != CR)) lineCount++;
    else if (byte != SPACE && byte != TAB && byte != LF) return at;
    at++;
  }
}

/** @inline */
function skipBlanks(at: usize): usize {
  if (byteAt(at) > SPACE) return at;
  if (byteAt(at) == SPACE && byteAt(at + 1) > SPACE) return at + 1;
  return skipAnyBlanks(at);
}

/**
 * From the end of a key to its value.
 * @inline
 */
function valueAfter(keyEnd: usize): usize {
  const colon = byteAt(keyEnd) == code(":") ? keyEnd : skipAnyBlanks(keyEnd);
  return byteAt(colon) == code(":") ? skipBlanks(colon + 1) : DECLINED;
}

/** The end of any value that is not nested. */
function scalarEnd(at: usize): usize {
  if (byteAt(at) == QUOTE) {
    const plain = plainEnd(at + 1);
    const quote = byteAt(plain) == QUOTE ? plain : copyString(at + 1, rewriteAt);
    return quote == 0 ? DECLINED : quote + 1;
  }
  const word = load<u32>(at);
  if (word == packed("true") || word == packed("null")) return at + 4;
  if (word == packed("fals") && byteAt(at + 4) == code("e")) return at + 5;
  return numberEnd(at);
}

/** The end of any value. One that is very deep is left to the complete parser, which has the limit. */
function valueEnd(start: usize, depth: u32): usize {
  const opener = byteAt(start);
  if (opener != OPEN_BRACE && opener != code("[")) return scalarEnd(start);
  // At the start of a line it may begin a new request.
  if (depth == MAX_DEPTH || byteAt(start - 1) == LF || byteAt(start - 1) == CR) return DECLINED;
  const closer = opener + 2;
  let at = skipBlanks(start + 1);
  if (byteAt(at) == closer) return at + 1;
  while (true) {
    if (opener == OPEN_BRACE) at = byteAt(at) == QUOTE ? valueAfter(scalarEnd(at)) : DECLINED;
    at = skipBlanks(valueEnd(at, depth + 1));
    if (byteAt(at) != code(",")) break;
    at = skipBlanks(at + 1);
  }
  return byteAt(at) == closer ? at + 1 : DECLINED;
}

/** Passes a member that the protocol ignores. A key with an escape might spell a known one. */
function skipMember(at: usize): usize {
  if (byteAt(at) != QUOTE) return DECLINED;
  const quote = plainEnd(at + 1);
  if (byteAt(quote) != QUOTE) return DECLINED;
  const value = valueAfter(quote + 1);
  return value == DECLINED ? DECLINED : valueEnd(value, 0);
}

/** @inline */
function scanCommand(at: usize, op: usize): usize {
  if (spells(at, packed('"add"'), packed("\0   "), firstBytes(5))) {
    store<u32>(op, OP_ADD, OP_KIND);
    return at + 5;
  }
  if (spells(at, packed('"remove"'), packed("\0      "), firstBytes(8))) {
    store<u32>(op, OP_REMOVE, OP_KIND);
    return at + 8;
  }
  if (byteAt(at) != QUOTE || byteAt(at + 9) != QUOTE) return DECLINED;
  if (!spells(at + 1, packed("contains"), packed("        "), firstBytes(8))) return DECLINED;
  store<u32>(op, OP_CONTAINS, OP_KIND);
  return at + 10;
}

/** @inline */
function scanId(at: usize, op: usize): usize {
  let end = naturalEnd(at);
  if (end == DECLINED) end = byteAt(at) == QUOTE ? scalarEnd(at) : numberEnd(at);
  store<u32>(op, at, OP_ID);
  store<u32>(op, end - at, OP_ID_LENGTH);
  return end;
}

/** @inline */
function scanBody(at: usize, op: usize): usize {
  if (byteAt(at) != QUOTE) return DECLINED;
  const start = at + 1;
  const plain = plainEnd(start);
  if (byteAt(plain) != QUOTE) return scanRichBody(start, op);
  store<u32>(op, start, OP_BODY);
  store<u32>(op, plain - start, OP_BODY_LENGTH);
  return plain + 1;
}

function scanRichBody(start: usize, op: usize): usize {
  const quote = copyString(start, rewriteAt);
  if (quote == 0) return DECLINED;
  store<u32>(op, rewriteAt, OP_BODY);
  store<u32>(op, copyEnd - rewriteAt, OP_BODY_LENGTH);
  rewriteAt = copyEnd;
  return quote + 1;
}

/** @inline */
function setTimestamp(op: usize, timestamp: f64): void {
  const key = keyOf(timestamp);
  store<u64>(op, key, OP_KEY);
  store<u32>(op, hashOf(key), OP_HASH);
}

/** @inline */
function scanTimestamp(at: usize, op: usize): usize {
  const end = naturalEnd(at);
  if (end == DECLINED || end - at > EXACT_DIGITS) return scanAnyTimestamp(at, op);
  setTimestamp(op, <f64> <i64> digitsValue(at, end));
  return end;
}

function scanAnyTimestamp(at: usize, op: usize): usize {
  const quotes = <usize> (byteAt(at) == QUOTE);
  const end = numberEnd(at + quotes);
  if (end == DECLINED || (quotes != 0 && byteAt(end) != QUOTE)) return DECLINED;
  const timestamp = numberValue(at + quotes, end);
  if (isNaN(timestamp)) return DECLINED;
  setTimestamp(op, timestamp);
  return end + quotes;
}

const HAS_COMMAND = 1;
const HAS_ID = 2;
const HAS_TIMESTAMP = 4;
const HAS_BODY = 8;

/**
 * Fills in `op` from the request whose `{` is at `start`, and returns the request's end. A step that
 * declines gives address 0, whose byte is 0, so the next step declines in its turn.
 * @inline
 */
function scanRequest(start: usize, op: usize): usize {
  let at = start;
  let found = 0;
  do {
    at = skipBlanks(at + 1);
    if (
      spells(at, packed('"command'), packed("\0       "), firstBytes(8)) && byteAt(at + 8) == QUOTE
    ) {
      at = scanCommand(valueAfter(at + 9), op);
      found |= HAS_COMMAND;
    } else if (spells(at, packed('"id"'), packed("\0  "), firstBytes(4))) {
      at = scanId(valueAfter(at + 4), op);
      found |= HAS_ID;
    } else if (
      spells(at, packed('"timesta'), packed("\0       "), firstBytes(8)) &&
      spells(at + 8, packed('mp"'), packed("  "), firstBytes(3))
    ) {
      at = scanTimestamp(valueAfter(at + 11), op);
      found |= HAS_TIMESTAMP;
    } else if (spells(at, packed('"body"'), packed("\0    "), firstBytes(6))) {
      at = scanBody(valueAfter(at + 6), op);
      found |= HAS_BODY;
    } else {
      at = skipMember(at);
    }
    at = skipBlanks(at);
  } while (byteAt(at) == code(","));
  found |= select<i32>(0, HAS_BODY, load<u32>(op, OP_KIND) == OP_ADD);
  const whole = found == (HAS_COMMAND | HAS_ID | HAS_TIMESTAMP | HAS_BODY);
  return whole && byteAt(at) == code("}") && at - start < <usize> REQUEST_LIMIT ? at + 1 : DECLINED;
}

/** @inline */
function skipSeparators(from: usize): usize {
  if (load<u16>(from) == packed("\n{") && byteAt(from - 1) != CR) {
    lineCount++;
    return from + 1;
  }
  let at = skipAnyBlanks(from);
  while (byteAt(at) == code(",")) at = skipAnyBlanks(at + 1);
  return at;
}

/** Records requests from `from` on until there are `maxCount` operations, and returns where it stopped. */
export function scan(from: usize, maxCount: u32): usize {
  let at = skipSeparators(from);
  let count = operationCount;
  while (count < maxCount && byteAt(at) == OPEN_BRACE) {
    const lines = lineCount;
    const rewrites = rewriteAt;
    const end = scanRequest(at, operationAt(count));
    if (end == DECLINED) {
      lineCount = lines;
      rewriteAt = rewrites;
      break;
    }
    count++;
    at = skipSeparators(end);
  }
  operationCount = count;
  return at;
}

/** Records a request of the complete parser, which has put its id and then its body at `rewriteAt`. */
export function record(kind: u32, timestamp: f64, idLength: u32, bodyLength: u32): void {
  const op = operationAt(operationCount++);
  setTimestamp(op, timestamp);
  store<u32>(op, kind, OP_KIND);
  store<u32>(op, rewriteAt, OP_ID);
  store<u32>(op, idLength, OP_ID_LENGTH);
  store<u32>(op, rewriteAt + idLength, OP_BODY);
  store<u32>(op, bodyLength, OP_BODY_LENGTH);
  rewriteAt += idLength + bodyLength;
}
