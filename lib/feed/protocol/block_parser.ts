/** Parses a block's requests: a line in the order of the manual by a regular expression, another usual one by
 * `JSON.parse`, and all else by the complete parser. Each is several times as fast as the next. */
import { OP_REMOVE, REQUEST_LIMIT } from "../kernel/layout.ts";
import type { Block } from "./block_cutter.ts";
import { Framer, skipSeparators } from "./framer.ts";
import {
  COMMAND_NAMES,
  decodeRequest,
  type FeedRequest,
  OP_ADD,
  OP_CONTAINS,
  OP_DONE,
} from "./request.ts";
import { countLines, LF, OPEN_BRACE } from "./text.ts";

type Visit = (request: FeedRequest, line: number) => void;

/** A large block is decoded in pieces of about this size, which stay in the cache. */
const PIECE_BYTES = 1 << 16;
const ID = /"id": ?(-?\d+|"[^"\\]*")[,}]/;
const IN_ORDER =
  // deno-lint-ignore no-control-regex
  /\{"command": ?"(ADD|REMOVE|CONTAINS)", ?"id": ?(0|[1-9]\d*), ?(?:"body": ?"([^"\\\x00-\x1f]*)", ?)?"timestamp": ?(-?(?:0|[1-9]\d{0,14})(?:\.\d+)?)\}\r?(?:\n|$)/y;
const LONE_CR = /\r(?!\n)/;

const decoder = new TextDecoder("utf-8", { fatal: true, ignoreBOM: true });
const encoder = new TextEncoder();

/** An ADD, a REMOVE or a CONTAINS with no further member, whose id and timestamp `JSON.parse` keeps as they are. */
function parseUsual(text: string): FeedRequest | undefined {
  if (!text.startsWith("{") || !(text.endsWith("}") || text.endsWith("}\r"))) return undefined;
  let parsed;
  try {
    parsed = JSON.parse(text);
  } catch {
    return undefined;
  }
  const { command, timestamp, body } = parsed;
  const op = COMMAND_NAMES.indexOf(command) + 1;
  const id = ID.exec(text)?.[1];
  const isUsual = op > 0 && op <= OP_CONTAINS && id !== undefined &&
    parsed.id === (id.startsWith('"') ? id.slice(1, -1) : Number(id)) &&
    typeof timestamp === "number" && Math.abs(timestamp) <= Number.MAX_SAFE_INTEGER &&
    Object.keys(parsed).length === (op === OP_ADD ? 4 : 3) &&
    (op !== OP_ADD || typeof body === "string");
  if (!isUsual) return undefined;
  return {
    op,
    id,
    timestamp,
    body: body && text.includes("\\") ? JSON.stringify(body).slice(1, -1) : body,
  };
}

/** Returns the line on which the bytes end. */
function parseAny(bytes: Uint8Array, firstLine: number, visit: Visit): number {
  const framer = new Framer();
  let [line, counted] = [firstLine, 0];
  for (let at = 0; (at = skipSeparators(bytes, at, bytes.length)) < bytes.length; framer.reset()) {
    line += countLines(bytes, counted, at);
    counted = at;
    const framed = framer.advance(bytes, at, bytes.length);
    at = framed < 0 ? bytes.length : framed;
    const request = framer.opensArray ? undefined : decodeRequest(bytes.subarray(counted, at));
    if (request !== undefined && request.op !== OP_DONE) visit(request, line);
  }
  return line + countLines(bytes, counted, bytes.length);
}

function decode(bytes: Uint8Array): string | undefined {
  try {
    return bytes.length > REQUEST_LIMIT ? undefined : decoder.decode(bytes);
  } catch {
    return undefined;
  }
}

function parsePiece(bytes: Uint8Array, firstLine: number, visit: Visit): number {
  const text = decode(bytes);
  if (text === undefined || (text.includes("\r") && LONE_CR.test(text))) {
    return parseAny(bytes, firstLine, visit);
  }
  let line = firstLine;
  for (let at = 0; at < text.length;) {
    IN_ORDER.lastIndex = at;
    const match = IN_ORDER.exec(text);
    if (match !== null && (match[1] !== "ADD" || match[3] !== undefined)) {
      at += match[0].length;
      const op = match[1] === "ADD" ? OP_ADD : match[1] === "REMOVE" ? OP_REMOVE : OP_CONTAINS;
      visit({ op, id: match[2], timestamp: Number(match[4]), body: match[3] }, line++);
      continue;
    }
    // A line that starts with `{` always begins a new request.
    const rest = text.slice(at, at = text.indexOf("\n{", at) + 1 || text.length);
    const request = rest.indexOf("\n") === rest.length - 1
      ? parseUsual(rest.slice(0, -1))
      : undefined;
    if (request === undefined) line = parseAny(encoder.encode(rest), line, visit);
    else visit(request, line++);
  }
  return line;
}

/** Calls `visit` with each request of a block, good or bad, and its line. */
export function parseBlock(input: Uint8Array, { start, end, line }: Block, visit: Visit): void {
  while (start < end) {
    let cut = Math.min(end, start + PIECE_BYTES);
    while (cut < end && (input[cut] !== OPEN_BRACE || input[cut - 1] !== LF)) cut++;
    line = parsePiece(input.subarray(start, cut), line, visit);
    start = cut;
  }
}
