/** A pool's threads: starting and replacing them, and choosing one for a task. */
import type { ThreadError } from "../../core/errors.ts";
import { cancelTimer } from "../../core/waiting/wait_options.ts";
import type { Poller } from "../transport/poller.ts";
import { MAX_AHEAD, type Role } from "../transport/protocol.ts";
import {
  Thread,
  type ThreadEvents,
  type ThreadExit,
  threadExitError,
} from "../transport/thread.ts";
import { EachCalls } from "./each.ts";
import type { PoolTask } from "./task.ts";

export interface PoolSettings {
  readonly module: NonNullable<Role["module"]>;
  readonly threads: number;
  readonly maxBacklog: number;
  readonly maxHeapBytes: number | undefined;
}

/** Threads that may die in a row with no task to blame, before the module counts as broken. */
const MAX_IDLE_DEATHS = 3;
/** A thread is sent about this much work ahead. */
const AHEAD_MS = 4;

/** A thread is in a long task once it has finished nothing for this long, while others finished several. */
const LONG_TASK_MS = 10;
const MIN_OVERTAKERS = 4;
/** How long a closing pool waits for its threads' `unload` listeners. */
const MAX_UNLOAD_MS = 2000;
const SLOW_STOP_MS = 3000;

/** When a thread last finished a task or had none, and how many the pool had finished then. */
interface Progress {
  at: number;
  finished: number;
}

export class PoolThreads {
  readonly each: EachCalls = new EachCalls();
  /** Those that take tasks, or will once they have loaded. */
  active: Thread<PoolTask>[] = [];
  /** Those that still owe a report on a task, too. */
  polled: Thread<PoolTask>[] = [];
  /** Why no task can run any more. */
  broken: ThreadError | undefined;
  idleDeaths = 0;
  readonly #settings: PoolSettings;
  readonly #poller: Poller;
  readonly #events: ThreadEvents<PoolTask>;
  /** How many tasks a thread may have. It grows while tasks are short. */
  #ahead = 2;
  #finishedSinceTuning = 0;
  #tunedAt = 0;
  /** Retired, but perhaps still computing a task that was cancelled. */
  readonly #stopping = new Set<Thread<PoolTask>>();
  #onAllStopped: (() => void) | undefined;
  #warning: ReturnType<typeof setTimeout> | undefined;
  readonly #progress = new WeakMap<Thread<PoolTask>, Progress>();
  /** Those in a long task, which get no further one. */
  readonly #overtaken = new Set<Thread<PoolTask>>();
  #finished = 0;

  constructor(settings: PoolSettings, poller: Poller, events: ThreadEvents<PoolTask>) {
    this.#settings = settings;
    this.#poller = poller;
    this.#events = events;
  }

