/** A run of parsed operations, copied out of the kernel's memory so that it can parse on while Redis works. */
import { Buffer } from "node:buffer";
import {
  OP_ADD,
  OP_BODY,
  OP_BODY_LENGTH,
  OP_BYTES,
  OP_ID,
  OP_ID_LENGTH,
  OP_KEY,
  OP_KIND,
  WORK_OPERATIONS,
} from "../kernel/layout.ts";
import type { Store } from "../store/store.ts";
import { COUNT_BYTES, KEY_BYTES } from "./store.ts";

/** MessagePack's marks for an array and a string with a length of 32 bits, and for a short string. */
const ARRAY_32 = 0xdd;
const STRING_32 = 0xdb;
const SHORT_STRING = 0xa0;
const MARK_32_BYTES = 5;
/** Copying by hand beats making a view up to about this length. */
const SHORT_COPY = 48;

const encoder = new TextEncoder();
const SUCCESS = encoder.encode('{"success":true,"id":');
const FAILURE = encoder.encode('{"success":false,"id":');
const ENDING = encoder.encode("}\n");

/** Returns the end of the copy. */
function copy(
  source: Uint8Array,
  start: number,
  length: number,
  target: Uint8Array,
  at: number,
): number {
  if (length > SHORT_COPY) target.set(source.subarray(start, start + length), at);
  else {
    for (let i = 0; i < length; i++) target[at + i] = source[start + i];
  }
  return at + length;
}

export class Batch {
  /** What the script takes. */
  readonly request: Buffer;
  /** Its first operation's place in its span. */
  readonly first: number;
  readonly #ids: Uint8Array;
  readonly #idStarts: Int32Array;

  constructor({ bytes, view, workspace }: Store, first: number, end: number) {
    const count = end - first;
    const base = workspace + WORK_OPERATIONS + first * OP_BYTES;
    const field = (index: number, offset: number): number =>
      view.getUint32(base + index * OP_BYTES + offset, true);
    let size = 2 * MARK_32_BYTES + count * (2 + KEY_BYTES);
    let idBytes = 0;
    for (let i = 0; i < count; i++) {
      idBytes += field(i, OP_ID_LENGTH);
      if (field(i, OP_KIND) === OP_ADD) {
        size += MARK_32_BYTES - 1 + COUNT_BYTES + field(i, OP_BODY_LENGTH);
      }
    }
    this.first = first;
    this.request = Buffer.alloc(size);
    this.#ids = new Uint8Array(idBytes);
    this.#idStarts = new Int32Array(count + 1);

    const { request } = this;
    const numbers = new DataView(request.buffer, request.byteOffset, size);
    const mark = (at: number, type: number, length: number): number => {
      request[at] = type;
      numbers.setUint32(at + 1, length);
      return at + MARK_32_BYTES;
    };
    let keyAt = mark(0, ARRAY_32, count);
    let at = mark(keyAt + count * (1 + KEY_BYTES), ARRAY_32, count);
    for (let i = 0; i < count; i++) {
      request[keyAt] = SHORT_STRING | KEY_BYTES;
      keyAt = copy(bytes, base + i * OP_BYTES + OP_KEY, KEY_BYTES, request, keyAt + 1);
      this.#idStarts[i + 1] = copy(
        bytes,
        field(i, OP_ID),
        field(i, OP_ID_LENGTH),
        this.#ids,
        this.#idStarts[i],
      );
      if (field(i, OP_KIND) !== OP_ADD) {
        request[at++] = field(i, OP_KIND);
        continue;
      }
      at = mark(at, STRING_32, COUNT_BYTES + field(i, OP_BODY_LENGTH));
      numbers.setUint32(at, 1, true);
      at = copy(bytes, field(i, OP_BODY), field(i, OP_BODY_LENGTH), request, at + COUNT_BYTES);
    }
  }

  idOf(index: number): string {
    return new TextDecoder().decode(
      this.#ids.subarray(this.#idStarts[index], this.#idStarts[index + 1]),
    );
  }

  /** The answers to its operations from `from` up to `to`, for each of which `results` has a 1 or a 0. */
  answers(results: string, from: number, to: number): Uint8Array {
    const starts = this.#idStarts;
    const text = new Uint8Array(
      starts[to] - starts[from] + (to - from) * (FAILURE.length + ENDING.length),
    );
    let at = 0;
    for (let i = from; i < to; i++) {
      const opening = results[i] === "1" ? SUCCESS : FAILURE;
      at = copy(opening, 0, opening.length, text, at);
      at = copy(this.#ids, starts[i], starts[i + 1] - starts[i], text, at);
      at = copy(ENDING, 0, ENDING.length, text, at);
    }
    return text.subarray(0, at);
  }
}
