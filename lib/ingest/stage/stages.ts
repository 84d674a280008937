/** Decides whether a table can be loaded by staging, and keeps track of a connection's staging files. */
import { DatabaseSync } from "node:sqlite";
import { foldName } from "../dialect/names.ts";
import type { Column } from "../load/schema.ts";
import { insertInto } from "../sqlite/inserter.ts";
import { type ExistingTable, quoteName } from "../sqlite/table.ts";
import { Stage } from "./stage.ts";

export const STAGE_SUFFIX = "-skein-stage";

/** A short type with the same affinity as the column's. */
function typeFor({ name, type }: Column, existing: ExistingTable | undefined): string {
  const column = existing?.columns.get(foldName(name));
  if (column === undefined) return type === "INTEGER" ? "INT" : type;
  if (column.affinity === "numeric") return /INT/i.test(column.declared) ? "INT" : "NUM";
  return column.affinity === "none" ? "" : column.affinity;
}

/** Deno allows `ATTACH`, which could reach any file, only to a program that has every permission. */
export function mayAttach(): boolean {
  const probe = new DatabaseSync(":memory:");
  try {
    probe.exec("ATTACH ':memory:' AS probe");
    return true;
  } catch {
    return false;
  } finally {
    probe.close();
  }
}

export class Stages {
  readonly #sql: DatabaseSync;
  /** One fixed name will do, since only the holder of the database's lock uses it. */
  readonly #path: string | undefined;
  #attached: string[] = [];

  constructor(sql: DatabaseSync, database: string) {
    this.#sql = sql;
    const path = `${database}${STAGE_SUFFIX}`;
    const isFile = !/^(:memory:$|file:)/.test(database);
    const mayWrite = Deno.permissions.querySync({ name: "write", path }).state === "granted";
    this.#path = isFile && mayWrite ? path : undefined;
  }

  /** A trigger or a late foreign key needs the line of each row. An attached file must share the encoding. */
  canServe(existing: ExistingTable | undefined): boolean {
    const { hasTriggers, isView, isVirtual, lateKeys = [] } = existing ?? {};
    return this.#path !== undefined && !hasTriggers && !isView && !isVirtual &&
      lateKeys.length === 0 && this.#sql.prepare("PRAGMA encoding").get()!.encoding === "UTF-8";
  }

  open(table: string, columns: Column[], existing: ExistingTable | undefined): Stage {
    const names = columns.map(({ name }) => name);
    // With a list of columns, SQLite would take each record apart.
    const isWholeRow = existing === undefined ||
      JSON.stringify([...existing.columns.keys()]) === JSON.stringify(names.map(foldName));
    const alias = `skein_stage_${this.#attached.length}`;
    try {
      const stage = new Stage(this.#sql, {
        path: this.#path!,
        alias,
        types: columns.map((column) => typeFor(column, existing)),
        insert: `${insertInto(table, existing)} ${isWholeRow ? "" : `(${names.map(quoteName)})`}`,
      });
      this.#attached.push(alias);
      return stage;
    } finally {
      // Both handles stay good, and from here on not even a kill leaves the file behind.
      this.removeFile();
    }
  }

  /** Also for one that a killed run has left. */
  removeFile(): void {
    try {
      if (this.#path !== undefined) Deno.removeSync(this.#path);
    } catch {
      // There is none, or Windows keeps it until it is detached.
    }
  }

  /** Only outside a transaction. */
  detach(): void {
    if (this.#attached.length === 0) return;
    try {
      for (; this.#attached.length > 0; this.#attached.pop()) {
        this.#sql.exec(`DETACH ${this.#attached.at(-1)}`);
      }
    } catch {
      // Another job has the lock already. This load's outcome stands, and the next one tries again.
    }
    if (Deno.build.os === "windows") this.removeFile();
  }
}
