/** The plan for a user's own command. */
import { UsageError } from "../../support/cli/command.ts";
import { splitWords, systemShell } from "../../support/cli/shell.ts";
import type { Analysis } from "../table.ts";
import { type Job, type Plan, ROUND_MARK } from "./plan.ts";

/** A sweep. In its commands, `stdin` and `env`, `{threads}`, `{round}` and `{NAME}` stand for values. */
export interface Sweep extends Analysis {
  /** The program and its arguments. */
  command: string[];
  /** Thread counts. */
  threads: number[];
  /** The values of each parameter. Every combination is timed. */
  parameters?: Record<string, string[]>;
  /** The sequential program, as one line. For it, `{threads}` is 1. */
  baseline?: string;
  /** A command, as one line, to run untimed before every run. */
  prepare?: string;
  /** The file to read as stdin. */
  stdin?: string;
  /** Added to the environment. */
  env?: Record<string, string>;
  /** Timed runs of each setting. */
  runs: number;
  /** Untimed runs of each setting. */
  warmup: number;
  /** The longest that one run may take. */
  timeoutMs?: number;
  /** Runs the commands through `sh -c`, or `cmd.exe` on Windows, with each value quoted. */
  shell?: boolean;
  /** Requires each setting's stdout to equal its baseline's. */
  check?: boolean;
  /** A line for the shell, which gets one run's output for each setting on its stdin, and must exit with 0. */
  verify?: string;
  /** The exit statuses that count as success. The default is 0. */
  okStatus?: number[];
  /** Where stdout goes, if no check needs it in a file. The default is a pipe, since some programs skip work for `/dev/null`. */
  output?: Plan["output"];
  /** The report's title. */
  title?: string;
  /** A regular expression whose first group in a run's output is its time: in the unit that follows, or else in seconds. */
  timeFrom?: string;
  /** Where the commands run. */
  cwd: string;
}

const OWN_COLUMNS = [
  "threads",
  "round",
  "seconds",
  "node",
  "peak_bytes",
  "mean_seconds",
  "speedup",
  "low",
  "high",
];

function checkTimeFrom(pattern: string): void {
  let groups: number;
  try {
    groups = new RegExp(`${new RegExp(pattern).source}|`).exec("")!.length - 1;
  } catch (error) {
    throw new UsageError(`--time-from: ${(error as Error).message}`);
  }
  if (groups > 0) return;
  throw new UsageError(`--time-from needs a group round the seconds, as in 'took ([0-9.]+) s'`);
}

function checkSweep(sweep: Sweep): void {
  const { command, parameters = {}, prepare, stdin, env = {}, versus } = sweep;
  if (sweep.timeFrom !== undefined) checkTimeFrom(sweep.timeFrom);
  if (versus !== undefined && !Object.hasOwn(parameters, versus)) {
    throw new UsageError(`--versus ${versus} needs --param ${versus}=LIST`);
  }
  const timed = [...command, stdin, prepare, ...Object.values(env)].join("\n");
  for (const name of Object.keys(parameters)) {
    if (!/^[A-Za-z]\w*$/.test(name) || OWN_COLUMNS.includes(name.toLowerCase())) {
      throw new UsageError(
        `"${name}" cannot name a parameter: use letters, digits and _, and none of ${
          OWN_COLUMNS.join(", ")
        }`,
      );
    }
  }
  for (const [name, values] of Object.entries({ ...parameters, threads: sweep.threads })) {
    if (values.length > 1 && !timed.includes(`{${name}}`)) {
      throw new UsageError(
        `{${name}} is not in the command, --env or --stdin, so its values would change nothing`,
      );
    }
  }
}

/**
 * The plan that `sweep` carries out.
 *
 * @throws {Error} If a parameter is misnamed, or would change nothing.
 *
 * @example
 * ```ts
 * import assert from "node:assert/strict";
 *
 * const plan = sweepPlan({ command: ["./prog", "{threads}"], threads: [1, 2], runs: 5, warmup: 1, cwd: "." });
 * assert.equal(plan.kind, "sweep");
 * ```
 */
export function sweepPlan(sweep: Sweep): Plan {
  checkSweep(sweep);
  const { command, parameters = {}, baseline, prepare, stdin, env = {}, timeFrom } = sweep;

  function job(line: string | string[], labels: Record<string, string>, threads: number): Job {
    const values = new Map(Object.entries({ ...labels, threads: `${threads}` }));
    const fill = (text: string, quote = (value: string): string => value): string =>
      text.replace(
        /\{(\w+)\}/g,
        (whole, name) => {
          if (name === "round") return ROUND_MARK;
          return values.has(name) ? quote(values.get(name)!) : whole;
        },
      );
    const shell = systemShell();
    const argvOf = (name: string, line: string | string[]): string[] => {
      if (sweep.shell) return [...shell.argv, fill([line].flat().join(" "), shell.quote)];
      return (typeof line === "string" ? splitWords(name, line) : line).map((word) => fill(word));
    };
    return {
      argv: argvOf("--baseline", line),
      env: Object.fromEntries(Object.entries(env).map(([name, value]) => [name, fill(value)])),
      stdin: stdin && fill(stdin),
      prepare: prepare === undefined ? undefined : argvOf("--prepare", prepare),
      timeFrom,
      verify: sweep.verify === undefined
        ? undefined
        : [...shell.argv, fill(sweep.verify, shell.quote)],
    };
  }

  const combinations = Object.entries(parameters).reduce<Record<string, string>[]>(
    (made, [name, values]) =>
      made.flatMap((labels) => values.map((value) => ({ ...labels, [name]: value }))),
    [{}],
  );
  const settings = combinations.flatMap((labels) => [
    ...baseline === undefined ? [] : [{ labels, threads: 0, job: job(baseline, labels, 1) }],
    ...sweep.threads.map((threads) => ({ labels, threads, job: job(command, labels, threads) })),
  ]);
  const { runs, warmup, timeoutMs, cwd } = sweep;
  const check = sweep.check ? "bytes" : undefined;
  return {
    kind: "sweep",
    studies: [{ name: "main", runs, check, settings }],
    warmup,
    timeoutMs,
    cwd,
    inputs: {},
    weak: sweep.weak || undefined,
    versus: sweep.versus,
    output: sweep.output ?? "pipe",
    readsUnits: true,
    okStatus: sweep.okStatus,
    title: sweep.title,
  };
}
