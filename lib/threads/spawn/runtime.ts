/**
 * The threads behind `spawn` and scopes. Each has one function at a time, so no function waits for another.
 *
 * A function goes to an idle thread, or else to a new one. Starting a thread blocks the caller for some
 * 25 ms, so with every core in use the caller first waits a shorter while for a thread to finish. That
 * lets a burst of quick functions share a few threads.
 */
import { ThreadError } from "../../core/errors.ts";
import { addHooks, hooks } from "../../core/hooks.ts";
import type { Subject } from "../../core/subject.ts";
import { cancellation, currentTask, type Task } from "../../core/task.ts";
import { threadCount } from "../../core/thread_count.ts";
import type { AwaitedCall } from "../../core/waiting/awaited.ts";
import { sampleSite } from "../../core/waiting/site.ts";
import { canInspect, mayUseInspector, turnForInspector } from "../../platform/inspector.ts";
import { selfContainedCode } from "../../send/functions/describe.ts";
import type { Expectation } from "../../send/state/expectation.ts";
import { setUps, setUpsForSpawn } from "../../send/state/set_ups.ts";
import { expectationsOf } from "../../send/state/spawn_state.ts";
import { type Message, snapshotOf } from "../../send/values/serialise.ts";
import { type AnyFunction, checkFunction } from "../../support/check.ts";
import type { Site } from "../../support/stack.ts";
import { type Polled, Poller } from "../transport/poller.ts";
import { type ReportKind, type RequestKind, RETURNED, SPAWN } from "../transport/protocol.ts";
import {
  serialiseRequest,
  Thread,
  type ThreadEvents,
  type ThreadExit,
  threadExitError,
  type ThreadRequest,
} from "../transport/thread.ts";

const MAX_THREADS = 256;
/** How long to wait for a thread to finish: after the last such wait succeeded, and after it failed. */
const PATIENT_MS = 15;
const IMPATIENT_MS = 1;
/** How long to wait for a thread that is still starting, whose function may turn out to be quick. */
const STARTING_MS = 200;

export class SpawnJob implements ThreadRequest {
  readonly kind: RequestKind = SPAWN;
  readonly timeoutMs = 0;
  transfer: Transferable[] | undefined = undefined;
  message: Message | undefined = undefined;
  id = 0;
  /** The task that spawned it, with which it is cancelled. */
  readonly parent: Task | undefined = currentTask();
  hasSignal: boolean = this.parent?.mayBeAborted ?? false;
  subjects: readonly Subject[] = [];
  expectations: Expectation[] = [];
  site: Site | undefined = sampleSite();
  awaited: AwaitedCall | undefined;
  thread: Thread<SpawnJob> | undefined;
  resolve!: (value: unknown) => void;
  reject!: (error: unknown) => void;

  /** Not yet in a REPL, where the function can be read only after a turn of the event loop. */
  isDescribed = false;

  private constructor(readonly value: unknown[]) {}

  /** A user's function, which the user passed to `entry`. Send it at once, or else call `takeValues`. */
  static of(fn: AnyFunction, args: unknown[], entry: AnyFunction): SpawnJob {
    const job = new SpawnJob([checkFunction("fn", fn), ...args]);
    if (canInspect() || !mayUseInspector()) job.describe(entry);
    return job;
  }

  /** Reads the function, and what it has captured. */
  describe(entry?: AnyFunction): void {
    this.isDescribed = true;
    const code = selfContainedCode(this.value[0] as AnyFunction, entry);
    if (code !== undefined) return void (this.value[0] = code);
    this.message = serialiseRequest(this, entry);
    this.expectations = expectationsOf(this.message, this.value);
  }

  /** Copies the arguments and the captured values as they are now, for a job that starts later. */
  takeValues(): void {
    if (!this.isDescribed) return;
    this.message = snapshotOf(this.message ?? serialiseRequest(this));
    this.subjects = this.message.subjects;
  }

  /** A job that has not started rejects with `reason`. One that has goes on until it notices. */
  cancel = (reason: unknown): void => runtime?.cancel(this, reason);
}

class Runtime implements Polled, ThreadEvents<SpawnJob> {
  #threads: Thread<SpawnJob>[] = [];
  readonly #poller = new Poller(this);
  readonly #setUpsSent = new WeakMap<Thread<SpawnJob>, number>();
  #unsettled = 0;
  #lastWaitSucceeded = true;

  start(job: SpawnJob): void {
    const thread = this.#idleThread() ?? this.#threadAboutToFinish() ?? this.#newThread();
    const setUpsSent = this.#setUpsSent.get(thread) ?? 0;
    const { expectations } = job;
    if (setUpsSent === setUps.length && expectations.length === 0) thread.send(job);
    else {
      thread.send(job, { setUps: setUpsForSpawn(setUpsSent), expectations });
      this.#setUpsSent.set(thread, setUps.length);
    }
    job.thread = thread;
    this.#unsettled++;
    job.parent?.onCancel(job.cancel);
    this.#poller.schedule();
  }

