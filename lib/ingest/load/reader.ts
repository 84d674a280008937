/** Reads a CSV file as blocks of whole records in UTF-8, and hashes it on the way. */
import { createHash } from "node:crypto";
import { markedEncoding } from "../../csv/encoding.ts";
import { lastRecordEnd, nextRecordEnd } from "../../csv/records.ts";
import { detectDialect, type Dialect, type Hints } from "../dialect/dialect.ts";
import { NotUtf8Error, Utf8Detector } from "../dialect/encoding.ts";
import { FileError } from "../errors.ts";
import { invalidLine } from "./parse.ts";

export const BLOCK_BYTES = 64 * 1024;
export const RECORD_LIMIT = 16 * 2 ** 20;
const HEAD_BYTES = 2 ** 20;
/** How much is held back at all times, if the last lines are to be left out. */
const FOOTER_BYTES = 2 ** 16;

/** In place of a block: the next record is over the limit. */
export const OVERSIZE = "oversize";
/** No two blocks are views of one buffer. */
export type CsvBlock = Uint8Array | typeof OVERSIZE;

/** The length of `bytes` without its last `count` lines that hold anything, or -1 if it has too few. */
function lengthWithout(bytes: Uint8Array, count: number, delimiter: string): number {
  const isLineEnd = (at: number): boolean => bytes[at] === 0x0a || bytes[at] === 0x0d;
  const isFiller = (at: number): boolean =>
    bytes[at] <= 0x20 || bytes[at] === delimiter.charCodeAt(0);
  let end = bytes.length;
  for (let left = count; left > 0; left--) {
    while (end > 0 && isFiller(end - 1)) end--;
    if (end === 0) return -1;
    while (end > 0 && !isLineEnd(end - 1)) end--;
  }
  return end;
}

/** One pass over a file. */
export class BlockReader {
  readonly dialect: Dialect;
  /** The name that `TextDecoder` has for it. */
  readonly encoding: string;
  /** Whether neither the user nor a byte-order mark has said what the encoding is. */
  readonly assumesUtf8: boolean;
  bytesRead = 0;
  readonly #file: Deno.FsFile;
  readonly #hash = createHash("sha256");
  readonly #utf8Detector: Utf8Detector | undefined;
  #footerLines: number;
  #decoder: TextDecoder | undefined;
  #held = new Uint8Array(0);
  #ended = false;

  constructor(file: Deno.FsFile, hints: Hints) {
    this.#file = file;
    this.#footerLines = hints.footer ?? 0;
    if (new TextDecoder(hints.encoding).encoding !== "utf-8") {
      this.#utf8Detector = new Utf8Detector();
    }
    file.seekSync(0, Deno.SeekMode.Start);
    this.#readMore(HEAD_BYTES);
    const marked = markedEncoding(this.#held);
    const encoding = (marked?.mark ? undefined : hints.encoding) ?? marked?.encoding;
    this.#held = this.#held.subarray(marked?.mark ?? 0);
    const decoder = new TextDecoder(encoding, { fatal: true });
    this.encoding = decoder.encoding;
    this.assumesUtf8 = encoding === undefined;
    if (decoder.encoding !== "utf-8") {
      this.#decoder = decoder;
      this.#held = this.#transcode(this.#held);
    }
    this.#dropFooter(hints.delimiter ?? ",");
    this.dialect = detectDialect({ bytes: this.#held, isWhole: this.#ended }, hints);
    const invalid = invalidLine(this.#held.subarray(0, this.dialect.dataStart));
    if (invalid !== undefined) throw this.notUtf8At(invalid + 1);
    this.#held = this.#held.subarray(this.dialect.dataStart);
  }

  /** Whether what has been read is plainly UTF-8, though the user named another encoding. */
  get contradictsHint(): boolean {
    return this.#utf8Detector?.isUtf8 ?? false;
  }

  notUtf8At(line: number): FileError {
    const error = new NotUtf8Error(line);
    return this.assumesUtf8 ? error : new FileError(error.message);
  }

  /** The digest of the whole file, once all blocks have been read. */
  get sha256(): string {
    return this.#hash.copy().digest("hex");
  }

  *blocks(): Generator<CsvBlock> {
    for (let size = BLOCK_BYTES; this.#held.length > 0 || !this.#ended;) {
      const wanted = size + (this.#footerLines > 0 ? FOOTER_BYTES : 0);
      if (this.#held.length < wanted) this.#readMore(wanted - this.#held.length);
      this.#dropFooter(this.dialect.delimiter);
      const held = this.#held;
      const last = this.#ended && held.length <= size;
      const end = last ? held.length : lastRecordEnd(held.subarray(0, size), this.dialect);
      if (size > RECORD_LIMIT && nextRecordEnd(held, 0, this.dialect) > RECORD_LIMIT) {
        return yield OVERSIZE;
      }
      // Doubling keeps the searches for the end of a long record linear in all.
      size = end === 0 ? Math.min(2 * size, RECORD_LIMIT + BLOCK_BYTES) : BLOCK_BYTES;
      if (end === 0) continue;
      this.#held = held.subarray(end);
      // What is left is copied only where that is the smaller part.
      if (held.byteOffset > 0 || this.#held.length > end) yield held.slice(0, end);
      else {
        this.#held = this.#held.slice();
        yield held.subarray(0, end);
      }
    }
  }

  #dropFooter(delimiter: string): void {
    if (!this.#ended || this.#footerLines === 0) return;
    const length = lengthWithout(this.#held, this.#footerLines, delimiter);
    if (length < 0) throw new FileError("--footer is more lines than it has, or than 64 KiB hold");
    this.#held = this.#held.subarray(0, length);
    this.#footerLines = 0;
  }

  #readMore(count: number): void {
    const { length } = this.#held;
    const bytes = new Uint8Array(length + count);
    let end = length;
    while (end < bytes.length && !this.#ended) {
      const read = this.#file.readSync(bytes.subarray(end));
      this.#ended = read === null;
      end += read ?? 0;
    }
    const fresh = bytes.subarray(length, end);
    this.#hash.update(fresh);
    this.#utf8Detector?.see(fresh);
    this.bytesRead += fresh.length;
    const converted = this.#decoder && this.#transcode(fresh);
    const joined = converted ? new Uint8Array(length + converted.length) : bytes.subarray(0, end);
    joined.set(this.#held);
    if (converted) joined.set(converted, length);
    this.#held = joined;
  }

  #transcode(bytes: Uint8Array): Uint8Array<ArrayBuffer> {
    try {
      return new TextEncoder().encode(this.#decoder!.decode(bytes, { stream: !this.#ended }));
    } catch {
      throw new FileError(
        `it is not valid ${
          this.#decoder!.encoding
        } within its first ${this.bytesRead} bytes; name its encoding with --encoding`,
      );
    }
  }
}
