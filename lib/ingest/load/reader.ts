/** Reads a table's rows as blocks of whole records in UTF-8, and hashes its file on the way. */
import { createHash } from "node:crypto";
import {
  countLines,
  lastRecordEnd,
  nextLineEnd,
  nextRecordEnd,
} from "../../support/csv/records.ts";
import type { Dialect } from "../dialect/dialect.ts";
import { Utf8Detector } from "../dialect/encoding.ts";
import { hidesRows } from "../dialect/quotes.ts";
import { textOf } from "../layout/sample.ts";
import { FileError } from "../errors.ts";
import { invalidLine } from "./parse.ts";
import { TextReader } from "./text_reader.ts";

export const BLOCK_BYTES = 64 * 1024;
export const RECORD_LIMIT = 16 * 2 ** 20;
/** How much is held back at all times, since the last lines may have to be left out. */
export const FOOTER_BYTES = 2 ** 16;

/** In place of a block: the next record is over the limit. */
export const OVERSIZE = "oversize";
/** A view of the reader's buffer, which holds until the next block is asked for. */
export type CsvBlock = Uint8Array | typeof OVERSIZE;

/** The length of the first `count` lines, or of all. */
export function lengthOfLines(bytes: Uint8Array, count: number): number {
  let end = 0;
  for (let left = count; left > 0 && end < bytes.length; left--) end = nextLineEnd(bytes, end);
  return end;
}

/** `bytes` without its last `count` lines that hold anything. */
export function withoutFooter(bytes: Uint8Array, count: number, delimiter: string): Uint8Array {
  const isLineEnd = (at: number): boolean => bytes[at] === 0x0a || bytes[at] === 0x0d;
  const isFiller = (at: number): boolean =>
    bytes[at] <= 0x20 || bytes[at] === delimiter.charCodeAt(0);
  let end = bytes.length;
  for (let left = count; left > 0; left--) {
    while (end > 0 && isFiller(end - 1)) end--;
    if (end === 0) {
      throw new FileError(
        "--footer is more lines than it has, or than 64 KiB hold; use --last-line",
      );
    }
    while (end > 0 && !isLineEnd(end - 1)) end--;
  }
  return bytes.subarray(0, end);
}

/** One pass over a file. */
export class BlockReader {
  readonly text: TextReader;
  readonly #hash = createHash("sha256");
  readonly #utf8Detector: Utf8Detector | undefined;

  constructor(file: Deno.FsFile, encoding: string | undefined, readonly dialect: Dialect) {
    if (new TextDecoder(encoding).encoding !== "utf-8") this.#utf8Detector = new Utf8Detector();
    this.text = new TextReader(file, encoding, (bytes) => {
      this.#hash.update(bytes);
      this.#utf8Detector?.see(bytes);
    });
    for (let line = 1; line <= dialect.linesBefore; line++) {
      if (invalidLine(this.text.takeLine()) !== undefined) throw this.text.notUtf8At(line);
    }
  }

  /** Whether what has been read is plainly UTF-8, though the user named another encoding. */
  get contradictsHint(): boolean {
    return this.#utf8Detector?.isUtf8 ?? false;
  }

  /** The digest of the whole file, once all blocks have been read. */
  get sha256(): string {
    return this.#hash.copy().digest("hex");
  }

  *blocks(blockBytes: number = BLOCK_BYTES, findEnd = lastRecordEnd): Generator<CsvBlock> {
    const { text, dialect } = this;
    let { footer } = dialect;
    let linesLeft = dialect.lastLine - dialect.linesBefore;
    for (let size = blockBytes; linesLeft > 0 && (text.held.length > 0 || !text.hasEnded);) {
      text.fill(size + 2 * FOOTER_BYTES);
      if (text.hasEnded) {
        [text.held, footer] = [withoutFooter(text.held, footer, dialect.delimiter), 0];
      }
      const { held } = text;
      const last = text.hasEnded && held.length <= size;
      let end = last ? held.length : findEnd(held.subarray(0, size), dialect);
      if (size > RECORD_LIMIT && nextRecordEnd(held, 0, dialect) > RECORD_LIMIT) {
        // If the lines after the first are rows, the first alone is a bad row.
        if (!hidesRows(textOf(held, 0, 2 ** 20), dialect.delimiter, dialect.names.length)) {
          return yield OVERSIZE;
        }
        end = nextLineEnd(held, 0);
      }
      // Doubling keeps the searches for the end of a long record linear in all.
      size = end === 0 ? Math.min(2 * size, RECORD_LIMIT + blockBytes) : blockBytes;
      if (end === 0) continue;
      if (linesLeft < Infinity) {
        const lines = countLines(textOf(held, 0, end));
        if (lines >= linesLeft) end = lengthOfLines(held, linesLeft);
        linesLeft -= lines;
      }
      yield text.take(end);
    }
    for (; !text.hasEnded; text.fill(blockBytes)) text.take(text.held.length);
  }
}
