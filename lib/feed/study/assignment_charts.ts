/** The five graphs of the assignment's report. */
import { mean } from "simple-statistics";
import type { Block } from "../../study/report/document.ts";
import { pointOf } from "../../study/report/charts.ts";

import {
  barSpec,
  besideSpec,
  intervalsNote,
  lineSpec,
  type Point,
  type Spec,
  stackSpec,
} from "../../study/report/specs.ts";
import { formatLabel, formatSeconds, isTelling, threadsOf } from "../../study/report/wording.ts";
import type { Result } from "../../study/stats/speedup.ts";

/** The parts of a worker's time, by their names in `--stats`. */
export const PARTS_OF_TIME = {
  starting: "starting",
  working: "working",
  locks: "waiting for a lock",
  idle: "idle",
};
export const MIX_NAMES: Record<string, string> = {
  reads: "99% CONTAINS",
  writes: "99% ADD and REMOVE",
  mixed: "the first graph's mix",
};

export function withThreads(results: Result[]): Result[] {
  return results.filter(({ baseline }) => !baseline);
}

export function requestsOf({ labels }: Result): string {
  return `${formatLabel(labels.size)} requests`;
}

/** The seconds that all workers of a setting together spent on one part, in a mean run. */
export function secondsIn({ runs }: Result, part: keyof typeof PARTS_OF_TIME): number {
  return mean(runs.map(({ figures }) => Math.max(0, figures?.[part] ?? 0) / 1000));
}

function chart(name: string, spec: Spec): Block {
  return { chart: name, caption: (spec.title as { text: string }).text, spec };
}

export function speedupChart(
  textbook: Result[],
  tuned: Result[],
  locking: string,
  cores: number | undefined,
): Block {
  const [left, right] = [textbook, tuned].map((results): Point[] =>
    withThreads(results).map((each) => pointOf(each, formatLabel(each.labels.size), each.threads))
  );
  const ends = [...left, ...right].flatMap(({ y, low = y, high = y }) => [low, high]);
  const highest = Math.max(...ends);
  // The ideal is shown whole unless that would squeeze the measurements.
  const top = cores !== undefined && cores <= 2 * highest ? Math.max(cores, highest) : highest;
  const common = {
    y: "Speedup",
    legend: "Requests, P",
    cores,
    width: 330,
    isPanel: true,
    parity: true,
    hasIdeal: true,
  };
  const yDomain: [number, number] = [Math.min(1, ...ends), Math.max(1, top)];
  const subtitle =
    `Mean time of each server's own sequential run, over its mean time with N threads${
      intervalsNote([...left, ...right])
    }`;
  return chart(
    "speedup",
    besideSpec("Speedup of the feed server by its number of threads", subtitle, [
      lineSpec({
        ...common,
        yDomain,
        title: `The textbook server, --sync ${locking}`,
        x: "Worker threads, N",
        points: left,
      }),
      lineSpec({
        ...common,
        yDomain,
        title: "The tuned server, --start all",
        x: "Threads, N, with the main one",
        points: right,
      }),
    ]),
  );
}

/** Each list is one size's settings. */
export function secondsChart(
  textbook: Result[],
  tuned: Result[],
  cores: number | undefined,
): Block {
  const points = Object.entries({ textbook, tuned }).flatMap(([series, results]) =>
    results.map(({ threads, mean }) => ({ series, x: threads, y: mean }))
  );
  return chart(
    "time",
    lineSpec({
      title: "Speedup is not speed",
      subtitle: `Mean time of a whole run of ${requestsOf(textbook[0])}; lower is better`,
      x: "Threads, N (0 is the sequential run)",
      y: "Seconds",
      legend: "Server",
      points,
      cores,
      startsAtZero: true,
    }),
  );
}

export function blocksChart(results: Result[]): Block {
  const [first] = results;
  const points = results.map((each) => pointOf(each, "", Number(each.labels.block)));
  return chart(
    "blocks",
    lineSpec({
      title: "Speedup by block size",
      subtitle: `The textbook server, ${requestsOf(first)} on ${threadsOf(first.threads)}${
        intervalsNote(points)
      }. The last point is B = P.`,
      x: "Block size, B (log scale)",
      y: "Speedup",
      legend: "",
      points,
      logX: true,
      parity: true,
    }),
  );
}

export function lockingsChart(results: Result[]): Block {
  const panels = Object.entries(MIX_NAMES).map(([mix, title]) => ({
    title,
    axis: "Speedup over the sequential run of the same mix",
    parity: true,
    bars: results.filter(({ labels }) => labels.mix === mix).map((each) => ({
      name: each.labels.locking,
      value: each.speedup,
      ...isTelling(each) && { low: each.low, high: each.high },
      text: `${each.speedup.toFixed(2)}× (${formatSeconds(each.mean)})`,
    })),
  }));
  const [first] = results;
  const subtitle = `${requestsOf(first)} on ${threadsOf(first.threads)}${
    intervalsNote(results.filter(isTelling))
  }`;
  return chart("lockings", barSpec("Speedup by mix and locking", subtitle, panels, true));
}

/** `results` are one size's settings with threads. */
export function timeSplitChart(results: Result[]): Block {
  const values = results.flatMap((each) =>
    Object.entries(PARTS_OF_TIME).map(([key, part]) => (
      { name: `${each.threads}`, part, value: secondsIn(each, key as "idle") / each.threads }
    ))
  );
  return chart(
    "workers",
    stackSpec(
      {
        title: "Where a worker's time went",
        subtitle: `The textbook server, ${requestsOf(results[0])}; the mean over workers and runs`,
        x: "Seconds",
        y: "Worker threads, N",
      },
      Object.values(PARTS_OF_TIME),
      values,
    ),
  );
}
