/** Sentences that compare several settings. Each says only what their intervals bear out. */
import { countOf, listOf, verdictIn } from "../../study/report/wording.ts";
import { compareRuns, verdictOf } from "../../study/stats/interval.ts";
import type { Result } from "../../study/stats/speedup.ts";

/** The settings that are neither a baseline nor one again. */
export function threaded(results: Result[]): Result[] {
  return results.filter(({ baseline, isBaselineAgain }) => !baseline && !isBaselineAgain);
}

export function isSlower(result: Result, than: Result): boolean {
  return verdictOf(compareRuns(than.runs, result.runs)) === "slower";
}

/** Such as "Of 20 settings with threads, 2 ran faster than the sequential version and 17 slower; for 1, ...". */
export function tally(results: Result[]): string {
  const verdicts = threaded(results).map(verdictIn);
  if (verdicts.length === 0) {
    return "In every setting one thread ran, so each is the sequential run again.";
  }
  const [faster, slower] = ["faster", "slower"].map((word) =>
    verdicts.filter((verdict) => verdict === word).length
  );
  const unclear = verdicts.length - faster - slower;
  if (unclear === verdicts.length) {
    return "These runs cannot tell any setting from the sequential version.";
  }
  return `Of ${
    countOf(verdicts.length, "setting")
  } with threads, ${faster} ran faster than the sequential version ` +
    `and ${slower} slower${unclear > 0 ? `; for ${unclear}, the runs cannot tell` : ""}.`;
}

/** Which setting has the lowest mean, and which of the others are surely slower. */
export function ranking(results: Result[], nameOf: (result: Result) => string): string {
  const best = results.reduce((least, each) => each.mean < least.mean ? each : least);
  const others = results.filter((each) => each !== best);
  const slower = others.filter((each) => isSlower(each, best));
  const unclear = others.filter((each) => !slower.includes(each));
  return [
    `${nameOf(best)} has the lowest mean.`,
    ...slower.length > 0 ? [`It is faster than ${listOf(slower.map(nameOf))}.`] : [],
    ...unclear.length > 0 ? [`The runs cannot tell it from ${listOf(unclear.map(nameOf))}.`] : [],
  ].join(" ");
}
