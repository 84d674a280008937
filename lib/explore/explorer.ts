/** Runs the schedules of one exploration, judges each, and explains the one that fails. */
import { addHooks } from "../core/hooks.ts";
import { readClone } from "../send/codec/clone_reader.ts";
import { serialise } from "../send/values/serialise.ts";
import type { AnyFunction } from "../support/check.ts";
import { describeError } from "../support/errors.ts";
import { ExploreError } from "./error.ts";
import type { Watching } from "./messages.ts";
import type { Exploration, ExploreOptions } from "./options.ts";
import { type Parcel, parcelOf } from "./parcel.ts";
import { findRace } from "./races.ts";
import { formatSchedule, parseSchedule, Search } from "./search.ts";
import { Snapshot } from "./snapshot.ts";
import { describeSteps } from "./steps.ts";
import { STALL_MS, STALLED, ThreadGroup } from "./thread_group.ts";
import { describeHang, describeRace } from "./verdicts.ts";
import { installVirtualClock } from "./virtual_clock.ts";
import * as schedule from "./scheduler.ts";

/** Options for Skein's own tests, under this key. */
export const INTERNAL: unique symbol = Symbol("internal");
export interface InternalOptions {
  readonly watching?: Watching;
  readonly isReduced?: boolean;
}

interface Failure {
  readonly kind: ExploreError["kind"];
  readonly summary: string;
  readonly options?: ErrorOptions;
}

const CHECK_TICK_MS = 0.01;
/** What a built-in function says of a proxy that it takes for no array. */
const REFUSED_PROXY =
  /typed ?array|ArrayBuffer|BufferSource|DataView|incompatible receiver|could not be cloned|plain data/i;

/** An item's attachments can be taken out once, and each schedule starts with the same items. */
function refuseAttachment(): never {
  throw new TypeError(
    "explore cannot start with one of Skein's objects inside a queue's item; push it in a thread",
  );
}

function unrepeatable(): Error {
  return new Error(
    "the threads did not repeat their steps under the same schedule. They may depend on something that explore " +
      "does not control, such as I/O, a global or a module's state, or replay is from another version of them",
  );
}

export class Explorer<Shared> implements Disposable {
  readonly #options: ExploreOptions<Shared>;
  readonly #internal: InternalOptions;
  readonly #shared: Shared;
  readonly #snapshot: Snapshot;
  readonly #start: Parcel;
  #watching: Watching;
  #group: ThreadGroup;

  constructor(options: ExploreOptions<Shared>, maxSteps: number, entry: AnyFunction) {
    this.#options = options;
    this.#internal = Reflect.get(options, INTERNAL) ?? {};
    this.#watching = this.#internal.watching ?? "users' arrays";
    {
      using world = installVirtualClock(() => 0);
      world.defer(addHooks({ attaching: refuseAttachment }));
      this.#shared = options.setup();
    }
    if (this.#shared instanceof Promise) throw new TypeError("setup must not be async");
    const { serialised } = serialise([this.#shared, ...options.threads], {
      name: (index) => index === 0 ? "setup()" : `threads[${index - 1}]`,
      entry,
    });
    let id = 0;
    this.#start = parcelOf(serialised, (_, owner) => ({ id: id++, owner }));
    this.#snapshot = new Snapshot([...this.#start.buffers.keys()]);
    const memory = schedule.allocateSchedule(options.threads.length, maxSteps);
    this.#group = new ThreadGroup(memory, this.#start, this.#watching);
  }

  get #memory(): schedule.ScheduleMemory {
    return this.#group.scheduler.memory;
  }

