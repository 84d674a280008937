/**
 * From a block's bytes to pages, with no string for a usual cell. This is a shortcut for `parseBlock` and
 * `convert`, which define the result. It gives up on a block that has anything unusual, such as a bad row.
 */
import { isUtf8 } from "node:buffer";
import * as kinds from "../dialect/kinds.ts";
import { type Conversion, repeatsHeader, type RowsSummary, valueOf } from "../load/convert.ts";
import { parseBlock } from "../load/parse.ts";
import type { Column } from "../load/schema.ts";
import type { PageWriter } from "./pages.ts";

const QUOTE = 0x22;
const LF = 0x0a;
const CR = 0x0d;
const MINUS = 0x2d;
const ZERO = 0x30;
/** A longer row is not read again to see whether it has totals. */
const TOTALS_BYTES = 2 ** 14;
const GIVE_UP = -1;
/** In place of a kind: only the cell's string can tell. */
const UNKNOWN = -1;

/** The bytes that no number has, in any notation. */
const NEVER_IN_NUMBER = Uint8Array.from(
  { length: 256 },
  (_, byte) => byte < 0x80 && !kinds.NUMBER_LIKE.test(String.fromCharCode(byte)) ? 1 : 0,
);
const POWERS_OF_TEN = Float64Array.from({ length: 16 }, (_, i) => Number(`1e${i}`));
const decoder = new TextDecoder("utf-8", { ignoreBOM: true });
const encoder = new TextEncoder();

const isVisible = (byte: number): boolean => byte > 0x20 && byte < 0x7f;

/** Whether each line of a record could be a whole row, which `swallowsRows` needs. */
function mightSwallowRows(record: Uint8Array, delimiter: number, width: number): boolean {
  let cells = 1;
  let hasText = false;
  for (let at = 0; at <= record.length; at++) {
    const byte = at < record.length ? record[at] : LF;
    if (byte === LF) {
      if (hasText && cells !== width) return false;
      cells = 1;
      hasText = false;
    } else if (byte === delimiter) cells++;
    else hasText ||= isVisible(byte) && byte !== QUOTE;
  }
  return width > 1;
}

class Scanner {
  readonly #block: Uint8Array;
  readonly #conversion: Conversion;
  readonly #writer: PageWriter;
  /** The writer's buffer, where the block is followed by an LF. Quoted cells are unescaped in place. */
  #bytes: Uint8Array;
  readonly #end: number;
  readonly #delimiter: number;
  readonly #quote: number;
  readonly #columns: Column[];
  readonly #nulls: Uint8Array[];
  readonly #mayBeNull: boolean[];
  /** For each cell of the present record. */
  readonly #starts: Int32Array;
  readonly #ends: Int32Array;
  readonly #kinds: Int32Array;
  /** The value, if the cell has only digits and a mark that is taken as decimal. Otherwise NaN. */
  readonly #numbers: Float64Array;
  readonly #evidence: Int32Array;
  #cells = 0;
  #lineCount = 0;

  constructor(block: Uint8Array, conversion: Conversion, writer: PageWriter) {
    const { dialect: { names, delimiter, unquoted }, schema, nulls } = conversion;
    this.#block = block;
    this.#conversion = conversion;
    this.#writer = writer;
    this.#bytes = writer.bytes;
    this.#end = writer.inputStart + block.length;
    this.#bytes[this.#end] = LF;
    this.#delimiter = delimiter.charCodeAt(0);
    this.#quote = unquoted ? -1 : QUOTE;
    this.#columns = schema?.columns ?? [];
    this.#nulls = nulls?.words.map((word) => encoder.encode(word)) ?? [];
    this.#mayBeNull = names.map((_, i) => nulls?.columns.includes(i) ?? false);
    this.#starts = new Int32Array(names.length);
    this.#ends = new Int32Array(names.length);
    this.#kinds = new Int32Array(names.length);
    this.#numbers = new Float64Array(names.length);
    this.#evidence = new Int32Array(names.length);
  }

