/** hyperfine's `--export-json` and `--export-csv`, of a parameter scan or of commands with telling names. */

import { groupsOf, type Row } from "../table.ts";
import {
  chooseThreads,
  type CurveEntry,
  isThreadName,
  type ReadOptions,
  rowsOf,
  tidyLabel,
} from "./curves.ts";
import { findTable, isMissing, labelReader, secondsReader } from "./spreadsheet.ts";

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
const SEQUENTIAL_WORD = /\b(sequential|serial|baseline)\b/i;

/** Also as a spreadsheet has saved it. It returns `undefined` for a text that has no such table. */
export function parseHyperfineCsv(text: string, leftOut: string[]): HyperfineResult[] | undefined {
  const totals: string[] = [];
  const table = /stddev/i.test(text)
    ? findTable(text, ["command", "mean", "stddev"], totals)
    : undefined;
  if (table === undefined || table.names.includes("seconds")) return undefined;
  leftOut.push(...totals);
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
    if (!(mean >= 0 && mean < Infinity) && !isMissing(cells.get("mean")!)) {
      throw new Error(`line ${number}: mean must be a number, but is "${cells.get("mean")}"`);
    }
    const parameters = readers.map(({ name, read }) => [
      spellings.get(name)!.slice(PARAMETER.length),
      read(cells.get(name)!),
    ]);
    return {
      command: cells.get("command")!,
      mean: isMissing(cells.get("mean")!) ? NaN : mean,
      parameters: Object.fromEntries(parameters),
    };
  });
}

/** One name for the runs of a command: what all their lines share, with `…` where they differ. */
function commonName(lines: string[]): string {
  const words = lines.map((line) => line.split(" "));
  return words[0].map((word, i) => words.every((each) => each[i] === word) ? word : "…").join(" ");
}

/** hyperfine lists each command once for each set of values, always in the same order. */
function entriesOf(
  results: HyperfineResult[],
  okStatus: number[],
  leftOut: string[],
): CurveEntry[] {
  const scans = [...Map.groupBy(results, ({ parameters }) => JSON.stringify(parameters)).values()];
  const names = scans[0].map((_, i) => commonName(scans.flatMap((scan) => scan[i]?.command ?? [])));
  const areDistinct = new Set(names).size === names.length;
  return scans.flatMap((commands) =>
    commands.map(({ command, mean, times, exit_codes = [], parameters = {} }, i) => {
      const all = times?.length ? times : [mean];
      // A mean alone includes the runs that failed.
      const hasFailed = (run: number): boolean =>
        (times?.length ? exit_codes.slice(run, run + 1) : exit_codes).some((code) =>
          !okStatus.includes(code!)
        );
      const runs = all.filter((seconds, run) => Number.isFinite(seconds) && !hasFailed(run)).map((
        seconds,
      ) => ({ seconds }));
      const codes = [...new Set(exit_codes.filter((code) => !okStatus.includes(code!)))];
      if (runs.length < all.length) {
        const why = codes.length === 0
          ? "no time is given"
          : `it ended with ${
            codes.map((code) => code === null ? "a signal" : `status ${code}`).join(" or ")
          }; --ok-status lets a status count`;
        leftOut.push(
          `Left out: ${
            all.length - runs.length
          } of ${all.length} runs of ${command}, in which ${why}.`,
        );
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

/** The values in a name such as `xz, threads: 2`, `jobs=4` or `8 threads`. What is left of it is the `command`. */
function parametersIn(name: string): Record<string, string> {
  const parameters: Record<string, string> = {};
  const rest = tidyLabel(name)
    .replace(
      /-*([a-z_][\w-]*) *[:=] *([^\s,;)]+)/gi,
      (_, key, value) => (parameters[key.toLowerCase()] = value, ""),
    )
    .replace(/\b(\d+)[ -]([a-z]+)\b/gi, (whole, value, word) => {
      const key = word.toLowerCase().replace(/s?$/, "s");
      return isThreadName(key) ? (parameters[key] = value, "") : whole;
    });
  return { ...parameters, command: withoutPunctuation(rest) };
}

function withoutPunctuation(rest: string): string {
  return rest.replace(/\(\s*\)/g, "").replace(/^[\s,;:-]+|[\s,;:-]+$/g, "");
}

/** The parameter of a scan that its commands' names call the threads, as with `-n "threads: {t}"`. */
function calledThreads(results: HyperfineResult[], names: string[]): string | undefined {
  const counts = results.map(({ command }) =>
    Object.entries(parametersIn(command)).find(([key]) => isThreadName(key))?.[1]
  );
  const [name, rival] = names.filter((name) =>
    results.every(({ parameters = {} }, i) =>
      counts[i] !== undefined && parameters[name] === counts[i]
    )
  );
  return rival === undefined ? name : undefined;
}

/** Gives 0 threads to the runs named like "sequential", if that gives every curve a baseline. Returns whether it did. */
function adoptBaselines(entries: CurveEntry[], name: string): boolean {
  const curveOf = ({ parameters: { [name]: _threads, command, ...others } }: CurveEntry): string =>
    JSON.stringify([withoutPunctuation(command.replace(SEQUENTIAL_WORD, "")), others]);
  const counted = entries.filter(({ parameters }) => name in parameters);
  const baselines = entries.filter(({ parameters }) =>
    !(name in parameters) && SEQUENTIAL_WORD.test(parameters.command)
  );
  const curves = baselines.map(curveOf);
  if (new Set(curves).size < curves.length) return false;
  if (!counted.every((entry) => curves.includes(curveOf(entry)))) return false;
  for (const baseline of baselines) {
    const sibling = counted.find((entry) => curveOf(entry) === curveOf(baseline));
    if (sibling) baseline.parameters = { ...sibling.parameters, [name]: "0" };
  }
  return true;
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
  given: HyperfineResult[],
  options: ReadOptions,
  notes: string[],
  leftOut: string[],
): Row[] {
  if (given.some(({ command }) => typeof command !== "string")) {
    throw new Error("one of hyperfine's results has no command");
  }
  const isScan = given.some(({ parameters = {} }) => Object.keys(parameters).length > 0);
  const results = isScan
    ? given
    : given.map((each) => ({ ...each, parameters: parametersIn(each.command) }));
  const names = [...new Set(results.flatMap(({ parameters = {} }) => Object.keys(parameters)))]
    .filter((name) => isScan || name !== "command");
  if (names.length === 0) {
    throw new Error(
      'it is from hyperfine, but not from a scan with -P or -L, and has no name such as -n "threads: 2"',
    );
  }
  const called = isScan && !names.some(isThreadName) ? calledThreads(results, names) : undefined;
  const name = chooseThreads(
    called && !options.threadsParameter ? [called] : names,
    options.threadsParameter,
    notes,
  );
  const entries = entriesOf(results, options.okStatus ?? [0], leftOut);
  if (isScan) return resolveZero(rowsOf(entries, name, notes), name, options.zero, notes);
  const hasBaselines = adoptBaselines(entries, name);
  const counted = entries.filter(({ parameters }) => name in parameters);
  if (new Set(counted.map(({ parameters }) => parameters.command)).size === 1) {
    for (const { parameters } of counted) delete parameters.command;
  }
  return resolveZero(
    rowsOf(entries, name, notes),
    name,
    hasBaselines ? "baseline" : options.zero,
    notes,
  );
}
