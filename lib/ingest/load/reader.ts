/** Reads a CSV file as blocks of whole records in UTF-8, and hashes it on the way. */
import { createHash } from "node:crypto";
import { markedEncoding } from "../../support/csv/encoding.ts";
import { lastRecordEnd, nextLineEnd, nextRecordEnd } from "../../support/csv/records.ts";
import { detectDialect, type Dialect, type Hints } from "../dialect/dialect.ts";
import { NotUtf8Error, Utf8Detector } from "../dialect/encoding.ts";
import { findFootnotes } from "../dialect/footnotes.ts";
import { hidesRows } from "../dialect/quotes.ts";
import { FileError } from "../errors.ts";
import { invalidLine } from "./parse.ts";

export const BLOCK_BYTES = 64 * 1024;
export const RECORD_LIMIT = 16 * 2 ** 20;
const HEAD_BYTES = 2 ** 20;
/** How much is held back at all times, since the last lines may have to be left out. */
const FOOTER_BYTES = 2 ** 16;

/** In place of a block: the next record is over the limit. */
export const OVERSIZE = "oversize";
/** A view of the reader's buffer, which holds until the next block is asked for. */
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
  /** The notes below the table that were left out unasked. */
  footnotes: string[] = [];
  readonly #file: Deno.FsFile;
  readonly #hash = createHash("sha256");
  readonly #utf8Detector: Utf8Detector | undefined;
  #footerLines: number;
  #seeksFootnotes: boolean;
  #decoder: TextDecoder | undefined;
  /** What has been read and not yet given out. It is a view of `#buffer`. */
  #held = new Uint8Array(0);
  #buffer = new Uint8Array(0);
  #ended = false;

  constructor(file: Deno.FsFile, hints: Hints) {
    this.#file = file;
    this.#footerLines = hints.footer ?? 0;
    this.#seeksFootnotes = hints.footer === undefined;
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
      this.#held = this.#buffer = this.#transcode(this.#held);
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

  *blocks(blockBytes: number = BLOCK_BYTES, findEnd = lastRecordEnd): Generator<CsvBlock> {
    for (let size = blockBytes; this.#held.length > 0 || !this.#ended;) {
      while (this.#held.length < size + FOOTER_BYTES && !this.#ended) {
        this.#readMore(size + FOOTER_BYTES - this.#held.length);
      }
      this.#dropFooter(this.dialect.delimiter);
      if (this.#held.length < size + FOOTER_BYTES) this.#dropFootnotes();
      const held = this.#held;
      const last = this.#ended && held.length <= size;
      let end = last ? held.length : findEnd(held.subarray(0, size), this.dialect);
      if (size > RECORD_LIMIT && nextRecordEnd(held, 0, this.dialect) > RECORD_LIMIT) {
        if (!this.#startsWithOpenQuote()) return yield OVERSIZE;
        end = nextLineEnd(held, 0);
      }
      // Doubling keeps the searches for the end of a long record linear in all.
      size = end === 0 ? Math.min(2 * size, RECORD_LIMIT + blockBytes) : blockBytes;
      if (end === 0) continue;
      this.#held = held.subarray(end);
      yield held.subarray(0, end);
    }
  }

  /** Whether the lines after the first are rows. Then the first alone is a bad row. */
  #startsWithOpenQuote(): boolean {
    const { delimiter, names } = this.dialect;
    const text = new TextDecoder().decode(this.#held.subarray(0, HEAD_BYTES));
    return hidesRows(text, delimiter, names.length);
  }

  #dropFootnotes(): void {
    const found = this.#seeksFootnotes ? findFootnotes(this.#held, this.dialect) : undefined;
    this.#seeksFootnotes = false;
    if (found === undefined) return;
    this.#held = this.#held.subarray(0, found.start);
    this.footnotes = found.texts;
  }

  #dropFooter(delimiter: string): void {
    if (!this.#ended || this.#footerLines === 0) return;
    const length = lengthWithout(this.#held, this.#footerLines, delimiter);
    if (length < 0) throw new FileError("--footer is more lines than it has, or than 64 KiB hold");
    this.#held = this.#held.subarray(0, length);
    this.#footerLines = 0;
  }

  /** Moves what is held to the start of a buffer with room for `count` more bytes. */
  #makeRoom(count: number): void {
    const held = this.#held;
    const needed = held.length + count;
    if (needed > this.#buffer.length) {
      this.#buffer = new Uint8Array(needed);
      this.#buffer.set(held);
    } else this.#buffer.copyWithin(0, held.byteOffset, held.byteOffset + held.length);
    this.#held = this.#buffer.subarray(0, held.length);
  }

  #readMore(atLeast: number): void {
    const { length } = this.#held;
    const count = Math.max(atLeast, BLOCK_BYTES);
    this.#makeRoom(count);
    let end = length;
    while (end < length + count && !this.#ended) {
      const read = this.#file.readSync(this.#buffer.subarray(end, length + count));
      this.#ended = read === null;
      end += read ?? 0;
    }
    const fresh = this.#buffer.subarray(length, end);
    this.#hash.update(fresh);
    this.#utf8Detector?.see(fresh);
    this.bytesRead += fresh.length;
    if (this.#decoder !== undefined) {
      const converted = this.#transcode(fresh);
      this.#makeRoom(converted.length);
      this.#buffer.set(converted, length);
      end = length + converted.length;
    }
    this.#held = this.#buffer.subarray(0, end);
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