  run(): RowsSummary | undefined {
    const { dialect } = this.#conversion;
    const width = dialect.names.length;
    const base = this.#writer.inputStart;
    const secondName = width > 1 && dialect.header ? encoder.encode(dialect.header[1]) : undefined;
    let rows = 0;
    let lastStart = 0;
    let lastEnd = 0;
    for (let end = base; end < this.#end;) {
      const start = end;
      const line = this.#lineCount;
      end = this.#split(start);
      if (end === GIVE_UP) return undefined;
      if (this.#cells === 1 && this.#ends[0] === start) continue;
      if (!this.#fillShortRow() || !this.#hasText()) return undefined;
      if (this.#lineCount - line > (end > this.#end ? 0 : 1) && dialect.doubtsQuotes) {
        const record = this.#block.subarray(start - base, end - base);
        if (mightSwallowRows(record, this.#delimiter, width)) return undefined;
      }
      if (secondName !== undefined && this.#equals(1, secondName)) {
        const cells = Array.from(this.#starts, (_, i) => this.#textOf(i));
        if (repeatsHeader(cells, dialect)) return undefined;
      }
      if (!this.#store()) return undefined;
      rows++;
      lastStart = start - base;
      lastEnd = end - base;
    }
    const lastRecord = this.#block.slice(lastStart, Math.min(lastEnd, lastStart + TOTALS_BYTES));
    const [last] = lastRecord.length < TOTALS_BYTES ? parseBlock(lastRecord, dialect).rows : [[]];
    return {
      rows,
      last: Array.isArray(last) ? last : undefined,
      evidence: { input: [...this.#evidence], output: new Map() },
      lineCount: this.#lineCount,
      bad: [],
      dropped: 0,
    };
  }

  /** Finds the cells of the record that starts at `at`, and returns its end. */
  #split(at: number): number {
    const bytes = this.#bytes;
    const delimiter = this.#delimiter;
    const width = this.#starts.length;
    for (let cell = 0;; cell++) {
      let start = at;
      let end = 0;
      let byte = bytes[at];
      if (byte === this.#quote) {
        end = ++start;
        for (at = start;; at++) {
          byte = bytes[at];
          if (byte <= QUOTE) {
            if (byte === QUOTE) {
              if (bytes[++at] !== QUOTE) break;
            } else if (byte === LF) {
              if (at >= this.#end) return GIVE_UP;
              this.#lineCount++;
            } else if (byte === CR && bytes[at + 1] !== LF) return GIVE_UP;
          }
          bytes[end++] = byte;
        }
        byte = bytes[at];
      } else {
        while (byte !== delimiter && byte !== LF && byte !== CR) byte = bytes[++at];
        end = at;
      }
      if (cell < width) {
        this.#starts[cell] = start;
        this.#ends[cell] = end;
      } else if (end > start) return GIVE_UP;
      at++;
      if (byte === delimiter) continue;
      if (byte === CR && at < this.#end) byte = bytes[at++];
      if (byte !== LF) return GIVE_UP;
      if (at <= this.#end) this.#lineCount++;
      this.#cells = cell + 1;
      return at;
    }
  }

  #fillShortRow(): boolean {
    for (let i = this.#cells; i < this.#starts.length; i++) {
      if (!this.#conversion.dialect.shortRows) return false;
      this.#ends[i] = this.#starts[i];
    }
    return true;
  }

  /** Whether the record is plainly not blank. */
  #hasText(): boolean {
    for (let i = 0; i < this.#starts.length; i++) {
      const first = this.#ends[i] > this.#starts[i] ? this.#bytes[this.#starts[i]] : 0;
      if (i === 0 ? first > 0x20 : isVisible(first)) return true;
    }
    return false;
  }

  #equals(cell: number, word: Uint8Array): boolean {
    const start = this.#starts[cell];
    if (this.#ends[cell] - start !== word.length) return false;
    for (let i = 0; i < word.length; i++) if (this.#bytes[start + i] !== word[i]) return false;
    return true;
  }

  #isNull(cell: number): boolean {
    for (const word of this.#nulls) if (this.#equals(cell, word)) return true;
    return false;
  }

  #textOf(cell: number): string {
    return decoder.decode(this.#bytes.subarray(this.#starts[cell], this.#ends[cell]));
  }

  /** As `kindOf` for a cell that is not empty, or `UNKNOWN`. */
  #kindOf(cell: number): number {
    const bytes = this.#bytes;
    const start = this.#starts[cell];
    const end = this.#ends[cell];
    if (NEVER_IN_NUMBER[bytes[start]] === 1) return kinds.TEXT;
    const isNegative = bytes[start] === MINUS;
    const first = isNegative ? start + 1 : start;
    let digits = 0;
    let at = first;
    for (; at < end && (bytes[at] - ZERO) >>> 0 < 10; at++) digits = digits * 10 + bytes[at] - ZERO;
    const whole = at - first;
    const startsWithZero = bytes[first] === ZERO;
    const mark = at < end ? bytes[at] : 0;
    if (whole > 0 && ((startsWithZero && whole > 1) || mark === MINUS)) return kinds.TEXT;
    if (whole > 0 && end - start <= kinds.EXACT_DIGITS) {
      if (at === end) {
        this.#numbers[cell] = isNegative ? -digits : digits;
        return startsWithZero && isNegative ? kinds.TEXT : kinds.INTEGER;
      }
      const fraction = ++at;
      for (; at < end && (bytes[at] - ZERO) >>> 0 < 10; at++) {
        digits = digits * 10 + bytes[at] - ZERO;
      }
      const isMark = mark === kinds.POINT_CODE_UNIT || mark === kinds.COMMA_CODE_UNIT;
      if (isMark && at === end && end > fraction) {
        this.#numbers[cell] = (isNegative ? -digits : digits) / POWERS_OF_TEN[end - fraction];
        const mightGroup = end - fraction === 3 && whole <= 3 && !startsWithZero;
        const isNoList = startsWithZero || isNegative || bytes[fraction] === ZERO;
        return kinds.kindOfFraction(mark, mightGroup, bytes[end - 1] === ZERO, isNoList);
      }
    }
    for (at = start; at < end; at++) {
      // Of all bytes that start a character beyond ASCII, only these start a space, an apostrophe or a minus.
      const byte = bytes[at];
      const isOther = byte > 0xc2 && (byte < 0xe1 || byte > 0xe3) && byte !== 0xef;
      if (isOther || NEVER_IN_NUMBER[byte] === 1) return kinds.TEXT;
    }
    return UNKNOWN;
  }

  /** False if the row is bad. */
  #store(): boolean {
    const starts = this.#starts;
    const ends = this.#ends;
    for (let i = 0; i < starts.length; i++) {
      if (this.#mayBeNull[i] && this.#isNull(i)) ends[i] = starts[i];
      let kind = ends[i] === starts[i] ? 0 : this.#kindOf(i);
      if (kind === UNKNOWN) {
        kind = kinds.kindOf(this.#textOf(i));
        this.#numbers[i] = NaN;
      }
      this.#kinds[i] = kind;
      this.#evidence[i] |= kind;
    }
    const writer = this.#writer;
    const columns = this.#columns;
    for (let i = 0; i < columns.length; i++) {
      const column = columns[i];
      const { source, notation, isKey } = column;
      const kind = this.#kinds[source];
      const number = this.#numbers[source];
      if (kind === 0 && isKey !== true) writer.setNull(i);
      else if (notation === undefined && kind !== 0 && isKey !== true) {
        writer.setText(i, starts[source], ends[source]);
      } else if (kind !== 0 && (kind & ~plainKindsOf(column)) === 0 && !Number.isNaN(number)) {
        writer.setNumber(i, number);
      } else {
        const value = valueOf(column, this.#textOf(source), kind, undefined);
        if (value !== null && typeof value === "object") return false;
        writer.set(i, value);
      }
    }
    if (columns.length > 0) writer.endRow();
    this.#bytes = writer.bytes;
    return true;
  }
}

/** The kinds that are numbers in a column, with no mark but the decimal one. */
function plainKindsOf({ notation }: Column): number {
  if (notation === undefined) return 0;
  const isPoint = notation.mark === kinds.POINT_CODE_UNIT;
  return kinds.INTEGER |
    (isPoint
      ? kinds.POINT | kinds.POINT_OR_GROUP | kinds.PADDED
      : kinds.COMMA | kinds.NO_LIST | kinds.COMMA_OR_GROUP);
}

/** Writes the rows of `block`, which is `writer`'s input. If it returns nothing, the writer is spoilt. */
export function scanBlock(
  block: Uint8Array,
  conversion: Conversion,
  writer: PageWriter,
): RowsSummary | undefined {
  const { dialect: { spaced, backslash }, transform, dates } = conversion;
  if (spaced || backslash || transform !== undefined || dates !== undefined) return undefined;
  const input = writer.bytes.subarray(writer.inputStart, writer.inputStart + block.length);
  return isUtf8(input) ? new Scanner(block, conversion, writer).run() : undefined;
}
