import type { Store } from "../store/store.ts";
import type { Region } from "./run.ts";

/** Collects a thread's answers, and hands them to `write` when its buffer is full or flushed. */
export class Output {
  readonly #store: Store;
  readonly #start: number;
  readonly #limit: number;
  readonly #write: (bytes: Uint8Array) => void;
  readonly #encoder = new TextEncoder();
  #at: number;

  constructor(store: Store, { start, end }: Region, write: (bytes: Uint8Array) => void) {
    this.#store = store;
    this.#start = this.#at = start;
    this.#limit = end;
    this.#write = write;
    store.flush = (filled) => {
      this.#at = filled;
      this.flush();
      return start;
    };
  }

  flush(): void {
    const end = this.#at;
    this.#at = this.#start;
    if (end > this.#start) this.#write(this.#store.bytes.subarray(this.#start, end));
  }

  /** Answers the applied operations from `first` up to `end`. */
  answer(first: number, end: number): void {
    this.#at = this.#store.kernel.answer(this.#at, this.#limit, first, end);
  }

  refuse(id: string, message: string): void {
    this.#appendText(`{"success":false,"id":${id},"error":${JSON.stringify(message)}}\n`);
  }

  /** Answers a FEED from the entries of a snapshot. `spare` has room for as many. */
  listSnapshot(id: string, { start, end }: Region, spare: number): void {
    this.#appendText(`{"id":${id},"feed":[`);
    this.#at = this.#store.kernel.listSnapshot(this.#at, this.#limit, start, end, spare);
    this.#appendAscii("]}\n");
  }

  /** Answers a FEED straight from the store, which must not change meanwhile. */
  listStore(id: string): void {
    let opening = '{"body":"';
    this.#appendText(`{"id":${id},"feed":[`);
    this.#store.forEach((timestamp, body) => {
      this.#appendAscii(opening);
      opening = ',{"body":"';
      this.#append(body);
      this.#appendAscii('","timestamp":');
      this.#appendAscii(String(timestamp));
      this.#appendAscii("}");
    });
    this.#appendAscii("]}\n");
  }

  #appendAscii(text: string): void {
    if (this.#at + text.length > this.#limit) this.flush();
    const { bytes } = this.#store;
    const at = this.#at;
    for (let i = 0; i < text.length; i++) bytes[at + i] = text.charCodeAt(i);
    this.#at += text.length;
  }

  #appendText(text: string): void {
    this.#append(this.#encoder.encode(text));
  }

  #append(bytes: Uint8Array): void {
    if (this.#at + bytes.length > this.#limit) this.flush();
    if (this.#at + bytes.length > this.#limit) return this.#write(bytes);
    this.#store.bytes.set(bytes, this.#at);
    this.#at += bytes.length;
  }
}
