/**
 * The staging database: a small file whose pages we write, and whose records SQLite copies into the
 * user's table. It is attached read-only, and is filled and copied again and again, one part at a time.
 *
 * Page 1 is the schema, page 2 the root of the rows, and page 3 a table that holds the part's number.
 *
 * SQLite cannot detach a database within a transaction, so it would keep the last part's pages in its
 * cache. `PRAGMA shrink_memory` drops them, and the part's number proves that it did.
 */
import type { DatabaseSync } from "node:sqlite";
import { pathToFileURL } from "node:url";
import { writeAll } from "../../support/cli/stdio.ts";
import { AS_INTEGER } from "../kernel/layout.ts";
import type { Value } from "../load/transform.ts";
import { isRefusal } from "../sqlite/errors.ts";
import { buildTree, type Child, putFileHeader, viewOf } from "./format.ts";
import { PAGE_BYTES, type Pages, PageWriter } from "./pages.ts";

/** The file's size. It ends far below SQLite's lock byte at 1 GiB, so no page has to be skipped. */
export const STAGE_BYTES = 8 * 2 ** 20;
/** A part is copied at this size, so that the threads' queues do not run dry meanwhile. */
const PART_BYTES = 2 ** 20;
const ROOT_PAGE = 2;
const NUMBER_PAGE = 3;
const FIRST_FREE_PAGE = 4;

/** Staging cannot serve this file. Nothing is wrong with the file that binding its values would not show. */
export class StagingError extends Error {
  override name = "StagingError";
}

function leafOf(rows: Value[][]): Uint8Array {
  const writer = new PageWriter({
    storages: rows[0].map(() => AS_INTEGER),
    firstRowid: 1,
    room: new Uint8Array(PAGE_BYTES),
  });
  return writer.finish(rows.flat()).bytes;
}

function firstPage(types: string[]): Uint8Array {
  const letter = (code: number): string => String.fromCharCode(0x61 + code % 26);
  const nameOf = (i: number): string => `_${letter(i / 676 | 0)}${letter(i / 26 | 0)}${letter(i)}`;
  const columns = types.map((type, i) => `${nameOf(i)} ${type}`);
  const page = leafOf([
    ["table", "skein_rows", "skein_rows", ROOT_PAGE, `CREATE TABLE skein_rows(${columns})`],
    ["table", "skein_part", "skein_part", NUMBER_PAGE, "CREATE TABLE skein_part(number)"],
  ]);
  if (page.length > PAGE_BYTES || viewOf(page).getUint16(5) < 128) {
    throw new StagingError("the schema is longer than a page");
  }
  putFileHeader(page, STAGE_BYTES / PAGE_BYTES);
  return page;
}

function orGiveUp<T>(step: () => T): T {
  try {
    return step();
  } catch (cause) {
    throw new StagingError("the staging file cannot be used", { cause });
  }
}

export interface StageOptions {
  path: string;
  /** The name under which it is attached. */
  alias: string;
  /** The declared types of the rows' columns. With the table's own affinities, SQLite copies whole records. */
  types: string[];
  /** The statement that copies, up to its `SELECT`. */
  insert: string;
}

export class Stage implements Disposable {
  readonly #sql: DatabaseSync;
  readonly #options: StageOptions;
  readonly #file: Deno.FsFile;
  #nextPage = FIRST_FREE_PAGE;
  #leaves: Child[] = [];
  /** A copy of the part's first leaf, which is the root if it stays alone. */
  #firstLeaf: Uint8Array | undefined;
  #rows = 0;
  #part = 0;

  /** @throws {StagingError} Without the permission or the room for the file. */
  constructor(sql: DatabaseSync, options: StageOptions) {
    const { path, alias, types } = options;
    using cleanup = new DisposableStack();
    this.#sql = sql;
    this.#options = options;
    this.#file = cleanup.use(
      orGiveUp(() => Deno.openSync(path, { write: true, createNew: true, mode: 0o600 })),
    );
    orGiveUp(() => {
      this.#file.truncateSync(STAGE_BYTES);
      this.#write(1, firstPage(types));
      sql.prepare(`ATTACH ? AS ${alias}`).run(`${pathToFileURL(path)}?immutable=1`);
    });
    cleanup.move();
  }

  [Symbol.dispose](): void {
    this.#file.close();
  }

  #write(page: number, bytes: Uint8Array): void {
    orGiveUp(() => {
      this.#file.seekSync((page - 1) * PAGE_BYTES, Deno.SeekMode.Start);
      writeAll(this.#file, bytes);
    });
  }

  #append(bytes: Uint8Array): number {
    const page = this.#nextPage;
    this.#nextPage += bytes.length / PAGE_BYTES;
    if ((this.#nextPage - 1) * PAGE_BYTES > STAGE_BYTES) {
      throw new StagingError("a record is larger than the stage");
    }
    this.#write(page, bytes);
    return page;
  }

  /** Takes the next rows. `pages.bytes` is changed, and is free again afterwards. */
  add({ bytes, leaves, links }: Pages, rows: number): void {
    if (leaves.length === 0) return;
    const isFull = (this.#nextPage - FIRST_FREE_PAGE) * PAGE_BYTES + bytes.length > PART_BYTES;
    // Rowids start again before they outgrow 31 bits.
    if (isFull || leaves[0].lastRowid <= (this.#leaves.at(-1)?.lastRowid ?? 0)) this.flush();
    const view = viewOf(bytes);
    for (const at of links) view.setUint32(at, view.getUint32(at) + this.#nextPage);
    const first = this.#append(bytes);
    const offset = leaves[0].page * PAGE_BYTES;
    this.#firstLeaf ??= bytes.slice(offset, offset + PAGE_BYTES);
    for (const { page, lastRowid } of leaves) this.#leaves.push({ page: first + page, lastRowid });
    this.#rows += rows;
  }

  /**
   * Copies the rows that have been added.
   *
   * @throws {StagingError} If the table refuses one, since only binding can tell which.
   */
  flush(): void {
    if (this.#firstLeaf === undefined) return;
    const { alias, insert } = this.#options;
    const root = this.#leaves.length === 1
      ? this.#firstLeaf
      : buildTree(this.#leaves, PAGE_BYTES, (page) => this.#append(page));
    this.#write(ROOT_PAGE, root);
    this.#write(NUMBER_PAGE, leafOf([[++this.#part]]));
    this.#sql.exec("PRAGMA shrink_memory");
    this.#checkPart();
    try {
      const { changes } = this.#sql.prepare(`${insert} SELECT * FROM ${alias}.skein_rows`).run();
      if (changes !== this.#rows) throw new StagingError("the table did not take every row");
    } catch (cause) {
      throw isRefusal(cause) ? new StagingError("the table refused a row", { cause }) : cause;
    }
    // Now it is the newest page in the cache, and so the last that SQLite would drop.
    this.#checkPart();
    this.#nextPage = FIRST_FREE_PAGE;
    this.#leaves = [];
    this.#firstLeaf = undefined;
    this.#rows = 0;
  }

  #checkPart(): void {
    const seen = this.#sql.prepare(`SELECT number FROM ${this.#options.alias}.skein_part`).get();
    if (seen?.number !== this.#part) throw new StagingError("SQLite kept pages of the last part");
  }
}
