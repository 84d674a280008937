/** Slurm's commands, kept clear of settings in the user's environment that would mislead us. */
import { setTimeout as sleep } from "node:timers/promises";
import { unlessMissing } from "../../support/cli/files.ts";

export interface SlurmJob {
  job: string;
  /** Where the job went, if `--clusters` chose. */
  cluster?: string;
}

export interface TaskState {
  /** Such as `7_1`, or `7_[2-3]` for tasks that have not been told apart yet. */
  id: string;
  state: string;
  reason: string;
  /** Several, if it may run in any of them. */
  partitions: string[];
  /** The task's own job id, which `%j` in the name of a log stands for. */
  ownId: string | undefined;
}

/** These filter what squeue and scancel see, or change what sbatch does with the job and its log. */
const MISLEADING = /^(SQUEUE_|SCANCEL_|SBATCH_(OUTPUT|ERROR|INPUT|OPEN_MODE|ARRAY_INX|WAIT)$)/;
/** In any other state a task may yet run: REQUEUED, SUSPENDED and COMPLETING among them. */
const ENDED =
  /^(BOOT_FAIL|CANCELLED|COMPLETED|DEADLINE|FAILED|NODE_FAIL|OUT_OF_MEMORY|PREEMPTED|REVOKED|TIMEOUT)/;
const MAX_OUTAGE_MS = 15 * 60_000;
const MAX_PAUSE_MS = 30_000;

class CommandFailure extends Error {}

function command(program: string, args: string[], cwd?: string): string {
  const env = Object.fromEntries(
    Object.entries(Deno.env.toObject()).filter(([name]) => !MISLEADING.test(name)),
  );
  const output = unlessMissing(() =>
    new Deno.Command(program, { args, cwd, env, clearEnv: true }).outputSync()
  );
  if (output === undefined) {
    throw new Error(`there is no ${program} here; --slurm works on a cluster's login node`);
  }
  const decoder = new TextDecoder();
  const stderr = decoder.decode(output.stderr).trim();
  // A job that ended a while ago is unknown to squeue.
  if (output.success || stderr.includes("Invalid job id")) {
    return decoder.decode(output.stdout).trim();
  }
  throw new CommandFailure(`${program} failed: ${stderr.replaceAll("\n", "; ")}`);
}

function onCluster({ cluster }: SlurmJob): string[] {
  return cluster ? [`--clusters=${cluster}`] : [];
}

/** Submits `job.sh` from `folder`. `options` repeat its directives, so that no variable overrides them. */
export function submitScript(folder: string, options: string[]): SlurmJob {
  const answer = command("sbatch", ["--parsable", ...options, "job.sh"], folder);
  const [, job, cluster] = /^(\d+)(?:;(\S+))?$/m.exec(answer) ?? [];
  if (job === undefined) throw new Error(`sbatch gave no job id${answer && `, but: ${answer}`}`);
  return { job, cluster };
}

export function cancelJob(job: SlurmJob): void {
  command("scancel", [...onCluster(job), job.job]);
}

export function isAlive({ state }: TaskState): boolean {
  return !ENDED.test(state);
}

/** The tasks that Slurm still knows of. A busy controller is asked again. */
export async function tasksOf(job: SlurmJob, signal?: AbortSignal): Promise<TaskState[]> {
  const args = [
    "--noheader",
    "--all",
    "--states=all",
    "--format=%i|%T|%r|%P|%A",
    `--jobs=${job.job}`,
  ];
  let waitedMs = 0;
  for (let pauseMs = 500;; pauseMs = Math.min(2 * pauseMs, MAX_PAUSE_MS)) {
    try {
      // With --clusters, a line that names the cluster comes first.
      const lines = command("squeue", [...args, ...onCluster(job)]).matchAll(
        /^(.*?)\|(.*?)\|(.*?)(?:\|(.*)\|(.*))?$/gm,
      );
      return Array.from(
        lines,
        ([, id, state, reason, partitions = "", ownId]) => ({
          id,
          state,
          reason,
          partitions: partitions.split(","),
          ownId,
        }),
      );
    } catch (error) {
      if (!(error instanceof CommandFailure)) throw error;
      if (waitedMs > MAX_OUTAGE_MS) {
        throw new Error(`${error.message}; job ${job.job} may still run, and --resume collects it`);
      }
      if (waitedMs === 0) console.error(`${error.message}; trying again`);
    }
    await sleep(pauseMs, undefined, { signal });
    waitedMs += pauseMs;
  }
}

const REMEDIES: [RegExp, string][] = [
  [/^PartitionTimeLimit|MaxWall/, "ask for a shorter --time, or another --partition"],
  // Until the scheduler has looked at a job, a time over the limit shows as PartitionConfig too.
  [
    /^(PartitionConfig|PartitionNodeLimit|BadConstraints)/,
    "the partition cannot give what it asks for; lower --threads, --cpus-per-task or --mem, " +
    "ask for a shorter --time, or choose another --partition or --constraint",
  ],
  [
    /^(Invalid(Account|QOS)|(Account|QOS)NotAllowed)/,
    "give another --account, --qos or --partition",
  ],
  [
    /^((Assoc|QOS)Max\w*Per(Job|Node)|QOSMin|MaxMemPerLimit)/,
    "it is outside the limits for one job; change --threads, --cpus-per-task, --mem or --qos",
  ],
  [/^DependencyNeverSatisfied/, "the job that it depends on has failed; give another --dependency"],
];

/** What to do about a reason for which a pending job can never start, or else `undefined`. */
export function remedyFor(reason: string): string | undefined {
  return REMEDIES.find(([pattern]) => pattern.test(reason))?.[1];
}
