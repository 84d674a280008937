/** Runs the schedules of one exploration, judges each, and explains the one that fails. */
import { addHooks } from "../core/hooks.ts";
import { readClone } from "../send/codec/clone_reader.ts";
import { serialise } from "../send/values/serialise.ts";
import type { AnyFunction } from "../support/check.ts";
import { describeError } from "../support/errors.ts";
import { ExploreError } from "./error.ts";
import { CHANGES_WORD, WRITES } from "./events.ts";
import { describeGaps, UNSEEN_WRITES } from "./gaps.ts";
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
/** A schedule that has run out of steps is run again with this many, to see whether it ends. */
const TRIAL_STEPS = 200_000;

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
  readonly #maxSteps: number;
  /** The numbers of those buffers in `#start` that belong to no object of Skein's. */
  readonly #usersBuffers: number[];
  /** Why the search is not complete: the threads' `GAPS`, and what the caller has found. */
  #gaps = 0;
  readonly #doubts = new Set<string>();
  /** How many choices a schedule had made when it ran out of steps. */
  #choicesInLimit = 0;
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
    this.#maxSteps = maxSteps;
    this.#usersBuffers = [...this.#start.buffers.values()].flatMap(({ id, owner }) =>
      owner === undefined ? id : []
    );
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
    let fixed = 0;
    for (let schedules = 1;; schedules++) {
      this.#options.signal?.throwIfAborted();
      const outcome = await this.#try(fixed, `schedule ${schedules}`);
      if (outcome === "begin again") {
        [search, schedules, fixed] = [newSearch(), 0, 0];
        continue;
      }
      if (outcome === "give up") return this.#result(schedules, -1);
      if (!search.learn(this.#memory)) throw unrepeatable();
      fixed = search.next(this.#memory.chosen);
      if (fixed === 0) return this.#result(schedules, bound);
      if (schedules < maxSchedules) continue;
      return this.#result(
        schedules,
        search.level - 1,
        `it stopped at maxSchedules, ${maxSchedules}`,
      );
    }
  }

  async replay(text: string): Promise<Exploration> {
    const choices = parseSchedule(text);
    if (choices.length > this.#memory.chosen.length) this.#regroup(choices.length);
    do this.#memory.chosen.set(choices); while (
      await this.#try(choices.length, "the replay") === "begin again"
    );
    return this.#result(1, -1, "only one schedule was replayed");
  }

  /** `searched` is the highest bound that has had all its schedules. */
  #result(schedules: number, searched: number, cut?: string): Exploration {
    const gaps = [...this.#doubts, ...describeGaps(this.#gaps)];
    const reason = [...cut === undefined ? [] : [cut], ...gaps].join("; and ");
    const preemptions = gaps.length > 0 ? -1 : searched;
    return reason === ""
      ? { schedules, complete: true, preemptions }
      : { schedules, complete: false, preemptions, reason };
  }

  /** Runs and judges one schedule. It throws if the program is wrong. */
  async #try(fixed: number, which: string): Promise<"go on" | "begin again" | "give up"> {
    let ending = await this.#run(fixed, "quiet");
    if (this.#memory.counters[schedule.HAS_LEARNED] && !this.#snapshot.hasGrown) {
      return "begin again";
    }
    const { maxSteps } = this.#memory;
    const isLong = ending === schedule.ENDLESS && !this.#snapshot.hasGrown;
    if (isLong) ending = await this.#runLonger();
    const mayBeRight = ending === schedule.ENDLESS && this.#options.maxSteps === undefined &&
      this.#keepsWriting();
    const failure = await this.#judge(mayBeRight ? schedule.UNDER_WAY : ending);
    if (failure !== undefined) {
      const text = formatSchedule(this.#memory);
      if (await this.#isDueToWatching(failure, text)) return "begin again";
      throw await this.#explain(failure, ending, text, which);
    }
    this.#gaps |= this.#memory.counters[schedule.GAPS];
    if (this.#snapshot.hasGrown) {
      this.#doubts.add("a shared buffer grew, and cannot be put back for a further schedule");
    } else if (isLong) {
      const steps = mayBeRight
        ? `over ${this.#memory.maxSteps}`
        : this.#memory.counters[schedule.STEPS];
      this.#doubts.add(
        `a schedule took ${steps} steps, and maxSteps is ${maxSteps}; make the test smaller, or raise that`,
      );
    } else {
      const isLogged = this.#watching !== "nothing" && !(this.#gaps & UNSEEN_WRITES);
      if (isLogged && this.#snapshot.hasUnloggedWrite(this.#usersBuffers, this.#memory)) {
        this.#gaps |= UNSEEN_WRITES;
      }
      return "go on";
    }
    return "give up";
  }

  /** Whether the last stretch of the schedule changed memory, as work does and waiting does not. */
  #keepsWriting(): boolean {
    const { events, counters } = this.#memory;
    const count = counters[schedule.EVENTS];
    for (let i = count >> 1; i < count; i++) {
      const at = schedule.EVENT_FIELDS * i;
      if (events[at] & (WRITES | CHANGES_WORD) && this.#usersBuffers.includes(events[at + 1])) {
        return true;
      }
    }
    return false;
  }

  #runLonger(): Promise<number> {
    const fixed = this.#choicesInLimit = this.#memory.counters[schedule.CHOICES];
    this.#regroup(Math.max(TRIAL_STEPS, this.#memory.maxSteps));
    return this.#run(fixed, "quiet");
  }

  [Symbol.dispose](): void {
    this.#group[Symbol.dispose]();
  }

  #run(fixed: number, manner: "traced" | "quiet"): Promise<number> {
    if (!this.#group.isReusable) this.#regroup(this.#memory.maxSteps);
    this.#snapshot.restore();
    return this.#group.run(fixed, manner);
  }

  /** New threads, with all that has been learned. */
  #regroup(maxSteps: number): void {
    const { threads, loops, uses, chosen } = this.#memory;
    this.#group[Symbol.dispose]();
    const memory = { ...schedule.allocateSchedule(threads, maxSteps), loops, uses };
    memory.chosen.set(chosen.subarray(0, memory.chosen.length));
    this.#group = new ThreadGroup(memory, this.#start, this.#watching);
  }

  #runAgain(text: string, manner: "traced" | "quiet"): Promise<number> {
    const choices = parseSchedule(text);
    this.#memory.chosen.set(choices);
    return this.#run(choices.length, manner);
  }

  /**
   * A watched array is a proxy, which some built-in functions refuse, or tell from an array. If one may have, the
   * schedule is run with no proxies. Unless it fails there too, the search goes on without them.
   */
  async #isDueToWatching(failure: Failure, text: string): Promise<boolean> {
    const { name } = Object(failure.options?.cause);
    const mayBe = this.#memory.counters[schedule.WAS_INSPECTED] === 1 ||
      (failure.kind === "threw" &&
        (/^(TypeError|DataCloneError)$/.test(name) || this.#isSameUnwatched()));
    const watching = this.#watching;
    if (!mayBe || failure.kind === "race" || watching === "nothing" || this.#snapshot.hasGrown) {
      return false;
    }
    this.#watching = "nothing";
    this.#regroup(this.#memory.maxSteps);
    const ending = await this.#runAgain(text, "quiet");
    const again = ending === schedule.DIVERGED ? undefined : await this.#judge(ending);
    if (again?.summary === failure.summary) {
      this.#watching = watching;
      this.#regroup(this.#memory.maxSteps);
      return false;
    }
    const doubt = `shared arrays could not be watched for data races, since that led to: ${
      failure.summary.split("\n")[0]
    }`;
    this.#doubts.add(doubt);
    if (this.#options.races !== false) {
      console.error(`explore cannot look for data races here: ${doubt}`);
    }
    return true;
  }

  /** Whether there are proxies, and a schedule has the same choices without them. */
  #isSameUnwatched(): boolean {
    return this.#watching === "users' arrays" && this.#usersBuffers.length > 0 &&
      !this.#memory.uses.includes(schedule.ATOMICALLY | schedule.PLAINLY);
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
    if (ending === schedule.UNDER_WAY) return undefined;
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
      if (await pending === false) {
        return { kind: "check", summary: "the check failed: it returned false" };
      }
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
    failure: Failure,
    ending: number,
    text: string,
    which: string,
  ): Promise<ExploreError> {
    const isRepeatable = ending !== STALLED && !this.#snapshot.hasGrown;
    // The list of a longer trial would take minutes to make.
    if (ending === schedule.ENDLESS) this.#regroup(this.#maxSteps);
    const shown = ending === schedule.ENDLESS
      ? formatSchedule(this.#memory, this.#choicesInLimit)
      : text;
    const hasSteps = isRepeatable && await this.#runAgain(shown, "traced") === ending;
    // What ends differently the second time has depended on real time, and is no finding.
    if (isRepeatable && !hasSteps && ending === schedule.DEADLOCKED) throw unrepeatable();
    return this.#error(failure, shown, which, hasSteps);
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
