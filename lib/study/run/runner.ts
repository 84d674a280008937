/** Carries out a plan on this machine: inputs, checks, warm-ups, and timed rounds. */
import { Progress } from "../../support/cli/progress.ts";
import { seededRandom, shuffled } from "../../support/cli/random.ts";
import {
  type Check,
  dependsOnRound,
  describeJob,
  type Job,
  jobsOf,
  keyOf,
  type Plan,
} from "../plan/plan.ts";
import { groupsOf, type Run } from "../table.ts";
import { type Environment, Executor } from "./executor.ts";
import { RunFailure } from "./process.ts";
import type { Sample } from "./record.ts";
import { missingSamples } from "./samples.ts";

/** A job's result must equal that of `reference` by this check. */
interface OutputCheck {
  check: Check;
  reference: Job;
}

/** Under weak scaling each setting does other work, so it can be compared only with itself. */
function comparisonsOf({ studies, weak }: Plan): Map<string, OutputCheck[]> {
  const all = studies.flatMap(({ check, settings }) =>
    check === undefined
      ? []
      : groupsOf(settings).flatMap((group) =>
        group.map(({ job }) => ({ key: keyOf(job), check, reference: weak ? job : group[0].job }))
      )
  );
  return Map.groupBy(all, ({ key }) => key);
}

/** Untimed work on up to `width` items at once. The first error ends it. */
async function forEach<T>(
  label: string,
  items: T[],
  width: number,
  work: (item: T) => Promise<void>,
): Promise<void> {
  using progress = new Progress(label, items.length);
  const left = [...items];
  const results = await Promise.allSettled(Array.from({ length: width }, async () => {
    try {
      while (left.length > 0) {
        await work(left.shift()!);
        progress.update(items.length - left.length);
      }
    } finally {
      left.length = 0;
    }
  }));
  for (const result of results) {
    if (result.status === "rejected") throw result.reason;
  }
}

export class PlanRunner implements Disposable {
  readonly executor: Executor;
  readonly #plan: Plan;
  readonly #environment: Environment & { keepGoing?: boolean };
  readonly #comparisons: Map<string, OutputCheck[]>;
  /** The first digest of each reference, by check and, where it matters, by round. */
  readonly #expected = new Map<string, Promise<string | undefined>>();
  readonly #failures = new Map<string, string>();
  #printed = false;

  constructor(plan: Plan, environment: Environment & { keepGoing?: boolean }) {
    this.#plan = plan;
    this.#environment = environment;
    this.#comparisons = comparisonsOf(plan);
    this.executor = new Executor(plan, environment);
  }

  [Symbol.dispose](): void {
    this.executor[Symbol.dispose]();
  }

  /** Whether stdout is what is checked, and no run has printed any, so the check proves nothing. */
  get emptyOutputs(): boolean {
    return this.#plan.studies[0].check === "bytes" && !this.#printed;
  }

  /** Makes the inputs, and checks and warms up every job that has samples still to be taken. */
  async getReady(rounds: number[], taken: readonly Sample[]): Promise<void> {
    const plan = this.#plan;
    const cores = Math.min(navigator.hardwareConcurrency, 8);
    const inputs = Object.entries(plan.inputs);
    await forEach("Making inputs", inputs, cores, (input) => this.executor.makeInput(...input));
    const wanted = new Set(missingSamples(plan, rounds, taken).map(({ job }) => job));
    const jobs = [...jobsOf(plan)].filter(([key]) => wanted.has(key));
    const width = this.#environment.kind.warmsUpTogether ? cores : 1;
    await forEach("Checking and warming up", jobs, width, async ([key, { job }]) => {
      const comparisons = this.#comparisons.get(key) ?? [];
      const isChecked = comparisons.length > 0 || job.verify !== undefined;
      for (let done = 0; done < Math.max(plan.warmup, Number(isChecked)); done++) {
        await this.#attempt(job, 0, comparisons, done === 0 && job.verify !== undefined);
      }
    });
  }

  /** The time that this runner measures for a program that does nothing. */
  async overheadSeconds(): Promise<number> {
    const seconds: number[] = [];
    while (seconds.length < 11) {
      seconds.push(await this.executor.idleSeconds());
    }
    return seconds.sort((a, b) => a - b)[5];
  }

  /** Times every job once in each of `rounds`, in shuffled order, but for the samples in `taken`. */
  async *measure(rounds: number[], taken: readonly Sample[]): AsyncGenerator<Sample> {
    const jobs = jobsOf(this.#plan);
    const reported = new Set<string>();
    const wanted = rounds.flatMap((round) =>
      shuffled(missingSamples(this.#plan, [round], taken), seededRandom(round))
    );
    using progress = new Progress("Timing", wanted.length);
    for (const [done, { job, round }] of wanted.entries()) {
      progress.update(done);
      if (reported.has(job)) continue;
      const comparisons = this.#environment.kind.checksOnce ? [] : this.#comparisons.get(job) ?? [];
      const run = await this.#attempt(jobs.get(job)!.job, round, comparisons);
      if (run === undefined) reported.add(job);
      yield { job, round, ...run ?? { failure: this.#failures.get(job)! } };
    }
  }

  /** Returns `undefined` for a job that has failed, if the study keeps going. */
  async #attempt(
    job: Job,
    round: number,
    comparisons: OutputCheck[],
    verifies = false,
  ): Promise<Run | undefined> {
    if (this.#failures.has(keyOf(job))) return undefined;
    try {
      return await this.#runAndCheck(job, round, comparisons, verifies);
    } catch (error) {
      this.#noteFailure(job, error);
    }
  }

  #noteFailure(job: Job, error: unknown): undefined {
    if (!(error instanceof RunFailure && this.#environment.keepGoing)) throw error;
    this.#failures.set(keyOf(job), error.message);
    console.error(`Going on without a setting: ${error.message}`);
  }

  async #runAndCheck(
    job: Job,
    round: number,
    comparisons: OutputCheck[],
    verifies: boolean,
  ): Promise<Run> {
    const checks = [...new Set(comparisons.map(({ check }) => check))];
    const { run, digests, printed } = await this.executor.run(job, round, checks, verifies);
    this.#printed ||= printed;
    for (const { check, reference } of comparisons) {
      const isItself = keyOf(reference) === keyOf(job);
      const name = [keyOf(reference), check, dependsOnRound(reference) ? round : 0].join();
      if (!this.#expected.has(name)) {
        const first = isItself ? digests.get(check) : this.#digestOf(reference, round, check);
        this.#expected.set(name, Promise.resolve(first));
      }
      const expected = await this.#expected.get(name);
      if (expected === undefined || expected === digests.get(check)) continue;
      const other = isItself ? "its own earlier run" : describeJob(reference);
      const when = round > 0 ? `, in round ${round}` : "";
      throw new RunFailure(
        `the result of ${describeJob(job)} differs from that of ${other}${when}`,
      );
    }
    return run;
  }

  /** From an untimed run, or `undefined` if the job has failed. */
  async #digestOf(job: Job, round: number, check: Check): Promise<string | undefined> {
    if (this.#failures.has(keyOf(job))) return undefined;
    try {
      return (await this.executor.run(job, round, [check])).digests.get(check);
    } catch (error) {
      return this.#noteFailure(job, error);
    }
  }
}
