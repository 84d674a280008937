/** The complete path: what one framed request means, however it was written. */
import { OP_ADD, OP_CONTAINS, OP_REMOVE, REQUEST_LIMIT } from "../kernel/layout.ts";
import { JsonScan } from "./json_scan.ts";
import { DEPTH_LIMIT } from "./text.ts";

export { OP_ADD, OP_CONTAINS, OP_REMOVE };
/** The kinds of request beside those that the kernel applies. */
export const OP_FEED = 4;
export const OP_DONE = 5;
export const OP_BAD = 6;
/** In the order of their codes. */
export const COMMAND_NAMES = ["ADD", "REMOVE", "CONTAINS", "FEED", "DONE"];
const DECIMAL = /^[+-]?(?=\.?\d)(\d*)(?:\.(\d*))?(?:[eE]([+-]?\d+))?$/;
/** How much of a request over the limit is searched for its id. */
const OVERSIZE_HEAD = 65536;

export interface FeedRequest {
  readonly op: number;
  /** As written, or `null`. */
  readonly id: string;
  readonly timestamp?: number;
  /** As `JSON.stringify` would write it, without the quotes. */
  readonly body?: string;
  readonly error?: string;
}

const STRICT = new TextDecoder("utf-8", { fatal: true, ignoreBOM: true });
const LENIENT = new TextDecoder("utf-8", { ignoreBOM: true });

function straightenQuotes(text: string): string {
  return text.includes('"') ? text : text.replace(/[“”]/g, '"');
}

export function scanLeniently(bytes: Uint8Array): JsonScan {
  return new JsonScan(straightenQuotes(LENIENT.decode(bytes)));
}

function excerpt(text: string): string {
  return text.length > 40 ? `${text.slice(0, 40).toWellFormed()}...` : text;
}

function idOf(scan: JsonScan): string {
  const id = scan.members.get("id");
  return id !== undefined && /^["\d-]/.test(id) ? id : "null";
}

export function decodeRequest(bytes: Uint8Array): FeedRequest {
  if (bytes.length > REQUEST_LIMIT) {
    const id = idOf(scanLeniently(bytes.subarray(0, OVERSIZE_HEAD)));
    return { op: OP_BAD, id, error: `the request is over the limit of ${REQUEST_LIMIT >> 20} MiB` };
  }
  let text: string;
  try {
    text = straightenQuotes(STRICT.decode(bytes));
  } catch {
    const id = idOf(scanLeniently(bytes));
    return {
      op: OP_BAD,
      id: id.includes("\ufffd") ? "null" : id,
      error: "bytes that are not UTF-8",
    };
  }
  const scan = new JsonScan(text);
  const id = idOf(scan);
  const meaning = scan.fault
    ? describeFault(scan, text)
    : text[0] === "{"
    ? interpretMembers(scan.members, id)
    : `a request must be a JSON object, not ${excerpt(text.trim())}`;
  return typeof meaning === "string" ? { op: OP_BAD, id, error: meaning } : meaning;
}

function describeFault(scan: JsonScan, text: string): string {
  if (scan.fault === "deep") return `the request is nested deeper than the limit of ${DEPTH_LIMIT}`;
  const rest = text.slice(scan.at, scan.at + 80).trim().split(/[\r\n]/)[0];
  return rest === ""
    ? "broken JSON: the request is cut short"
    : `broken JSON at character ${scan.at + 1}: unexpected ${excerpt(rest)}`;
}

/** The request, or what is wrong with it. Members that its command does not use are ignored. */
function interpretMembers(members: Map<string, string>, id: string): FeedRequest | string {
  const command = members.get("command");
  if (command === undefined) return "the request needs a command";
  if (command[0] !== '"') return `the command must be a string, not ${excerpt(command)}`;
  const name = JSON.parse(command).trim().replace(/[a-z]+/g, (run: string) => run.toUpperCase());
  const op = COMMAND_NAMES.indexOf(name) + 1;
  if (op === 0) return `unknown command ${excerpt(command)}; use ${COMMAND_NAMES.join(", ")}`;
  if (op === OP_DONE) return { op, id };
  if (id === "null") {
    const written = members.get("id");
    return written
      ? `the id must be a number or a string, not ${excerpt(written)}`
      : `${name} needs an id`;
  }
  if (op === OP_FEED) return { op, id };
  const written = members.get("timestamp");
  if (written === undefined) return `${name} needs a timestamp`;
  const timestamp = readTimestamp(written[0] === '"' ? JSON.parse(written).trim() : written);
  if (typeof timestamp === "string") return `the timestamp ${excerpt(written)} ${timestamp}`;
  if (op !== OP_ADD) return { op, id, timestamp };
  const body = members.get("body");
  if (body === undefined) return "ADD needs a body";
  if (body[0] !== '"') return `the body must be a string, not ${excerpt(body)}`;
  return { op, id, timestamp, body: JSON.stringify(JSON.parse(body)).slice(1, -1) };
}

/** The number, or what is wrong with it. */
export function readTimestamp(text: string): number | string {
  if (!DECIMAL.test(text)) return "is not a number";
  const value = Number(text);
  if (!Number.isFinite(value)) return "is too large for a double";
  if (Math.abs(value) <= Number.MAX_SAFE_INTEGER) return value;
  const [digits, exponent] = significantDigits(text);
  const [printed, printedExponent] = significantDigits(String(value));
  if (exponent < 0 || (digits === printed && exponent === printedExponent)) return value;
  return `is an integer that a double cannot keep apart from ${value}`;
}

/** A non-zero decimal as digits with no zero at either end, and the power of ten of the last. */
function significantDigits(text: string): [string, number] {
  const [, whole, fraction = "", exponent = "0"] = DECIMAL.exec(text)!;
  const all = whole + fraction;
  let end = all.length;
  while (all[end - 1] === "0") end--;
  return [all.slice(all.search(/[1-9]/), end), Number(exponent) + whole.length - end];
}
