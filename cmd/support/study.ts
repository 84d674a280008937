/** The flags and the ending that `graph` and `sweep` share. */
import { type Flags, integerArgument } from "../../lib/support/cli/args.ts";
import { UsageError } from "../../lib/support/cli/command.ts";
import { onInterrupt } from "../../lib/support/cli/interrupt.ts";
import { kindOf } from "../../lib/studies.ts";
import { type Plan, withRuns } from "../../lib/study/plan/plan.ts";
import { readRecord } from "../../lib/study/run/record.ts";
import { batchScript, normaliseOptions, type SlurmOptions } from "../../lib/study/slurm/script.ts";
import { resumedFolder, runStudy } from "../../lib/study/study.ts";
import { thisHost } from "./host.ts";

const SBATCH_FLAGS = [
  "partition",
  "time",
  "account",
  "qos",
  "constraint",
  "mem",
  "cpus-per-task",
] as const;
const SLURM_FLAGS = [...SBATCH_FLAGS, "sbatch", "tasks", "scratch", "detach", "dry-run"] as const;

export const STUDY_FLAGS = {
  out: "value",
  threads: "value",
  runs: "value",
  resume: "switch",
  "keep-going": "switch",
  slurm: "switch",
  ...Object.fromEntries(SBATCH_FLAGS.map((name) => [name, "value"])) as Record<
    typeof SBATCH_FLAGS[number],
    "value"
  >,
  sbatch: "list",
  tasks: "value",
  scratch: "value",
  detach: "switch",
  "dry-run": "switch",
} as const;

export const STUDY_HELP =
  `  --resume           go on with the study in the folder; its settings need not be repeated,
                     and a larger --runs adds rounds
  --keep-going       mark a setting that fails or times out, and measure the rest
  --slurm            take the timings on a Slurm cluster, with:
    --partition, --time, --account, --qos, --constraint, --mem, --cpus-per-task   as for sbatch
    --sbatch=OPTION  any other option of sbatch, such as --sbatch=--mail-type=END
    --tasks N        the most array tasks (default 4)
    --scratch DIR    where inputs go on a compute node (default: its temporary folder)
    --detach         return at once; --resume collects later
    --dry-run        print the batch script, and do nothing`;

const MAX_RANGE_LENGTH = 10_000;

function rangeArgument(name: string, text: string, max?: number): number[] {
  const [, range = text, factor] = /^(.*\.\..*)[x*×](.*)$/.exec(text) ?? [];
  const [from, to = from] = range.split(/\.\.(.*)/, 2).map((end) =>
    integerArgument(name, end.trim(), 1, max)
  );
  if (factor !== undefined && to >= from) {
    const counts = [];
    for (
      let count = from;
      count < to;
      count *= integerArgument(`the factor of ${name}`, factor, 2)
    ) counts.push(count);
    return [...counts, to];
  }
  if (to < from || to - from >= MAX_RANGE_LENGTH) {
    throw new UsageError(
      `${name} has the range ${text}, which must rise, by less than ${MAX_RANGE_LENGTH}`,
    );
  }
  return Array.from({ length: to - from + 1 }, (_, i) => from + i);
}

/** Reads whole numbers and ranges such as `1..8` or `1..64x2`, with commas between, and returns them in rising order. */
export function countsArgument(name: string, text: string, max?: number): number[] {
  const counts = text.split(",").flatMap((part) => rangeArgument(name, part, max));
  const twice = counts.find((count, i) => counts.indexOf(count) < i);
  if (twice !== undefined) throw new UsageError(`${name} has ${twice} twice`);
  return counts.sort((a, b) => a - b);
}

export function statusesArgument(text: string | undefined): number[] | undefined {
  return text?.split(",").map((each) => integerArgument("--ok-status", each.trim(), 0, 255));
}

function slurmArguments(flags: Flags<typeof STUDY_FLAGS>): SlurmOptions {
  return {
    options: normaliseOptions([
      ...SBATCH_FLAGS.flatMap((name) =>
        flags[name] === undefined ? [] : `--${name}=${flags[name]}`
      ),
      ...flags.sbatch ?? [],
    ]),
    tasks: flags.tasks === undefined ? undefined : integerArgument("--tasks", flags.tasks, 1),
    scratch: flags.scratch,
    detach: flags.detach,
  };
}

/** Runs a new plan. With `--resume` and no settings `given` but `--runs`, it runs the folder's. */
export async function finishStudy(
  flags: Flags<typeof STUDY_FLAGS> & { title?: string },
  out: string,
  given: boolean,
  makePlan: () => Plan,
): Promise<number> {
  const stored = flags.resume ? readRecord(resumedFolder(out)) : undefined;
  const host = thisHost();
  let plan = stored && !given ? stored.settings : makePlan();
  if (flags.runs !== undefined) plan = withRuns(plan, integerArgument("--runs", flags.runs, 1));
  if (flags.title !== undefined) plan = { ...plan, title: flags.title };
  const kind = kindOf(plan);
  const slurm = flags.slurm || stored?.slurm ? slurmArguments(flags) : undefined;
  const stray = SLURM_FLAGS.find((name) => flags[name] !== undefined);
  if (!slurm && stray) throw new UsageError(`--${stray} needs --slurm`);
  if (slurm && flags["dry-run"]) {
    console.log(batchScript(plan, out, slurm, { host, kind }).text.trimEnd());
    return 0;
  }
  using interrupt = onInterrupt();
  try {
    const done = await runStudy(plan, {
      out,
      resume: flags.resume,
      keepGoing: flags["keep-going"],
      slurm,
      host,
      kind,
      signal: interrupt.signal,
    });
    console.log(done ? `${out}/report.html` : `Collect the results with --resume --out ${out}`);
    return 0;
  } catch (error) {
    if (!interrupt.signal.aborted && (error as Error).name !== "AbortError") throw error;
    if (
      !stored && JSON.stringify(readRecord(resumedFolder(out))?.settings) !== JSON.stringify(plan)
    ) {
      throw new Error(`interrupted before the first sample; ${out} is as it was`);
    }
    throw new Error(
      `interrupted; the samples so far are in ${out}, and --resume goes on from there`,
    );
  }
}
