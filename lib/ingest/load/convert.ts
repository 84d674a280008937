/** From records to the values that are bound, with the evidence that decides their columns' types. */
import { joinCells } from "../../support/csv/csv.ts";
import type { Dialect } from "../dialect/dialect.ts";
import {
  dateKindOf,
  type DateOrder,
  IMPOSSIBLE_DATE,
  INTEGER,
  isoDate,
  kindOf,
  LONG_INTEGER,
  LOSSY,
  numberOf,
  plainNumber,
  POINT,
  TEXT,
} from "../dialect/kinds.ts";
import { tidyName } from "../dialect/names.ts";
import { isNumberIn } from "../dialect/numbers.ts";
import { type BadRow, excerpt } from "../errors.ts";
import type { Records } from "./parse.ts";
import type { Column, Evidence, Example, Reading, Schema } from "./schema.ts";
import { loadTransform, storable, type Value } from "./transform.ts";

export interface Conversion {
  dialect: Dialect;
  /** With none, only the evidence is gathered. */
  schema: Schema | undefined;
  /** The kinds that each column has shown already, and so needs no example of. */
  known: readonly number[];
  /** The URL of the transform's module. */
  transform: string | undefined;
  /** The order of dates, and the places of the columns in which to look for them. */
  dates: { order: DateOrder; columns: number[] } | undefined;
  /** The cells that count as empty, and the places of the columns in which they do. */
  nulls: { words: readonly string[]; columns: number[] } | undefined;
}

/** What is known of some records once they are converted, besides their values. */
export interface RowsSummary extends Pick<Records, "lineCount" | "fatal"> {
  /** How many are good. */
  rows: number;
  evidence: Evidence;
  examples: Example[];
  bad: BadRow[];
  dropped: number;
}

export interface Converted extends RowsSummary {
  /** Row after row, a value for each column of the schema. */
  values: Value[];
  lines: number[];
}

/** Converted rows, as the writer takes them. */
export interface Insertable extends RowsSummary {
  lines: ArrayLike<number>;
  /** What they were converted from, for a row that the table refuses. */
  records(): Records;
  /** Fills `target` with the values that follow those of the last call. */
  nextValues(target: Value[]): void;
}

