/** The output of `deno bench --json`, which has means and no single samples. */
import { groupsOf, type Row } from "../table.ts";
import { chooseThreads, faultOfGroups, isThreadName } from "./curves.ts";

interface Bench {
  origin?: string;
  group: string | null;
  name: string;
  baseline?: boolean;
  results: { ok?: { avg: number } }[];
}

export interface BenchOutput {
  benches: Bench[];
}

const PAIR = /(\w+)=([^\s,]+)/g;

export function meanSeconds({ name, results }: Bench): number {
  const nanoseconds = results?.[0]?.ok?.avg;
  if (!(nanoseconds! > 0)) throw new Error(`the benchmark "${name}" failed, so it has no time`);
  return nanoseconds! / 1e9;
}

function pairsOf({ name }: Bench): Record<string, string> {
  return Object.fromEntries(Array.from(name.matchAll(PAIR), ([, key, value]) => [key, value]));
}

/** What else can tell curves apart, in the order in which it is tried. */
const FURTHER_LABELS: Record<string, (bench: Bench) => string> = {
  group: ({ group }) => group ?? "",
  benchmark: ({ name }) => name.replace(PAIR, "").replace(/^[\s,:]+|[\s,:]+$/g, ""),
  file: ({ origin = "" }) => origin.split("/").at(-1)!,
};

type BenchRow = Row & { bench: Bench };

/** Adds each further label that splits a curve, unless it would part threaded runs from their baseline. */
function labelled(plain: BenchRow[]): BenchRow[] {
  let rows = plain;
  for (const [name, labelOf] of Object.entries(FURTHER_LABELS)) {
    const finer = rows.map((row) => ({
      ...row,
      labels: { ...row.labels, [name]: labelOf(row.bench) },
    }));
    const lowest = Math.min(...rows.map(({ threads }) => threads));
    const groups = groupsOf(finer);
    const keepsBaselines = groups.every(([{ threads }]) => threads === lowest);
    const splits = groups.length > groupsOf(rows).length;
    if (splits && (keepsBaselines || (name !== "group" && repeatsCount(rows)))) rows = finer;
  }
  return rows;
}

function repeatsCount(rows: Row[]): boolean {
  return groupsOf(rows).some((group) =>
    new Set(group.map(({ threads }) => threads)).size < group.length
  );
}

/** A `baseline: true` entry with no thread count serves the curves of its group and parameters. */
function baselinesFor(rows: BenchRow[], others: Bench[]): BenchRow[] {
  return groupsOf(rows).flatMap(([{ labels, threads, bench }]) => {
    const base = others.find((each) =>
      each.baseline && each.group === bench.group && each.origin === bench.origin &&
      Object.entries(pairsOf(each)).every(([name, value]) => (labels[name] ?? value) === value)
    );
    if (threads === 0 || base === undefined) return [];
    return { labels, threads: 0, runs: [{ seconds: meanSeconds(base) }], bench: base };
  });
}

/** The benchmarks that are named like `size=1000 threads=2`. */
export function denoRows(
  { benches }: BenchOutput,
  chosen: string | undefined,
  notes: string[],
): Row[] {
  const names = [...new Set(benches.flatMap((bench) => Object.keys(pairsOf(bench))))];
  if (!names.some((name) => chosen === name || isThreadName(name))) return [];
  const name = chooseThreads(names, names.includes(chosen!) ? chosen : undefined, notes);
  const counted = labelled(benches.flatMap((bench) => {
    const { [name]: threads, ...labels } = pairsOf(bench);
    if (!/^\d+$/.test(threads)) return [];
    return { labels, threads: Number(threads), runs: [{ seconds: meanSeconds(bench) }], bench };
  }));
  const others = benches.filter((bench) => !counted.some((row) => row.bench === bench));
  const baselines = baselinesFor(counted, others);
  const rows = [...baselines, ...counted];
  const quoted = (list: Bench[]): string =>
    [...new Set(list.map(({ name }) => `"${name}"`))].join(", ");
  const used = baselines.map(({ bench }) => bench);
  const left = others.filter((each) => !used.includes(each));
  const overruled = groupsOf(rows).flatMap((group) => group.slice(1)).filter(({ bench }) =>
    bench.baseline
  );
  if (used.length > 0) notes.push(`The baseline is ${quoted(used)}, which has baseline: true.`);
  if (left.length > 0 && rows.length > 0) {
    notes.push(`Left out, for want of ${name}=N: ${quoted(left)}.`);
  }
  if (overruled.length > 0 && faultOfGroups(rows) === undefined) {
    const which = quoted(overruled.map(({ bench }) => bench));
    notes.push(`The fewest threads are the baseline, although ${which} has baseline: true.`);
  }
  return rows.map(({ bench: _, ...row }) => row);
}
