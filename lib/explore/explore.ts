// For the exports that the threads' functions may name.
import "../../mod.ts";
import { readClone } from "../codec/clone_reader.ts";
import {
  checkBound,
  checkFunction,
  checkInteger,
  checkOptions,
  throwTypeError,
} from "../core/check.ts";
import { describeError } from "../core/errors.ts";
import { describeSteps, ExploreError } from "./error.ts";
import { type FunctionText, textOf } from "../thread/functions/source.ts";
import { serialise } from "../thread/values/serialise.ts";
import * as schedule from "./scheduler.ts";
import { formatSchedule, parseSchedule, Search } from "./search.ts";
import { Snapshot } from "./snapshot.ts";
import { STALL_MS, STALLED, type Start, ThreadGroup } from "./thread_group.ts";
import { installVirtualClock } from "./virtual_clock.ts";

/** What {@linkcode explore} runs. */
export interface ExploreOptions<Shared> {
  /** Makes what the threads share. It runs once, and its shared memory is put back before each schedule. */
  setup(): Shared;
  /** Up to 16 functions, which are sent as for `spawn`. Each gets what `setup` returned, and its own number. */
  threads: readonly ((shared: Shared, thread: number) => unknown)[];
  /** Runs on the calling thread after each schedule, also with what each thread returned. It fails by throwing. */
  // deno-lint-ignore no-explicit-any
  check?(shared: NoInfer<Shared>, results: any[]): unknown;
  /** How often a schedule may switch from a thread that could go on, or time one out early. The default is 2. */
  preemptions?: number;
  /** The `schedule` of an {@linkcode ExploreError}, to run that one alone. */
  replay?: string;
  /** Where the search gives up, with `complete` false. The default is a million. */
  maxSchedules?: number;
  /** A schedule with this many steps counts as spinning for ever. The default is 20,000. */
  maxSteps?: number;
  /** Stops the search, and rejects with the signal's reason. */
  signal?: AbortSignal;
}

/** A search that found no failure. */
export interface Exploration {
  /** How many schedules were run. */
  schedules: number;
  /** Whether those were all that the bound on preemptions allows. */
  complete: boolean;
}

interface ScheduleFailure {
  readonly kind: ExploreError["kind"];
  readonly summary: string;
  readonly options?: ErrorOptions;
}

const OPTIONS = [
  "setup",
  "threads",
  "check",
  "preemptions",
  "replay",
  "maxSchedules",
  "maxSteps",
  "signal",
];

const CHECK_TICK_MS = 0.01;

function unrepeatable(): Error {
  return new Error(
    "the threads did not repeat their steps under the same schedule. They may depend on something that explore " +
      "does not control, such as I/O or a global, or replay is from another version of them",
  );
}

class Explorer<Shared> implements Disposable {
  readonly #options: ExploreOptions<Shared>;
  readonly #sources: FunctionText[];
  readonly #shared: Shared;
  readonly #snapshot: Snapshot;
  readonly #start: Start;
  readonly #maxSteps: number;
  #group: ThreadGroup;

  constructor(options: ExploreOptions<Shared>, sources: FunctionText[]) {
    this.#options = options;
    this.#sources = sources;
    this.#maxSteps = checkInteger("maxSteps", options.maxSteps ?? 20_000, 1, 10_000_000);
    {
      using _world = installVirtualClock(() => 0);
      this.#shared = options.setup();
    }
    if (this.#shared instanceof Promise) throw new TypeError("setup must not be async");
    const shared = serialise([this.#shared, ...options.threads], {
      name: (index) => index === 0 ? "setup()" : `threads[${index - 1}]`,
      entry: explore,
    }).serialised;
    this.#snapshot = new Snapshot(shared);
    this.#start = { shared, buffers: this.#snapshot.buffers };
    this.#group = new ThreadGroup(sources, this.#start, this.#maxSteps);
  }

  async search(bound: number, maxSchedules: number): Promise<Exploration> {
    const search = new Search(bound);
    const { memory } = this.#group.scheduler;
    let fixed = 0;
    for (let schedules = 1;; schedules++) {
      this.#options.signal?.throwIfAborted();
      const ending = await this.#run(fixed, "quiet");
      const failure = await this.#judge(ending);
      if (failure) {
        throw await this.#explain(failure, formatSchedule(memory), ending, `schedule ${schedules}`);
      }
      if (!search.wasRepeatable(memory)) throw unrepeatable();
      fixed = search.next(memory);
      if (fixed === 0 || schedules === maxSchedules) return { schedules, complete: fixed === 0 };
    }
  }

  async replay(text: string): Promise<Exploration> {
    const ending = await this.#runTraced(text);
    const failure = await this.#judge(ending);
    if (failure) throw await this.#error(failure, text, "the replay", ending !== STALLED);
    return { schedules: 1, complete: false };
  }

  [Symbol.dispose](): void {
    this.#group[Symbol.dispose]();
  }

  #run(fixed: number, manner: "traced" | "quiet"): Promise<number> {
    this.#snapshot.restore();
    return this.#group.run(fixed, manner);
  }

