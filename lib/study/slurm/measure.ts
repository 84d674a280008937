/** Submits a study's missing rounds as a job array, waits for it, and merges what it saved. */
import { setTimeout as sleep } from "node:timers/promises";
import { unlessMissing, writeWhole } from "../../support/cli/files.ts";
import { Progress } from "../../support/cli/progress.ts";
import { roundsOf } from "../plan/plan.ts";
import type { Environment } from "../run/executor.ts";
import { SLURM_FOLDER } from "../run/folder.ts";
import { tailOf } from "../run/process.ts";
import { replaceSamples, type StudyRecord, writeRecord } from "../run/record.ts";
import { cancelJob, isAlive, remedyFor, type SlurmJob, submitScript, tasksOf } from "./client.ts";
import {
  batchScript,
  logPath,
  normaliseOptions,
  shareRounds,
  type SlurmOptions,
} from "./script.ts";
import { missingRounds, type RoundFile, roundPath } from "./task.ts";

interface Submission extends SlurmJob {
  /** The rounds of each array task. */
  shares: number[][];
}

const MAX_POLL_MS = 10_000;
/** A job with several partitions shows the reason of the last that Slurm has tried, so one must last this long. */
const LASTING_REASON_MS = 5 * 60_000;

interface Watching {
  readonly told: Set<string>;
  /** Since when every poll has shown a reason for which it can never start. */
  hopelessSince?: number;
}

function lastSubmission(out: string): Submission | undefined {
  const path = `${out}/${SLURM_FOLDER}/submission.json`;
  return unlessMissing(() => JSON.parse(Deno.readTextFileSync(path)));
}

async function isQueued(job: SlurmJob, signal?: AbortSignal): Promise<boolean> {
  return (await tasksOf(job, signal)).some(isAlive);
}

export async function refuseWhileQueued(out: string, signal?: AbortSignal): Promise<void> {
  const last = lastSubmission(out);
  // A study whose every round is saved may be on a machine with no Slurm by now.
  if (!last || missingRounds(out, last.shares.flat()).length === 0) return;
  if (await isQueued(last, signal)) {
    throw new Error(`job ${last.job} is still working in ${out}; use --resume, or scancel it`);
  }
}

function submit(
  record: StudyRecord,
  out: string,
  slurm: SlurmOptions,
  environment: Environment,
  rounds: number[],
): Submission {
  const kept = record.slurm!;
  const folder = `${out}/${SLURM_FOLDER}`;
  const given = normaliseOptions(slurm.options);
  const options = [
    ...normaliseOptions(kept.options).filter((each) => !given.includes(each)),
    ...given,
  ];
  const tasks = kept.tasks = slurm.tasks ?? kept.tasks;
  const script = batchScript(
    record.settings,
    out,
    { ...slurm, options, tasks },
    environment,
    rounds,
  );
  Deno.mkdirSync(folder, { recursive: true });
  writeWhole(`${folder}/job.sh`, script.text);
  kept.scratch = slurm.scratch ?? kept.scratch;
  writeRecord(out, record);
  const shares = shareRounds(rounds, tasks);
  const submission = { ...submitScript(folder, script.options), shares };
  writeWhole(`${folder}/submission.json`, JSON.stringify(submission));
  // Options are kept only once sbatch has taken them, so that a refused one does not stick.
  kept.options = options;
  writeRecord(out, record);
  console.error(
    `Submitted job ${submission.job}: ${rounds.length} rounds in ${shares.length} tasks`,
  );
  return submission;
}

async function describeFailures(
  record: StudyRecord,
  out: string,
  submission: Submission,
  signal?: AbortSignal,
): Promise<string[]> {
  const { job, shares } = submission;
  const tasks = await tasksOf(submission, signal);
  const options = normaliseOptions(record.slurm!.options);
  return shares.flatMap((rounds, task) => {
    const lost = missingRounds(out, rounds);
    if (lost.length === 0) return [];
    const { state, ownId } = tasks.find(({ id }) => id === `${job}_${task}`) ?? {};
    const log = logPath(options, `${out}/${SLURM_FOLDER}`, job, task, ownId);
    const tail = tailOf(log);
    const ending = `task ${job}_${task} ended ${state ? `as ${state} ` : ""}`;
    const logged = tail ? `its log, ${log}, ends:\n${tail}` : `it wrote no log to ${log}`;
    return `${ending}without round ${lost.join(", ")}; ${logged}`;
  });
}

