/** The parts that every speedup report has. */
import { formatCsv } from "../../support/csv/csv.ts";
import { verdictOf } from "../stats/interval.ts";
import type { Result } from "../stats/speedup.ts";
import { type Analysis, type Failure, groupsOf, type Provenance } from "../table.ts";
import type { Block } from "./document.ts";
import { lineSpec, type Point } from "./specs.ts";
import {
  formatInterval,
  formatLabel,
  formatPercent,
  formatSeconds,
  isTelling,
  judge,
  listOf,
  nameOf,
  settingName,
  subjectOf,
  threadsOf,
} from "./wording.ts";

/** Thread counts that span this factor are drawn on a log axis. */
const WIDE_RANGE = 16;
export const HOLLOW_NOTE = "A hollow mark means that fewer threads ran than were asked for";

export function heading(text: string, level: 1 | 2 | 3 = 2): Block {
  return { heading: text, level };
}

export function pointOf(
  { speedup, low, high, threadsRan }: Result,
  series: string,
  x: number,
): Point {
  const interval = isTelling({ speedup, low, high }) ? { low, high } : {};
  return {
    series,
    x,
    y: speedup,
    ...interval,
    hollow: threadsRan === undefined ? undefined : true,
  };
}

export function fastestOf(results: Result[]): Result {
  return results.reduce((best, each) => each.speedup > best.speedup ? each : best);
}

export function speedupCsv(results: Result[], { weak }: Analysis = {}): string {
  const round = (value?: number): number | undefined => value && Number(value.toPrecision(7));
  const measures = ["mean_seconds", "speedup", "low", "high", ...weak ? ["efficiency"] : []];
  const rows = results.map(({ labels, threads, mean, speedup, low, high, efficiency = 1 }) => {
    const figures = [mean, speedup, low, high, efficiency].slice(0, measures.length);
    return [...Object.values(labels), threads, ...figures.map(round)];
  });
  return formatCsv([[...Object.keys(results[0]?.labels ?? {}), "threads", ...measures], ...rows]);
}

export interface ChartOptions extends Analysis {
  title: string;
  legend: string;
  cores?: number;
  yDomain?: [number, number];
}

function describeRatio(results: Result[], { weak, versus }: Analysis): string {
  const [{ threads }] = results;
  const own = threads === 0 ? "the sequential baseline" : threadsOf(threads);
  const against = versus === undefined ? own : `the fastest ${versus}'s baseline`;
  const intervals = results.some(({ low }) => low !== undefined) ? ", with 95% intervals" : "";
  return `${weak ? "Threads × mean" : "Mean"} time of ${against} over mean time${intervals}`;
}

/** The graph of speedups and that of times. */
export function speedupCharts(
  results: Result[],
  options: ChartOptions,
): Extract<Block, { chart: string }>[] {
  const { title, legend, cores } = options;
  const drawn = results.filter(({ threads }) => threads > 0);
  const points = drawn.map((each) => pointOf(each, nameOf(each), each.threads));
  const times = points.map(({ series, x, hollow }, i) => ({ series, x, y: drawn[i].mean, hollow }));
  const range = (values: number[]): number => Math.max(...values) / Math.min(...values);
  const logX = range(points.map(({ x }) => x)) >= WIDE_RANGE;
  const notes = points.some(({ hollow }) => hollow) ? [HOLLOW_NOTE] : [];
  const common = { x: logX ? "Threads (log₂ scale)" : "Threads", legend, cores, logX };
  const speedup = lineSpec({
    ...common,
    title,
    subtitle: [describeRatio(results, options), ...notes],
    y: options.weak ? "Scaled speedup" : "Speedup",
    points,
    parity: true,
    yDomain: options.yDomain,
  });
  const time = lineSpec({
    ...common,
    title: "Mean time of a run",
    subtitle: notes[0],
    y: "Seconds",
    points: times,
    logY: range(times.map(({ y }) => y)) > 20,
  });
  return [
    { chart: "speedup", caption: title, spec: speedup },
    { chart: "time", caption: "Mean time", spec: time },
  ];
}

/** Such as "8 threads (of which 2 ran)". */
export function threadsThatRan({ threads, threadsRan }: Result): string {
  return threadsOf(threads) + (threadsRan === undefined ? "" : ` (of which ${threadsRan} ran)`);
}

export function findings(
  results: Result[],
  { weak, versus }: Analysis,
  name: (result: Result) => string = subjectOf,
): Block {
  const list = groupsOf(results).map(([first, ...others]) => {
    const start = `For ${name(first)}, ${threadsOf(first.threads)} took ${
      formatSeconds(first.mean)
    }`;
    if (others.length === 0) return `${start}.`;
    const best = weak ? others.at(-1)! : fastestOf(others);
    const rank = first.baseline ? `, the fastest of any ${versus}` : "";
    const against = first.baseline ? "that" : `the fastest ${versus}'s baseline`;
    const outcome = weak
      ? `${threadsThatRan(best)} had a scaled speedup of ${best.speedup.toFixed(2)}, an ` +
        `efficiency of ${formatPercent(best.efficiency!)}`
      : `the best was ${threadsThatRan(best)}: ${judge(best)}`;
    return `${start}${versus === undefined ? "" : rank}. Against ${against}, ${outcome}.`;
  });
  return { list };
}

