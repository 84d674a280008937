/** What a table that exists would do to the rows that go into it. */
import type { DatabaseSync } from "node:sqlite";
import { foldName } from "../dialect/names.ts";
import { FileError } from "../errors.ts";

/** SQLite's INTEGER and NUMERIC affinities store values alike, and both are `"numeric"` here. */
export type Affinity = "text" | "none" | "numeric" | "real";

export interface ForeignKey {
  from: string[];
  parent: string;
  to: string[];
}

export interface ExistingTable {
  /** By folded name, in the table's order. */
  columns: Map<
    string,
    { declared: string; affinity: Affinity; isKey: boolean; isGenerated: boolean }
  >;
  /** All its foreign keys, if any of them may be met by a later row or is deferred. Otherwise none. */
  lateKeys: ForeignKey[];
  isVirtual: boolean;
  hasTriggers: boolean;
  hasConflictClause: boolean;
  isView: boolean;
}

export function quoteName(name: string): string {
  if (name.includes("\0")) throw new FileError(`the name ${JSON.stringify(name)} holds a NUL`);
  return `"${name.replaceAll('"', '""')}"`;
}

/** By the rules of "Datatypes In SQLite", in their order. `ANY` has no affinity only in a strict table. */
function affinityOf(declared: string, isStrict: boolean): Affinity {
  if (/INT/i.test(declared)) return "numeric";
  if (/CHAR|CLOB|TEXT/i.test(declared)) return "text";
  if (/BLOB|^$/i.test(declared) || (isStrict && /^ANY$/i.test(declared))) return "none";
  return /REAL|FLOA|DOUB/i.test(declared) ? "real" : "numeric";
}

function foreignKeysOf(sql: DatabaseSync, table: string): ForeignKey[] {
  const pairs = sql.prepare(`SELECT id, "table" AS parent, "from", coalesce("to",
      (SELECT name FROM pragma_table_info("table") WHERE pk = seq + 1), 'rowid') AS "to"
    FROM pragma_foreign_key_list(?) ORDER BY id, seq`).all(table);
  return Array.from(Map.groupBy(pairs, ({ id }) => id).values(), (key) => ({
    from: key.map(({ from }) => `${from}`),
    parent: `${key[0].parent}`,
    to: key.map(({ to }) => `${to}`),
  }));
}

export function describeTable(sql: DatabaseSync, table: string): ExistingTable | undefined {
  // 1 marks a virtual table's own columns, and 2 and 3 mark generated ones.
  const columns = sql.prepare(
    "SELECT name, type, pk, hidden FROM pragma_table_xinfo(?) WHERE hidden != 1",
  ).all(table);
  if (columns.length === 0) return undefined;
  const listed = sql.prepare("SELECT type, strict FROM pragma_table_list(?)").get(table);
  const isStrict = listed?.strict === 1;
  const keys = foreignKeysOf(sql, table);
  const parts = sql.prepare("SELECT type, sql FROM sqlite_schema WHERE tbl_name = ? COLLATE NOCASE")
    .all(table);
  const says = (word: RegExp): boolean =>
    parts.some(({ type, sql }) => type === "table" && word.test(`${sql}`));
  const isLate = says(/\bDEFERRED\b/i) ||
    keys.some(({ parent }) => foldName(parent) === foldName(table));
  return {
    columns: new Map(columns.map(({ name, type, pk, hidden }) => [foldName(`${name}`), {
      declared: `${type}`,
      affinity: affinityOf(`${type}`, isStrict),
      isKey: pk !== 0,
      isGenerated: hidden !== 0,
    }])),
    lateKeys: isLate ? keys : [],
    isVirtual: listed?.type === "virtual",
    hasTriggers: parts.some(({ type }) => type === "trigger"),
    hasConflictClause: says(/\bCONFLICT\b/i),
    isView: parts.some(({ type }) => type === "view"),
  };
}
