/** A dry run: the file is read as for a load, and its first rows are kept in the place of a table. */
import { delimiterHint, quoteHint } from "./dialect/dialect.ts";
import { foldName } from "./dialect/names.ts";
import { PLAIN } from "./dialect/numbers.ts";
import type { Insertable } from "./load/convert.ts";
import type { Loaded } from "./load/load_file.ts";
import type { Column } from "./load/schema.ts";
import type { Value } from "./load/transform.ts";
import type { Destination } from "./sqlite/database.ts";
import type { RowSink } from "./sqlite/inserter.ts";
import type { ExistingTable } from "./sqlite/table.ts";

const ROWS = 5;

/** How a file would be loaded. */
export interface Preview {
  /** The name that `TextDecoder` has for it. */
  encoding: string;
  /** One character, `"spaces"` or `"none"`. */
  delimiter: string;
  /** What quotes a cell. */
  quote: '"' | "'" | "none";
  /** Whether the columns have their names from the file. */
  header: boolean;
  /** How many lines stand above the first row of data. */
  linesBefore: number;
  /** A type is that of the table, if it exists. */
  columns: { name: string; type: string; decimalComma: boolean }[];
  /** The first few. */
  rows: (string | number | null)[][];
}

export class PreviewSink implements Destination, RowSink {
  readonly ignored = 0;
  #columns: Preview["columns"] = [];
  #rows: Value[][] = [];

  beginAttempt(_table: string, columns: Column[], existing: ExistingTable | undefined): RowSink {
    this.#columns = columns.map(({ name, type, notation = PLAIN }) => ({
      name,
      type: existing?.columns.get(foldName(name))?.declared ?? type,
      decimalComma: notation.mark !== PLAIN.mark,
    }));
    return this;
  }

  findOrphans(): number[] {
    return [];
  }

  abandonAttempt(): void {
    this.#rows = [];
  }

  insert(rows: Insertable): void {
    for (let i = 0; i < rows.lines.length && this.#rows.length < ROWS; i++) {
      const row = new Array<Value>(this.#columns.length).fill(null);
      rows.nextValues(row);
      this.#rows.push(row);
    }
  }

  previewOf({ encoding, dialect }: Loaded): Preview {
    const { header, linesBefore } = dialect;
    return {
      encoding,
      delimiter: delimiterHint(dialect),
      quote: quoteHint(dialect),
      header: header !== undefined,
      linesBefore,
      columns: this.#columns,
      rows: this.#rows,
    };
  }
}

/** JSON keeps a cell's control characters from the terminal, and tells text from numbers. */
function cellText(value: Value): string {
  if (typeof value !== "string") return `${value ?? "NULL"}`;
  return JSON.stringify(value.length > 30 ? `${value.slice(0, 27)}...` : value);
}

/** As indented lines. */
export function formatPreview(preview: Preview): string {
  const { encoding, delimiter, quote, header, linesBefore, columns, rows } = preview;
  const shown = delimiter === "\t"
    ? "tab"
    : delimiter.length > 1
    ? delimiter
    : JSON.stringify(delimiter);
  const table = [
    columns.map(({ name }) => JSON.stringify(name).slice(1, -1)),
    columns.map(({ type, decimalComma }) =>
      `${type || "no type"}${decimalComma ? " (decimal comma)" : ""}`
    ),
    ...rows.map((row) => row.map(cellText)),
  ];
  const widths = columns.map((_, i) => Math.max(...table.map((row) => row[i].length)));
  return [
    `encoding ${encoding}, delimiter ${shown}, quote ${quote}, ${
      header ? "a header" : "no header"
    }, data from line ${linesBefore + 1}`,
    ...table.map((row) => row.map((cell, i) => cell.padEnd(widths[i])).join("  ").trimEnd()),
  ].map((line) => `  ${line}`).join("\n");
}
