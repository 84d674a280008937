/** Reads the parts of a file from which its layout is worked out: its start, its end, and lines that gave trouble. */
import { nextLineEnd } from "../../support/csv/records.ts";
import type { Hints } from "../dialect/dialect.ts";
import { chooseLayout, type Layout } from "../layout/layout.ts";
import { type Excerpt, textOf } from "../layout/sample.ts";
import { FileError } from "../errors.ts";
import { FOOTER_BYTES, lengthOfLines, withoutFooter } from "./reader.ts";
import { TextReader } from "./text_reader.ts";

const EXCERPT_BYTES = 2 ** 20;
/** How many lines above one that gave trouble are looked at. */
const LINES_ABOVE = 8;

/** How many lines to pass over so that the quotes up to `end` pair up. A record is then likely to start there. */
function linesInsideQuotes(bytes: Uint8Array, end: number): number {
  const isOdd = (from: number, to: number): boolean =>
    textOf(bytes, from, to).split('"').length % 2 === 0;
  let lines = 0;
  let at = 0;
  for (let isInside = isOdd(0, end); isInside; lines++) {
    const next = nextLineEnd(bytes, at);
    isInside = !isOdd(at, next);
    at = next;
  }
  return lines;
}

/** A spreadsheet may end in thousands of empty rows, which would be all of the sample. */
function withoutBlankEnd(bytes: Uint8Array, delimiter: string): Uint8Array {
  const last = bytes.findLastIndex((byte) => byte > 0x20 && byte !== delimiter.charCodeAt(0));
  return bytes.subarray(0, nextLineEnd(bytes, last + 1));
}

function excerptFrom(reader: TextReader, line: number, lastLine = Infinity): Excerpt {
  reader.fill(EXCERPT_BYTES);
  const length = lastLine === Infinity
    ? reader.held.length
    : lengthOfLines(reader.held, lastLine - line + 1);
  const isLast = reader.hasEnded || length < reader.held.length;
  return { bytes: reader.held.slice(0, length), line, isLast };
}

function lastExcerpt(file: Deno.FsFile, encoding: string): Excerpt {
  // An even place, for UTF-16. Other encodings find their step again at the first line's end.
  const start = Math.max(0, file.statSync().size - FOOTER_BYTES);
  const raw = new Uint8Array(FOOTER_BYTES + 1);
  file.seekSync(start - start % 2, Deno.SeekMode.Start);
  const text = new TextDecoder(encoding).decode(raw.subarray(0, file.readSync(raw) ?? 0));
  let bytes = new TextEncoder().encode(text);
  bytes = bytes.subarray(nextLineEnd(bytes, 0));
  bytes = bytes.subarray(lengthOfLines(bytes, linesInsideQuotes(bytes, bytes.length)));
  return { bytes, line: Infinity, isLast: true };
}

function readExcerpts(
  file: Deno.FsFile,
  encoding: string | undefined,
  hints: Hints,
  lines: number[],
): Excerpt[] {
  const reader = new TextReader(file, encoding);
  let line = (hints.skip ?? 0) + 1;
  reader.skipLines(line - 1);
  const excerpts = [excerptFrom(reader, line, hints.lastLine)];
  for (const wanted of lines.toSorted((a, b) => a - b)) {
    if (wanted - LINES_ABOVE <= line || wanted > (hints.lastLine ?? Infinity)) continue;
    reader.skipLines(wanted - LINES_ABOVE - line);
    reader.fill(EXCERPT_BYTES);
    const inside = linesInsideQuotes(reader.held, lengthOfLines(reader.held, LINES_ABOVE));
    reader.skipLines(inside);
    excerpts.push(excerptFrom(reader, line = wanted - LINES_ABOVE + inside, hints.lastLine));
  }
  const hasEnd = excerpts.at(-1)!.isLast || hints.lastLine !== undefined;
  // Only the last is sampled to its end.
  const earlier = excerpts.slice(0, -1).map((each) => ({ ...each, isLast: false }));
  return [...earlier, excerpts.at(-1)!, ...hasEnd ? [] : [lastExcerpt(file, reader.encoding)]];
}

/** `lines` are those that gave trouble under an earlier layout. */
export function findLayout(
  file: Deno.FsFile,
  given: Hints,
  keepsBadRows: boolean,
  lines: number[],
  hasColumn?: (name: string) => boolean,
): Layout {
  const reader = new TextReader(file, given.encoding);
  const declared = /^"?sep=(.)"?\1*[\r\n]*$/i.exec(
    textOf(reader.held, 0, nextLineEnd(reader.held.subarray(0, 4096), 0)),
  )?.[1];
  const read = new Map<string, Excerpt[]>();
  const excerptsFor = ({ skip, lastLine, footer = 0 }: Hints, delimiter: string): Excerpt[] => {
    const key = `${skip} ${lastLine}`;
    if (!read.has(key)) {
      read.set(
        key,
        readExcerpts(file, given.encoding, {
          skip: Math.max(skip ?? 0, declared ? 1 : 0),
          lastLine,
        }, lines),
      );
    }
    const excerpts = read.get(key)!;
    const last = excerpts.at(-1)!;
    return excerpts.with(-1, {
      ...last,
      bytes: last.isLast
        ? withoutBlankEnd(withoutFooter(last.bytes, footer, delimiter), delimiter)
        : last.bytes,
    });
  };
  const [{ bytes }] = excerptsFor({ skip: given.skip }, ",");
  if (bytes.subarray(0, nextLineEnd(bytes, 0)).includes(0)) {
    throw new FileError("it is not a text file; unpack it, or export it as CSV");
  }
  return chooseLayout({
    excerptsFor,
    hints: { ...given, delimiter: given.delimiter ?? declared },
    keepsBadRows,
    hasColumn,
  });
}
