/**
 * The speedup lab as a library: plan a study, run it, and summarise or draw its timings.
 *
 * @example
 * ```ts
 * import assert from "node:assert/strict";
 * import { summarise } from "./mod.ts";
 *
 * const [, two] = summarise([
 *   { labels: {}, threads: 1, runs: [{ seconds: 4 }] },
 *   { labels: {}, threads: 2, runs: [{ seconds: 2.5 }] },
 * ]);
 * assert.equal(two.speedup, 1.6);
 * ```
 *
 * @module
 */
import { kindOf } from "../studies.ts";
import type { Plan } from "./plan/plan.ts";
import { runStudy as runAnyStudy, type StudyOptions } from "./study.ts";

export { type FeedGrid, feedPlan } from "../feed/study/plan.ts";
export type { Host, Report, StudyKind } from "./kind.ts";
export type { Check, Job, Plan, Setting, Study } from "./plan/plan.ts";
export { type Sweep, sweepPlan } from "./plan/sweep.ts";
export type { Timings } from "./read/curves.ts";
export { readTimings } from "./read/read.ts";
export type { ReadOptions } from "./read/curves.ts";
export { compareStudies, type Comparison } from "./report/compare.ts";
export type { Block } from "./report/document.ts";
export { renderPlot } from "./report/plot.ts";
export type { SlurmOptions } from "./slurm/script.ts";
export { type AmdahlFit, fitAmdahl } from "./stats/amdahl.ts";
export { compareRuns, type Ratio, type Verdict, verdictOf } from "./stats/interval.ts";
export { type Result, summarise } from "./stats/speedup.ts";
export type { StudyOptions } from "./study.ts";
export type { Analysis, Failure, Provenance, Row, Run, StudyData } from "./table.ts";

/**
 * Carries out `plan`, and writes the timings, graphs and report. False if Slurm is left to finish.
 * The plan of one of Skein's own studies needs no `kind`.
 *
 * @throws {Error} If a run fails, or the study in the folder cannot be resumed.
 */
export function runStudy(plan: Plan, options: StudyOptions): Promise<boolean> {
  return runAnyStudy(plan, { kind: kindOf(plan), ...options });
}
