/** A whole study: begin or resume, measure here or on Slurm, and report. */
import { unlessMissing } from "../support/cli/files.ts";
import type { Host, StudyKind } from "./kind.ts";
import { firstPartOf, type Plan, roundsOf } from "./plan/plan.ts";
import type { Environment } from "./run/executor.ts";
import { hasSamples, lockFolder, OutputFolder } from "./run/folder.ts";
import { commitOf, describeMachine, fingerprint, stampsOf } from "./run/machine.ts";
import {
  appendSample,
  FORMAT_VERSION,
  readRecord,
  readSamples,
  replaceSamples,
  type Sample,
  type StudyRecord,
  writeRecord,
} from "./run/record.ts";
import { conditionsChange, inMethodOf, planChange } from "./run/resume.ts";
import { PlanRunner } from "./run/runner.ts";
import { missingSamples, studyData, tableOf } from "./run/samples.ts";
import { measureOnSlurm, refuseWhileQueued } from "./slurm/measure.ts";
import type { SlurmOptions } from "./slurm/script.ts";
import { timingsCsv } from "./table.ts";

/** Options of {@linkcode runStudy}. */
export interface StudyOptions {
  /** The folder for the samples and the report. An earlier study there moves to `previous/`. */
  out: string;
  /** Goes on with the study in `out`. Its plan, but for more runs, program and machine must be the same. */
  resume?: boolean;
  /** Marks a setting that fails, and measures the rest. */
  keepGoing?: boolean;
  /** Stops the study. The samples so far are kept. */
  signal?: AbortSignal;
  /** Measures on a cluster. */
  slurm?: SlurmOptions;
  /** How to start Skein's own commands. A sweep on this machine needs none. */
  host?: Host;
  /** The study's own checks and report. */
  kind?: StudyKind;
}

const NO_HOST: Host = {
  launch(command): never {
    throw new TypeError(`this study starts Skein's ${command}, so it needs the host option`);
  },
  programFiles: () => [],
};

/** Where a study on Slurm waits for its samples, while `out` still holds an earlier one. */
function waitingFolder(out: string): string {
  return `${out}/next`;
}

/** The folder of the study that `--resume` goes on with. */
export function resumedFolder(out: string): string {
  return readRecord(waitingFolder(out)) ? waitingFolder(out) : out;
}

function newRecord(plan: Plan, host: Host, { slurm, keepGoing }: StudyOptions): StudyRecord {
  return {
    format: FORMAT_VERSION,
    date: new Date().toISOString().slice(0, 10),
    ...slurm ? { slurm: { options: [], nodes: {} } } : describeMachine(),
    commit: commitOf(plan.cwd ?? host.checkout),
    program: fingerprint(plan, host),
    checksEveryRun: true,
    keepGoing,
    files: [],
    settings: plan,
  };
}

class StudyRun {
  readonly #out: OutputFolder;
  readonly #environment: Environment;
  #record: StudyRecord;
  #samples: Sample[] = [];
  /** The folder that holds the record, once it is written. */
  #home: string | undefined;
  /** False for a stored study of a program or machine that is no longer at hand. */
  #canMeasure = true;

  constructor(record: StudyRecord, out: string, environment: Environment) {
    this.#record = record;
    this.#out = new OutputFolder(out);
    this.#environment = environment;
  }

