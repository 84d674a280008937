/** Runs the kernel over a block, and checks for it the cells that a column may refuse. */
import { isUtf8 } from "node:buffer";
import * as kinds from "../dialect/kinds.ts";
import * as layout from "../kernel/layout.ts";
import { type Conversion, repeatsHeader, type RowsSummary, valueOf } from "../load/convert.ts";
import { parseBlock } from "../load/parse.ts";
import type { Column, Example } from "../load/schema.ts";
import {
  copyIn,
  freshKernel,
  hosts,
  isCommon,
  type Kernel,
  kernelBytes,
  kernelText,
} from "../kernel.ts";
import { fractionsOf } from "../dialect/numbers.ts";
import { excerpt } from "../errors.ts";
import { type PageOptions, type Pages, PageWriter } from "./pages.ts";

const encoder = new TextEncoder();

/** The kinds that a column stores as numbers, with no further check. */
function plainKindsOf({ notation, demands }: Column): number {
  if (notation === undefined) return 0;
  const checked = fractionsOf(notation) | kinds.LOSSY | kinds.LONG_INTEGER;
  return demands === "integer" ? notation.kinds & ~checked : notation.kinds;
}

function listOf(words: readonly string[]): Uint8Array {
  const sized = words.map((word) => encoder.encode(word))
    .flatMap((bytes) => [...new Uint8Array(Int32Array.of(bytes.length).buffer), ...bytes]);
  return Uint8Array.from([...sized, 255, 255, 255, 255]);
}

/** Tells the kernel about the cells and the columns, and returns the address of the cells. */
function plan(kernel: Kernel, conversion: Conversion, storages: number[]): number {
  const { dialect: { names, header }, schema, known, nulls, dates } = conversion;
  const cells = new Int32Array(layout.CELL_WORDS * names.length);
  known.forEach((each, i) => cells[layout.CELL_WORDS * i + layout.CELL_EVIDENCE] = each);
  for (const i of dates?.columns ?? []) {
    cells[layout.CELL_WORDS * i + layout.CELL_DATE_ORDER] = kinds.ORDER_CODES[dates!.order];
  }
  for (const i of nulls?.columns ?? []) cells[layout.CELL_WORDS * i + layout.CELL_MAY_BE_NULL] = 1;
  const columns = new Int32Array(layout.COLUMN_WORDS * storages.length);
  for (const [i, column] of schema?.columns.entries() ?? []) {
    const at = layout.COLUMN_WORDS * i;
    columns[at + layout.COLUMN_SOURCE] = column.source;
    columns[at + layout.COLUMN_KINDS] = plainKindsOf(column);
    columns[at + layout.COLUMN_STORAGE] = storages[i];
    columns[at + layout.COLUMN_IS_KEY] = column.isKey ? 1 : 0;
    columns[at + layout.COLUMN_MARK] = column.notation?.mark ?? 0;
    columns[at + layout.COLUMN_DATES] = column.dates;
    columns[at + layout.COLUMN_CHECKS] = column.notation === undefined ? 0 : 1;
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
  if (!isCommon(dialect) || transform !== undefined) return;
  const kernel = freshKernel();
  const cells = plan(kernel, conversion, options.storages);
  const input = copyIn(kernel, block);
  if (!isUtf8(kernelBytes().subarray(input, input + block.length))) return;
  const writer = new PageWriter(options, kernel);
  const cellsAt = (start: number, end: number): string[] =>
    parseBlock(block.slice(start, end), dialect).rows.find(Array.isArray) ?? [];
  const examples: Example[] = [];
  hosts.cells = {
    addExample(column, start, end, kind, line): void {
      examples.push({ column, kind, text: excerpt(kernelText(start, end)), line });
    },
    isRow(start, end): boolean {
      const record = cellsAt(start, end);
      return record.length >= dialect.names.length && !repeatsHeader(record, dialect);
    },
    putCell(i, start, end, kind): boolean {
      const column = schema!.columns[i];
      const value = valueOf(column, kernelText(start, end), kind, dates?.order);
      if (value !== null && typeof value === "object") return false;
      writer.put(i, value);
      return true;
    },
  };
  const flags = (dialect.unquoted ? 0 : layout.HAS_QUOTES) |
    (dialect.doubtsQuotes ? layout.DOUBTS_QUOTES : 0) |
    (dialect.spaced ? layout.IS_SPACED : 0) |
    (dialect.shortRows ? layout.HAS_SHORT_ROWS : 0);
  const rows = kernel.scan(input, block.length, dialect.delimiter.charCodeAt(0), flags);
  if (rows === layout.GIVE_UP) return;
  const words = new Int32Array(kernel.memory.buffer, cells);
  const evidence = dialect.names.map((_, i) => words[layout.CELL_WORDS * i + layout.CELL_EVIDENCE]);
  return {
    rows,
    evidence: { input: evidence, output: new Map() },
    lineCount: kernel.lineCount.value,
    examples,
    bad: [],
    dropped: 0,
    pages: writer.finish(),
  };
}