  cancel(job: SpawnJob, reason: unknown): void {
    const { thread, id } = job;
    if (thread?.claims.revoke(id)) {
      this.#settle(job);
      job.reject(reason);
      this.#poller.schedule();
    } else if (thread?.claims.cancel(id)) thread.sendCancel();
  }

  isBusy(): boolean {
    return this.#unsettled > 0;
  }

  hasReports(): boolean {
    return this.#threads.some(({ hasReports }) => hasReports);
  }

  collect(): void {
    for (const thread of this.#threads) thread.collect();
  }

  onReport(job: SpawnJob, kind: ReportKind, value: unknown): void {
    this.#settle(job);
    if (kind === RETURNED) job.resolve(value);
    else job.reject(value);
  }

  onEnd(thread: Thread<SpawnJob>, exit: ThreadExit = { reason: "stopped" }): void {
    this.#threads = this.#threads.filter((each) => each !== thread);
    const { tasks } = thread;
    if (tasks.length === 0) {
      console.error(
        `${threadExitError("A thread of spawn", exit).message}, after its function ended`,
      );
    }
    for (const job of tasks) {
      const hadNotStarted = thread.claims.revoke(job.id) && thread.state === "ready" &&
        !job.transfer;
      this.#settle(job);
      // What an earlier function left behind is no reason for this one to fail.
      if (hadNotStarted) Promise.try(() => this.start(job)).catch(job.reject);
      else job.reject(threadExitError("the function's thread", exit));
    }
  }

  onLongIdle(thread: Thread<SpawnJob>): void {
    if (thread.load > 0) return;
    this.#threads = this.#threads.filter((each) => each !== thread);
    thread.terminate();
  }

  #idleThread(): Thread<SpawnJob> | undefined {
    const threads = this.#threads;
    for (let i = 0; i < threads.length; i++) {
      if (threads[i].isIdle && threads[i].hasRoom) return threads[i];
    }
  }

  #threadAboutToFinish(): Thread<SpawnJob> | undefined {
    if (this.#threads.length < threadCount()) return undefined;
    const hasIdle = (): boolean => {
      // Reports take room, and they say which threads have started.
      this.collect();
      return this.#idleThread() !== undefined;
    };
    if (this.#lastWaitSucceeded) {
      this.#poller.blockUntil(
        () => hasIdle() || this.#threads.every(({ state }) => state !== "loading"),
        STARTING_MS,
      );
    }
    this.#lastWaitSucceeded = this.#poller.blockUntil(
      hasIdle,
      this.#lastWaitSucceeded ? PATIENT_MS : IMPATIENT_MS,
    );
    return this.#idleThread();
  }

  #settle(job: SpawnJob): void {
    job.thread!.forget(job);
    job.thread = undefined;
    job.parent?.offCancel(job.cancel);
    this.#unsettled--;
  }

  #newThread(): Thread<SpawnJob> {
    if (this.#threads.length >= MAX_THREADS) {
      throw new ThreadError(
        `${MAX_THREADS} spawned functions are running, which is the limit; use a Scope with a limit`,
      );
    }
    const thread = new Thread<SpawnJob>({}, this.#poller, this);
    this.#threads.push(thread);
    return thread;
  }
}

let runtime: Runtime | undefined;

/** In a REPL. If the caller blocks first, perhaps for this very job, the job goes as it would with no inspector. */
function startAfterTurn(job: SpawnJob): Promise<unknown> {
  return new Promise((resolve, reject) => {
    const start = (): void => {
      stopListening();
      if (job.isDescribed) return;
      job.cancel = cancel;
      Promise.try(() => (job.describe(), startJob(job))).then(resolve, reject);
    };
    const stopListening = addHooks({ waitBegan: (call) => void (call.settlers || start()) });
    const { cancel } = job;
    job.cancel = (reason) => {
      job.isDescribed = true;
      reject(reason);
    };
    turnForInspector()?.then(start) ?? start();
  });
}

/** Sends a job at once, so that the caller may block next. */
export function startJob(job: SpawnJob): Promise<unknown> {
  if (!job.isDescribed) return startAfterTurn(job);
  return new Promise((resolve, reject) => {
    if (job.parent?.isCancelled) throw cancellation();
    job.resolve = resolve;
    job.reject = reject;
    if (hooks.startJob) resolve(hooks.startJob(job as never));
    else (runtime ??= new Runtime()).start(job);
  });
}
