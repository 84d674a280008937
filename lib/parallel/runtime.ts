/** The threads behind `spawn`, scopes and parallel loops. Each has one function at a time. */
import { checkCancelled, context } from "../core/context.ts";
import { ThreadError } from "../core/errors.ts";
import type { AnyFunction } from "../thread/functions/call_site.ts";
import { selfContainedCode } from "../thread/functions/describe.ts";
import { type Polled, Poller } from "../thread/poller.ts";
import { JOB, type ReportKind, type RequestKind, RETURNED, SPAWN } from "../thread/protocol.ts";
import {
  serialiseRequest,
  Thread,
  type ThreadEvents,
  type ThreadExit,
  threadExitError,
  type ThreadRequest,
} from "../thread/thread.ts";
import { type Message, snapshotOf } from "../thread/values/serialise.ts";

const MAX_THREADS = 256;
const IDLE_MS = 10_000;

export class SpawnJob implements ThreadRequest {
  readonly timeoutMs = 0;
  transfer: Transferable[] | undefined = undefined;
  message: Message | undefined = undefined;
  id = 0;
  thread: Thread<SpawnJob> | undefined;
  resolve!: (value: unknown) => void;
  reject!: (error: unknown) => void;

  constructor(readonly kind: RequestKind, readonly value: unknown[]) {}

  /** A user's function, which the user passed to `entry`. Send it at once, or else call `takeValues`. */
  static of(fn: AnyFunction, args: unknown[], entry: AnyFunction): SpawnJob {
    const code = selfContainedCode(fn, entry);
    const job = new SpawnJob(SPAWN, [code ?? fn, ...args]);
    if (code === undefined) job.message = serialiseRequest(job, entry);
    return job;
  }

  /** Copies the arguments and the captured values as they are now, for a job that starts later. */
  takeValues(): void {
    this.message = snapshotOf(this.message ?? serialiseRequest(this));
  }

  /** A job that has not started rejects with `reason`. One that has goes on until it notices. */
  readonly cancel = (reason: unknown): void => runtime?.cancel(this, reason);
}

class Runtime implements Polled, ThreadEvents<SpawnJob> {
  #threads: Thread<SpawnJob>[] = [];
  readonly #poller = new Poller(this);
  /** The threads that have been given a job since the last sweep for idle ones. */
  readonly #used = new Set<Thread<SpawnJob>>();
  #sweep: ReturnType<typeof setTimeout> | undefined;
  #unsettled = 0;

  get idleThreads(): number {
    return this.#threads.filter(({ isIdle }) => isIdle).length;
  }

  start(job: SpawnJob): void {
    const thread = this.#threads.find(({ isIdle, hasRoom }) => isIdle && hasRoom) ??
      this.#newThread();
    this.#used.add(thread);
    this.#sweep ??= this.#planSweep();
    thread.send(job);
    job.thread = thread;
    this.#unsettled++;
    if (context.task !== undefined) context.onCancel.add(job.cancel);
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

  #settle(job: SpawnJob): void {
    job.thread!.forget(job);
    job.thread = undefined;
    context.onCancel.delete(job.cancel);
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

  #planSweep(): ReturnType<typeof setTimeout> {
    const timer = setTimeout(() => {
      const unused = this.#threads.filter((thread) => thread.load === 0 && !this.#used.has(thread));
      for (const thread of unused) thread.terminate();
      this.#threads = this.#threads.filter((thread) => !unused.includes(thread));
      this.#used.clear();
      this.#sweep = this.#threads.length > 0 ? this.#planSweep() : undefined;
    }, IDLE_MS);
    Deno.unrefTimer(timer);
    return timer;
  }
}

let runtime: Runtime | undefined;

/** Sends a job at once, so that the caller may block next. */
export function startJob(job: SpawnJob): Promise<unknown> {
  return new Promise((resolve, reject) => {
    checkCancelled();
    job.resolve = resolve;
    job.reject = reject;
    (runtime ??= new Runtime()).start(job);
  });
}

/** One of the jobs in `jobs.ts`. */
export function ownJob(name: string, ...args: unknown[]): SpawnJob {
  return new SpawnJob(JOB, [name, ...args]);
}

/** How many threads could take a job now, without one having to start. */
export function idleThreads(): number {
  return runtime?.idleThreads ?? 0;
}
