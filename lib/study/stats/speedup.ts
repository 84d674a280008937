/** From a table of samples to each setting's speedup. */
import { mean, median, sampleStandardDeviation } from "simple-statistics";
import { type Analysis, groupsOf, type Row } from "../table.ts";
import { compareRuns, type Ratio, secondsOf } from "./interval.ts";

/** A setting, compared with its baseline. */
export interface Result extends Row, Ratio {
  /** The mean time in seconds. */
  mean: number;
  /** The standard deviation over the mean. */
  spread?: number;
  /** Whether this is the baseline itself. */
  baseline: boolean;
  /** Whether it is known to have run what the baseline runs, so that a report gives it no interval and no verdict. */
  isBaselineAgain?: boolean;
  /** The speedup over its own curve's baseline, for each thread. */
  efficiency?: number;
  /** The serial fraction by Karp and Flatt: the one with which Amdahl's law gives this speedup. */
  karpFlatt?: number;
  /** How many threads ran in a typical run, where that is fewer than were asked for. */
  threadsRan?: number;
}

function meanOf({ runs }: Row): number {
  return mean(secondsOf(runs));
}

/** The fastest baseline among the groups that differ from `group` only in the rival parameter. */
function fastestBaseline(group: Row[], groups: Row[][], versus: string): Row {
  const others = ([{ labels }]: Row[]): string => JSON.stringify({ ...labels, [versus]: "" });
  const baselines = groups.filter((each) => others(each) === others(group)).map(([base]) => base);
  return baselines.reduce((best, each) => meanOf(each) < meanOf(best) ? each : best);
}

/** How many threads a typical run had, if the program says so. */
function threadsRanIn({ runs }: Row): number | undefined {
  const counts = runs.flatMap(({ threadsRan }) => threadsRan ?? []);
  return counts.length > 0 ? Math.floor(median(counts)) : undefined;
}

function repeatsBaseline(row: Row, curve: Row[]): boolean {
  const [own] = curve;
  if (row === own) return false;
  // A program that may answer a request for several threads with one has no other way to run on one.
  const fallsBack = curve.some((each) => each.threads > 1 && threadsRanIn(each) === 1);
  if (fallsBack && threadsRanIn(row) === 1) return true;
  // A command that two settings share is timed once, so both have the very same samples.
  return own.threads === 0 && row.threads === 1 && row.runs.length > 1 &&
    secondsOf(row.runs).join() === secondsOf(own.runs).join();
}

/** Against a rival, `base` is not the baseline of the row's own curve. */
function resultOf(row: Row, base: Row, curve: Row[], { weak }: Analysis): Result {
  const [own] = curve;
  const { threads } = row;
  const seconds = secondsOf(row.runs);
  const plain = compareRuns(base.runs, row.runs);
  const scale = weak ? Math.max(1, threads) : 1;
  const speedup = scale * plain.speedup;
  const interval = plain.low === undefined
    ? {}
    : { low: scale * plain.low, high: scale * plain.high! };
  const ownSpeedup = meanOf(own) / meanOf(row);
  const efficiency = weak ? ownSpeedup : ownSpeedup * Math.max(1, own.threads) / threads;
  const ran = threadsRanIn(row) ?? threads;
  const followsAmdahl = !weak && row !== own && Math.min(ran, threads) > 1 && own.threads <= 1;
  return {
    ...row,
    speedup,
    ...interval,
    mean: mean(seconds),
    spread: seconds.length > 1 ? sampleStandardDeviation(seconds) / mean(seconds) : undefined,
    baseline: row === base,
    efficiency: threads > 0 ? efficiency * (ran < threads ? threads / ran : 1) : undefined,
    karpFlatt: followsAmdahl ? karpFlatt(ownSpeedup, Math.min(ran, threads)) : undefined,
    ...ran < threads && { threadsRan: ran },
    ...own === base && repeatsBaseline(row, curve) && { isBaselineAgain: true },
  };
}

function karpFlatt(speedup: number, threads: number): number {
  return (1 / speedup - 1 / threads) / (1 - 1 / threads);
}

/** Compares each row with the one that has the same labels and the fewest threads, or as `analysis` says. */
export function summarise(rows: Row[], analysis: Analysis = {}): Result[] {
  const groups = groupsOf(rows);
  const { versus } = analysis;
  return groups.flatMap((group) => {
    const base = versus === undefined ? group[0] : fastestBaseline(group, groups, versus);
    return group.map((row) => resultOf(row, base, group, analysis));
  });
}
