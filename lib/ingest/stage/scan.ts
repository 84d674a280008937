/** Runs the kernel over a block, and reads for it the rare cells that need a string. */
import { isUtf8 } from "node:buffer";
import * as kinds from "../dialect/kinds.ts";
import * as layout from "../kernel/layout.ts";
import { type Conversion, repeatsHeader, type RowsSummary, valueOf } from "../load/convert.ts";
import { parseBlock } from "../load/parse.ts";
import type { Column } from "../load/schema.ts";
import { copyIn, freshKernel, hosts, type Kernel, kernelBytes } from "./kernel.ts";
import { type PageOptions, type Pages, PageWriter } from "./pages.ts";

/** A longer row is not read again to see whether it has totals. */
const TOTALS_BYTES = 2 ** 14;
const decoder = new TextDecoder("utf-8", { ignoreBOM: true });
const encoder = new TextEncoder();

/** The kinds that are numbers in a column, and have no mark but the decimal one. */
function plainKindsOf({ notation }: Column): number {
  if (notation === undefined) return 0;
  return kinds.INTEGER |
    (notation.mark === kinds.POINT_CODE_UNIT
      ? kinds.POINT | kinds.POINT_OR_GROUP | kinds.PADDED
      : kinds.COMMA | kinds.NO_LIST | kinds.COMMA_OR_GROUP);
}

/** A call of the decoder costs several times as much as a number's few characters do. */
function decode(bytes: Uint8Array): string {
  let all = bytes.length > 32 ? 0x80 : 0;
  for (let i = 0; i < bytes.length && all < 0x80; i++) all |= bytes[i];
  return all < 0x80 ? Reflect.apply(String.fromCharCode, null, bytes) : decoder.decode(bytes);
}

function listOf(words: readonly string[]): Uint8Array {
  const sized = words.map((word) => encoder.encode(word))
    .flatMap((bytes) => [...new Uint8Array(Int32Array.of(bytes.length).buffer), ...bytes]);
  return Uint8Array.from([...sized, 255, 255, 255, 255]);
}

/** Tells the kernel about the cells and the columns, and returns the address of the cells. */
function plan(kernel: Kernel, conversion: Conversion, storages: number[]): number {
  const { dialect: { names, header }, schema, nulls } = conversion;
  const cells = new Int32Array(layout.CELL_WORDS * names.length);
  for (const i of nulls?.columns ?? []) cells[layout.CELL_WORDS * i + layout.CELL_MAY_BE_NULL] = 1;
  const columns = new Int32Array(layout.COLUMN_WORDS * storages.length);
  for (const [i, column] of schema?.columns.entries() ?? []) {
    const at = layout.COLUMN_WORDS * i;
    columns[at + layout.COLUMN_SOURCE] = column.source;
    columns[at + layout.COLUMN_KINDS] = plainKindsOf(column);
    columns[at + layout.COLUMN_STORAGE] = storages[i];
    columns[at + layout.COLUMN_IS_KEY] = column.isKey ? 1 : 0;
  }
  const address = copyIn(kernel, cells);
  kernel.plan(
    address,
    names.length,
    copyIn(kernel, columns),
    storages.length,
    copyIn(kernel, listOf(nulls?.words ?? [])),
    copyIn(kernel, listOf(header?.slice(1, 2) ?? [])),
  );
  return address;
}

/** Returns nothing for a block that the kernel cannot read. */
export function scanBlock(
  block: Uint8Array,
  conversion: Conversion,
  options: PageOptions,
): (RowsSummary & { pages: Pages }) | undefined {
  const { dialect, schema, transform, dates } = conversion;
  if (dialect.spaced || dialect.backslash || transform !== undefined || dates !== undefined) return;
  const kernel = freshKernel();
  const cells = plan(kernel, conversion, options.storages);
  const input = copyIn(kernel, block);
  if (!isUtf8(kernelBytes().subarray(input, input + block.length))) return;
  const writer = new PageWriter(options, kernel);
  const cellsAt = (start: number, end: number): string[] =>
    parseBlock(block.slice(start, end), dialect).rows.find(Array.isArray) ?? [];
  // A cell's string is made once, for its kind and for its value.
  const known = dialect.names.map(() => ({ start: 0, text: "" }));
  const textOf = (cell: number, start: number, end: number): string => {
    if (known[cell].start === start) return known[cell].text;
    known[cell].start = start;
    return known[cell].text = decode(kernelBytes().subarray(start, end));
  };
  hosts.cells = {
    kindOf: (cell, start, end) => kinds.kindOf(textOf(cell, start, end)),
    isRow(start, end): boolean {
      const record = cellsAt(start, end);
      return record.length >= dialect.names.length && !repeatsHeader(record, dialect);
    },
    putCell(i, start, end, kind): boolean {
      const column = schema!.columns[i];
      const value = valueOf(column, textOf(column.source, start, end), kind, undefined);
      if (value !== null && typeof value === "object") return false;
      writer.put(i, value);
      return true;
    },
  };
  const flags = (dialect.unquoted ? 0 : layout.HAS_QUOTES) |
    (dialect.doubtsQuotes ? layout.DOUBTS_QUOTES : 0) |
    (dialect.shortRows ? layout.HAS_SHORT_ROWS : 0);
  const rows = kernel.scan(input, block.length, dialect.delimiter.charCodeAt(0), flags);
  if (rows === layout.GIVE_UP) return;
  const words = new Int32Array(kernel.memory.buffer, cells);
  const evidence = dialect.names.map((_, i) => words[layout.CELL_WORDS * i + layout.CELL_EVIDENCE]);
  const start = kernel.lastStart.value;
  const end = kernel.lastEnd.value;
  return {
    rows,
    last: rows === 0 ? undefined : end - start < TOTALS_BYTES ? cellsAt(start, end) : [],
    evidence: { input: evidence, output: new Map() },
    lineCount: kernel.lineCount.value,
    bad: [],
    dropped: 0,
    pages: writer.finish(),
  };
}
