import { DatabaseSync } from "node:sqlite";
import { type FileResult, ingest, type IngestOptions } from "../ingest/mod.ts";
import { linesOf } from "./harness.ts";
import { testFolder } from "./ingest_folder.ts";

export type Options = Partial<IngestOptions>;

export interface LoadResult {
  table: { columns: string; rows: unknown[][] };
  error: string | undefined;
  result: FileResult;
  /** The lines of the file of rejects, less their first cell. */
  saved: string[];
}

/** Loads `content` into the table `t` of a new database, after the statements in `setUp`. */
export async function load(
  content: string | Uint8Array,
  options: Options = {},
  setUp = "",
): Promise<LoadResult> {
  using here = testFolder();
  const database = new DatabaseSync(here.db);
  database.exec(setUp);
  database.close();
  const rejects = options.rejects && `${here.path}/rejects.csv`;
  const [result] = await Array.fromAsync(
    ingest([here.write("t.csv", content)], { db: here.db, ...options, rejects }),
  );
  const columns = here.query("SELECT name || ' ' || type FROM pragma_table_info('t')").join();
  const rows = columns ? here.query("SELECT * FROM t") : [];
  const saved = rejects ? linesOf(rejects).slice(1).map((line) => line.replace(/^[^,]*,/, "")) : [];
  return { table: { columns, rows }, error: result.error?.message, result, saved };
}

const NAMED_DELIMITERS: Record<string, string> = { tab: "\t", space: " " };

/** The options of each reading that a refusal offers. */
export function adviceIn(message: string): Options[] {
  return Array.from(
    message.matchAll(/(?:use|; or) (--.*?) (?:for|to) (?:the|\d|load)/g),
    ([, flags]) => {
      const entries = flags.split(/ (?=--[a-z])/).map((flag) => {
        const [, name, word] = /^--(\S+) ?(.*)$/.exec(flag)!;
        const value = word.replace(/^(["'])(.*)\1$/, "$2");
        if (name === "no-header") return ["header", false];
        const key = name.replace(/-(.)/, (_, letter) => letter.toUpperCase());
        return [
          key,
          value === ""
            ? true
            : /^\d+$/.test(value)
            ? Number(value)
            : NAMED_DELIMITERS[value] ?? value,
        ];
      });
      return Object.fromEntries(entries);
    },
  );
}
