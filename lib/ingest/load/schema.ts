/** From the evidence of a file's values to the columns that they are stored in. */
import type { Dialect } from "../dialect/dialect.ts";
import { dateKindsOf, type DateOrder, TEXT } from "../dialect/kinds.ts";
import { foldName } from "../dialect/names.ts";
import {
  type ColumnType,
  type Decimal,
  isNumberIn,
  NO_NUMBERS_AT_ALL,
  NOT_NUMBERS,
  type Notation,
  notationsOf,
  PLAIN,
  plainNotation,
  type Thousands,
  typeOf,
} from "../dialect/numbers.ts";
import { excerpt, FileError } from "../errors.ts";
import type { ExistingTable } from "../sqlite/table.ts";

/** The kinds of values seen: in each of the file's columns, and in each of a transform's, by name. */
export interface Evidence {
  input: number[];
  output: Map<string, number>;
}

/** The first value of its kind in one of the file's columns. */
export interface Example {
  column: number;
  kind: number;
  /** Quoted, and cut short. */
  text: string;
  line: number;
}

/** What `types` can say that a column holds. */
export type CellType = "integer" | "real" | "text";
export const CELL_TYPES: readonly CellType[] = ["integer", "real", "text"];

/** How the values of one of the file's columns are read. */
export interface Reading {
  /** With none, numbers stay text. */
  notation: Notation | undefined;
  /** The kinds that become ISO dates. */
  dates: number;
}

export interface Column extends Reading {
  name: string;
  /** Its place in the file's records, or -1 if a transform makes it. */
  source: number;
  type: ColumnType;
  /** For a column of an existing table in which SQLite turns text that looks like a number into one. */
  coercesTo?: "integer or real" | "real";
  /** What the user has said that each value must be. */
  demands?: "integer" | "real";
  isKey?: boolean;
  /** For a column of an existing table that stores each value as it comes. */
  isUntyped?: boolean;
}

export interface Schema {
  /** For each of the file's columns, if a transform gets them. */
  inputs: Reading[];
  columns: Column[];
}

/** What the user has said about how cells are to be read. */
export interface CellSettings {
  decimal: Decimal | undefined;
  thousands: Thousands | undefined;
  dates: DateOrder | undefined;
  /** Columns that the user wants as text. */
  text: readonly string[];
  /** Columns that the user wants as numbers. */
  numbers: readonly { name: string; type: "integer" | "real" }[];
  /** Cells that count as empty, outside those columns. */
  nulls: readonly string[];
}

export interface SchemaFacts extends CellSettings {
  dialect: Dialect;
  transforms: boolean;
  table: string;
  existing: ExistingTable | undefined;
}

const MAX_COLUMNS = 2000;

export function isGenerated(name: string, { existing }: Pick<SchemaFacts, "existing">): boolean {
  return existing?.columns.get(foldName(name))?.isGenerated ?? false;
}

export function addEvidence(all: Evidence, more: Evidence): void {
  more.input.forEach((kinds, i) => all.input[i] |= kinds);
  for (const [name, kinds] of more.output) {
    all.output.set(name, (all.output.get(name) ?? 0) | kinds);
  }
}

export function isKeptAsText(name: string, { text }: Pick<SchemaFacts, "text">): boolean {
  return text.some((each) => foldName(each) === foldName(name));
}

export function demandOn(
  name: string,
  { numbers }: Pick<SchemaFacts, "numbers">,
): Column["demands"] {
  return numbers.find((each) => foldName(each.name) === foldName(name))?.type;
}

/** The evidence that counts for a column's numbers. In a table's numeric column, text does not undo them. */
function numberEvidence(name: string, kinds: number, facts: SchemaFacts): number {
  if (isGenerated(name, facts)) return TEXT;
  if (demandOn(name, facts)) return kinds & ~NO_NUMBERS_AT_ALL;
  const affinity = facts.existing?.columns.get(foldName(name))?.affinity;
  if (affinity === "numeric" || affinity === "real") return kinds & ~NOT_NUMBERS;
  return affinity === "text" || isKeptAsText(name, facts) ? TEXT : kinds;
}

