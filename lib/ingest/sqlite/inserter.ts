import type { DatabaseSync, StatementSync } from "node:sqlite";
import { FileError } from "../errors.ts";
import type { Insertable } from "../load/convert.ts";
import type { Column } from "../load/schema.ts";
import type { Value } from "../load/transform.ts";
import { isRefusal } from "./errors.ts";
import { type ExistingTable, quoteName } from "./table.ts";

/** About this many values go in one statement. More are no faster. */
const VALUES_A_STATEMENT = 160;

export type OnRefused = (row: number, values: Value[], reason: string) => void;

export interface RowSink {
  /** How many rows a trigger has passed over with no error. */
  readonly ignored: number;
  insert(rows: Insertable, onRefused: OnRefused): void;
}

/** Inserts rows into some columns of a table. */
export class Inserter implements RowSink {
  ignored = 0;
  readonly #sql: DatabaseSync;
  readonly #existing: ExistingTable | undefined;
  readonly #width: number;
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
    // OR ABORT overrides a table's own rule, which might drop or replace a row unnoticed. It also
    // overrides those of the statements in its triggers, so it is used only where it is needed.
    const verb = existing?.hasConflictClause ? "INSERT OR ABORT" : "INSERT";
    const start = `${verb} INTO ${quoteName(table)} (${
      columns.map(({ name }) => quoteName(name))
    }) VALUES `;
    // Numbers are bound as doubles, which a column with no type would keep as such.
    const row = `(${
      columns.map(({ type }) => existing && type === "INTEGER" ? "CAST(? AS INTEGER)" : "?")
    })`;
    this.#sql = sql;
    this.#existing = existing;
    this.#width = columns.length;
    this.#rows = Math.ceil(VALUES_A_STATEMENT / columns.length);
    this.#many = sql.prepare(start + Array(this.#rows).fill(row));
    this.#one = sql.prepare(start + row);
    this.#totalChanges = sql.prepare("SELECT total_changes() AS count");
  }

  insert(rows: Insertable, onRefused: OnRefused): void {
    const width = this.#width;
    const count = rows.lines.length;
    const hasTriggers = this.#existing?.hasTriggers;
    const values = new Array<Value>(this.#rows * width).fill(null);
    for (let first = 0; first < count; first += this.#rows) {
      const isWhole = first + this.#rows <= count;
      if (!isWhole) values.length = (count - first) * width;
      rows.nextValues(values);
      if (isWhole && !hasTriggers && typeof this.#run(this.#many, values) === "number") continue;
      for (let at = 0; at < values.length; at += width) {
        const row = values.slice(at, at + width);
        const outcome = hasTriggers ? this.#runWithTriggers(row) : this.#run(this.#one, row);
        if (typeof outcome === "string") onRefused(first + at / width, row, outcome);
      }
    }
  }

  /** `RAISE(FAIL)` keeps what the statement has done so far, so a savepoint takes that back. */
  #runWithTriggers(row: Value[]): number | string {
    const before = this.#existing!.isView && this.#totalChanges.get()!.count;
    this.#sql.exec("SAVEPOINT row");
    const outcome = this.#run(this.#one, row);
    this.#sql.exec(typeof outcome === "string" ? "ROLLBACK TO row; RELEASE row" : "RELEASE row");
    // An insert into a view changes no rows of its own, whatever its trigger does.
    if (outcome === 0 && (before === false || before === this.#totalChanges.get()!.count)) {
      this.ignored++;
    }
    return outcome;
  }

  /** Returns how many rows it added, or why the table refused. */
  #run(statement: StatementSync, values: Value[]): number | string {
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
