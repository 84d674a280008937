/** One file, from its opening to its archiving. */
import { basename, dirname } from "node:path";
import { sha256Of } from "../support/cli/digest.ts";
import { piecesFrom, unlessMissing } from "../support/cli/files.ts";
import { archiveFile } from "./archive.ts";
import { FileError } from "./errors.ts";
import { type Loaded, loadFile, type Loading } from "./load/load_file.ts";
import { type Preview, PreviewSink } from "./preview.ts";
import { copyOfPipe, STDIN, unpacked } from "./source.ts";
import type { Database, Destination } from "./sqlite/database.ts";
import { DatabaseError, explain } from "./sqlite/errors.ts";
import { mayAttach } from "./stage/stages.ts";

/** What became of one file. */
export interface FileResult {
  /** As it was given, or found in a folder. */
  path: string;
  /** The table that it is for. */
  table: string;
  /** A file that `"changed"` while it was read, or `"failed"`, has left the database as it was. */
  status: "loaded" | "already loaded" | "changed" | "failed" | "previewed";
  /** Rows inserted now, or in a dry run those that would be. */
  rows: number;
  /** Rows added to the file of rejects. */
  rejected: number;
  /** Rows that the transform dropped. */
  dropped: number;
  /** What was guessed or left out, such as an encoding or a title. */
  notes: string[];
  /** In a dry run, whose status is `"previewed"`. */
  preview?: Preview;
  /** Its path in the archive. */
  archived?: string;
  /** Why it failed, or was loaded and could not be archived. */
  error?: Error;
}

export interface FileJob extends Pick<Loading, "path" | "table" | "options"> {
  startPool(): Promise<Loading["pool"]>;
  /** There is none in a dry run, if it does not exist yet. */
  database: Database | undefined;
  /** Whether the file was there when the run began. */
  wasListed: boolean;
}

/** Up to this size, threads would take longer to start than they save. */
const SMALL_FILE_BYTES = 1.5 * 2 ** 20;
const SLOW_WITHOUT_PERMISSION =
  "took about twice as long, by the strategy pipeline, since staged needs all permissions (deno run -A)";

/** What changes when a file is written to or replaced. Its `ctime` also changes when it is archived. */
function stampOf(info: Deno.FileInfo | undefined): string {
  return [info?.ino, info?.size, info?.mtime?.getTime()].join();
}

function infoOf(path: string): Deno.FileInfo | undefined {
  return path === STDIN ? undefined : unlessMissing(() => Deno.statSync(path));
}

async function load(job: FileJob, file: Deno.FsFile, destination: Destination): Promise<Loaded> {
  const { options: { strategy, transform }, database, table } = job;
  const isSmall = file.statSync().size < SMALL_FILE_BYTES;
  const existing = database?.describe(table);
  // A transform sets the pace itself, and staging its rows would only take more memory.
  const wanted = strategy ??
    (transform !== undefined ? "pipeline" : isSmall ? "buffered" : "staged");
  const canStage = destination === database && database.canStage(existing);
  const lacksPermission = wanted === "staged" && destination === database && !mayAttach();
  const chosen = wanted === "staged" && (!canStage || lacksPermission) ? "pipeline" : wanted;
  const pool = chosen === "all" || chosen === "buffered" ? undefined : await job.startPool();
  const loaded = await loadFile({ ...job, pool, file, destination, existing, strategy: chosen });
  if (lacksPermission) loaded.notes.push(SLOW_WITHOUT_PERMISSION);
  return loaded;
}

async function previewFile(job: FileJob, file: Deno.FsFile): Promise<Partial<FileResult>> {
  const sink = new PreviewSink();
  const loaded = await load(job, file, sink);
  using rejects = loaded.rejects;
  const { rows, dropped, notes } = loaded;
  return {
    status: "previewed",
    rows,
    dropped,
    notes,
    rejected: rejects.count,
    preview: sink.previewOf(loaded),
  };
}