function columnOf(
  name: string,
  source: number,
  kinds: number,
  notation: Notation,
  facts: SchemaFacts,
): Column {
  const { affinity, isKey } = facts.existing?.columns.get(foldName(name)) ?? {};
  const demands = demandOn(name, facts);
  const dates = demands ? 0 : dateKindsOf(kinds);
  if (affinity === "numeric" || affinity === "real") {
    const coercesTo = affinity === "real" ? "real" : "integer or real";
    return { name, source, type: "REAL", notation, dates, coercesTo, demands, isKey };
  }
  const type = demands
    ? demands.toUpperCase() as ColumnType
    : typeOf(numberEvidence(name, kinds, facts), notation);
  const numbers = type === "TEXT" ? undefined : notation;
  return {
    name,
    source,
    type,
    notation: numbers,
    dates,
    demands,
    isKey,
    isUntyped: affinity === "none",
  };
}

function mismatchOf(columns: Column[], facts: SchemaFacts): FileError | undefined {
  const { existing, table, dialect: { names }, text, numbers } = facts;
  if (columns.length > MAX_COLUMNS) {
    return new FileError(
      `it has ${columns.length} columns, and an SQLite table takes ${MAX_COLUMNS}; split the file, or drop some with --transform`,
    );
  }
  const unknown = existing && columns.find(({ name }) => !existing.columns.has(foldName(name)));
  if (unknown) {
    return new FileError(
      `the table ${excerpt(table)} has no column ${
        excerpt(unknown.name)
      }; add it, or use another --table`,
    );
  }
  const known = new Set([...names, ...columns.map(({ name }) => name)].map(foldName));
  const clash = numbers.find(({ name }) =>
    existing?.columns.get(foldName(name))?.affinity === "text"
  );
  if (clash) {
    return new FileError(
      `the table ${excerpt(table)} has ${
        excerpt(clash.name)
      } as text, so it cannot be ${clash.type}; leave out --type, or use another --table`,
    );
  }
  const stray = [...text, ...numbers.map(({ name }) => name)].find((name) =>
    !known.has(foldName(name))
  );
  if (stray === undefined || columns.length === 0) return undefined;
  return new FileError(
    `${text.includes(stray) ? "--text" : "--type"} names ${excerpt(stray)}, which is not a column`,
  );
}

/** Returns an error where the evidence so far allows no schema. More evidence may yet. */
export function schemaOf({ input, output }: Evidence, facts: SchemaFacts): Schema | FileError {
  const { dialect: { names, header, delimiter }, decimal, thousands, transforms } = facts;
  const counted = names.map((name, i) => numberEvidence(name, input[i], facts));
  const demanded = names.map((name) => demandOn(name, facts) !== undefined);
  const notations = notationsOf(names, counted, { delimiter, decimal, thousands, demanded });
  if (notations instanceof FileError) return notations;
  const columns = transforms
    ? Array.from(
      output,
      ([name, kinds]) =>
        columnOf(name, -1, kinds, plainNotation(kinds, demandOn(name, facts) !== undefined), facts),
    )
    : names.map((name, i) => columnOf(name, i, input[i], notations[i], facts))
      // A column with neither name nor values is only a delimiter at the end of each line.
      .filter(({ source }) => header?.[source] !== "" || input[source] !== 0);
  const inputs = (transforms ? names : []).map((_, i) => ({
    // Numbers that JavaScript can read reach a transform as they are written.
    notation: isNumberIn(notations[i], counted[i]) &&
        (notations[i].mark !== PLAIN.mark || !isNumberIn(PLAIN, counted[i]))
      ? notations[i]
      : undefined,
    dates: dateKindsOf(input[i]),
  }));
  const stored = columns.filter(({ name }) => !isGenerated(name, facts));
  if (stored.length === 0 && columns.length > 0) {
    return new FileError(`all its columns are generated in the table ${excerpt(facts.table)}`);
  }
  return mismatchOf(stored, facts) ?? { inputs, columns: stored };
}