  async search(bound: number, maxSchedules: number): Promise<Exploration> {
    const newSearch = (): Search =>
      new Search(bound, this.#watching !== "nothing" && this.#internal.isReduced !== false);
    let search = newSearch();
    let isExact = true;
    let fixed = 0;
    for (let schedules = 1;; schedules++) {
      this.#options.signal?.throwIfAborted();
      const ending = await this.#run(fixed, "quiet");
      if (this.#memory.counters[schedule.HAS_LEARNED] || await this.#stopsWatching(ending)) {
        [search, schedules, fixed] = [newSearch(), 0, 0];
        continue;
      }
      const failure = await this.#judge(ending);
      if (failure) throw await this.#explain(failure, ending, `schedule ${schedules}`);
      if (!search.learn(this.#memory)) throw unrepeatable();
      isExact &&= this.#memory.counters[schedule.IS_INEXACT] === 0;
      fixed = search.next(this.#memory.chosen);
      if (fixed > 0 && schedules < maxSchedules) continue;
      const complete = fixed === 0 && isExact;
      return {
        schedules,
        complete,
        preemptions: complete ? bound : isExact ? search.level - 1 : -1,
      };
    }
  }

  async replay(text: string): Promise<Exploration> {
    let ending: number;
    do ending = await this.#runTraced(text); while (
      this.#memory.counters[schedule.HAS_LEARNED] || await this.#stopsWatching(ending)
    );
    const failure = await this.#judge(ending);
    if (failure) throw await this.#error(failure, text, "the replay", ending !== STALLED);
    return { schedules: 1, complete: false, preemptions: -1 };
  }

  [Symbol.dispose](): void {
    this.#group[Symbol.dispose]();
  }

  #run(fixed: number, manner: "traced" | "quiet"): Promise<number> {
    if (!this.#group.isReusable) {
      const old = this.#memory;
      this.#group[Symbol.dispose]();
      const memory = {
        ...schedule.allocateSchedule(old.threads, old.maxSteps),
        loops: old.loops,
        uses: old.uses,
        chosen: old.chosen,
      };
      this.#group = new ThreadGroup(memory, this.#start, this.#watching);
    }
    this.#snapshot.restore();
    return this.#group.run(fixed, manner);
  }

  #runTraced(text: string): Promise<number> {
    const choices = parseSchedule(text);
    const { chosen } = this.#memory;
    if (choices.length > chosen.length) throw unrepeatable();
    chosen.set(choices);
    return this.#run(choices.length, "traced");
  }

  /** Some built-in functions take no proxy for an array. If one may have thrown, the arrays go unwatched. */
  async #stopsWatching(ending: number): Promise<boolean> {
    if (ending !== schedule.THREW || this.#watching === "nothing") return false;
    const { error } = await this.#group.thrown();
    const { name, message } = Object(error);
    if (!/^(TypeError|DataCloneError)$/.test(name) || !REFUSED_PROXY.test(message)) return false;
    if (this.#options.races !== false) {
      console.error(
        `explore cannot look for data races here, since a watched array led to ${
          describeError(error)
        }`,
      );
    }
    this.#watching = "nothing";
    return true;
  }

  async #judge(ending: number): Promise<Failure | undefined> {
    if (ending === schedule.DIVERGED) throw unrepeatable();
    if (ending === schedule.REFUSED) {
      throw new TypeError(
        `explore cannot follow ${await this.#group.refusal()} in an explored thread`,
      );
    }
    if (this.#options.races !== false && ending !== STALLED && findRace(this.#memory)) {
      return { kind: "race", summary: "data race" };
    }
    if (ending === schedule.FINISHED) return this.#check();
    if (ending === schedule.THREW) {
      const { error, thread } = await this.#group.thrown();
      return {
        kind: "threw",
        summary: `thread ${thread} threw ${describeError(error)}`,
        options: { cause: error },
      };
    }
    const left = this.#threadsWhere((status) => status !== schedule.DONE);
    const which = left.length === 1 ? `thread ${left} has` : `threads ${left.join(", ")} have`;
    const why = ending === STALLED
      ? `and one has run for ${STALL_MS / 1000} s with no call of Atomics, so it may spin for ever`
      : ending === schedule.ENDLESS
      ? `after ${this.#memory.maxSteps} steps, so it may spin for ever`
      : "and nothing is left that could end the waiting";
    return { kind: "deadlock", summary: `deadlock: ${which} not finished, ${why}` };
  }

  #threadsWhere(isWanted: (status: number) => boolean): number[] {
    const { status, counters } = this.#memory;
    return [...Array(counters[schedule.THREADS]).keys()].filter((thread) =>
      isWanted(status[thread])
    );
  }

  async #check(): Promise<Failure | undefined> {
    const { check, threads } = this.#options;
    const { scheduler } = this.#group;
    if (check === undefined) return undefined;
    const returned = threads.map((_, thread) =>
      readClone(scheduler.memory.results, thread * schedule.RESULT_BYTES)
    );
    try {
      let pending: unknown;
      {
        // The clock goes on from the schedule's, by a tick at each reading, so that a check's timeouts end.
        using world = installVirtualClock(() => scheduler.now += CHECK_TICK_MS);
        world.defer(addHooks({ detaching: (parcel) => (parcel as Parcel).serialised.value }));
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
  async #explain(failure: Failure, ending: number, which: string): Promise<ExploreError> {
    const text = formatSchedule(this.#memory);
    const hasSteps = ending !== STALLED && await this.#runTraced(text) === ending;
    // What ends differently the second time has depended on real time, and is no finding.
    if (!hasSteps && ending === schedule.DEADLOCKED) throw unrepeatable();
    return this.#error(failure, text, which, hasSteps);
  }

  async #error(
    failure: Failure,
    text: string,
    which: string,
    hasSteps: boolean,
  ): Promise<ExploreError> {
    let steps = hasSteps ? await this.#group.steps() : [];
    let summary = failure.summary.trimEnd();
    let verdict = summary.split("\n")[0];
    const race = hasSteps && failure.kind === "race" && findRace(this.#memory);
    if (race) {
      ({ summary, verdict } = describeRace(race, steps));
      steps = steps.slice(0, 1 + steps.findIndex(({ access }) => access?.event === race.second));
    } else if (hasSteps && failure.kind === "deadlock") {
      const begun = new Set(steps.map(({ thread }) => thread));
      const waiting = this.#threadsWhere((status) => status !== schedule.DONE).filter((each) =>
        begun.has(each)
      );
      verdict = describeHang(await this.#group.states(waiting));
    }
    const list = hasSteps ? `\n${describeSteps(steps, this.#options.steps === "all")}` : "";
    const message =
      `${summary}\nIn ${which}, which replay: "${text}" runs again:${list}\n${verdict}`;
    return new ExploreError(failure.kind, text, message, failure.options);
  }
}
