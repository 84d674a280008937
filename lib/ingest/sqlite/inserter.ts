import type { DatabaseSync, StatementSync } from "node:sqlite";
import { FileError } from "../errors.ts";
import type { Insertable } from "../load/convert.ts";
import type { Column } from "../load/schema.ts";
import type { Value } from "../load/transform.ts";
import { isRefusal } from "./errors.ts";
import { References } from "./references.ts";
import { type ExistingTable, quoteName } from "./table.ts";

/** About this many values go in one statement. More are no faster. */
const VALUES_A_STATEMENT = 160;

const NO_PARENT = "FOREIGN KEY constraint failed";

export interface Insertion {
  /** The line in the file that the rows' own lines count from. */
  firstLine: number;
  /** The lines that `findOrphans` gave in earlier attempts. They are refused. */
  orphans: ReadonlySet<number>;
  onRefused(row: number, reason: string): void;
}

export interface RowSink {
  /** How many rows a trigger has passed over with no error. */
  readonly ignored: number;
  insert(rows: Insertable, insertion: Insertion): void;
  /** After the last row: the lines that went in, though a foreign key of theirs has no parent. */
  findOrphans(): number[];
}

/** The start of a statement that inserts into `table`. */
export function insertInto(table: string, existing: ExistingTable | undefined): string {
  // OR ABORT overrides a table's own rule, which might drop or replace a row unnoticed. It also
  // overrides those of the statements in its triggers, so it is used only where it is needed.
  return `INSERT ${existing?.hasConflictClause ? "OR ABORT " : ""}INTO main.${quoteName(table)}`;
}

/** The line that is being inserted, for the SQL function `skein_line()`. */
export const inserting = { line: 0 };

/** Inserts rows into some columns of a table. */
export class Inserter implements RowSink {
  ignored = 0;
  readonly #sql: DatabaseSync;
  readonly #existing: ExistingTable | undefined;
  readonly #columns: Column[];
  readonly #references: References | undefined;
  readonly #rows: number;
  readonly #many: StatementSync;
  readonly #one: StatementSync;
  readonly #totalChanges: StatementSync;

  constructor(
    sql: DatabaseSync,
    table: string,
    columns: Column[],
    existing: ExistingTable | undefined,
  ) {
    if (existing?.lateKeys.length) this.#references = new References(sql, table, existing.lateKeys);
    const names = columns.map(({ name }) => quoteName(name));
    const start = `${insertInto(table, existing)} (${names}) VALUES `;
    // Numbers are bound as doubles, which a column with no type would keep as such.
    const row = `(${
      columns.map(({ type }) => existing && type === "INTEGER" ? "CAST(? AS INTEGER)" : "?")
    })`;
    this.#sql = sql;
    this.#existing = existing;
    this.#columns = columns;
    this.#rows = Math.ceil(VALUES_A_STATEMENT / columns.length);
    this.#many = sql.prepare(start + Array(this.#rows).fill(row));
    this.#one = sql.prepare(start + row);
    this.#totalChanges = sql.prepare("SELECT total_changes() AS count");
  }

  findOrphans(): number[] {
    return this.#references?.orphans() ?? [];
  }

  insert(rows: Insertable, { firstLine, orphans, onRefused }: Insertion): void {
    const width = this.#columns.length;
    const count = rows.lines.length;
    const hasTriggers = this.#existing?.hasTriggers;
    const isOneByOne = hasTriggers || this.#references !== undefined;
    const values = new Array<Value>(this.#rows * width).fill(null);
    for (let first = 0; first < count; first += this.#rows) {
      const isWhole = first + this.#rows <= count;
      if (!isWhole) values.length = (count - first) * width;
      rows.nextValues(values);
      if (isWhole && !isOneByOne && typeof this.#run(this.#many, values) === "number") continue;
      for (let at = 0; at < values.length; at += width) {
        const row = values.slice(at, at + width);
        const index = first + at / width;
        inserting.line = firstLine + rows.lines[index];
        const outcome = orphans.has(inserting.line)
          ? NO_PARENT
          : hasTriggers
          ? this.#runWithTriggers(row)
          : this.#run(this.#one, row);
        if (typeof outcome === "string") onRefused(index, outcome);
      }
    }
  }

  /** `RAISE(FAIL)` keeps what the statement has done so far, so a savepoint takes that back. */
  #runWithTriggers(row: Value[]): number | string {
    const before = this.#existing!.isView && this.#totalChanges.get()!.count;
    this.#sql.exec("SAVEPOINT row");
    const outcome = this.#run(this.#one, this.#existing!.isView ? this.#forView(row) : row);
    this.#sql.exec(typeof outcome === "string" ? "ROLLBACK TO row; RELEASE row" : "RELEASE row");
    // An insert into a view changes no rows of its own, whatever its trigger does.
    if (outcome === 0 && (before === false || before === this.#totalChanges.get()!.count)) {
      this.ignored++;
    }
    return outcome;
  }

  /** A view hands its trigger the values as they are bound, with no affinity to make 5.0 an integer. */
  #forView(row: Value[]): (Value | bigint)[] {
    return row.map((value, i) => {
      const isWhole = typeof value === "string"
        ? /^-?\d+$/.test(value)
        : Number.isSafeInteger(value);
      return isWhole && this.#columns[i].coercesTo === "integer or real" ? BigInt(value!) : value;
    });
  }

  /** Returns how many rows it added, or why the table refused. */
  #run(statement: StatementSync, values: (Value | bigint)[]): number | string {
    try {
      return Number(statement.run(...values).changes);
    } catch (error) {
      if (!isRefusal(error)) throw error;
      const { message } = error as Error;
      if (this.#sql.isTransaction) return message;
      throw new FileError(`a trigger rolled the load back: ${message}`);
    }
  }
}