/** The mean CPU time of its runs, if all have one. */
export function cpuSecondsOf({ runs }: Result): number | undefined {
  if (runs.some(({ cpuSeconds }) => cpuSeconds === undefined)) return undefined;
  return runs.reduce((sum, { cpuSeconds }) => sum + cpuSeconds!, 0) / runs.length;
}

/** CPU time over wall-clock time. */
export function busyCoresOf(result: Result): number | undefined {
  const cpuSeconds = cpuSecondsOf(result);
  return cpuSeconds && cpuSeconds / result.mean;
}

export function resultsTable(
  results: Result[],
  { weak }: Analysis,
  failures: Failure[] = [],
): Block {
  const columns: Record<string, (result: Result) => string> = {
    ...results.some((each) => each.threadsRan !== undefined) &&
      {
        "Ran": ({ threads, threadsRan }: Result) => threads === 0 ? "" : `${threadsRan ?? threads}`,
      },
    "Mean": ({ mean }) => formatSeconds(mean),
    ...results.every((each) => busyCoresOf(each) !== undefined) &&
      { "Busy cores": (each: Result) => busyCoresOf(each)!.toFixed(2) },
    [weak ? "Scaled speedup" : "Speedup"]: ({ speedup }) => speedup.toFixed(2),
    "95% interval": (each) => each.baseline ? "" : formatInterval(each),
    "Efficiency": ({ efficiency }) => efficiency === undefined ? "" : formatPercent(efficiency),
    ...!weak && { "Karp-Flatt": ({ karpFlatt }: Result) => karpFlatt?.toFixed(2) ?? "" },
    "Verdict": (each) =>
      each.baseline ? "baseline" : each.isBaselineAgain ? "the baseline again" : verdictOf(each),
  };
  const settings = groupsOf<Result | Failure>([...results, ...failures]).flat();
  const rows = settings.map((each) => [
    ...Object.values(each.labels).map(formatLabel),
    `${each.threads}`,
    ...Object.entries(columns).map(([name, cell]) =>
      "runs" in each ? cell(each) : name === "Verdict" ? "failed" : ""
    ),
  ]);
  return {
    table: [[...Object.keys(settings[0].labels), "Threads", ...Object.keys(columns)], ...rows],
  };
}

export function failureSection(failures: Failure[]): Block[] {
  if (failures.length === 0) return [];
  return [
    heading("Settings that failed"),
    {
      text:
        "A setting that failed in any run has no figures here, since its other runs were the lucky ones.",
    },
    { list: failures.map((each) => `${settingName(each)}: ${each.message}`) },
  ];
}

const CHECKS: Record<Provenance["checked"], string> = {
  "every run": "The output of every run went to a file, and was checked once its time was taken.",
  "one run":
    "Before any timing, each setting's result was checked against its baseline's. The output of timed runs was discarded.",
  "none": "Results were not compared with the baseline's.",
};

export function method(provenance: Provenance, { weak }: Analysis = {}): Block[] {
  const { runs: [runs, sideRuns = runs], warmup, selfTimed, commit } = provenance;
  const time = selfTimed
    ? "the time that the program itself printed"
    : "the wall-clock time of a whole process";
  const sides = sideRuns === runs ? "" : ` (${sideRuns} in the smaller studies)`;
  const overhead = formatSeconds(provenance.overheadSeconds);
  const steps = [
    `A run's time is ${time}. Each setting has ${runs} ${
      runs === 1 ? "run" : "runs"
    }${sides}, after ${warmup} untimed.`,
    CHECKS[provenance.checked],
    "Runs are taken in rounds, each with every setting once in shuffled order, so that drift in the machine hits all alike.",
    weak
      ? "The work grows with the threads. A scaled speedup is the threads times the baseline's mean over the setting's, and the efficiency is that for each thread."
      : "A speedup is the baseline's mean over the setting's.",
    "Its 95% interval is from Student's t on the logarithm of that ratio, with the runs of each round paired. The verdict is faster or slower only if the interval excludes 1.",
  ];
  if (!selfTimed) {
    steps.push(
      `The runner measures ${overhead} for a program that does nothing. That overhead is in every time, and is not subtracted.`,
    );
  }
  const machines = provenance.machines.map(({ description, nodes }) => {
    const where = `Slurm compute node${nodes.length > 1 ? "s" : ""} ${listOf(nodes)}: `;
    return `${nodes.length > 0 ? where : ""}${description}.`;
  });
  const begun = `Begun on ${provenance.date}${commit ? `, at commit ${commit}` : ""}.`;
  return [heading("Method"), { list: steps }, heading("Machine"), { list: [...machines, begun] }];
}
