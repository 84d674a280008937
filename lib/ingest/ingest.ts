import { basename, extname, join, resolve } from "node:path";
import { unlessMissing } from "../support/cli/files.ts";

import { type FileResult, ingestFile } from "./ingest_file.ts";
import { type LoadPool, TASK_MODULE } from "./load/task.ts";
import { loadTransform } from "./load/transform.ts";
import { type IngestOptions, type IngestSettings, resolveOptions } from "./options.ts";
import { STDIN } from "./source.ts";
import { Database } from "./sqlite/database.ts";

const CSV_NAME = /^[^.].*\.[ct]sv(\.gz)?$/is;

function tableFor(path: string): string {
  const name = basename(path).replace(/(?<=.)\.gz$/i, "");
  return path === STDIN ? "stdin" : basename(name, extname(name));
}

function filesOf(paths: readonly string[], rejects: string | undefined): string[] {
  const files = paths.flatMap((path) => {
    if (path === STDIN || !unlessMissing(() => Deno.statSync(path))?.isDirectory) return path;
    const inside = [...Deno.readDirSync(path)].filter(({ name, isDirectory }) =>
      !isDirectory && CSV_NAME.test(name)
    );
    return inside.map(({ name }) => join(path, name)).filter((each) =>
      rejects === undefined || resolve(each) !== resolve(rejects)
    ).sort();
  });
  return [...new Set(files)];
}

/**
 * Loads CSV files, and those in folders, into SQLite. Each is loaded in one transaction, exactly once,
 * and its result is yielded. The path `-` is standard input. A file's failure is in its result.
 *
 * @throws {DatabaseError} If the database is locked, damaged or cannot be written.
 * @throws {Error} If an option is wrong, or the transform cannot load.
 *
 * @example
 * ```ts
 * import { ingest } from "./mod.ts";
 *
 * export async function loadInbox(): Promise<void> {
 *   for await (const file of ingest(["inbox"], { db: "land.db", archive: "done" })) {
 *     console.log(file.path, file.status, file.rows);
 *   }
 * }
 * ```
 */
export async function* ingest(
  paths: readonly string[],
  options: IngestOptions,
): AsyncGenerator<FileResult, void, undefined> {
  yield* ingestWith(paths, resolveOptions(options));
}

export async function* ingestWith(
  paths: readonly string[],
  settings: IngestSettings,
): AsyncGenerator<FileResult, void, undefined> {
  const { db, transform, archive, dryRun, waitMs, threads } = settings;
  const files = filesOf(paths, settings.rejects).map((path) => ({
    path,
    wasListed: !paths.includes(path) || !!unlessMissing(() => Deno.statSync(path)),
  }));
  if (transform !== undefined) {
    await loadTransform(transform).catch((error) => {
      throw new Error(
        `the transform ${transform} cannot load: ${`${error?.message ?? error}`.split("\n")[0]}`,
        { cause: error },
      );
    });
  }
  if (archive !== undefined && !dryRun) Deno.mkdirSync(archive, { recursive: true });
  await using cleanup = new AsyncDisposableStack();
  const database = dryRun && !unlessMissing(() => Deno.statSync(db))
    ? undefined
    : cleanup.use(new Database(db, { waitMs, readOnly: dryRun }));

  let workers: LoadPool | undefined;
  const startPool = async (): Promise<LoadPool> => {
    // Small files need no threads, and should not wait for their code to load.
    const { WorkerPool } = await import("../threads/pool/worker_pool.ts");
    return workers ??= cleanup.use(new WorkerPool(TASK_MODULE, { threads }));
  };
  for (const { path, wasListed } of files) {
    settings.signal?.throwIfAborted();
    const table = settings.table ?? tableFor(path);
    const result = await ingestFile({
      path,
      table,
      database,
      options: settings,
      startPool,
      wasListed,
    });
    if (result) yield result;
  }
}