/** Text that SQLite reads as a number. */
const NUMERIC_TEXT = /^\s*[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?\s*$/i;
const { hasOwnProperty } = Object.prototype;

function emptyKey({ name }: Column): string {
  return `its primary key ${excerpt(name)} is empty`;
}

function wouldChange({ name }: Column, cell: string): string {
  return `${excerpt(cell)} would change in the table's numeric column ${excerpt(name)}; ` +
    "load into a new table, or one made with --text";
}

function notOfType({ name, demands }: Column, cell: string | number): string {
  const type = demands === "integer" ? "an integer" : "a number";
  return `${excerpt(`${cell}`)} in ${excerpt(name)} is not ${type}, which --type asks for`;
}

function demandedValue(column: Column, cell: string, kind: number): Value | { reason: string } {
  const notation = column.notation!;
  if (cell.trim() === "") return null;
  if (isNumberIn(notation, kind)) {
    const value = numberOf(cell, notation.mark);
    if (column.demands === "real") return value;
    if (Number.isSafeInteger(value) && !(kind & LOSSY)) return value;
    if (kind & LONG_INTEGER) return plainNumber(cell, notation.mark);
  }
  return { reason: notOfType(column, cell) };
}

/** What `column` stores for a cell, or why it would change it. */
export function valueOf(
  column: Column,
  cell: string,
  kind: number,
  dates: DateOrder | undefined,
): Value | { reason: string } {
  const { notation, coercesTo } = column;
  if (column.isKey && cell.trim() === "") return { reason: emptyKey(column) };
  if (cell === "") return null;
  if (column.demands !== undefined) return demandedValue(column, cell, kind);
  if (notation !== undefined && isNumberIn(notation, kind)) return numberOf(cell, notation.mark);
  if (kind & column.dates) return isoDate(cell, dates!);
  if (coercesTo === undefined || !NUMERIC_TEXT.test(cell)) return cell;
  // SQLite turns the text of a 64-bit integer into that integer, with no double between.
  return kind === LONG_INTEGER && coercesTo !== "real"
    ? cell
    : { reason: wouldChange(column, cell) };
}

export function repeatsHeader(cells: string[], { header }: Dialect): boolean {
  return header !== undefined && header.length > 1 && cells[1] === header[1] &&
    header.every((name, i) => name === tidyName(cells[i]));
}

function kindOfValue(value: Value): number {
  if (typeof value === "number") return Number.isSafeInteger(value) ? INTEGER : POINT;
  return value === null ? 0 : kindOf(value);
}

class RowConverter {
  readonly result: Converted;
  readonly #dialect: Dialect;
  readonly #columns: Column[];
  /** The columns whose text is changed before a transform sees it. */
  readonly #rewritten: (Reading & { source: number })[];
  readonly #dates: Conversion["dates"];
  readonly #nulls: Conversion["nulls"];
  /** The kinds of the present row. They become evidence only if the row is good. */
  readonly #kinds: number[];
  readonly #known: number[];
  /** The same for a transform's columns, by their place in `#outputNames`. */
  readonly #outputNames: string[];
  readonly #outputKinds: number[] = [];
  readonly #outputEvidence: (number | undefined)[] = [];
  readonly #outputOrder: number[] = [];
  /** The places of the present row's columns. */
  readonly #outputPlaces: number[] = [];
  readonly #blankRow: Record<string, string>;

  constructor({ dialect, schema, known, dates, nulls }: Conversion, { lineCount, fatal }: Records) {
    const evidence = { input: dialect.names.map(() => 0), output: new Map() };
    this.result = {
      rows: 0,
      values: [],
      lines: [],
      evidence,
      examples: [],
      bad: [],
      dropped: 0,
      lineCount,
      fatal,
    };
    this.#dialect = dialect;
    this.#columns = schema?.columns ?? [];
    this.#rewritten = (schema?.inputs ?? []).map((reading, source) => ({ ...reading, source }))
      .filter(({ notation, dates }) => notation !== undefined || dates !== 0);
    this.#known = [...known];
    this.#dates = dates;
    this.#nulls = nulls;
    this.#kinds = [...evidence.input];
    this.#outputNames = this.#columns.map(({ name }) => name);
    this.#blankRow = Object.fromEntries(dialect.names.map((name) => [name, ""]));
  }

  refuse(line: number, reason: string, cells: string[]): void {
    this.result.values.length = this.result.lines.length * this.#columns.length;
    this.result.bad.push({ line, reason, record: joinCells(cells, this.#dialect.delimiter) });
  }

  /** Whether the record is a row of data. It also finds the kinds of its cells. */
  accept(cells: string[], line: number): boolean {
    const { names: { length: width } } = this.#dialect;
    const kinds = this.#kinds;
    if (cells.length === 0) cells.push("");
    else if (!(cells[0].charCodeAt(0) > 0x20) && cells.every((cell) => cell.trim() === "")) {
      return false;
    }
    if (cells.length !== width && !this.#fitWidth(cells)) {
      this.refuse(
        line,
        `it has ${cells.length} ${cells.length === 1 ? "cell" : "cells"} in place of ${width}`,
        cells,
      );
      return false;
    }
    if (repeatsHeader(cells, this.#dialect)) {
      this.refuse(line, "it repeats the header", cells);
      return false;
    }
    for (let i = 0; i < width; i++) kinds[i] = kindOf(cells[i]);
    if (this.#nulls !== undefined) {
      for (const i of this.#nulls.columns) if (this.#nulls.words.includes(cells[i])) kinds[i] = 0;
    }
    return this.#dates === undefined || this.#acceptDates(cells, line);
  }

  #acceptDates(cells: string[], line: number): boolean {
    const { order, columns } = this.#dates!;
    const kinds = this.#kinds;
    for (const i of columns) {
      if (kinds[i] === TEXT) kinds[i] = dateKindOf(cells[i], order);
      if (kinds[i] !== IMPOSSIBLE_DATE) continue;
      const name = excerpt(this.#dialect.names[i]);
      this.refuse(
        line,
        `${excerpt(cells[i])} in ${name} is no date by --dates ${order} (--text exempts a column)`,
        cells,
      );
      return false;
    }
    return true;
  }

  /** Forgives a delimiter at the end that only the row or only the header has. */
  #fitWidth(cells: string[]): boolean {
    const { names: { length: width }, header, shortRows } = this.#dialect;
    if (cells.length > width) return cells.slice(width).every((cell) => cell === "");
    if (!shortRows && (header === undefined || header.slice(cells.length).some(Boolean))) {
      return false;
    }
    while (cells.length < width) cells.push("");
    return true;
  }

  store(cells: string[], line: number): void {
    const kinds = this.#kinds;
    for (const column of this.#columns) {
      const reason = this.#push(column, cells[column.source], kinds[column.source]);
      if (reason === undefined) continue;
      // The cell may yet be a number, by the marks that it shows itself.
      if (column.demands) this.result.evidence.input[column.source] |= kinds[column.source];
      return this.refuse(line, reason, cells);
    }
    this.#keepInputEvidence(cells, line);
    this.result.lines.push(line);
  }

  #keepInputEvidence(cells: string[], line: number): void {
    const evidence = this.result.evidence.input;
    const kinds = this.#kinds;
    for (let i = 0; i < kinds.length; i++) {
      evidence[i] |= kinds[i];
      if ((kinds[i] & ~this.#known[i]) === 0) continue;
      this.#known[i] |= kinds[i];
      this.result.examples.push({ column: i, kind: kinds[i], text: excerpt(cells[i]), line });
    }
  }

  /** Adds one value, or says why the column would change it. */
  #push(column: Column, cell: string, kind: number): string | undefined {
    const value = valueOf(column, kind === 0 ? "" : cell, kind, this.#dates?.order);
    if (value !== null && typeof value === "object") return value.reason;
    this.result.values.push(value);
  }

  /** The row that a transform gets. */
  inputOf(cells: string[], line: number): Record<string, string> {
    const { names } = this.#dialect;
    const row = { ...this.#blankRow };
    for (let i = 0; i < names.length; i++) row[names[i]] = this.#kinds[i] === 0 ? "" : cells[i];
    for (const { source, notation, dates } of this.#rewritten) {
      const cell = cells[source];
      const kind = this.#kinds[source];
      if (kind & dates) row[names[source]] = isoDate(cell, this.#dates!.order);
      else if (kind !== 0 && notation && isNumberIn(notation, kind)) {
        row[names[source]] = plainNumber(cell, notation.mark);
      }
    }
    // Also of a row that the transform fails on, perhaps because of a decimal comma.
    this.#keepInputEvidence(cells, line);
    return row;
  }

  storeOutput(output: unknown, cells: string[], line: number): void {
    if (output === null || output === undefined || output === false) {
      return void this.result.dropped++;
    }
    if (typeof output !== "object" || Array.isArray(output)) {
      throw new Error("it must give an object, null or undefined");
    }
    const row = output as Record<string, unknown>;
    const { values } = this.result;
    const start = values.length;
    const columns = this.#columns;
    const kinds = this.#outputKinds;
    const places = this.#outputPlaces;
    for (let i = 0; i < columns.length; i++) values.push(null);
    let count = 0;
    // V8 turns this very pattern into reads of fields, with no lookup by name.
    for (const name in row) {
      if (!hasOwnProperty.call(row, name)) continue;
      const value = storable(name, row[name]);
      const at = this.#placeOf(name, count);
      const column = columns[at];
      places[count++] = at;
      kinds[at] = kindOfValue(value);
      if (column === undefined || value === null) continue;
      if (typeof value === "number") {
        if (column.demands === "integer" && !Number.isSafeInteger(value)) {
          return this.refuse(line, notOfType(column, value), cells);
        }
        values[start + at] = column.type === "TEXT" ? `${value}` : value;
      } else {
        const reason = this.#push(column, value, kinds[at]);
        if (reason !== undefined) return this.refuse(line, reason, cells);
        values[start + at] = values.pop()!;
      }
    }
    if (count === 0) throw new Error("it gave an object with no columns");
    for (let i = 0; i < columns.length; i++) {
      if (columns[i].isKey && values[start + i] === null) {
        return this.refuse(line, emptyKey(columns[i]), cells);
      }
    }
    for (let i = 0; i < count; i++) {
      const at = places[i];
      if (this.#outputEvidence[at] === undefined) this.#outputOrder.push(at);
      this.#outputEvidence[at] = (this.#outputEvidence[at] ?? 0) | kinds[at];
    }
    this.result.lines.push(line);
  }

  #placeOf(name: string, likely: number): number {
    const names = this.#outputNames;
    const at = names[likely] === name ? likely : names.indexOf(name);
    return at >= 0 ? at : names.push(name) - 1;
  }

  finish(): Converted {
    this.result.rows = this.result.lines.length;
    for (const at of this.#outputOrder) {
      this.result.evidence.output.set(this.#outputNames[at], this.#outputEvidence[at]!);
    }
    return this.result;
  }
}

export async function convert(records: Records, conversion: Conversion): Promise<Converted> {
  const transform = conversion.transform === undefined
    ? undefined
    : await loadTransform(conversion.transform);
  const converter = new RowConverter(conversion, records);
  const { rows, lines } = records;
  for (let i = 0; i < rows.length; i++) {
    const cells = rows[i];
    const line = lines[i];
    if (!Array.isArray(cells)) converter.result.bad.push({ line, ...cells });
    else if (!converter.accept(cells, line)) continue;
    else if (transform === undefined) converter.store(cells, line);
    else {
      try {
        const output = transform(converter.inputOf(cells, line));
        converter.storeOutput(output instanceof Promise ? await output : output, cells, line);
      } catch (error) {
        converter.refuse(
          line,
          `the transform failed: ${error instanceof Error ? error.message : error}`,
          cells,
        );
      }
    }
  }
  return converter.finish();
}
