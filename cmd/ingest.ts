import { choiceArgument, integerArgument, parseArguments } from "../lib/support/cli/args.ts";
import { runCommand, UsageError } from "../lib/support/cli/command.ts";
import { peakBytesOf } from "../lib/support/cli/memory.ts";
import { Progress } from "../lib/support/cli/progress.ts";
import { DATE_ORDERS } from "../lib/ingest/dialect/kinds.ts";
import { STRATEGIES } from "../lib/ingest/load/strategies.ts";
import { CELL_TYPES, type CellType } from "../lib/ingest/load/schema.ts";
import { ingestWith } from "../lib/ingest/ingest.ts";
import type { FileResult } from "../lib/ingest/ingest_file.ts";
import { type IngestOptions, type IngestSettings, resolveOptions } from "../lib/ingest/options.ts";
import { formatPreview } from "../lib/ingest/preview.ts";

const HELP = `Usage: ingest FILE_OR_DIR... --db FILE [options]

Loads each CSV file into SQLite exactly once. A folder stands for the .csv and .tsv files in it,
and - for standard input. Any of them may be packed with gzip.

  --db FILE           the database, which is made if need be
  --table NAME        the table (default: each file's name); one that exists is appended to
  --archive DIR       move each file there once it is loaded
  --transform MODULE  its default export maps or drops each row
  --rejects FILE      load the good rows, and add the bad ones to this CSV file
  --strategy NAME     ${STRATEGIES.join(", ")} (default staged)
  --threads N         workers (default: from 1 to 3, by the cores)
  --wait SECONDS      how long to wait for a locked database (default 10)
  --dates ORDER       store dates in ISO 8601; the file has them as dmy, mdy or ymd
  --type COLUMN=TYPE  integer, real or text; numbers may have currency signs; may be repeated
  --null WORD         a cell that counts as empty, such as NA; may be repeated
  --dry-run           show how each file would be read, and write nothing

For a file that is ambiguous:
  --delimiter C       such as ';', or tab, spaces for aligned columns, or none for one column
  --quote MARK        '"' or "'", or none if quotes are text
  --comment MARK      what starts a line between the rows that is no data, or none
  --escape backslash  a quoted cell has \\" for a quote
  --short-rows        rows may leave out their last empty cells
  --decimal MARK      point or comma
  --thousands MARK    comma, point, space, apostrophe or none
  --encoding LABEL    such as windows-1252
  --skip N            the number of lines above the header
  --header-rows N     the number of rows that the header has
  --footer N          the number of lines below the table
  --last-line N       the line on which the table ends, for one of several tables
  --row-names         the header has no cell for the first column, as R writes it
  --no-header         the first row is data
  --text COLUMN       keep this column as text; may be repeated

Example: deno task ingest fixtures/land.csv --db land.db`;

const FLAGS = {
  db: "value",
  table: "value",
  archive: "value",
  transform: "value",
  rejects: "value",
  strategy: "value",
  threads: "value",
  wait: "value",
  dates: "value",
  "dry-run": "switch",
  delimiter: "value",
  quote: "value",
  decimal: "value",
  thousands: "value",
  encoding: "value",
  skip: "value",
  "header-rows": "value",
  footer: "value",
  "last-line": "value",
  comment: "value",
  "row-names": "switch",
  "no-header": "switch",
  text: "list",
  type: "list",
  null: "list",
  escape: "value",
  "short-rows": "switch",
} as const;

/** Marks that are easier to name than to type. */
const MARKS = new Map(
  Object.entries({
    tab: "\t",
    "\\t": "\t",
    comma: ",",
    point: ".",
    space: " ",
    apostrophe: "'",
    soh: "\x01",
  }),
);

function columnType(given: string): [string, CellType] {
  const [, name, type] = /^(.+)=(.*)$/s.exec(given) ?? [];
  if (name === undefined) {
    throw new UsageError(`--type must be COLUMN=TYPE, not ${JSON.stringify(given)}`);
  }
  return [name, choiceArgument("--type", type.toLowerCase(), CELL_TYPES)];
}

