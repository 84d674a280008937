/**
 * Foreign keys that only the whole file can satisfy: those into the table itself, and deferred ones.
 * A temporary trigger notes each new row's line and keys, and the lines without a parent are found at the end.
 */
import type { DatabaseSync } from "node:sqlite";
import { foldName } from "../dialect/names.ts";
import { type ForeignKey, quoteName } from "./table.ts";

export class References {
  readonly #sql: DatabaseSync;
  readonly #table: string;
  readonly #keys: ForeignKey[];

  /** Call it within an attempt. The function `skein_line()` must give the line that is being inserted. */
  constructor(sql: DatabaseSync, table: string, keys: ForeignKey[]) {
    this.#sql = sql;
    this.#table = table;
    this.#keys = keys;
    const noted = keys.flatMap((key, k) => [
      ...key.from.map((name, i) => [`from_${k}_${i}`, name]),
      ...this.#isOwn(key) ? key.to.map((name, i) => [`to_${k}_${i}`, name]) : [],
    ]);
    sql.exec(`PRAGMA defer_foreign_keys = ON;
      CREATE TEMP TABLE skein_keys (line, ${noted.map(([column]) => column)});
      CREATE TEMP TRIGGER skein_note_keys AFTER INSERT ON main.${quoteName(table)} BEGIN
        INSERT INTO skein_keys VALUES (skein_line(), ${
      noted.map(([, name]) => `new.${quoteName(name)}`)
    });
      END`);
  }

  #isOwn({ parent }: ForeignKey): boolean {
    return foldName(parent) === foldName(this.#table);
  }

  /** The lines whose parent is missing, or is itself such a line. Call it once, after the last row. */
  orphans(): number[] {
    const all = (key: ForeignKey, term: (i: number) => string): string =>
      key.from.map((_, i) => term(i)).join(" AND ");
    // The plus sign leaves the comparison to the parent's affinity, as SQLite's own check does.
    const missing = this.#keys.map((key, k) =>
      `(${all(key, (i) => `from_${k}_${i} IS NOT NULL`)} AND NOT EXISTS (
        SELECT 1 FROM main.${quoteName(key.parent)} AS parent
        WHERE ${all(key, (i) => `parent.${quoteName(key.to[i])} = +skein_keys.from_${k}_${i}`)}))`
    );
    const children = this.#keys.map((key, k) => {
      if (!this.#isOwn(key)) return "";
      const columns = key.from.map((_, i) => `from_${k}_${i}`);
      this.#sql.exec(`CREATE INDEX temp.skein_keys_${k} ON skein_keys (${columns})`);
      return `UNION SELECT child.rowid FROM orphan
        JOIN skein_keys AS parent ON parent.rowid = orphan.id
        JOIN skein_keys AS child ON ${
        all(key, (i) => `child.from_${k}_${i} = parent.to_${k}_${i}`)
      }`;
    });
    const rows = this.#sql.prepare(`WITH RECURSIVE orphan (id) AS (
        SELECT rowid FROM skein_keys WHERE ${missing.join(" OR ")} ${children.join(" ")})
      SELECT line FROM orphan JOIN skein_keys ON skein_keys.rowid = orphan.id`).all();
    this.#sql.exec("DROP TRIGGER temp.skein_note_keys; DROP TABLE temp.skein_keys");
    return rows.map(({ line }) => line as number);
  }
}
