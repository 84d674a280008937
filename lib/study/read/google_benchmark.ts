/** Google Benchmark's `--benchmark_format=json`. */
import type { Row } from "../table.ts";
import {
  chooseThreads,
  type CurveEntry,
  isThreadName,
  rowsOf,
  varyingNames,
  withoutSinglePoints,
} from "./curves.ts";

interface GoogleResult {
  name: string;
  run_name?: string;
  run_type?: "iteration" | "aggregate";
  aggregate_name?: string;
  threads?: number;
  real_time: number;
  time_unit?: string;
  error_occurred?: boolean;
  error_message?: string;
  skipped?: boolean;
}

export interface GoogleOutput {
  context?: { library_version?: string };
  benchmarks: GoogleResult[];
}

const UNITS: Record<string, number> = { ns: 1e-9, us: 1e-6, ms: 1e-3, s: 1 };
/** Parts of a name that say how it was timed, and not what. */
const TIMING_PART =
  /^((iterations|repeats|min_time|min_warmup_time):.*|(real|manual|process)_time)$/;

/** Single runs, and for a benchmark that was reported by its aggregates alone, the mean. */
function samplesOf(results: GoogleResult[], notes: string[], leftOut: string[]): GoogleResult[] {
  for (const { name, error_message } of results.filter(({ error_occurred }) => error_occurred)) {
    leftOut.push(`Left out, since it failed: ${name} (${error_message}).`);
  }
  const skipped = results.filter((each) => each.skipped).map(({ name }) => name);
  if (skipped.length > 0) notes.push(`Left out, since they were skipped: ${skipped.join(", ")}.`);
  const runs = results.filter((each) =>
    each.run_type !== "aggregate" && !each.skipped && !each.error_occurred
  );
  const names = new Set(runs.map(({ run_name }) => run_name));
  const means = results.filter((each) =>
    each.aggregate_name === "mean" && !names.has(each.run_name)
  );
  return [...runs, ...means];
}

function parametersOf(
  { name, run_name = name, threads = 1 }: GoogleResult,
): Record<string, string> {
  const [family, ...parts] = run_name.split("/").filter((part) => !TIMING_PART.test(part));
  const named = parts.filter((part) => /^\w+:/.test(part)).map((part) => part.split(/:(.*)/, 2));
  const unnamed = parts.filter((part) => !/^\w+:/.test(part)).map((
    part,
    i,
  ) => [`arg${i + 1}`, part]);
  return {
    benchmark: family,
    threads: `${threads}`,
    ...Object.fromEntries([...unnamed, ...named]),
  };
}

export function googleRows(
  output: GoogleOutput,
  chosen: string | undefined,
  notes: string[],
  leftOut: string[],
): Row[] {
  // From 1.9 on, real_time is what an iteration takes on its own thread. Before, it was divided by them.
  const [, major = 0, minor = 0] =
    /(\d+)\.(\d+)/.exec(output.context?.library_version ?? "")?.map(Number) ?? [];
  const isPerThread = major > 1 || (major === 1 && minor >= 9);
  const entries = samplesOf(output.benchmarks, notes, leftOut).map((result): CurveEntry => {
    const seconds = result.real_time * UNITS[result.time_unit ?? "ns"];
    if (!(seconds > 0)) throw new Error(`${result.name} has no time above 0`);
    const runs = [{ seconds: isPerThread ? seconds / (result.threads ?? 1) : seconds }];
    return { parameters: parametersOf(result), runs };
  });
  const varying = varyingNames(entries).filter((name) => name !== "benchmark");
  if (varying.length === 0) {
    throw new Error("it is from Google Benchmark, but has one thread count; use ThreadRange");
  }
  if (chosen === undefined && !varying.some(isThreadName)) {
    throw new Error(`say which of ${varying.join(", ")} counts the threads, with --threads-param`);
  }
  const name = chooseThreads(varying, chosen, notes);
  if (name !== "threads") {
    if (varying.includes("threads")) {
      throw new Error(`both ${name} and threads vary; filter for one`);
    }
    for (const { parameters } of entries) delete parameters.threads;
  }
  notes.push(
    "A time is the real time for each iteration, over the iterations of all threads together.",
  );
  return withoutSinglePoints(rowsOf(entries, name, notes), notes);
}