  /**
   * Starts as many as are missing. Deno cannot interrupt a cancelled task that only computes, so its thread
   * counts until it stops. One such is allowed beyond `threads`, so that a single one holds nothing up.
   */
  fill(): void {
    const { module, threads, maxHeapBytes } = this.#settings;
    while (this.active.length < threads && !this.broken) {
      if (this.active.length + this.#stopping.size > threads) return this.#warnIfStuck();
      const thread = new Thread({ module, maxHeapBytes }, this.#poller, this.#events);
      this.active.push(thread);
      this.polled.push(thread);
    }
  }

  /** The least loaded that has room. Among equals it is always the same, so that the others can sleep. */
  choose(task: PoolTask): Thread<PoolTask> | undefined {
    // What is transferred cannot be sent again, so it goes only to a thread that will start it next.
    let limit = task.transfer === undefined ? Math.max(this.#ahead, task.minAhead) : 1;
    let best: Thread<PoolTask> | undefined;
    for (let i = 0; i < this.active.length && limit > 0; i++) {
      const thread = this.active[i];
      if (thread.load >= limit || thread.state !== "ready" || !thread.hasRoom) continue;
      if (this.each.isOwedBy(thread)) continue;
      if (thread.load > 0 && this.#overtaken.size > 0 && this.#overtaken.has(thread)) continue;
      best = thread;
      limit = thread.load;
    }
    return best;
  }

  /** The most loaded thread, if it has a task that waits while another thread has none. */
  overloaded(): Thread<PoolTask> | undefined {
    if (!this.active.some(({ state, load }) => state === "ready" && load === 0)) return undefined;
    const busiest = this.active.reduce((a, b) => b.load > a.load ? b : a);
    return busiest.load > 1 ? busiest : undefined;
  }

  /** Notes that `progressed` have finished `count` tasks, and returns threads that turn out to be in a long one. */
  findOvertaken(progressed: readonly Thread<PoolTask>[], count: number): Thread<PoolTask>[] {
    const now = performance.now();
    const finished = this.#finished += count;
    const found: Thread<PoolTask>[] = [];
    for (const thread of this.active) {
      let last = this.#progress.get(thread);
      if (last === undefined) this.#progress.set(thread, last = { at: now, finished });
      if (thread.load === 0 || progressed.includes(thread)) {
        last.at = now;
        last.finished = finished;
        if (this.#overtaken.size > 0) this.#overtaken.delete(thread);
      } else if (
        now - last.at > LONG_TASK_MS && !this.#overtaken.has(thread) &&
        finished - last.finished >= MIN_OVERTAKERS * (this.active.length - 1)
      ) {
        this.#overtaken.add(thread);
        found.push(thread);
      }
    }
    return found;
  }

  /** Learns the length of tasks from `finished` more of them, while others wait in the backlog. */
  tune(finished: number): void {
    this.#finishedSinceTuning += finished;
    if (this.#finishedSinceTuning < this.#ahead * this.active.length) return;
    const now = performance.now();
    const tookMs = now - this.#tunedAt;
    if (tookMs < AHEAD_MS) this.#ahead = Math.min(2 * this.#ahead, MAX_AHEAD);
    else if (tookMs > 4 * AHEAD_MS) this.#ahead = Math.max(this.#ahead >> 1, 2);
    this.#tunedAt = now;
    this.#finishedSinceTuning = 0;
  }

  retire(thread: Thread<PoolTask>): void {
    if (thread.state !== "ended") thread.state = "retired";
    this.active = this.active.filter((each) => each !== thread);
    this.#overtaken.delete(thread);
    this.#stopping.add(thread);
  }

  noteEnd(thread: Thread<PoolTask>): void {
    this.#stopping.delete(thread);
    clearTimeout(this.#warning);
    this.#warning = undefined;
    this.#onAllStopped?.();
  }

  /** Stops polling retired threads that owe nothing. Each is ended when it says that it has stopped. */
  prune(): void {
    if (this.polled.length === this.active.length) return;
    this.polled = this.polled.filter(({ state, load }) =>
      state === "loading" || state === "ready" || load > 0
    );
  }

  /** Notes a death that no task is to blame for. */
  noteIdleDeath(wasLoading: boolean, exit: ThreadExit): void {
    const { module: { url }, threads } = this.#settings;
    if (wasLoading) {
      this.broken ??= threadExitError(`${url} cannot load; its thread`, exit);
      return;
    }
    console.error(`${threadExitError(`A thread of ${url}`, exit).message}, between tasks`);
    if (++this.idleDeaths < MAX_IDLE_DEATHS * threads) return;
    this.broken ??= threadExitError(`the threads of ${url} keep dying; the last`, exit);
  }

  /** Ends the idle threads, once they have fired `unload`. Retired ones end when they can. */
  async close(): Promise<void> {
    const closing = this.active;
    this.active = [];
    clearTimeout(this.#warning);
    const { promise, resolve } = Promise.withResolvers<void>();
    for (const thread of closing) {
      this.#stopping.add(thread);
      thread.close();
    }
    this.#onAllStopped = () => closing.some((thread) => this.#stopping.has(thread)) || resolve();
    this.#onAllStopped();
    const timer = setTimeout(resolve, MAX_UNLOAD_MS);
    await promise;
    cancelTimer(timer, MAX_UNLOAD_MS);
    for (const thread of closing) thread.terminate();
    this.prune();
  }

  #warnIfStuck(): void {
    if (this.active.length > 0 || this.#warning !== undefined) return;
    this.#warning = setTimeout(() => {
      console.error(
        `Every thread of ${this.#settings.module.url} still computes a task that was aborted, so further ` +
          "tasks wait. Give such tasks a timeoutMs, which stops them, or pass them the signal to check.",
      );
    }, SLOW_STOP_MS);
  }
}
