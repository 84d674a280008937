/** The database, and its record of the files that it has had. Names are quoted, and values are bound. */
import { DatabaseSync } from "node:sqlite";
import { foldName } from "../dialect/names.ts";
import { FileError } from "../errors.ts";
import type { Column } from "../load/schema.ts";
import type { Stage } from "../stage/stage.ts";
import { Stages } from "../stage/stages.ts";
import { DatabaseError } from "./errors.ts";
import { Inserter, inserting, type RowSink } from "./inserter.ts";
import { describeTable, type ExistingTable, quoteName } from "./table.ts";

const LOADS = "skein_loads";
const LOADS_FORMAT = 1;
/** For a database that is still empty. Four times the default, for a quarter of the writes. */
const PAGE_BYTES = 2 ** 14;

/** Where a file's rows go. A file may need several attempts. */
export interface Destination {
  beginAttempt(
    table: string,
    columns: Column[],
    existing: ExistingTable | undefined,
  ): RowSink | undefined;
  /** For an attempt that has begun, if its rows come as pages. */
  beginStaging?(table: string, columns: Column[], existing: ExistingTable | undefined): Stage;
  /** Undoes the attempt that is under way, if there is one. */
  abandonAttempt(): void;
}

export class Database implements Destination, Disposable {
  readonly #sql: DatabaseSync;
  readonly #stages: Stages;
  #isAttempting = false;

  constructor(path: string, { waitMs, readOnly = false }: { waitMs: number; readOnly?: boolean }) {
    try {
      this.#sql = new DatabaseSync(path, {
        timeout: Math.ceil(Math.min(waitMs, 2 ** 31 - 1)),
        readOnly,
        // Old triggers and checks have them, and other programs run those.
        enableDoubleQuotedStringLiterals: true,
      });
    } catch (error) {
      throw new DatabaseError(`cannot open the database ${path}: ${(error as Error).message}`);
    }
    this.#sql.function("skein_line", () => inserting.line);
    this.#stages = new Stages(this.#sql, path);
  }

  [Symbol.dispose](): void {
    this.#sql.close();
  }

  /**
   * Takes the lock, so that no other job can load the same file meanwhile. It waits for readers too: with
   * a mere write lock, SQLite would wait for them again, and in full, each time that its cache spills.
   */
  begin(): void {
    this.#isAttempting = false;
    this.#sql.exec(`PRAGMA page_size = ${PAGE_BYTES}; BEGIN EXCLUSIVE;
      CREATE TABLE IF NOT EXISTS ${LOADS} (
        sha256 TEXT NOT NULL, table_name TEXT NOT NULL COLLATE NOCASE, file TEXT NOT NULL,
        bytes INTEGER NOT NULL, rows INTEGER NOT NULL, rejected INTEGER NOT NULL,
        loaded_at TEXT NOT NULL, format INTEGER NOT NULL, PRIMARY KEY (sha256, table_name))`);
    if (this.#sql.prepare(`SELECT 1 FROM ${LOADS} WHERE format > ?`).get(LOADS_FORMAT)) {
      throw new DatabaseError("the database was loaded by a newer Skein");
    }
    this.#stages.removeFile();
  }

  commit(): void {
    this.#sql.exec("COMMIT");
  }

  /** Ends the transaction, if it is still open. */
  rollback(): void {
    if (this.#sql.isTransaction) this.#sql.exec("ROLLBACK");
    this.#stages.detach();
  }

  /**
   * After a failed write, SQLite leaves its journal to the next reader, and one that may not write is
   * stuck. So be that reader.
   */
  recover(): void {
    try {
      this.rollback();
      this.#sql.exec("SELECT 1 FROM sqlite_schema LIMIT 1");
    } catch {
      // The first failure is the one to report, and the journal stays for whoever writes next.
    }
  }

  canStage(existing: ExistingTable | undefined): boolean {
    return this.#stages.canServe(existing);
  }

  beginStaging(table: string, columns: Column[], existing: ExistingTable | undefined): Stage {
    return this.#stages.open(table, columns, existing);
  }

  describe(table: string): ExistingTable | undefined {
    if (foldName(table) === LOADS) {
      throw new FileError(`${LOADS} is the loader's own table; use another --table`);
    }
    return describeTable(this.#sql, table);
  }

  /**
   * If the table has been dropped, its files may be loaded again. One that was made anew shows only in
   * being empty, which says nothing where triggers may have moved its rows.
   */
  forgetLoadsIfDropped(table: string): void {
    const existing = this.describe(table);
    if (existing?.hasTriggers || existing?.isView) return;
    if (existing && this.#sql.prepare(`SELECT 1 FROM ${quoteName(table)} LIMIT 1`).get()) return;
    this.#sql.prepare(`DELETE FROM ${LOADS} WHERE table_name = ? AND rows > 0`).run(table);
  }

  /** The digests of the files of this size that the table has had. */
  digestsLoaded(table: string, bytes: number): unknown[] {
    return this.#sql.prepare(`SELECT sha256 FROM ${LOADS} WHERE table_name = ? AND bytes = ?`).all(
      table,
      bytes,
    ).map(({ sha256 }) => sha256);
  }

  recordLoad(
    load: {
      sha256: string;
      table: string;
      file: string;
      bytes: number;
      rows: number;
      rejected: number;
    },
  ): void {
    this.#sql.prepare(
      `INSERT INTO ${LOADS} VALUES (:sha256, :table, :file, :bytes, :rows, :rejected, :at, :format)`,
    )
      .run({ ...load, at: new Date().toISOString(), format: LOADS_FORMAT });
  }

  /** Begins an attempt, which `abandonAttempt` can undo while the lock stays. */
  beginAttempt(
    table: string,
    columns: Column[],
    existing: ExistingTable | undefined,
  ): Inserter | undefined {
    this.#sql.exec("SAVEPOINT attempt");
    this.#isAttempting = true;
    if (columns.length === 0) return undefined;
    if (existing === undefined) {
      this.#sql.exec(
        `CREATE TABLE ${quoteName(table)} (${
          columns.map(({ name, type }) => `${quoteName(name)} ${type}`.trim()).join(", ")
        })`,
      );
    }
    return new Inserter(this.#sql, table, columns, existing);
  }

  abandonAttempt(): void {
    if (this.#isAttempting) this.#sql.exec("ROLLBACK TO attempt; RELEASE attempt");
    this.#isAttempting = false;
  }
}
