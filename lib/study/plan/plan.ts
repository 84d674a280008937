/** What a study times. A plan is plain data, so it can be stored, compared and sent to a cluster. */
import { sha256Of } from "../../support/cli/digest.ts";
import { quoteWord, quoteWords } from "../../support/cli/shell.ts";
import type { Analysis } from "../table.ts";

/** One thing to time. */
export interface Job {
  /** The program and its arguments. */
  argv: string[];
  /** Whether `argv` starts with one of Skein's own commands, in place of a program. */
  own?: boolean;
  /** Added to the environment. */
  env?: Record<string, string>;
  /** The file to read as stdin. */
  stdin?: string;
  /** A command to run, untimed, before every run. */
  prepare?: string[];
  /** A command that gets the output of one untimed run on its stdin, and must succeed. */
  verify?: string[];
  /** Files to delete before every run. */
  fresh?: string[];
  /** Whether its study's CSV file has a column for peak memory, as a sweep's always has. */
  memory?: boolean;
  /** A regular expression. Its first group in the output is the run's time. */
  timeFrom?: string;
  /** A regular expression. Its first group in stderr is the number of threads that really ran. */
  threadsFrom?: string;
}

/** Stands for the number of the round in a job. No argument or path of a user's can hold it. */
export const ROUND_MARK = "\0";

/** How results are compared: `"bytes"` of stdout, or by a check that the study's kind names. */
export type Check = "bytes" | string & Record<never, never>;

/** One point of a study. */
export interface Setting {
  /** The values of the parameters. Settings with the same labels share a baseline. */
  labels: Record<string, string>;
  /** 0 is the baseline. Where there is none, the lowest count serves. */
  threads: number;
  /** Further columns, which follow from the others. */
  details?: Record<string, string>;
  /** What to run. Settings with equal jobs share their samples. */
  job: Job;
}

/** Settings that are shown together. */
export interface Study {
  /** `"main"`, or the name of its files. */
  name: string;
  /** Timed runs of each setting. */
  runs: number;
  /** How results are checked, if they are. */
  check?: Check;
  /** Whether it is measured only after the report of the other studies has been written. */
  isAppendix?: boolean;
  /** The points. */
  settings: Setting[];
}

/** Everything that decides what is measured. */
export interface Plan extends Analysis {
  /** `"sweep"`, or the name of a kind of study that brings its own checks and report. */
  kind: string;
  /** The first is the main one. */
  studies: Study[];
  /** Untimed runs of each job, of which a check is the first. */
  warmup: number;
  /** The longest that one run may take. */
  timeoutMs?: number;
  /** Where the jobs run. The default is the scratch folder that holds the `inputs`. */
  cwd?: string;
  /** Files to make first: each one's name, and the job that prints it. */
  inputs: Record<string, Job>;
  /** Where stdout goes, if no check needs it in a file. The default is `"null"`. */
  output?: "pipe" | "null" | "file";
  /** Whether a unit after a time that the program prints counts. Without this, all are seconds. */
  readsUnits?: boolean;
  /** The exit statuses that count as success. The default is 0. */
  okStatus?: number[];
  /** The report's title. */
  title?: string;
  /** Whether this is a shortened study. */
  quick?: boolean;
}

export function digestOf(pieces: Iterable<Uint8Array | string>): string {
  return sha256Of(pieces).slice(0, 16);
}

export function keyOf(job: Job): string {
  return digestOf([JSON.stringify(job)]);
}

/** Each distinct job by its key, with the most runs that a study wants of it. */
export function jobsOf(plan: Plan): Map<string, { job: Job; runs: number }> {
  const jobs = new Map<string, { job: Job; runs: number }>();
  for (const { runs, settings } of plan.studies) {
    for (const { job } of settings) {
      jobs.set(keyOf(job), { job, runs: Math.max(runs, jobs.get(keyOf(job))?.runs ?? 0) });
    }
  }
  return jobs;
}

/** 1, 2 and so on, up to the most runs of any study. */
export function roundsOf(plan: Plan): number[] {
  return Array.from({ length: Math.max(...plan.studies.map(({ runs }) => runs)) }, (_, i) => i + 1);
}

/** The plan without its appendix, if it has one. */
export function firstPartOf(plan: Plan): Plan | undefined {
  const studies = plan.studies.filter(({ isAppendix }) => !isAppendix);
  const used = new Set(studies.flatMap(({ settings }) => settings.map(({ job }) => job.stdin)));
  const inputs = Object.fromEntries(Object.entries(plan.inputs).filter(([name]) => used.has(name)));
  return studies.length === plan.studies.length ? undefined : { ...plan, studies, inputs };
}

/** The plan with `runs` rounds of its main study. */
export function withRuns(plan: Plan, runs: number): Plan {
  return { ...plan, studies: plan.studies.with(0, { ...plan.studies[0], runs }) };
}

/** The job as it runs in a round, which is 0 for the untimed runs. */
export function jobInRound(job: Job, round: number | string): Job {
  return JSON.parse(
    JSON.stringify(job),
    (_, value) => typeof value === "string" ? value.replaceAll(ROUND_MARK, `${round}`) : value,
  );
}

export function dependsOnRound(job: Job): boolean {
  return keyOf(jobInRound(job, 0)) !== keyOf(job);
}

export function describeJob(job: Job): string {
  const { argv, env = {}, stdin } = jobInRound(job, "{round}");
  const settings = Object.entries(env).map(([name, value]) => `${name}=${quoteWord(value)} `);
  return `${settings.join("")}${quoteWords(argv)}${stdin ? ` < ${quoteWord(stdin)}` : ""}`;
}
