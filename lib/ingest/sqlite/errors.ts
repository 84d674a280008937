/** SQLite's failures, in terms of their cause. The codes are those of its "Result and Error Codes". */
import { FileError } from "../errors.ts";

/** The database cannot take any file just now. */
export class DatabaseError extends Error {
  /** Always `"DatabaseError"`. */
  override name = "DatabaseError";
}

interface Cause {
  codes: number[];
  /** SQLite's own words for these codes. Not every error of `node:sqlite` has its code. */
  words: RegExp;
  error: new (message: string) => Error;
  says: string;
}

const [PERM, BUSY, LOCKED, NOMEM, READONLY, IOERR, CORRUPT, FULL, CANTOPEN] = [
  3,
  5,
  6,
  7,
  8,
  10,
  11,
  13,
  14,
];
const [CONSTRAINT, MISMATCH, NOTADB] = [19, 20, 26];
/** The extended code of an I/O error while writing, as at a limit on the size of files. */
const IOERR_WRITE = IOERR | 3 << 8;

const CAUSES: Cause[] = [{
  codes: [BUSY, LOCKED],
  words: /^database (table |schema )?is locked/,
  error: DatabaseError,
  says: "is locked by another program; run again later, or wait longer with --wait",
}, {
  codes: [CORRUPT],
  words: /^(database disk image is malformed|malformed database schema)/,
  error: DatabaseError,
  says: "is damaged; restore it from a backup, or salvage it with the .recover command of sqlite3",
}, {
  codes: [NOTADB],
  words: /^file is not a database/,
  error: DatabaseError,
  says: "is not an SQLite database, or is encrypted; check --db",
}, {
  codes: [READONLY, PERM, CANTOPEN],
  words: /^(attempt to write a readonly|access permission denied|unable to open database)/,
  error: DatabaseError,
  says: "cannot be written; check its permissions, and those of its folder, where its journal goes",
}, {
  codes: [FULL, IOERR_WRITE],
  words: /^database or disk is full/,
  error: FileError,
  says: "cannot grow: the disk is full, or a size limit is reached; free some space, and run again",
}, {
  codes: [IOERR],
  words: /^disk I\/O error/,
  error: FileError,
  says:
    "cannot be read or written: the disk is failing or has gone away, or a size limit is reached",
}, {
  codes: [NOMEM],
  words: /^out of memory/,
  error: FileError,
  says: "needs more memory than SQLite could get",
}];

function extendedCodeOf(error: unknown): number | undefined {
  return (error as { errcode?: number })?.errcode;
}

/** Whether the table refused a row, and is none the worse for it. */
export function isRefusal(error: unknown): boolean {
  return [CONSTRAINT, MISMATCH].includes((extendedCodeOf(error) ?? 0) & 0xff);
}

export function explain(error: unknown, path: string): unknown {
  if ((error as { code?: string })?.code !== "ERR_SQLITE_ERROR") return error;
  const { message } = error as Error;
  const code = extendedCodeOf(error);
  const cause = CAUSES.find(({ codes, words }) =>
    code === undefined ? words.test(message) : codes.includes(code) || codes.includes(code & 0xff)
  );
  return cause ? new cause.error(`${path} ${cause.says}`) : new FileError(`${path}: ${message}`);
}
