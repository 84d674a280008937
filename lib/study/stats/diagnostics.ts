/** Signs that samples should not be trusted as they are. */
import { linearRegression, mean, median, medianAbsoluteDeviation } from "simple-statistics";
import type { Row, Run } from "../table.ts";
import { criticalT, secondsOf } from "./interval.ts";

/** Turns a median absolute deviation into the standard deviation of a normal distribution. */
const MAD_TO_DEVIATION = 1.4826;
const OUTLIER_DEVIATIONS = 6;
const OUTLIER_SHARE = 0.15;
const TREND_SHARE = 0.05;
const MIN_RUNS = 4;

/** The runs that lie far from their setting's median, both in deviations and as a share of it. */
export function outliersOf({ runs }: Row): { run: Run; ratio: number }[] {
  if (runs.length < MIN_RUNS) return [];
  const seconds = secondsOf(runs);
  const centre = median(seconds);
  const deviation = MAD_TO_DEVIATION * medianAbsoluteDeviation(seconds);
  const limit = Math.max(OUTLIER_DEVIATIONS * deviation, OUTLIER_SHARE * centre);
  return runs.filter((run) => Math.abs(run.seconds - centre) > limit)
    .map((run) => ({ run, ratio: run.seconds / centre }));
}

/**
 * By what share times changed from the first round to the last, if that is large and a line through
 * the rounds shows it at the 1% level. Runs with no round are taken to be in order.
 */
export function trendOf(rows: Row[]): number | undefined {
  const offsets = rows.flatMap(({ runs }) => {
    const centre = mean(secondsOf(runs).map(Math.log));
    return runs.map(({ round, seconds }, i) => [round ?? i + 1, Math.log(seconds) - centre]);
  });
  const points = [...Map.groupBy(offsets, ([round]) => round)]
    .map(([round, all]) => [round, mean(all.map(([, offset]) => offset))]);
  if (points.length < MIN_RUNS) return undefined;
  const { m: slope, b: start } = linearRegression(points);
  const rounds = points.map(([round]) => round);
  const scatter = Math.hypot(...points.map(([round, offset]) => offset - start - slope * round));
  const width = Math.hypot(...rounds.map((round) => round - mean(rounds)));
  const degrees = points.length - 2;
  const isClear = Math.abs(slope) > criticalT(0.01, degrees) * scatter / Math.sqrt(degrees) / width;
  const change = Math.expm1(slope * (Math.max(...rounds) - Math.min(...rounds)));
  return isClear && Math.abs(change) > TREND_SHARE ? change : undefined;
}
