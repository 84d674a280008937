import { resolve } from "node:path";
import { pathToFileURL } from "node:url";
import {
  checkChoice,
  checkDuration,
  checkInteger,
  checkOptions,
  throwArgumentError,
} from "../core/check.ts";
import { DATE_ORDERS, type DateOrder } from "./dialect/dates.ts";
import type { Hints } from "./dialect/dialect.ts";
import { type Decimal, THOUSANDS, type Thousands } from "./dialect/numbers.ts";
import { STRATEGIES, type Strategy } from "./load/strategies.ts";

/** Options of {@linkcode ingest}. */
export interface IngestOptions extends Hints {
  /** The path of the database, which is made if need be. */
  db: string;
  /** The default is each file's name without its extension. */
  table?: string;
  /** A folder to move each file to, once it is loaded. */
  archive?: string;
  /** The path or URL of a module whose default export is a {@linkcode Transform}. */
  transform?: string | URL;
  /** The default is `"pipeline"`, or `"buffered"` for a file under 8 MiB with no transform. */
  strategy?: Strategy;
  /** Workers for `"pool"` and `"pipeline"`. The default is from 1 to 3, by the cores. */
  threads?: number;
  /** A CSV file to add bad rows to. Without it, a bad row fails its file. */
  rejects?: string;
  /** The default is what the file's numbers show. */
  decimal?: Decimal;
  /** What groups digits. The default is what each column's numbers show. */
  thousands?: Thousands;
  /** With an order, dates are stored in ISO 8601. Without, they stay as they are written. */
  dates?: DateOrder;
  /** Writes nothing, and returns each file's `preview`. */
  dryRun?: boolean;
  /** Columns that are text, whatever they hold. */
  text?: readonly string[];
  /** How long to wait for a locked database. The default is 10 seconds. */
  waitMs?: number;
  /** Stops the load, and rolls back the file that is under way. */
  signal?: AbortSignal;
  /** Called with how far a file has been read. It starts again if the file needs a second pass. */
  onProgress?: (progress: { path: string; bytesRead: number; bytes: number }) => void;
}

/** Checks the options, and makes the transform a URL. */
export function checkIngestOptions(options: IngestOptions): IngestOptions & { transform?: string } {
  const hints = ["delimiter", "encoding", "skip", "header", "headerRows", "footer", "quote"];
  checkOptions(options, [
    "db",
    "table",
    "archive",
    "transform",
    "strategy",
    "threads",
    "rejects",
    "waitMs",
    "signal",
    "onProgress",
    "dryRun",
    "decimal",
    "thousands",
    "dates",
    "text",
    ...hints,
  ]);
  const { db, table, strategy, threads, decimal, delimiter, encoding, skip, waitMs, transform } =
    options;
  if (typeof db !== "string" || db === "") throwArgumentError("db", "a path", db, "string");
  if (table === "") throwArgumentError("table", "a name", table, "string");
  if (strategy !== undefined) checkChoice("strategy", strategy, STRATEGIES);
  if (decimal !== undefined) checkChoice("decimal", decimal, ["point", "comma"]);
  const { thousands, dates, quote, headerRows, footer } = options;
  if (thousands !== undefined) checkChoice("thousands", thousands, THOUSANDS);
  if (decimal !== undefined && thousands === (decimal === "point" ? "." : ",")) {
    throwArgumentError(
      "thousands",
      `another mark than the decimal ${decimal}`,
      thousands,
      "string",
    );
  }
  if (dates !== undefined) checkChoice("dates", dates, DATE_ORDERS);
  if (quote !== undefined) checkChoice("quote", quote, ['"', "none"]);
  if (headerRows !== undefined) checkInteger("headerRows", headerRows, 1, 100);
  if (footer !== undefined) checkInteger("footer", footer, 0);
  if (threads !== undefined) checkInteger("threads", threads, 1, 256);
  if (skip !== undefined) checkInteger("skip", skip, 0);
  if (waitMs !== undefined) checkDuration("waitMs", waitMs);
  if (delimiter !== undefined && !/^([\t -!#-~]|none)$/.test(delimiter)) {
    throwArgumentError(
      "delimiter",
      'one ASCII character that is no quote, or "none"',
      delimiter,
      "string",
    );
  }
  try {
    new TextDecoder(encoding);
  } catch {
    throwArgumentError("encoding", "a label such as windows-1252", encoding, "string");
  }
  const url = transform === undefined || /^[a-z]{2,}:/.test(`${transform}`)
    ? transform
    : pathToFileURL(resolve(`${transform}`));
  return { ...options, transform: url?.toString() };
}