  /** Takes up the study in `folder`, with the runs of the new plan. */
  resume(old: StudyRecord, folder: string): void {
    const fresh = this.#record;
    const plan = inMethodOf(old.settings, fresh.settings);
    const samples = readSamples(folder);
    const conditions = conditionsChange(old, fresh);
    // Skein's own programs change with each release, and a finished study needs only its report.
    const isFinished = missingSamples(plan, roundsOf(plan), samples).length === 0;
    this.#canMeasure = conditions === undefined;
    const change = planChange(old.settings, plan) ??
      (isFinished && plan.cwd === undefined ? undefined : conditions);
    if (change) {
      throw new Error(
        `the samples in ${folder} are of ${change}; leave out --resume, or use another --out`,
      );
    }
    this.#record = { ...old, keepGoing: fresh.keepGoing || old.keepGoing, settings: plan };
    this.#samples = samples;
    this.#home = folder;
    writeRecord(folder, this.#record);
    // This drops a last line that a kill left unfinished.
    if (!old.slurm) replaceSamples(folder, samples);
  }

  /** An earlier study with samples stays where it is until this one has a sample too. */
  async begin(): Promise<void> {
    const out = this.#out.path;
    const waiting = waitingFolder(out);
    for (const folder of [out, waiting]) {
      if (readRecord(folder)?.slurm) await refuseWhileQueued(folder, this.#environment.signal);
    }
    if (readRecord(waiting)) {
      if (hasSamples(waiting)) this.#out.adoptStudy(waiting);
      else Deno.removeSync(waiting, { recursive: true });
    }
    if (!hasSamples(out)) return this.#moveIn();
    if (!this.#record.slurm) return;
    Deno.mkdirSync(waiting);
    writeRecord(waiting, this.#record);
    this.#home = waiting;
  }

  /** A study with an appendix has its own report as soon as that can be written. */
  async measureFirstPart(): Promise<void> {
    const plan = firstPartOf(this.#record.settings);
    if (plan === undefined || missingSamples(plan, roundsOf(plan), this.#samples).length === 0) {
      return;
    }
    await this.#measureHere(plan);
    if (this.#home === undefined) return;
    await this.report(plan);
    console.error(`${this.#out.path}/report.html is written. The appendix is measured next.`);
  }

  /** False if Slurm is left to finish. */
  async measure(slurm: SlurmOptions | undefined): Promise<boolean> {
    const record = this.#record;
    const plan = record.settings;
    const home = this.#home;
    if (missingSamples(plan, roundsOf(plan), this.#samples).length > 0) {
      if (slurm === undefined) await this.#measureHere(plan);
      else if (await measureOnSlurm(record, home!, slurm, this.#environment)) {
        this.#samples = readSamples(home!);
      } else return false;
    }
    if (!this.#samples.some((sample) => "seconds" in sample)) {
      throw new Error("every setting failed, so there is nothing to report");
    }
    if (this.#home !== this.#out.path) this.#out.adoptStudy(this.#home!);
    this.#writeTimings();
    return true;
  }

  async report(plan: Plan = this.#record.settings): Promise<void> {
    const record = this.#record;
    const { kind } = this.#environment;
    const extras = await this.#takeExtras(plan);
    const data = studyData({ ...record, settings: plan }, this.#samples, kind);
    if (data.provenance.emptyOutputs) {
      console.error("Every output was empty, so --check had nothing to compare");
    }
    // Loaded only now, since a larger runner takes longer to start each process.
    const { renderStudy } = await import("./report/report.ts");
    this.#out.write(await renderStudy(data, kind, extras), record);
  }

  #moveIn(): void {
    this.#out.clearStudy();
    this.#home = this.#out.path;
    writeRecord(this.#home, this.#record);
    if (this.#samples.length > 0) replaceSamples(this.#home, this.#samples);
  }

  async #measureHere(plan: Plan): Promise<void> {
    const record = this.#record;
    const rounds = roundsOf(plan);
    using runner = new PlanRunner(plan, { ...this.#environment, keepGoing: record.keepGoing });
    const before = stampsOf(plan, Object.keys(record.program));
    // A file that a run writes is an output, and no part of the program, even if its content comes out the same.
    const dropOutputs = (): void => {
      const written = [...stampsOf(plan, Object.keys(record.program))].filter(([name, now]) =>
        now !== before.get(name)
      );
      for (const [name] of written) delete record.program[name];
      if (this.#home && written.length > 0) writeRecord(this.#home, record);
    };
    await runner.getReady(rounds, this.#samples);
    if (this.#samples.length === 0) {
      dropOutputs();
      record.overheadSeconds = await runner.overheadSeconds();
      record.emptyOutputs = runner.emptyOutputs || undefined;
      if (this.#home) writeRecord(this.#home, record);
    }
    let isInFirstRound = this.#samples.length === 0;
    try {
      for await (const sample of runner.measure(rounds, [...this.#samples])) {
        isInFirstRound &&= sample.round === 1;
        if (isInFirstRound) dropOutputs();
        this.#samples.push(sample);
        if (this.#home) appendSample(this.#home, sample);
        else if ("seconds" in sample) this.#moveIn();
        if (this.#home) this.#writeTimings();
      }
    } finally {
      if (isInFirstRound) dropOutputs();
    }
  }

  #writeTimings(): void {
    const { kind, studies } = this.#record.settings;
    const files = studies.map((study) => [
      study.name === "main" ? "timings.csv" : `${study.name}.csv`,
      timingsCsv(
        tableOf(study, this.#samples).rows,
        kind === "sweep" || study.settings.some(({ job }) => job.memory),
      ),
    ]);
    this.#out.write(Object.fromEntries(files), this.#record);
  }

  async #takeExtras(plan: Plan): Promise<Record<string, string>> {
    const record = this.#record;
    const { kind, host, signal } = this.#environment;
    const extras: Record<string, string> = {};
    for (const [name, take] of Object.entries(kind.extras?.(host, !!plan.quick, plan) ?? {})) {
      const path = `${this.#out.path}/${name}`;
      const kept = record.files.includes(name) && unlessMissing(() => Deno.readTextFileSync(path));
      if (kept) extras[name] = kept;
      else if (this.#canMeasure && !record.slurm) {
        const text = await take(signal);
        if (text === undefined) continue;
        extras[name] = text;
        this.#out.write({ [name]: extras[name] }, record);
      }
    }
    return extras;
  }
}

/** Carries out `plan`, and writes the timings, graphs and report. False if Slurm is left to finish. */
export async function runStudy(plan: Plan, options: StudyOptions): Promise<boolean> {
  const { out, host = NO_HOST, kind = {}, signal } = options;
  using _lock = lockFolder(out);
  const run = new StudyRun(newRecord(plan, host, options), out, { host, kind, signal });
  const folder = resumedFolder(out);
  const old = options.resume ? readRecord(folder) : undefined;
  if (old) run.resume(old, folder);
  else await run.begin();
  if (options.slurm === undefined) await run.measureFirstPart();
  if (!await run.measure(options.slurm)) return false;
  await run.report();
  return true;
}
