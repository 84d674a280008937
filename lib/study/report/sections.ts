/** The parts that every speedup report has. */
import { formatCsv } from "../../support/csv/csv.ts";
import {
  busyCoresOf,
  conditionsOf,
  type CurveConditions,
  isCrowded,
  isUnitInDoubt,
  otherLoadOf,
  peakBytesOf,
  processSecondsOf,
} from "../stats/conditions.ts";
import { threadsIn } from "../stats/model.ts";

import type { Result } from "../stats/speedup.ts";
import { type Analysis, type Failure, groupsOf } from "../table.ts";
import type { Block } from "./document.ts";
import {
  formatInterval,
  formatLabel,
  formatPercent,
  formatSeconds,
  judge,
  settingName,
  subjectOf,
  threadsOf,
  verdictIn,
} from "./wording.ts";

export function heading(text: string, level: 1 | 2 | 3 = 2): Block {
  return { heading: text, level };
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

/** Such as "8 threads (of which 2 ran)". */
export function threadsThatRan({ threads, threadsRan }: Result): string {
  return threadsOf(threads) + (threadsRan === undefined ? "" : ` (of which ${threadsRan} ran)`);
}

function meanFormatOf(results: Result[]): (mean: number) => string {
  return isUnitInDoubt(results)
    ? (mean) => `${Number(mean.toPrecision(4))} (unit unknown)`
    : formatSeconds;
}

export function findings(
  results: Result[],
  { weak, versus }: Analysis,
  name: (result: Result) => string = subjectOf,
): Block {
  const list = groupsOf(results).map(([first, ...rest]) => {
    const others = rest.filter(({ isBaselineAgain }) => !isBaselineAgain);
    const start = `For ${name(first)}, ${threadsOf(first.threads)} took ${
      meanFormatOf(results)(first.mean)
    }`;
    if (others.length === 0) {
      return `${start}.${rest.length > 0 ? " Every other setting is that run again." : ""}`;
    }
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

/** Karp and Flatt's figure is a serial fraction only if each thread had a core, and no more than its share was gained. */
export function hasKarpFlatt(
  result: Result,
  { limit = Infinity, whyNoModel }: CurveConditions,
): boolean {
  return result.karpFlatt! > -0.005 && whyNoModel === undefined && threadsIn(result) <= limit;
}

/** A scaled speedup is above 1 for nearly any program, so the verdict is on the time, which would ideally stay level. */
function weakVerdict({ speedup, low, high, threads, isBaselineAgain }: Result): string {
  const scale = Math.max(1, threads);
  const verdict = verdictIn({
    speedup: speedup / scale,
    low: low && low / scale,
    high: high && high / scale,
    isBaselineAgain,
  });
  return verdict === "faster" ? "takes less time" : verdict === "slower" ? "takes longer" : verdict;
}

/** What the columns of `resultsTable` mean, where their names do not say. */
export function resultsLegend(results: Result[]): Block[] {
  const text = [
    results.some(({ threads }) => threads === 0) && "0 threads stands for the sequential baseline.",
    results.some((each) => busyCoresOf(each) !== undefined) &&
    "Busy cores is the CPU time of the whole process over its wall-clock time.",
    results.some((each) => peakBytesOf(each) !== undefined) &&
    "Peak memory is added up over the program's processes, so what they share counts once for each.",
  ].filter(Boolean).join(" ");
  return text === "" ? [] : [{ text }];
}

export function resultsTable(
  results: Result[],
  { weak, cores }: Analysis & { cores?: number },
  failures: Failure[] = [],
): Block {
  const conditions = new Map(
    groupsOf(results).flatMap((curve) => {
      const own = conditionsOf(curve, cores, weak);
      return curve.map((each) => [each, own]);
    }),
  );
  const formatMean = meanFormatOf(results);
  type Cell = (result: Result) => string;
  /** A column that is left out if none has its figure. */
  const known = (
    name: string,
    figure: (result: Result) => number | undefined,
    format: (value: number) => string,
  ): Record<string, Cell> =>
    results.every((each) => figure(each) === undefined)
      ? {}
      : { [name]: (each) => figure(each) === undefined ? "" : format(figure(each)!) };
  const twoDigits = (value: number): string => value.toFixed(2);
  const columns: Record<string, Cell> = {
    ...results.some((each) => each.threadsRan !== undefined) &&
      {
        "Ran": ({ threads, threadsRan }: Result) => threads === 0 ? "" : `${threadsRan ?? threads}`,
      },
    "Mean": ({ mean }) => formatMean(mean),
    ...known("Whole process", processSecondsOf, formatSeconds),
    ...known("Busy cores", busyCoresOf, twoDigits),
    ...results.some((each) => isCrowded(each, cores)) &&
      known("Other load", otherLoadOf, twoDigits),
    ...known("Peak memory", peakBytesOf, (bytes) => `${Number((bytes / 1e6).toPrecision(3))} MB`),
    [weak ? "Scaled speedup" : "Speedup"]: ({ speedup }) => speedup.toFixed(2),
    "95% interval": (each) => each.baseline ? "" : formatInterval(each),
    "Efficiency": ({ efficiency, isBaselineAgain }) =>
      efficiency === undefined || isBaselineAgain ? "" : formatPercent(efficiency),
    ...!weak && {
      "Karp-Flatt": (each: Result) =>
        hasKarpFlatt(each, conditions.get(each)!) ? twoDigits(Math.max(0, each.karpFlatt!)) : "",
    },
    "Verdict": (each) => each.baseline ? "baseline" : weak ? weakVerdict(each) : verdictIn(each),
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
