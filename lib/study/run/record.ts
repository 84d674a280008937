/**
 * The two files that a study is: `machine.json` says what is measured and where, and `samples.jsonl`
 * gets a line for each sample as it is taken. All other files are made from those two.
 */
import { unlessMissing, writeWhole } from "../../support/cli/files.ts";
import type { Plan } from "../plan/plan.ts";
import type { Run } from "../table.ts";
import type { Machine } from "./machine.ts";

/** One timed run, or a failure that ended its job's part in the study. */
export type Sample = { job: string; round: number } & (Run | { failure: string; node?: string });

export const FORMAT_VERSION = 1;
export const RECORD = "machine.json";
export const JOURNAL = "samples.jsonl";

/** The content of `machine.json`. On a cluster, the machine is the first compute node. */
export interface StudyRecord extends Partial<Machine> {
  /** The version of this format and of the samples'. */
  format: number;
  /** The day on which the study began. */
  date: string;
  /** The commit of the timed program, if it is in git. */
  commit: string | null;
  /** Digests of the timed program's files. */
  program: Record<string, string>;
  /** What the runner measures for a program that does nothing. */
  overheadSeconds?: number;
  /** Whether a check looked at every run. Where this is absent, it looked at one. */
  checksEveryRun?: boolean;
  /** Whether every output that was checked was empty. */
  emptyOutputs?: boolean;
  /** Whether a setting that fails is marked, and the others go on. */
  keepGoing?: boolean;
  /** Present for a study on Slurm: the options of `sbatch`, and each compute node by name. */
  slurm?: { options: string[]; scratch?: string; tasks?: number; nodes: Record<string, Machine> };
  /** The other files that the study has written here. */
  files: string[];
  /** What is timed. */
  settings: Plan;
}

export function readRecord(folder: string): StudyRecord | undefined {
  const path = `${folder}/${RECORD}`;
  const text = unlessMissing(() => Deno.readTextFileSync(path));
  if (text === undefined) return undefined;
  let record: StudyRecord | undefined;
  try {
    record = JSON.parse(text);
  } catch { /* Refused below. */ }
  if (record?.format === FORMAT_VERSION && record.settings) return record;
  throw new Error(
    `${path} is not a study's record of format ${FORMAT_VERSION}; use a newer Skein, or another --out`,
  );
}

export function writeRecord(folder: string, record: StudyRecord): void {
  const { settings, ...rest } = record;
  const head = JSON.stringify(rest, null, 2).slice(0, -2);
  // A line for each setting keeps the file short enough to read.
  const plan = JSON.stringify(settings).replace(/(?<=[[,])(?=\{"(?:labels|name)":)/g, "\n    ");
  writeWhole(`${folder}/${RECORD}`, `${head},\n  "settings": ${plan}\n}\n`);
}

/** Reads the samples, but for a last line that a kill left unfinished. */
export function readSamples(folder: string): Sample[] {
  const path = `${folder}/${JOURNAL}`;
  const lines = (unlessMissing(() => Deno.readTextFileSync(path)) ?? "").split("\n");
  return lines.slice(0, -1).map((line, i) => {
    try {
      return JSON.parse(line);
    } catch {
      throw new Error(
        `line ${i + 1} of ${path} is damaged; delete that line to have its sample taken again`,
      );
    }
  });
}

export function appendSample(folder: string, sample: Sample): void {
  Deno.writeTextFileSync(`${folder}/${JOURNAL}`, `${JSON.stringify(sample)}\n`, { append: true });
}

export function replaceSamples(folder: string, samples: Sample[]): void {
  writeWhole(
    `${folder}/${JOURNAL}`,
    samples.map((sample) => `${JSON.stringify(sample)}\n`).join(""),
  );
}
