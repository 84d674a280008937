/** The output of `go test -bench`, by Go's benchmark data format. */
import type { Row } from "../table.ts";
import {
  chooseThreads,
  type CurveEntry,
  isThreadName,
  rowsOf,
  varyingNames,
  withoutSinglePoints,
} from "./curves.ts";

/** A name, a number of iterations, and pairs of a value and a unit. */
export const GO_RESULT = /^(Benchmark\S*)[ \t]+\d+[ \t].*?(?<=\s)([\d.eE+-]+)[ \t]+ns\/op/m;
/** GOMAXPROCS, which `-cpu` sets. Go adds it to a name unless it is 1. */
const PROCS = "cpu";

function entriesOf(text: string, leftOut: string[]): CurveEntry[] {
  const results: { name: string; pkg: string; seconds: number }[] = [];
  let pkg = "";
  for (const line of text.split(/\r\n?|\n/)) {
    if (/^\s*--- FAIL/.test(line)) {
      leftOut.push(`Left out, since it failed: ${line.replace(/.*FAIL:? */, "")}.`);
    }
    pkg = /^pkg:\s*(.*)/.exec(line)?.[1] ?? pkg;
    const [, name, nanoseconds] = GO_RESULT.exec(line) ?? [];
    if (name === undefined) continue;
    if (!(Number(nanoseconds) > 0)) throw new Error(`${name} has no time above 0`);
    results.push({ name, pkg, seconds: Number(nanoseconds) / 1e9 });
  }
  // A number that ends the benchmark's own name, as in Sort/n-100, also appears with a suffix after it.
  const stems = new Set(results.flatMap(({ name }) => /^(.*)-\d+$/.exec(name)?.[1] ?? []));
  const hasPackages = new Set(results.map((each) => each.pkg)).size > 1;
  return results.map(({ name, pkg, seconds }) => {
    const [, stem = name, procs = "1"] = !stems.has(name) && /^(.*)-(\d+)$/.exec(name) || [];
    const parts = stem.replace(/^Benchmark_?/, "").split("/");
    const pairs = parts.filter((part) => part.includes("=")).map((part) => part.split(/=(.*)/, 2));
    const benchmark = parts.filter((part) => !part.includes("=")).join("/");
    const parameters = { ...hasPackages && { pkg }, benchmark, ...Object.fromEntries(pairs) };
    return { parameters: { [PROCS]: procs, ...parameters }, runs: [{ seconds }] };
  });
}

export function goRows(
  text: string,
  chosen: string | undefined,
  notes: string[],
  leftOut: string[],
): Row[] {
  const entries = entriesOf(text, leftOut);
  const varying = varyingNames(entries);
  const candidates = chosen === undefined ? varying.filter(isThreadName) : varying;
  if (candidates.length === 0) {
    throw new Error("it is from go test, but has one thread count; run it with -cpu 1,2,4");
  }
  const byProcs = chosen === undefined && candidates.join() === PROCS;
  const name = byProcs ? PROCS : chooseThreads(candidates, chosen, notes);
  if (byProcs) {
    notes.push(
      "The threads are GOMAXPROCS, from the end of each name, and a time is that of one op.",
    );
  } else if (!varying.includes(PROCS)) {
    for (const { parameters } of entries) delete parameters[PROCS];
  }
  return withoutSinglePoints(rowsOf(entries, name, notes), notes);
}
