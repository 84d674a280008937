/** hyperfine's `--export-json` and `--export-csv` of a parameter scan. */

import { groupsOf, type Row } from "../table.ts";
import { chooseThreads, type CurveEntry, type ReadOptions, rowsOf } from "./curves.ts";
import { findTable, labelReader, secondsReader } from "./spreadsheet.ts";

export interface HyperfineResult {
  command: string;
  mean: number;
  times?: number[];
  exit_codes?: (number | null)[];
  parameters?: Record<string, string>;
}

/** A run with 0 threads that is this much quicker than one with 1 is not sequential. */
const PARALLEL_SHARE = 0.8;
const PARAMETER = "parameter_";

/** Also as a spreadsheet has saved it. It returns `undefined` for a text that has no such table. */
export function parseHyperfineCsv(text: string): HyperfineResult[] | undefined {
  const table = /stddev/i.test(text) ? findTable(text, ["command", "mean", "stddev"]) : undefined;
  if (table === undefined || table.names.includes("seconds")) return undefined;
  const { names, spellings, lines } = table;
  const column = (name: string): string[] => lines.map(({ cells }) => cells.get(name) ?? "");
  // All the times are written alike, so the others may show what a comma in a mean is.
  const readSeconds = secondsReader(
    ["mean", "stddev", "median", "user", "system", "min", "max"].flatMap(column),
  );
  const readers = names.filter((name) => name.startsWith(PARAMETER)).map((name) => ({
    name,
    read: labelReader(name, column(name)),
  }));
  return lines.map(({ number, cells }) => {
    const mean = readSeconds(cells.get("mean")!);
    if (!(mean >= 0 && mean < Infinity)) {
      throw new Error(`line ${number}: mean must be a number, but is "${cells.get("mean")}"`);
    }
    const parameters = readers.map(({ name, read }) => [
      spellings.get(name)!.slice(PARAMETER.length),
      read(cells.get(name)!),
    ]);
    return { command: cells.get("command")!, mean, parameters: Object.fromEntries(parameters) };
  });
}

/** One name for the runs of a command: what all their lines share, with `…` where they differ. */
function commonName(lines: string[]): string {
  const words = lines.map((line) => line.split(" "));
  return words[0].map((word, i) => words.every((each) => each[i] === word) ? word : "…").join(" ");
}

/** hyperfine lists each command once for each set of values, always in the same order. */
function entriesOf(results: HyperfineResult[]): CurveEntry[] {
  const scans = [...Map.groupBy(results, ({ parameters }) => JSON.stringify(parameters)).values()];
  const names = scans[0].map((_, i) => commonName(scans.flatMap((scan) => scan[i]?.command ?? [])));
  const areDistinct = new Set(names).size === names.length;
  return scans.flatMap((commands) =>
    commands.map(({ command, mean, times, exit_codes = [], parameters = {} }, i) => {
      const runs = (times?.length ? times : [mean]).map((seconds) => ({ seconds }));
      if (exit_codes.some((code) => code !== 0)) {
        throw new Error(`it holds failed runs of ${command}`);
      }
      if (!runs.every(({ seconds }) => seconds > 0)) {
        throw new Error(`${command} has no time above 0; run hyperfine with -N`);
      }
      if (commands.length === 1) return { parameters, runs };
      const name = areDistinct && names[i] || `command ${i + 1}`;
      return { parameters: { ...parameters, command: name }, runs };
    })
  );
}

/** To many programs 0 threads means all cores, and to others it means none. The times tell which. */
function resolveZero(rows: Row[], name: string, zero: ReadOptions["zero"], notes: string[]): Row[] {
  if (!rows.some(({ threads }) => threads === 0)) return rows;
  const meanOf = ({ runs }: Row): number =>
    runs.reduce((sum, run) => sum + run.seconds, 0) / runs.length;
  const looksParallel = groupsOf(rows).some(([first, second]) =>
    first.threads === 0 && second?.threads === 1 && meanOf(first) < PARALLEL_SHARE * meanOf(second)
  );
  if (zero === "baseline") return rows;
  if (zero === undefined && !looksParallel) {
    notes.push(
      `${name}=0 is taken for the sequential baseline; if it means all cores, give --zero all.`,
    );
    return rows;
  }
  if (zero === undefined) {
    notes.push(
      `${name}=0 is much quicker than ${name}=1, so it is taken to mean all cores, and left out; ` +
        "if it is the sequential program, give --zero baseline.",
    );
  }
  return rows.filter(({ threads }) => threads > 0);
}

export function hyperfineRows(
  results: HyperfineResult[],
  options: ReadOptions,
  notes: string[],
): Row[] {
  const names = Object.keys(results[0]?.parameters ?? {});
  if (names.length === 0) {
    throw new Error("it is from hyperfine, but not from a scan with -P or -L");
  }
  const name = chooseThreads(names, options.threadsParameter, notes);
  return resolveZero(rowsOf(entriesOf(results), name, notes), name, options.zero, notes);
}