function readArguments(args: string[]): { paths: string[]; options: IngestSettings } {
  const { flags, positionals: paths } = parseArguments(args, FLAGS);
  const { table, archive, transform, rejects, encoding, text, "dry-run": dryRun } = flags;
  if (paths.length === 0) throw new UsageError("give a file or a folder");
  if (flags.db === undefined && !dryRun) throw new UsageError("give --db FILE");
  const whole = (
    name: "threads" | "wait" | "skip" | "header-rows" | "footer" | "last-line",
    min: number,
    max?: number,
  ): number | undefined =>
    flags[name] === undefined ? undefined : integerArgument(`--${name}`, flags[name], min, max);
  const choice = <T extends string>(
    name: string,
    given: string | undefined,
    choices: readonly T[],
  ): T | undefined => given === undefined ? undefined : choiceArgument(`--${name}`, given, choices);
  const mark = (given: string | undefined): string | undefined => MARKS.get(given!) ?? given;
  const wait = whole("wait", 0);
  const options: IngestOptions = {
    table,
    archive,
    transform,
    rejects,
    encoding,
    text,
    types: Object.fromEntries((flags.type ?? []).map(columnType)),
    dryRun,
    db: flags.db ?? ":memory:",
    strategy: choice("strategy", flags.strategy, STRATEGIES),
    threads: whole("threads", 1, 256),
    waitMs: wait === undefined ? undefined : 1000 * wait,
    dates: choice("dates", flags.dates, DATE_ORDERS),
    delimiter: mark(flags.delimiter),
    quote: choice("quote", flags.quote, ["none", '"', "'"]),
    decimal: choice("decimal", flags.decimal, ["point", "comma"]),
    thousands: mark(flags.thousands) as IngestOptions["thousands"],
    skip: whole("skip", 0),
    headerRows: whole("header-rows", 1, 100),
    footer: whole("footer", 0),
    header: !flags["no-header"],
    nulls: flags.null,
    escape: choice("escape", flags.escape, ["backslash", "none"]),
    lastLine: whole("last-line", 1),
    comment: flags.comment,
    rowNames: flags["row-names"],
    shortRows: flags["short-rows"],
  };
  try {
    return { paths, options: resolveOptions(options) };
  } catch (error) {
    throw new UsageError(`--${(error as Error).message.replace(/^lastLine/, "last-line")}`);
  }
}

/** Not by `toLocaleString`, whose first call takes a tenth of a small file's whole run. */
function counted(count: number, noun: string): string {
  return `${`${count}`.replace(/\B(?=(\d{3})+$)/g, ",")} ${noun}${count === 1 ? "" : "s"}`;
}

/** Prints a file's result, and returns whether all is well with it. */
function report(
  { path, table, status, rows, rejected, dropped, notes, archived, error, preview }: FileResult,
): boolean {
  if (status === "changed") {
    console.error(`ingest: ${path}: it changed while it was read, and is left for the next run`);
  } else if (status !== "failed") {
    const parts = [
      status === "already loaded"
        ? status
        : `${counted(rows, "row")} ${preview ? "would go " : ""}into ${JSON.stringify(table)}`,
      rejected > 0 && `${counted(rejected, "row")} rejected`,
      dropped > 0 && `${counted(dropped, "row")} dropped by the transform`,
      ...notes,
      archived && `moved to ${archived}`,
    ];
    console.log(`${path}: ${parts.filter(Boolean).join(", ")}`);
    if (preview) console.log(formatPreview(preview));
  }
  if (error) {
    console.error(
      `ingest: ${path}: ${status === "failed" ? "" : "it cannot be archived: "}${error.message}`,
    );
  }
  return error === undefined && status !== "changed";
}

/** Loads files, and returns the exit status. */
export function main(args: string[]): Promise<number> {
  return runCommand("ingest", HELP, args, async () => {
    const { paths, options } = readArguments(args);
    const began = performance.now();
    let progress: Progress | undefined;
    let rows = 0;
    let loaded = 0;
    let failed = 0;
    const endProgress = (): void => progress = void progress?.[Symbol.dispose]();
    options.onProgress = ({ path, bytesRead, bytes }) =>
      (progress ??= new Progress(path, bytes)).update(bytesRead);
    try {
      for await (const result of ingestWith(paths, options)) {
        endProgress();
        if (!report(result)) failed++;
        if (result.status === "loaded") loaded++;
        rows += result.rows;
      }
    } finally {
      endProgress();
    }
    if (options.dryRun) return failed > 0 ? 1 : 0;
    const peak = peakBytesOf(Deno.pid);
    const seconds = ((performance.now() - began) / 1000).toFixed(1);
    const memory = `${peak ? "peak memory" : "memory at the end"} ${
      Math.round((peak ?? Deno.memoryUsage().rss) / 1e6)
    } MB`;
    console.log(
      `${counted(rows, "row")} from ${counted(loaded, "file")} in ${seconds} s, ${memory}${
        failed > 0 ? `; ${counted(failed, "file")} failed` : ""
      }`,
    );
    return failed > 0 ? 1 : 0;
  });
}

if (import.meta.main) Deno.exit(await main(Deno.args));
