/** The batch script of a study, and the options of `sbatch` in it. */
import { basename, dirname, resolve } from "node:path";
import { unlessMissing } from "../../support/cli/files.ts";
import { quoteWord, quoteWords, splitWords } from "../../support/cli/shell.ts";
import { type Plan, roundsOf } from "../plan/plan.ts";
import type { Environment } from "../run/executor.ts";

/** How a study goes to Slurm. */
export interface SlurmOptions {
  /** Options for `sbatch`, such as `--time=30`. A resumed study keeps its earlier ones too. */
  options: string[];
  /** The most array tasks. The default is 4. */
  tasks?: number;
  /** A folder on each compute node for the inputs. The default is its temporary folder. */
  scratch?: string;
  /** Submits, and does not wait. */
  detach?: boolean;
}

const SHORT_NAMES: Record<string, string> = {
  o: "output",
  e: "error",
  a: "array",
  N: "nodes",
  n: "ntasks",
  D: "chdir",
  W: "wait",
};
/** A study is an array of tasks on one node each, which Skein itself starts and waits for. */
const OURS = ["array", "nodes", "ntasks", "chdir", "wait", "wrap"];

/** Turns `-p short` into `-pshort`, and `--time 5` into `--time=5`. */
function splitOptions(text: string): string[] {
  if (!/^--?[A-Za-z]/.test(text) || /\p{Cc}/u.test(text)) {
    throw new Error(`${JSON.stringify(text)} is not an option of sbatch`);
  }
  if (/^--[\w-]+=/.test(text) || !/^[\w-]+\s/.test(text)) return [text];
  const options: string[] = [];
  for (const word of splitWords("--sbatch", text)) {
    const last = options.at(-1) ?? "";
    if (/^--?[A-Za-z]/.test(word)) options.push(word);
    else if (/^(-[A-Za-z]|--[\w-]+)$/.test(last)) {
      options[options.length - 1] += last.startsWith("--") ? `=${word}` : word;
    } else throw new Error(`${JSON.stringify(word)} in ${JSON.stringify(text)} needs quotes`);
  }
  return options;
}

function parseOption(option: string): { name: string; value: string } {
  const [, long, short, value] = /^(?:--([\w-]+)=?|-(\w))(.*)$/.exec(option)!;
  return { name: long ?? SHORT_NAMES[short] ?? short, value };
}

/** The user's options, one to a string, with the paths of logs made absolute. */
export function normaliseOptions(options: string[]): string[] {
  return options.flatMap(splitOptions).flatMap((option) => {
    const { name, value } = parseOption(option);
    if (name === "output" || name === "error") return `--${name}=${resolve(value)}`;
    if (!OURS.includes(name)) return option;
    console.error(`Leaving out ${option}: a study sets its own tasks, each on one node`);
    return [];
  });
}

/** Where a task's messages went. For a part of the name that is not known here, such as the node, any will do. */
export function logPath(
  options: string[],
  folder: string,
  job: string,
  task: number,
  ownId?: string,
): string {
  const valueOf = (...wanted: string[]): string | undefined =>
    options.map(parseOption).findLast(({ name }) => wanted.includes(name))?.value;
  const pattern = valueOf("error") ?? valueOf("output");
  if (pattern === undefined) return `${folder}/task-${job}-${task}.log`;
  const known: Record<string, string | undefined> = {
    "A": job,
    "a": `${task}`,
    "b": `${task % 10}`,
    "j": ownId,
    "u": Deno.env.get("USER"),
    "x": valueOf("job-name", "J") ?? "skein",
    "%": "%",
  };
  const path = pattern.replace(
    /%(\d*)(.)/g,
    (whole, width, code) =>
      known[code]?.padStart(/[Aabj]/.test(code) ? Number(width) : 0, "0") ?? whole,
  );
  const parts = basename(path).split(/%\d*[jJNnstu]/).map(RegExp.escape);
  if (parts.length === 1) return path;
  const matches = (unlessMissing(() => [...Deno.readDirSync(dirname(path))]) ?? [])
    .filter(({ name }) => RegExp(`^${parts.join(".+")}$`).test(name))
    .map(({ name }) => `${dirname(path)}/${name}`);
  const writtenAt = (each: string): number => Deno.statSync(each).mtime?.getTime() ?? 0;
  return matches.sort((a, b) => writtenAt(b) - writtenAt(a))[0] ?? path;
}

export function shareRounds(rounds: number[], tasks = 4): number[][] {
  return [...Map.groupBy(rounds, (_, i) => i % tasks).values()];
}

/** sbatch reads these lines itself: it knows double quotes and backslashes, and expands nothing. */
function directive(option: string): string {
  const [, name, value] = /^(--[\w-]+=?|-\w)(.*)$/.exec(option)!;
  const isPlain = /^[\w:,./%+-]*$/.test(value);
  return `#SBATCH ${name}${isPlain ? value : `"${value.replace(/["\\]/g, "\\$&")}"`}`;
}

/** `slurm.options` are normalised already. Of two options with one name, the later counts. */
export function batchScript(
  plan: Plan,
  out: string,
  slurm: SlurmOptions,
  { host, kind }: Environment,
  rounds: number[] = roundsOf(plan),
): { text: string; options: string[] } {
  const shares = shareRounds(rounds, slurm.tasks);
  const threads = plan.studies.flatMap(({ settings }) => settings.map(({ threads }) => threads));
  const options = [
    "--job-name=skein",
    "--exclusive",
    `--cpus-per-task=${Math.max(kind.cpus ?? 1, ...threads)}`,
    "--output=task-%A-%a.log",
    // A task that is requeued keeps the log of its first start.
    "--open-mode=append",
    ...slurm.options,
    "--nodes=1",
    "--ntasks=1",
    `--array=0-${shares.length - 1}`,
  ];
  const task = quoteWords([...host.launch("sweep"), "--out", resolve(out), "--slurm-task"]);
  const lines = [
    "#!/bin/sh",
    ...options.map(directive),
    'case "$SLURM_ARRAY_TASK_ID" in',
    ...shares.map((each, i) => `  ${i}) rounds=${quoteWord(each.join())} ;;`),
    "esac",
    `exec ${task} "$rounds"\n`,
  ];
  return { text: lines.join("\n"), options };
}
