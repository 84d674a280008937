import { dirname } from "node:path";
import { sha256Of } from "../support/cli/digest.ts";
import { piecesFrom, syncFolder, unlessMissing } from "../support/cli/files.ts";
import { writeAll } from "../support/cli/stdio.ts";
import { formatCsv } from "../support/csv/csv.ts";
import type { BadRow } from "./errors.ts";

const encode = (rows: (string | number)[][]): Uint8Array =>
  new TextEncoder().encode(formatCsv(rows));

/** One file's bad rows, kept aside on disk until its load is about to commit. */
export class Rejects implements Disposable {
  count = 0;
  readonly #source: string;
  #spool: Deno.FsFile | undefined;

  constructor(source: string) {
    this.#source = source;
  }

  [Symbol.dispose](): void {
    this.#spool?.close();
  }

  add(rows: BadRow[]): void {
    if (rows.length === 0) return;
    if (this.#spool === undefined) {
      const path = Deno.makeTempFileSync({ prefix: "skein-rejects-" });
      this.#spool = Deno.openSync(path, { read: true, write: true });
      Deno.removeSync(path);
    }
    writeAll(
      this.#spool,
      encode(rows.map(({ line, reason, record }) => [this.#source, line, reason, record])),
    );
    this.count += rows.length;
  }

  /**
   * Appends them to `path`. This comes before the commit, so that a kill loses none. A run after
   * such a kill finds that the file already ends with them, and does not add them again.
   */
  save(path: string): void {
    const spool = this.#spool;
    if (spool === undefined) return;
    using old = unlessMissing(() => Deno.openSync(path));
    const size = old?.statSync().size ?? 0;
    const start = size - spool.statSync().size;
    if (old && start >= 0 && sha256Of(piecesFrom(old, start)) === sha256Of(piecesFrom(spool, 0))) {
      return;
    }
    const temporary = `${path}.tmp`;
    using copy = Deno.createSync(temporary);
    const before = size > 0
      ? piecesFrom(old!, 0)
      : [encode([["file", "line", "reason", "record"]])];
    for (const pieces of [before, piecesFrom(spool, 0)]) {
      for (const piece of pieces) writeAll(copy, piece);
    }
    copy.syncSync();
    Deno.renameSync(temporary, path);
    syncFolder(dirname(path));
  }
}