  #runTraced(text: string): Promise<number> {
    const choices = parseSchedule(text);
    const { chosen } = this.#group.scheduler.memory;
    if (choices.length > chosen.length) throw unrepeatable();
    chosen.set(choices);
    return this.#run(choices.length, "traced");
  }

  async #judge(ending: number): Promise<ScheduleFailure | undefined> {
    const { status } = this.#group.scheduler.memory;
    if (ending === schedule.FINISHED) return this.#check();
    if (ending === schedule.DIVERGED) throw unrepeatable();
    if (ending === schedule.THREW) {
      const { error, thread } = await this.#group.thrown();
      return {
        kind: "threw",
        summary: `thread ${thread} threw ${describeError(error)}`,
        options: { cause: error },
      };
    }
    const left = [...status.keys()].filter((thread) => status[thread] !== schedule.DONE);
    const which = left.length === 1 ? `thread ${left} has` : `threads ${left.join(", ")} have`;
    const why = ending === schedule.DEADLOCKED
      ? "and nothing is left that could end the waiting"
      : ending === STALLED
      ? `and one has run for ${STALL_MS / 1000} s with no call of Atomics, so it may spin for ever`
      : `after ${this.#maxSteps} steps, so it may spin for ever`;
    return { kind: "deadlock", summary: `deadlock: ${which} not finished, ${why}` };
  }

  async #check(): Promise<ScheduleFailure | undefined> {
    const { check } = this.#options;
    const { scheduler } = this.#group;
    const { results } = scheduler.memory;
    if (check === undefined) return undefined;
    const returned = this.#sources.map((_, thread) =>
      readClone(results, thread * schedule.RESULT_BYTES)
    );
    try {
      let pending: unknown;
      {
        // The clock goes on from the schedule's, by a tick at each reading, so that a check's timeouts end.
        using _world = installVirtualClock(() => scheduler.now += CHECK_TICK_MS);
        pending = check(this.#shared, returned);
      }
      await pending;
    } catch (error) {
      return {
        kind: "check",
        summary: `the check failed: ${describeError(error, "message")}`,
        options: { cause: error },
      };
    }
  }

  /** Runs the failing schedule once more, to list its steps. */
  async #explain(
    failure: ScheduleFailure,
    text: string,
    ending: number,
    which: string,
  ): Promise<ExploreError> {
    if (ending === STALLED) return this.#error(failure, text, which, false);
    if (!this.#group.isReusable) {
      this.#group[Symbol.dispose]();
      this.#group = new ThreadGroup(this.#sources, this.#start, this.#maxSteps);
    }
    return this.#error(failure, text, which, await this.#runTraced(text) === ending);
  }

  async #error(
    { kind, summary, options }: ScheduleFailure,
    text: string,
    which: string,
    hasSteps: boolean,
  ): Promise<ExploreError> {
    const steps = hasSteps ? `\n${describeSteps(await this.#group.steps(), this.#sources)}` : "";
    const message =
      `${summary.trimEnd()}\nIn ${which}:${steps}\nTo run it again: replay: "${text}"`;
    return new ExploreError(kind, text, message, options);
  }
}

/**
 * Runs functions on real threads in every order that they could take, up to a bound on preemptions. Each call
 * of `Atomics`, Skein's or your own, is a point where another thread may go first. Waits, timers, the clock and
 * `Math.random` are virtual. Plain reads and writes between two such calls count as one step.
 *
 * @throws {ExploreError} For the first schedule in which a check fails, a thread throws, or they cannot finish.
 *
 * @example
 * ```ts
 * import assert from "node:assert/strict";
 * import { sharedArray } from "../../mod.ts";
 *
 * const racy = (count: Int32Array) => Atomics.store(count, 0, Atomics.load(count, 0) + 1);
 * const search = explore({
 *   setup: () => sharedArray(Int32Array, 1),
 *   threads: [racy, racy],
 *   check: (count) => assert.equal(count[0], 2),
 * });
 * await assert.rejects(search, { kind: "check" });
 * ```
 */
export async function explore<Shared>(options: ExploreOptions<Shared>): Promise<Exploration> {
  checkOptions(options, OPTIONS);
  const { threads, check, replay } = options;
  checkFunction("setup", options.setup);
  if (check !== undefined) checkFunction("check", check);
  if (!Array.isArray(threads)) throwTypeError("threads", "an array of functions", threads);
  checkInteger("the number of threads", threads.length, 1, schedule.MAX_THREADS);
  const bound = checkBound("preemptions", options.preemptions ?? 2, 0);
  const maxSchedules = checkBound("maxSchedules", options.maxSchedules ?? 1e6, 1);
  using explorer = new Explorer(
    options,
    threads.map((each) => textOf(checkFunction("fn", each), explore)),
  );
  return await (replay === undefined
    ? explorer.search(bound, maxSchedules)
    : explorer.replay(replay));
}
