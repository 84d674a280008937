/**
 * Loads CSV files into SQLite, exactly once each and in flat memory.
 *
 * @module
 */
export type { DateOrder } from "./dialect/kinds.ts";
export type { Hints } from "./dialect/dialect.ts";
export type { Decimal, Thousands } from "./dialect/numbers.ts";
export { FileError } from "./errors.ts";
export { ingest } from "./ingest.ts";
export type { FileResult } from "./ingest_file.ts";
export type { CellType } from "./load/schema.ts";
export type { Strategy } from "./load/strategies.ts";
export type { Transform } from "./load/transform.ts";
export type { IngestOptions } from "./options.ts";
export type { Preview } from "./preview.ts";
export { DatabaseError } from "./sqlite/errors.ts";
