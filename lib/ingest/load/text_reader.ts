/** Reads a file from its start as UTF-8, whatever its encoding, through one buffer. */
import { markedEncoding } from "../../support/csv/encoding.ts";
import { nextLineEnd } from "../../support/csv/records.ts";
import { NotUtf8Error } from "../dialect/encoding.ts";
import { FileError } from "../errors.ts";

const LEAST_READ = 2 ** 16;

export class TextReader {
  /** The name that `TextDecoder` has for it. */
  readonly encoding: string;
  bytesRead = 0;
  /** What has been read and not yet taken. It is a view of the buffer, which holds until the next read. */
  held: Uint8Array = new Uint8Array(0);
  hasEnded = false;
  /** Whether neither the user nor a byte-order mark has said what the encoding is. */
  readonly #assumesUtf8: boolean;
  readonly #file: Deno.FsFile;
  readonly #onRead: (bytes: Uint8Array) => void;
  #decoder: TextDecoder | undefined;
  #buffer = new Uint8Array(0);

  /** `onRead` gets the file's own bytes. */
  constructor(
    file: Deno.FsFile,
    label: string | undefined,
    onRead: (bytes: Uint8Array) => void = () => {},
  ) {
    this.#file = file;
    this.#onRead = onRead;
    file.seekSync(0, Deno.SeekMode.Start);
    this.fill(1);
    const marked = markedEncoding(this.held);
    const encoding = (marked?.mark ? undefined : label) ?? marked?.encoding;
    this.take(marked?.mark ?? 0);
    const decoder = new TextDecoder(encoding, { fatal: true });
    this.encoding = decoder.encoding;
    this.#assumesUtf8 = encoding === undefined;
    if (decoder.encoding !== "utf-8") {
      this.#decoder = decoder;
      this.held = this.#buffer = this.#transcode(this.held);
    }
  }

  notUtf8At(line: number): FileError {
    const error = new NotUtf8Error(line);
    return this.#assumesUtf8 ? error : new FileError(error.message);
  }

  /** Reads until `length` bytes are held, or the file ends. */
  fill(length: number): void {
    while (this.held.length < length && !this.hasEnded) this.#read(length - this.held.length);
  }

  take(length: number): Uint8Array {
    const taken = this.held.subarray(0, length);
    this.held = this.held.subarray(length);
    return taken;
  }

  /** The next line with its end, which is empty only at the end of the file. */
  takeLine(): Uint8Array {
    for (;; this.fill(2 * this.held.length + 1)) {
      const end = nextLineEnd(this.held, 0);
      // A CR near the end may be the first half of a CRLF.
      if (end + 8 < this.held.length || this.hasEnded) return this.take(end);
    }
  }

  skipLines(count: number): void {
    for (let left = count; left > 0 && this.takeLine().length > 0;) left--;
  }

  /** Moves what is held to the start of a buffer with room for `count` more bytes. */
  #makeRoom(count: number): void {
    const { held } = this;
    const needed = held.length + count;
    if (needed > this.#buffer.length) {
      this.#buffer = new Uint8Array(needed);
      this.#buffer.set(held);
    } else this.#buffer.copyWithin(0, held.byteOffset, held.byteOffset + held.length);
    this.held = this.#buffer.subarray(0, held.length);
  }

  #read(atLeast: number): void {
    const { length } = this.held;
    const count = Math.max(atLeast, LEAST_READ);
    this.#makeRoom(count);
    let end = length;
    while (end < length + count && !this.hasEnded) {
      const read = this.#file.readSync(this.#buffer.subarray(end, length + count));
      this.hasEnded = read === null;
      end += read ?? 0;
    }
    const fresh = this.#buffer.subarray(length, end);
    this.#onRead(fresh);
    this.bytesRead += fresh.length;
    if (this.#decoder !== undefined) {
      const converted = this.#transcode(fresh);
      this.#makeRoom(converted.length);
      this.#buffer.set(converted, length);
      end = length + converted.length;
    }
    this.held = this.#buffer.subarray(0, end);
  }

  #transcode(bytes: Uint8Array): Uint8Array<ArrayBuffer> {
    try {
      return new TextEncoder().encode(this.#decoder!.decode(bytes, { stream: !this.hasEnded }));
    } catch {
      throw new FileError(
        `it is not valid ${
          this.#decoder!.encoding
        } within its first ${this.bytesRead} bytes; name its encoding with --encoding`,
      );
    }
  }
}
