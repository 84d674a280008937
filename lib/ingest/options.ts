import { resolve } from "node:path";
import { pathToFileURL } from "node:url";
import { threadCount } from "../core/thread_count.ts";
import {
  checkChoice,
  checkDuration,
  checkInteger,
  checkOptions,
  throwArgumentError,
  throwRangeError,
  throwTypeError,
} from "../support/check.ts";
import { DATE_ORDERS, type DateOrder } from "./dialect/kinds.ts";
import type { Hints } from "./dialect/dialect.ts";
import { type Decimal, THOUSANDS, type Thousands } from "./dialect/numbers.ts";
import { CELL_TYPES, type CellSettings, type CellType, isKeptAsText } from "./load/schema.ts";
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
  /** The default is `"staged"`; `"buffered"` for a file under 1.5 MiB; and `"pipeline"` with a transform. */
  strategy?: Strategy;
  /** Workers for `"pool"`, `"pipeline"` and `"staged"`. The default is from 1 to 3, by the cores. */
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
  /** The types of columns, by name. A number may then have a currency sign, and any other cell is a bad row. */
  types?: Readonly<Record<string, CellType>>;
  /** How long to wait for a locked database. The default is 10 seconds. */
  waitMs?: number;
  /** Stops the load, and rolls back the file that is under way. */
  signal?: AbortSignal;
  /** Called with how far a file has been read. It starts again if the file needs a second pass. */
  onProgress?: (progress: { path: string; bytesRead: number; bytes: number }) => void;
}

/** The options with every default that does not depend on a file, grouped by who uses them. */
export interface IngestSettings extends
  Pick<
    IngestOptions,
    "db" | "table" | "archive" | "rejects" | "strategy" | "signal" | "onProgress"
  > {
  readonly dryRun: boolean;
  readonly waitMs: number;
  readonly threads: number;
  /** A URL. */
  readonly transform: string | undefined;
  /** How the file is laid out. */
  readonly hints: Hints;
  /** How its cells are read. */
  readonly cells: CellSettings;
}

const OPTIONS = [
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
  "types",
  "delimiter",
  "encoding",
  "skip",
  "header",
  "headerRows",
  "footer",
  "lastLine",
  "comment",
  "rowNames",
  "quote",
  "escape",
  "shortRows",
  "nulls",
];

function resolveHints(options: Hints): Hints {
  const { delimiter, encoding, skip, header, headerRows, footer, lastLine, quote, escape } =
    options;
  const { comment, shortRows, rowNames, nulls } = options;
  if (escape !== undefined) checkChoice("escape", escape, ["backslash", "none"]);
  if (quote !== undefined) checkChoice("quote", quote, ['"', "'", "none"]);
  if (comment !== undefined && !/^[!-~][ -~]{0,15}$/.test(comment)) {
    throwArgumentError("comment", 'a few ASCII characters, or "none"', comment, "string");
  }
  if (lastLine !== undefined) checkInteger("lastLine", lastLine, (skip ?? 0) + 1);
  if (lastLine !== undefined && footer !== undefined) {
    throwRangeError("footer", "left out where the last line is given", footer);
  }
  if (headerRows !== undefined) checkInteger("headerRows", headerRows, 1, 100);
  if (footer !== undefined) checkInteger("footer", footer, 0);
  if (skip !== undefined) checkInteger("skip", skip, 0);
  if (delimiter !== undefined && !/^((?![\r\n"])\p{ASCII}|none|spaces)$/u.test(delimiter)) {
    throwArgumentError(
      "delimiter",
      'one ASCII character that is no quote, "spaces" or "none"',
      delimiter,
      "string",
    );
  }
  try {
    new TextDecoder(encoding);
  } catch {
    throwArgumentError("encoding", "a label such as windows-1252", encoding, "string");
  }
  return {
    delimiter,
    encoding,
    skip,
    header,
    headerRows,
    footer,
    lastLine,
    quote,
    escape,
    comment,
    shortRows,
    rowNames,
    nulls,
  };
}

function resolveCells(options: IngestOptions): CellSettings {
  const { decimal, thousands, dates, text = [], types = {}, nulls = [] } = options;
  if (!Array.isArray(nulls) || nulls.some((word) => typeof word !== "string")) {
    throwTypeError("nulls", "an array of strings", nulls);
  }
  if (decimal !== undefined) checkChoice("decimal", decimal, ["point", "comma"]);
  if (thousands !== undefined) checkChoice("thousands", thousands, THOUSANDS);
  if (decimal !== undefined && thousands === (decimal === "point" ? "." : ",")) {
    throwRangeError("thousands", `another mark than the decimal ${decimal}`, thousands);
  }
  if (dates !== undefined) checkChoice("dates", dates, DATE_ORDERS);
  if (typeof types !== "object" || types === null || Array.isArray(types)) {
    throwTypeError("types", "an object of types by name", types);
  }
  const texts = [...text];
  const numbers = [];
  for (const [name, type] of Object.entries(types)) {
    checkChoice("type", type, CELL_TYPES);
    if (type === "text") texts.push(name);
    else numbers.push({ name, type });
  }
  const twice = numbers.find(({ name }) => isKeptAsText(name, { text: texts }));
  if (twice) throwRangeError("type", "given once for a column", twice.name);
  return { decimal, thousands, dates, text: texts, numbers, nulls };
}

function transformUrl(transform: string | URL): string {
  return /^[a-z]{2,}:/.test(`${transform}`)
    ? `${transform}`
    : pathToFileURL(resolve(`${transform}`)).href;
}

/** Without a transform, two workers are enough to keep the one writer busy. */
function defaultThreads(transforms: boolean): number {
  const cores = threadCount();
  return Math.max(1, transforms ? Math.min(cores, 3) : Math.min(cores - 1, 2));
}

/** Checks the options and fills in their defaults. Nothing else reads `IngestOptions`. */
export function resolveOptions(options: IngestOptions): IngestSettings {
  checkOptions(options, OPTIONS);
  const { db, table, archive, rejects, strategy, transform, signal, onProgress } = options;
  const { threads = defaultThreads(transform !== undefined), waitMs = 10_000, dryRun = false } =
    options;
  if (typeof db !== "string" || db === "") throwArgumentError("db", "a path", db, "string");
  if (table === "") throwRangeError("table", "a name", table);
  if (strategy !== undefined) checkChoice("strategy", strategy, STRATEGIES);
  return {
    db,
    table,
    archive,
    rejects,
    strategy,
    signal,
    onProgress,
    dryRun,
    threads: checkInteger("threads", threads, 1, 256),
    waitMs: checkDuration("waitMs", waitMs),
    transform: transform === undefined ? undefined : transformUrl(transform),
    cells: resolveCells(options),
    hints: resolveHints(options),
  };
}