/** Polls the job once, and returns whether it is alive. One that can never start is cancelled. */
async function watch(job: SlurmJob, watching: Watching, signal?: AbortSignal): Promise<boolean> {
  const { told } = watching;
  const alive = (await tasksOf(job, signal)).filter(isAlive);
  const isPending = alive.every(({ state }) => state === "PENDING");
  const hopeless = isPending ? alive.find(({ reason }) => remedyFor(reason)) : undefined;
  watching.hopelessSince = hopeless && (watching.hopelessSince ?? Date.now());
  if (
    hopeless &&
    (hopeless.partitions.length < 2 || Date.now() - watching.hopelessSince! > LASTING_REASON_MS)
  ) {
    const { reason } = hopeless;
    cancelJob(job);
    throw new Error(
      `job ${job.job} can never start (${reason}), so it is cancelled: ${remedyFor(reason)}`,
    );
  }
  for (const { reason } of isPending ? alive : []) {
    if (reason !== "None" && !told.has(reason)) {
      console.error(`Job ${job.job} is waiting: ${reason}`);
    }
    told.add(reason);
  }
  return alive.length > 0;
}

async function waitFor(
  job: SlurmJob,
  out: string,
  rounds: number[],
  signal?: AbortSignal,
): Promise<void> {
  using progress = new Progress(`Job ${job.job}`, rounds.length);
  const watching: Watching = { told: new Set() };
  try {
    for (let pauseMs = 500; await watch(job, watching, signal);) {
      progress.update(rounds.length - missingRounds(out, rounds).length);
      await sleep(pauseMs, undefined, { signal });
      pauseMs = Math.min(1.1 * pauseMs, MAX_POLL_MS);
    }
  } catch (error) {
    if (!signal?.aborted) throw error;
    cancelJob(job);
    console.error(`Cancelled job ${job.job}`);
    throw signal.reason;
  }
}

function merge(record: StudyRecord, out: string): void {
  const files = roundsOf(record.settings).map((round): RoundFile =>
    JSON.parse(Deno.readTextFileSync(roundPath(out, round)))
  );
  const [{ machine, overheadSeconds, emptyOutputs }] = files;
  const cores = Math.min(...files.map(({ machine }) => machine.cores));
  record.slurm!.nodes = Object.fromEntries(files.map(({ node, machine }) => [node, machine]));
  Object.assign(record, machine, { cores, overheadSeconds, emptyOutputs });
  writeRecord(out, record);
  replaceSamples(out, files.flatMap(({ samples }) => samples));
}

/** True once all samples are in `out`, and false if the job is left running. */
export async function measureOnSlurm(
  record: StudyRecord,
  out: string,
  slurm: SlurmOptions,
  environment: Environment,
): Promise<boolean> {
  const rounds = roundsOf(record.settings);
  const { signal } = environment;
  let submission = lastSubmission(out);
  // A job that is still queued may not cover rounds that have been added since.
  while (missingRounds(out, rounds).length > 0) {
    const isEarlier = submission !== undefined && await isQueued(submission, signal);
    if (!isEarlier) {
      const failures = submission ? await describeFailures(record, out, submission, signal) : [];
      for (const failure of failures) console.error(failure);
      // Asked again, since the last task may have ended just now.
      const missing = missingRounds(out, rounds);
      if (missing.length === 0) break;
      submission = submit(record, out, slurm, environment, missing);
    }
    if (slurm.detach) {
      await watch(submission!, { told: new Set() }, signal);
      return false;
    }
    await waitFor(submission!, out, rounds, signal);
    const failures = await describeFailures(record, out, submission!, signal);
    if (failures.length > 0) {
      throw new Error(`${failures.join("\n")}\n--resume submits only the missing rounds`);
    }
  }
  merge(record, out);
  return true;
}
