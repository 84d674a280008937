/** Runs one job of a plan, in scratch space of its own. */
import { resolve } from "node:path";
import { piecesOf, unlessMissing } from "../../support/cli/files.ts";
import { systemShell } from "../../support/cli/shell.ts";
import type { Host, StudyKind } from "../kind.ts";
import {
  type Check,
  dependsOnRound,
  describeJob,
  digestOf,
  type Job,
  jobInRound,
  jobsOf,
  type Plan,
} from "../plan/plan.ts";
import type { Run } from "../table.ts";
import { printedTime } from "./printed_time.ts";
import { RunFailure, tailOf, timeProcess } from "./process.ts";

export interface Environment {
  host: Host;
  kind: StudyKind;
  signal?: AbortSignal;
  /** Where the scratch folder is made. The default is the system's temporary folder. */
  scratchParent?: string;
}

export interface JobOutcome {
  run: Run;
  digests: Map<Check, string>;
  printed: boolean;
}

function secondsIn(job: Job, outputs: string[], readsUnits: boolean): number {
  const { text: found, seconds = NaN } =
    outputs.map((path) => printedTime(job.timeFrom!, Deno.readTextFileSync(path), readsUnits)).find(
      Boolean,
    ) ?? {};
  if (seconds > 0 && seconds < Infinity) return seconds;
  const output = outputs.map(tailOf).filter(Boolean).join("\n");
  const fault = found === undefined
    ? `nothing that --time-from matches${output && `; its output ends:\n${output}`}`
    : `"${found}" for its time, which is no number of seconds above 0`;
  throw new RunFailure(`${describeJob(job)} printed ${fault}`);
}

export class Executor implements Disposable {
  readonly #plan: Plan;
  readonly #environment: Environment;
  readonly #scratch: string;
  readonly #cwd: string;
  readonly #staged = new Map<string, string>();
  #files = 0;

  constructor(plan: Plan, environment: Environment) {
    this.#plan = plan;
    this.#environment = environment;
    this.#scratch = Deno.makeTempDirSync({ prefix: "skein-", dir: environment.scratchParent });
    this.#cwd = plan.cwd ?? this.#scratch;
  }

  [Symbol.dispose](): void {
    Deno.removeSync(this.#scratch, { recursive: true });
  }

  /** Copies the user's stdin files to scratch space, so that no run reads them over a network. */
  stageInputs(): void {
    if (this.#plan.cwd === undefined) return;
    for (const { job } of jobsOf(this.#plan).values()) {
      const { stdin } = job;
      if (!stdin || job.prepare || dependsOnRound(job) || this.#staged.has(stdin)) continue;
      const copy = this.#newFile();
      // One that is missing fails its own runs, with a message that names it.
      unlessMissing(() => {
        Deno.copyFileSync(resolve(this.#cwd, stdin), copy);
        this.#staged.set(stdin, copy);
      });
    }
  }

  /** Saves what `job` prints as the input called `name`. */
  async makeInput(name: string, job: Job): Promise<void> {
    await this.#start(job, `${this.#scratch}/${name}`, this.#newFile());
    // Or the system would write the file to disk during the timed runs.
    using file = await Deno.open(`${this.#scratch}/${name}`, { write: true });
    await file.sync();
  }

  /** The time that is measured for a program that does nothing. */
  async idleSeconds(): Promise<number> {
    const argv = Deno.build.os === "windows" ? [...systemShell().argv, "exit"] : ["true"];
    const isDrained = this.#plan.output === "pipe";
    return (await timeProcess({ argv, cwd: this.#cwd, stderr: `${this.#scratch}/idle`, isDrained }))
      .seconds;
  }

  /** Runs a job, and once its time is taken, digests its result for each of `checks`. */
  async run(
    template: Job,
    round: number,
    checks: Check[] = [],
    verifies = false,
  ): Promise<JobOutcome> {
    const job = jobInRound(template, round);
    const stderr = this.#newFile();
    const { output, readsUnits = false } = this.#plan;
    const needsFile = checks.length > 0 || job.timeFrom !== undefined || verifies ||
      output === "file";
    const stdout = needsFile ? this.#newFile() : undefined;
    try {
      const run: Run = await this.#start(job, stdout, stderr);
      if (job.timeFrom !== undefined) {
        run.processSeconds = run.seconds;
        run.seconds = secondsIn(job, [stdout!, stderr], readsUnits);
      }
      if (job.threadsFrom !== undefined) {
        run.threadsRan = Number(new RegExp(job.threadsFrom).exec(tailOf(stderr))?.[1]) || undefined;
      }
      run.figures = this.#environment.kind.figuresOf?.(tailOf(stderr));
      const digests = new Map<Check, string>();
      for (const check of checks) digests.set(check, await this.#digest(check, job, stdout!));
      if (verifies) await this.#verify(job, stdout!, stderr);
      return { run, digests, printed: stdout !== undefined && Deno.statSync(stdout).size > 0 };
    } finally {
      for (const path of [stdout, stderr]) unlessMissing(() => path && Deno.removeSync(path));
    }
  }

  async #verify(job: Job, stdin: string, stderr: string): Promise<void> {
    const [{ timeoutMs }, { signal }] = [this.#plan, this.#environment];
    const stdout = this.#newFile();
    try {
      await timeProcess({
        argv: job.verify!,
        cwd: this.#cwd,
        env: job.env,
        stdin,
        stdout,
        stderr,
        timeoutMs,
        signal,
      });
    } catch (error) {
      if (!(error instanceof RunFailure)) throw error;
      const said = tailOf(stdout);
      throw new RunFailure(
        `the output of ${describeJob(job)} fails --verify: ${error.message}${said && `\n${said}`}`,
      );
    } finally {
      unlessMissing(() => Deno.removeSync(stdout));
    }
  }

  #digest(check: Check, job: Job, stdout: string): string | Promise<string> {
    if (check !== "bytes") {
      const digest = this.#environment.kind.checks?.[check];
      if (digest === undefined) {
        throw new TypeError(`the study's kind has no check called ${check}`);
      }
      return digest(stdout, this.#cwd);
    }
    if (job.timeFrom === undefined) return digestOf(piecesOf(stdout));
    // The time that a program prints is no part of its result.
    return digestOf([Deno.readTextFileSync(stdout).replace(new RegExp(job.timeFrom, "m"), "")]);
  }

  async #start(job: Job, stdout: string | undefined, stderr: string): Promise<Run> {
    const cwd = this.#cwd;
    const { host, signal } = this.#environment;
    const common = { cwd, stderr, env: job.env, timeoutMs: this.#plan.timeoutMs, signal };
    for (const name of job.fresh ?? []) unlessMissing(() => Deno.removeSync(resolve(cwd, name)));
    if (job.prepare) await timeProcess({ ...common, argv: job.prepare });
    const argv = job.own ? [...host.launch(job.argv[0]), ...job.argv.slice(1)] : job.argv;
    const stdin = job.stdin && (this.#staged.get(job.stdin) ?? resolve(cwd, job.stdin));
    if (stdin && !unlessMissing(() => Deno.statSync(stdin))) {
      throw new RunFailure(`there is no file ${job.stdin} for stdin`);
    }
    const { output, okStatus } = this.#plan;
    return await timeProcess({
      ...common,
      argv,
      stdin,
      stdout,
      okStatus,
      isDrained: output === "pipe",
    });
  }

  #newFile(): string {
    return `${this.#scratch}/file-${this.#files++}`;
  }
}
