import { Utf8 } from "../queue/codec.ts";
import type { Operations } from "./operations.ts";
import type { Store } from "./store.ts";
import { MARGIN, SPAN_BYTES, Text } from "./text.ts";

/** Collects responses, and hands them to `write`, which must take them all, when it is full. */
export class Responder {
  readonly #write: (bytes: Uint8Array) => void;
  #text = new Text(new Uint8Array(SPAN_BYTES + MARGIN));
  #used = 0;

  constructor(write: (bytes: Uint8Array) => void) {
    this.#write = write;
  }

  flush(): void {
    const used = this.#used;
    this.#used = 0;
    if (used > 0) this.#write(this.#text.bytes.subarray(0, used));
  }

  /** Answers applied operations, whose requests took `requestBytes` of `source`. */
  answer(operations: Operations, source: Text, requestBytes: number): void {
    this.#reserve(requestBytes);
    this.#used = operations.format(source.view, this.#text.view, this.#used);
  }

  refuse(id: string, message: string): void {
    this.#append(`{"success":false,"id":${id},"error":${JSON.stringify(message)}}\n`);
  }

  /** Streams the answer to a FEED. */
  list(id: string, store: Store): void {
    let opening = '{"body":"';
    this.#append(`{"id":${id},"feed":[`);
    store.forEach((timestamp, post, length) => {
      this.#appendAscii(opening);
      opening = ',{"body":"';
      this.#reserve(length);
      store.cells.read(post, this.#text.view, this.#used);
      this.#used += length;
      this.#appendAscii('","timestamp":');
      this.#appendAscii(String(timestamp));
      this.#appendAscii("}");
    });
    this.#appendAscii("]}\n");
  }

  #reserve(length: number): void {
    if (this.#used + length + MARGIN <= this.#text.bytes.length) return;
    this.flush();
    if (length + MARGIN > this.#text.bytes.length) {
      this.#text = new Text(new Uint8Array(2 * length));
    }
  }

  #appendAscii(text: string): void {
    this.#reserve(text.length);
    const bytes = this.#text.bytes, at = this.#used;
    for (let i = 0; i < text.length; i++) bytes[at + i] = text.charCodeAt(i);
    this.#used += text.length;
  }

  #append(text: string): void {
    const bytes = Utf8.encode(text);
    this.#reserve(bytes.length);
    this.#text.bytes.set(bytes, this.#used);
    this.#used += bytes.length;
  }
}
