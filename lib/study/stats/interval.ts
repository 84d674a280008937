/** A ratio of two mean times, and its 95% interval. */
import jStat from "jstat";
import { mean, sampleVariance } from "simple-statistics";
import type { Run } from "../table.ts";

/** How many times as fast one thing is as another. */
export interface Ratio {
  /** The mean time of the other, over the mean time of this one. */
  speedup: number;
  /** The lower end of the 95% interval. There is none unless both sides have several runs. */
  low?: number;
  /** The interval's upper end. */
  high?: number;
}

/** What an interval says. */
export type Verdict = "faster" | "slower" | "no measurable difference" | "no interval";

export function secondsOf(runs: Run[]): number[] {
  return runs.map(({ seconds }) => seconds);
}

/** The value that Student's t exceeds, to either side, with the probability `chance`. */
export function criticalT(chance: number, degrees: number): number {
  return jStat.studentt.inv(1 - chance / 2, degrees);
}

/** Each time as a share of their mean. Its variance is, to first order, that of the time's logarithm. */
function relative(runs: Run[]): number[] {
  const seconds = secondsOf(runs);
  const centre = mean(seconds);
  return seconds.map((each) => each / centre);
}

function pairedMargin(over: number[], under: number[]): number {
  const differences = over.map((each, i) => each - under[i]);
  const count = differences.length;
  return criticalT(0.05, count - 1) * Math.sqrt(sampleVariance(differences) / count);
}

/** With the degrees of freedom of Welch and Satterthwaite. */
function unpairedMargin(over: number[], under: number[]): number {
  const [a, b] = [over, under].map((side) => sampleVariance(side) / side.length);
  if (a + b === 0) return 0;
  const degrees = (a + b) ** 2 / (a ** 2 / (over.length - 1) + b ** 2 / (under.length - 1));
  return criticalT(0.05, degrees) * Math.sqrt(a + b);
}

/**
 * Compares `runs` with `base`, by Student's t on the logarithm of the ratio (the delta method). With
 * `paired`, runs of the same rounds are compared with each other, so that what slowed a whole round
 * cancels out.
 *
 * @example
 * ```ts
 * import assert from "node:assert/strict";
 *
 * const runsOf = (...all: number[]) => all.map((seconds) => ({ seconds }));
 * assert.ok(compareRuns(runsOf(4, 4.1, 3.9), runsOf(2, 2.1, 1.9)).low! > 1.5);
 * ```
 */
export function compareRuns(base: Run[], runs: Run[], paired = true): Ratio {
  const speedup = mean(secondsOf(base)) / mean(secondsOf(runs));
  if (base.length < 2 || runs.length < 2) return { speedup };
  if (base === runs) return { speedup, low: 1, high: 1 };
  const isPaired = paired && base.length === runs.length &&
    base.every(({ round }, i) => round !== undefined && round === runs[i].round);
  const margin = (isPaired ? pairedMargin : unpairedMargin)(relative(base), relative(runs));
  return { speedup, low: speedup / Math.exp(margin), high: speedup * Math.exp(margin) };
}

/** "faster" or "slower" only if the whole interval is on that side of 1. */
export function verdictOf({ low, high }: Ratio): Verdict {
  if (low === undefined || high === undefined) return "no interval";
  return low > 1 ? "faster" : high < 1 ? "slower" : "no measurable difference";
}
