/**
 * Loads CSV files into SQLite, exactly once each and in flat memory.
 *
 * @module
 */
export type { Transform } from "./convert.ts";
export { DatabaseError } from "./database.ts";
export type { Hints } from "./dialect.ts";
export { FileError } from "./errors.ts";
export { type FileResult, ingest } from "./ingest.ts";
export type { Decimal } from "./kinds.ts";
export type { IngestOptions } from "./options.ts";
export type { Strategy } from "./strategies.ts";
