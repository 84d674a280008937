/** Reads timings in any of the formats that `plot` takes. */
import { markedEncoding } from "../../support/csv/encoding.ts";
import { groupsOf, type Row } from "../table.ts";
import { faultOfGroups, type ReadOptions, type Timings } from "./curves.ts";
import { denoRows } from "./deno_bench.ts";
import { GO_RESULT, goRows } from "./go_bench.ts";
import { googleRows } from "./google_benchmark.ts";
import { hyperfineRows, parseHyperfineCsv } from "./hyperfine.ts";
import { readTimingsCsv } from "./timings_csv.ts";

function decode(bytes: Uint8Array): string {
  try {
    return new TextDecoder(markedEncoding(bytes)?.encoding, { fatal: true }).decode(bytes);
  } catch {
    // Only labels can be other than ASCII, so a wrong guess changes no figure.
    return new TextDecoder("windows-1252").decode(bytes);
  }
}

function readRows(text: string, options: ReadOptions, notes: string[], leftOut: string[]): Row[] {
  const chosen = options.threadsParameter;
  if (!text.trimStart().startsWith("{")) {
    const scan = parseHyperfineCsv(text, leftOut);
    if (scan !== undefined) {
      const rows = hyperfineRows(scan, options, notes, leftOut);
      notes.push("hyperfine's CSV does not say whether a run failed; its --export-json does.");
      return rows;
    }
    return GO_RESULT.test(text)
      ? goRows(text, chosen, notes, leftOut)
      : readTimingsCsv(text, notes, leftOut);
  }
  const json = JSON.parse(text);
  const holds = (name: string): boolean => json[name]?.length > 0;
  if (Array.isArray(json.results)) return hyperfineRows(json.results, options, notes, leftOut);
  if (holds("benchmarks")) return googleRows(json, chosen, notes, leftOut);
  if (holds("benches")) return denoRows(json, chosen, notes);
  throw new Error("it is JSON, but has no results of hyperfine, deno bench or Google Benchmark");
}

/**
 * Reads a `timings.csv`, or the output of hyperfine, `deno bench --json`, `go test -bench` or Google
 * Benchmark. A string in the place of the options is `threadsParameter`.
 *
 * @throws {Error} If the file is none of these, or is ambiguous. The message names the remedy.
 *
 * @example
 * ```ts
 * import assert from "node:assert/strict";
 *
 * const { rows } = readTimings(new TextEncoder().encode("threads,seconds\n1,4\n2,2.5\n"));
 * assert.equal(rows.length, 2);
 * ```
 */
export function readTimings(bytes: Uint8Array, options: ReadOptions | string = {}): Timings {
  const settled = typeof options === "string" ? { threadsParameter: options } : options;
  const text = decode(bytes);
  const [notes, leftOut]: string[][] = [[], []];
  let rows = readRows(text, settled, notes, leftOut);
  if (rows.length === 0) {
    if (text.includes('"benches"')) return { rows, benchmarks: text };
    throw new Error(["it has no timing with a thread count", ...leftOut.slice(0, 1)].join(". "));
  }
  if (settled.allowGaps || leftOut.length > 0) {
    const lowest = Math.min(...rows.map(({ threads }) => threads));
    const orphans = groupsOf(rows).filter(([{ threads }]) => threads > lowest);
    for (const [{ labels }] of settled.allowGaps ? [] : orphans) {
      leftOut.push(
        `Left out, since its baseline is missing: the curve of ${
          Object.values(labels).join(" / ")
        }.`,
      );
    }
    rows = groupsOf(rows).filter(([{ threads }]) => threads === lowest).flat();
  }
  const fault = faultOfGroups(rows);
  if (fault !== undefined) throw new Error(fault);
  return { rows, ...notes.length > 0 && { notes }, ...leftOut.length > 0 && { leftOut } };
}
