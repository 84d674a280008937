/** The graphs that every speedup report has. */
import { conditionsOf, isUnitInDoubt, peakBytesOf } from "../stats/conditions.ts";
import type { Result } from "../stats/speedup.ts";
import { type Analysis, groupsOf } from "../table.ts";
import type { Block } from "./document.ts";
import { intervalsNote, lineSpec, type Point } from "./specs.ts";
import { isTelling, nameOf, threadsOf } from "./wording.ts";

type Chart = Extract<Block, { chart: string }>;

/** The y axis reaches up to the ideal line, unless that is this many times as high as any point. */
const MAX_HEADROOM = 2.5;
/** Thread counts that span this factor are drawn on a log axis. */
const WIDE_RANGE = 16;
export const HOLLOW_NOTE = "A hollow mark means that fewer threads ran than were asked for";

export function pointOf(
  result: Result,
  series: string,
  x: number,
): Point {
  const { speedup, low, high, threadsRan } = result;
  const interval = isTelling(result) ? { low, high } : {};
  return {
    series,
    x,
    y: speedup,
    ...interval,
    hollow: threadsRan === undefined ? undefined : true,
  };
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
  const intervals = intervalsNote(results.filter((each) => !each.baseline && isTelling(each)));
  return `${weak ? "Threads × mean" : "Mean"} time of ${against} over mean time${intervals}`;
}

const spanOf = (values: number[]): number => Math.max(...values) / Math.min(...values);

/** Those of speedup and of time, and then of efficiency and of memory, where those are known. */
export function speedupCharts(results: Result[], options: ChartOptions): Chart[] {
  const { title, legend, cores, weak } = options;
  const drawn = results.filter(({ threads }) => threads > 0);
  const points = drawn.map((each) => pointOf(each, nameOf(each), each.threads));
  const pointsOf = (figure: (result: Result) => number | undefined): Point[] =>
    points.map(({ series, x, hollow }, i) => ({ series, x, y: figure(drawn[i])!, hollow })).filter((
      { y },
    ) => y !== undefined);
  const logX = spanOf(points.map(({ x }) => x)) >= WIDE_RANGE;
  const notes = points.some(({ hollow }) => hollow) ? [HOLLOW_NOTE] : [];
  const common = {
    x: logX ? "Threads (log₂ scale)" : "Threads",
    legend,
    cores,
    logX,
    series: [...new Set(points.map(({ series }) => series))],
  };
  const limit = groupsOf(results).some((curve) => conditionsOf(curve, cores, weak).outrunsCores)
    ? undefined
    : cores;
  const slope = weak ? 1 : 1 / Math.min(Math.max(1, results[0].threads), limit ?? Infinity);
  const ends = [1, ...points.flatMap(({ y, low = y, high = y }) => [low, high])];
  const idealTop = slope * Math.min(limit ?? Infinity, Math.max(...points.map(({ x }) => x)));
  const top = Math.max(
    ...ends,
    logX ? idealTop : Math.min(idealTop, MAX_HEADROOM * Math.max(...ends)),
  );
  // Over a log axis, a linear one would bend even a poor speedup upwards.
  const speedup = lineSpec({
    ...common,
    title,
    subtitle: [describeRatio(results, options), ...notes],
    y: `${weak ? "Scaled speedup" : "Speedup"}${logX ? " (log₂ scale)" : ""}`,
    points,
    logY: logX,
    parity: true,
    hasIdeal: true,
    ideal: { slope, limit },
    yDomain: options.yDomain ?? [Math.min(...ends), Math.max(top, 1.1)],
  });
  const [times, shares, sizes] = [
    pointsOf(({ mean }) => mean),
    pointsOf(({ efficiency }) => efficiency),
    pointsOf(peakBytesOf),
  ];
  const logY = logX || spanOf(times.map(({ y }) => y)) > 20;
  const unit = isUnitInDoubt(results) ? "Time as printed" : "Seconds";
  const time = lineSpec({
    ...common,
    title: "Mean time of a run",
    subtitle: notes[0],
    y: logY ? `${unit} (log scale)` : unit,
    points: times,
    logY,
    startsAtZero: !logY,
  });
  const efficiency = lineSpec({
    ...common,
    title: "Efficiency",
    subtitle: [
      weak
        ? "Mean time of the curve's own baseline over mean time"
        : "Speedup over the curve's own baseline, for each thread",
      ...notes,
    ],
    y: "Efficiency",
    points: shares,
    isShare: true,
    startsAtZero: true,
  });
  const memory = sizes.length === 0 ? undefined : lineSpec({
    ...common,
    title: "Peak memory",
    subtitle: "Mean of the runs' peak resident sizes, added up over the program's processes",
    y: "MB",
    points: sizes.map((point) => ({ ...point, y: point.y / 1e6 })),
    startsAtZero: true,
  });
  return [
    { chart: "speedup", caption: title, spec: speedup },
    { chart: "time", caption: "Mean time", spec: time },
    { chart: "efficiency", caption: "Efficiency", spec: efficiency },
    ...memory ? [{ chart: "memory", caption: "Peak memory", spec: memory }] : [],
  ];
}