/** Loads and commits, unless the file changed meanwhile. */
async function commitFile(
  job: FileJob,
  file: Deno.FsFile,
  hasChanged: () => boolean,
): Promise<Partial<FileResult> & { sha256?: string }> {
  const { path, table, options } = job;
  const database = job.database!;
  const bytes = file.statSync().size;
  database.forgetLoadsIfDropped(table);
  const candidates = database.digestsLoaded(table, bytes);
  const digest = candidates.length > 0 ? sha256Of(piecesFrom(file, 0)) : "";
  if (candidates.includes(digest)) return { status: "already loaded", sha256: digest };
  const { rejects, sha256, rows, dropped, notes } = await load(job, file, database);
  using _spool = rejects;
  if (hasChanged()) return { status: "changed" };
  const rejected = rejects.count;
  database.recordLoad({ sha256, table, file: basename(path), bytes, rows, rejected });
  if (options.rejects !== undefined) rejects.save(options.rejects);
  database.commit();
  return { status: "loaded", rows, dropped, notes, rejected, sha256 };
}

/** Fills in `result`. False if another job has archived the file since this one began. */
async function handleFile(job: FileJob, result: FileResult): Promise<boolean> {
  const { path, database, options: { archive, db, signal, dryRun } } = job;
  // Beside the database, since the system's temporary folder is often held in memory.
  const spoolFolder = dryRun ? undefined : dirname(db);
  const isPipe = path === STDIN || infoOf(path)?.isFifo === true;
  // Before the lock, which other jobs should not wait for while a slow pipe runs.
  using copy = isPipe ? await copyOfPipe(path, spoolFolder, signal) : undefined;
  if (!dryRun) database!.begin();
  if (!isPipe && infoOf(path)?.isFile === false) {
    throw new FileError("it is neither a file nor a pipe");
  }
  using opened = isPipe ? undefined : unlessMissing(() => Deno.openSync(path));
  const file = copy ?? opened;
  if (file === undefined && job.wasListed) return false;
  if (file === undefined) throw new FileError("there is no such file");
  const archives = archive !== undefined && !isPipe && !dryRun;
  if (archives && Deno.realPathSync(archive) === Deno.realPathSync(dirname(path))) {
    throw new FileError("it is in the archive folder itself");
  }
  const before = file.statSync();
  const isSame = (): boolean => stampOf(infoOf(path)) === stampOf(before);
  const hasChanged = (): boolean =>
    !isPipe && (!isSame() || infoOf(path)?.ctime?.getTime() !== before.ctime?.getTime());
  try {
    using content = await unpacked(file, spoolFolder, signal);
    if (dryRun) {
      Object.assign(result, await previewFile(job, content ?? file));
      return true;
    }
    const { sha256, ...outcome } = await commitFile(job, content ?? file, hasChanged);
    Object.assign(result, outcome);
    database!.rollback();
    if (sha256 !== undefined && archives && isSame()) {
      result.archived = archiveFile(
        path,
        content ? sha256Of(piecesFrom(file, 0)) : sha256,
        archive,
      );
    }
  } catch (error) {
    // Half-written files have bad rows.
    if (!(error instanceof FileError && result.status === "failed" && hasChanged())) throw error;
    result.status = "changed";
  }
  return true;
}

/** Returns no result for a file that another job has archived. */
export async function ingestFile(job: FileJob): Promise<FileResult | undefined> {
  const { path, table, database, options: { db, signal } } = job;
  const result: FileResult = {
    path,
    table,
    status: "failed",
    rows: 0,
    rejected: 0,
    dropped: 0,
    notes: [],
  };
  try {
    return await handleFile(job, result) ? result : undefined;
  } catch (thrown) {
    const error = explain(thrown, db);
    if (error !== thrown && error instanceof FileError) database?.recover();
    if (error instanceof DatabaseError || signal?.aborted) throw error;
    return { ...result, error: error as Error };
  } finally {
    database?.rollback();
  }
}
