import { choiceArgument, integerArgument, parseArguments } from "../lib/support/cli/args.ts";
import { runCommand, UsageError } from "../lib/support/cli/command.ts";
import { onInterrupt } from "../lib/support/cli/interrupt.ts";
import { kindOf } from "../lib/studies.ts";
import { sweepPlan } from "../lib/study/plan/sweep.ts";
import { runSlurmTask } from "../lib/study/slurm/task.ts";
import { thisHost } from "./support/host.ts";
import {
  countsArgument,
  finishStudy,
  statusesArgument,
  STUDY_FLAGS,
  STUDY_HELP,
} from "./support/study.ts";

const HELP = `Usage: sweep --threads LIST --out DIR [options] -- PROGRAM [ARGUMENT...]

Times any program over thread counts and parameters, and writes graphs and a report.
{threads}, {round} and {NAME} stand for their values in the commands, --stdin and --env.

  --threads LIST     thread counts, such as 1,2,4 or 1..8, or 1..64x2, which doubles
  --out DIR          where to write
  --param NAME=LIST  a parameter and its values; may be repeated; \\, is a comma in a value
  --baseline LINE    the sequential program (default: the lowest thread count serves)
  --stdin FILE       what each run reads
  --env NAME=VALUE   sets a variable; may be repeated
  --prepare LINE     runs, untimed, before each run
  --runs N           timed runs of each setting (default 20)
  --warmup N         untimed runs of each setting (default 1)
  --timeout SECONDS  stops the study if one run takes longer
  --check            requires the stdout of every run to equal its baseline's
  --verify LINE      a shell command that gets one run's output of each setting, and must exit with 0
  --ok-status LIST   the exit statuses that count as success (default 0)
  --output WHERE     stdout goes to a pipe that is drained (the default), to null, or to a file
  --title TEXT       the title of the report and of its first graph
  --time-from REGEX  the program times itself: the first group in its output is the time, in the
                     unit that follows it, or else in seconds
  --weak             the work grows with the threads; gives scaled speedups
  --versus NAME      that parameter's values are rivals, all measured against the fastest baseline
  --shell            runs the commands through sh, with each value quoted
${STUDY_HELP}

Example: deno task sweep --threads 1,2,4 --param size=small,large --out study -- ./prog {size} {threads}`;

const FLAGS = {
  ...STUDY_FLAGS,
  title: "value",
  param: "list",
  baseline: "value",
  stdin: "value",
  env: "list",
  prepare: "value",
  warmup: "value",
  timeout: "value",
  check: "switch",
  verify: "value",
  "ok-status": "value",
  output: "value",
  shell: "switch",
  "time-from": "value",
  weak: "switch",
  versus: "value",
  /** How a batch script starts its share of any study. */
  "slurm-task": "value",
} as const;

function assignments<T>(
  flag: string,
  texts: string[] = [],
  read: (value: string) => T,
): Record<string, T> {
  const values = new Map<string, T>();
  for (const text of texts) {
    const [, name, value] = /^([^=]+)=(.*)$/s.exec(text) ?? [];
    if (name === undefined) {
      throw new UsageError(`${flag} must look like NAME=VALUE, but is "${text}"`);
    }
    if (values.has(name)) throw new UsageError(`${flag} sets ${name} twice`);
    values.set(name, read(value));
  }
  return Object.fromEntries(values);
}

function valueList(text: string): string[] {
  const values = text.split(/(?<!\\),/).map((value) => value.replaceAll("\\,", ","));
  if (new Set(values).size < values.length) {
    throw new UsageError(`--param has a value twice in "${text}"`);
  }
  return values;
}

function timeoutArgument(text: string): number {
  const seconds = Number(text.replace(/s$/, ""));
  if (seconds > 0 && seconds < 2e6) return seconds * 1000;
  throw new UsageError(`--timeout must be a number of seconds above 0, but is "${text}"`);
}

/** Runs a study of the user's program, and returns the exit status. */
export function main(args: string[]): Promise<number> {
  return runCommand("sweep", HELP, args, async () => {
    const { flags, positionals: command } = parseArguments(args, FLAGS);
    const { out } = flags;
    if (out === undefined) throw new UsageError("give --out DIR");
    if (flags["slurm-task"] !== undefined) {
      using interrupt = onInterrupt();
      const rounds = countsArgument("--slurm-task", flags["slurm-task"]);
      await runSlurmTask(out, rounds, { host: thisHost(), kindOf, signal: interrupt.signal });
      return 0;
    }
    const settings = [
      "threads",
      ...Object.keys(FLAGS).filter((name) => !(name in STUDY_FLAGS) && name !== "title"),
    ];
    return await finishStudy(
      flags,
      out,
      command.length > 0 || settings.some((name) => name in flags),
      () => {
        if (command.length === 0) throw new UsageError("give the program to time, after --");
        if (flags.threads === undefined) throw new UsageError("give --threads LIST");
        return sweepPlan({
          command,
          threads: countsArgument("--threads", flags.threads),
          parameters: assignments("--param", flags.param, valueList),
          env: assignments("--env", flags.env, String),
          runs: integerArgument("--runs", flags.runs ?? "20", 1),
          warmup: integerArgument("--warmup", flags.warmup ?? "1", 0),
          timeoutMs: flags.timeout === undefined ? undefined : timeoutArgument(flags.timeout),
          baseline: flags.baseline,
          prepare: flags.prepare,
          stdin: flags.stdin,
          shell: flags.shell,
          check: flags.check,
          verify: flags.verify,
          okStatus: statusesArgument(flags["ok-status"]),
          output: choiceArgument(
            "--output",
            flags.output ?? "pipe",
            ["pipe", "null", "file"] as const,
          ),
          timeFrom: flags["time-from"],
          weak: flags.weak,
          versus: flags.versus,
          cwd: Deno.cwd(),
        });
      },
    );
  });
}

if (import.meta.main) Deno.exit(await main(Deno.args));
