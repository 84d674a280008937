/** Turns other tools' named measurements into curves, and says what it chose on the way. */
import { groupsOf, type Provenance, type Row, type Run } from "../table.ts";

/** Options of {@linkcode readTimings}. */
export interface ReadOptions {
  /** The parameter that counts the threads, where its name does not show that. */
  threadsParameter?: string;
  /** Whether 0 threads in hyperfine's scan is the sequential baseline, or means all cores. */
  zero?: "baseline" | "all";
  /** Leaves out the curves that have no baseline, in place of refusing the file. */
  allowGaps?: boolean;
  /** The exit statuses of hyperfine's runs that count as success. The default is 0. */
  okStatus?: number[];
}

/** What a file of timings holds. */
export interface Timings {
  /** The settings that have a thread count. */
  rows: Row[];
  /** The output of `deno bench --json`, if none of its benchmarks has one. */
  benchmarks?: string;
  /** What was chosen in reading it, as sentences. */
  notes?: string[];
  /** The runs that failed or have an empty cell, as sentences. */
  leftOut?: string[];
  /** How they were taken, if a study's record lies beside them. */
  provenance?: Provenance;
}

export interface CurveEntry {
  parameters: Record<string, string>;
  runs: Run[];
}

const THREAD_NAME =
  /^((num|n|omp_num|max)[_-]?)?(threads?|jobs|workers|cores|cpus?|procs?|goroutines)$|^(np|nt|j)$/i;
/** Often a size or a time, so it counts only where nothing else does. */
const VAGUE_NAME = /^[ntp]$/i;

/** Text that looks the same is the same label: no-break and other fixed spaces are spaces. */
export function tidyLabel(text: string): string {
  return text.replace(/[\ufeff\u200b]/g, "").replace(/\p{Zs}/gu, " ").normalize().trim();
}

export function isThreadName(name: string): boolean {
  return THREAD_NAME.test(name);
}

/** The parameter that counts threads. */
export function chooseThreads(
  names: string[],
  chosen: string | undefined,
  notes: string[],
): string {
  if (chosen !== undefined && names.includes(chosen)) return chosen;
  if (chosen === undefined && names.includes("threads")) return "threads";
  const tiers = [names.filter(isThreadName), names.filter((name) => VAGUE_NAME.test(name)), names];
  const [name, rival] = tiers.find((tier) => tier.length > 0) ?? [];
  if (chosen !== undefined || name === undefined || rival !== undefined) {
    throw new Error(`say which of ${names.join(", ")} counts the threads, with --threads-param`);
  }
  notes.push(
    `The parameter ${name} is taken to count the threads; --threads-param chooses another.`,
  );
  return name;
}

/** Joins the entries of equal parameters. Those without the parameter `name` are left out. */
export function rowsOf(entries: CurveEntry[], name: string, notes: string[]): Row[] {
  const counted = entries.filter(({ parameters }) => Object.hasOwn(parameters, name));
  if (counted.length < entries.length) {
    notes.push(
      `${entries.length - counted.length} of the timings have no ${name}, and are left out.`,
    );
  }
  const names = new Set(counted.flatMap(({ parameters }) => Object.keys(parameters)));
  names.delete(name);
  const rows = new Map<string, Row>();
  for (const { parameters, runs } of counted) {
    if (!/^\d+$/.test(parameters[name])) {
      throw new Error(`${name} must be a whole number of threads, but is "${parameters[name]}"`);
    }
    const labels = Object.fromEntries(
      [...names].map((each) => [each, tidyLabel(parameters[each] ?? "")]),
    );
    const threads = Number(parameters[name]);
    const key = JSON.stringify([labels, threads]);
    if (!rows.has(key)) rows.set(key, { labels, threads, runs: [] });
    rows.get(key)!.runs.push(...runs);
  }
  return [...rows.values()].filter(({ runs }) => runs.length > 0);
}

/** The names of the parameters that have several values. */
export function varyingNames(entries: CurveEntry[]): string[] {
  const names = new Set(entries.flatMap(({ parameters }) => Object.keys(parameters)));
  return [...names].filter((name) =>
    new Set(entries.map(({ parameters }) => parameters[name])).size > 1
  );
}

/** Leaves out the curves that were run at one thread count alone, unless all were. */
export function withoutSinglePoints(rows: Row[], notes: string[]): Row[] {
  const groups = groupsOf(rows);
  const single = groups.filter((group) => group.length === 1).flat();
  if (single.length === 0 || single.length === groups.length) return rows;
  const names = single.map(({ labels }) => Object.values(labels).filter(Boolean).join("/"));
  notes.push(`Left out, since each has a single thread count: ${names.join(", ")}.`);
  return rows.filter((row) => !single.includes(row));
}

/** Why speedups in this table would be measured against different things, if they would. */
export function faultOfGroups(rows: Row[]): string | undefined {
  const lowest = Math.min(...rows.map(({ threads }) => threads));
  for (const group of groupsOf(rows)) {
    const { labels, threads } = group[0];
    const which = Object.keys(labels).length > 0
      ? `the curve with ${
        Object.entries(labels).map(([name, label]) => `${name} "${label}"`).join(", ")
      }`
      : "it";
    if (threads !== lowest) {
      return `${which} has no timing with threads = ${lowest}, the baseline of the others; ` +
        "is a label misspelt, or a column no parameter?";
    }
    if (group.some((row, i) => row.threads === group[i - 1]?.threads)) {
      return `${which} has the same thread count twice`;
    }
  }
}
