/**
 * Moves a pool's tasks from their submission to their end. All of this runs on the pool's own thread.
 *
 *     waiting for room --> backlog --> sending --> on a thread --> settled
 *                             ^                        |
 *                             +------ taken back ------+
 *
 * 1. `submit` sends a task straight to a thread if none is ahead of it, and otherwise queues it.
 * 2. `collect` handles the threads' reports, and then sends queued tasks to threads that have room.
 * 3. A thread holds several tasks, so that it never waits for the next. Those that it has not started are
 *    taken back when it is retired, when it is in a long task, or when another thread runs out of work.
 *
 * Invariant: a task is in exactly the list that its `state` names, and `unsettled` counts all that are not
 * settled. A task leaves a thread only by its final report, or by a change of its claim word that the
 * parent won. So it settles once, and runs at most once.
 */
import { ThreadError, TimeoutError } from "../../core/errors.ts";
import { cancellation } from "../../core/task.ts";
import { cancelTimer } from "../../core/waiting/wait_options.ts";
import { LinkedList } from "../../support/linked_list.ts";
import { type Polled, Poller } from "../transport/poller.ts";
import {
  OVERRAN,
  type ReportKind,
  RETURNED,
  STARTED,
  STREAMING,
  THREW,
  YIELDED,
} from "../transport/protocol.ts";
import {
  type Thread,
  type ThreadEvents,
  type ThreadExit,
  threadExitError,
} from "../transport/thread.ts";
import { ResultStream } from "./stream.ts";
import type { PoolTask } from "./task.ts";
import { type PoolSettings, PoolThreads } from "./threads.ts";

/** A generator that has not ended this long after its consumer left is cancelled. */
const LEAVING_MS = 1000;

function overrun({ timeoutMs }: PoolTask): TimeoutError {
  return new TimeoutError(`the task ran for more than ${timeoutMs} ms`);
}

export class Dispatcher implements Polled, ThreadEvents<PoolTask> {
  unsettled = 0;
  onIdle: (() => void) | undefined;
  readonly #maxBacklog: number;
  /** So many tasks on threads are not counted as backlog: the one that each runs, and its next. */
  readonly #inHand: number;
  readonly #progressed: Thread<PoolTask>[] = [];
  readonly #backlog = new LinkedList<PoolTask>();
  /** Tasks whose callers wait for room in the backlog. */
  readonly #waitingForRoom = new LinkedList<PoolTask>();
  readonly #poller = new Poller(this);
  readonly #threads: PoolThreads;
  #finished = 0;
  #retry: ReturnType<typeof setTimeout> | undefined;
  /** Set while a value is written, in which a getter may call the pool. */
  #isSending = false;
  readonly #deferred: (() => void)[] = [];

  constructor(settings: PoolSettings) {
    this.#maxBacklog = settings.maxBacklog;
    this.#inHand = 2 * settings.threads;
    this.#threads = new PoolThreads(settings, this.#poller, this);
    this.#threads.fill();
  }

  get backlog(): number {
    const admitted = this.unsettled - this.#waitingForRoom.length;
    return Math.max(this.#backlog.length, admitted - this.#inHand);
  }

  get isFull(): boolean {
    return this.backlog >= this.#maxBacklog || this.#waitingForRoom.length > 0;
  }

  get broken(): ThreadError | undefined {
    return this.#threads.broken;
  }

  submit(task: PoolTask): void {
    const { isFull } = this;
    this.unsettled++;
    this.#poller.schedule();
    if (isFull) return this.#waitingForRoom.push(task);
    task.onAdmitted?.();
    const thread = this.#backlog.length === 0 && !this.#isSending
      ? this.#threads.choose(task)
      : undefined;
    if (thread !== undefined) return this.#send(task, thread);
    task.state = "backlog";
    this.#backlog.push(task);
  }

  /** `request` is the name of an export, and then its arguments. */
  callEach(request: unknown[]): Promise<unknown[]> {
    const results = this.#threads.each.add(request);
    this.#poller.schedule();
    return results;
  }

  /** Ends a task early, unless its result is on its way. One that is running costs its thread. */
  cancel(task: PoolTask, reason: unknown): void {
    if (this.#isSending) return void this.#deferred.push(() => this.cancel(task, reason));
    if (task.state === "settled") return;
    const { thread, id } = task;
    if (thread === undefined || thread.claims.revoke(id)) this.#fail(task, reason);
    else if (thread.claims.cancel(id)) {
      // Retire it before any dispatch: the thread stops when this task ends, and would run no other.
      thread.sendCancel();
      this.#fail(task, reason);
      this.#retire(thread);
    }
    this.#admitWaiting();
    this.#poller.schedule();
  }

  /** Cancels every task, the latest first, so that no thread starts one as an earlier one ends. */
  cancelAll(reason: unknown): void {
    this.#threads.each.rejectOpen(reason);
    for (const list of [this.#waitingForRoom, this.#backlog]) {
      while (list.first !== undefined) this.#fail(list.first, reason);
    }
    for (const task of this.#threads.polled.flatMap(({ tasks }) => tasks.reverse())) {
      this.cancel(task, reason);
    }
  }

  endThreads(): Promise<void> {
    return this.#threads.close();
  }

  isBusy(): boolean {
    return this.unsettled > 0 || this.#threads.each.open.size > 0;
  }

  hasReports(): boolean {
    const { polled } = this.#threads;
    for (let i = 0; i < polled.length; i++) {
      if (polled[i].hasReports) return true;
    }
    return false;
  }

  collect(): void {
    const threads = this.#threads;
    const { polled } = threads;
    const progressed = this.#progressed;
    for (let i = 0; i < polled.length; i++) {
      const { load } = polled[i];
      polled[i].collect();
      if (polled.length > 1 && polled[i].load < load) progressed.push(polled[i]);
    }
    threads.prune();
    if (progressed.length > 0) {
      for (const thread of threads.findOvertaken(progressed, this.#finished)) {
        this.#relieve(thread, 1);
      }
      progressed.length = 0;
    }
    if (threads.each.open.size > 0) threads.each.resolveFinished(threads.active);
    if (this.isBusy()) this.#dispatch();
    this.#finished = 0;
    if (!this.isBusy()) this.onIdle?.();
  }

  onReport(task: PoolTask, kind: ReportKind, value: unknown): void {
    if (kind === RETURNED) {
      this.#threads.idleDeaths = 0;
      this.#finished++;
      this.#settle(task);
      if (task.stream === undefined) task.resolve(value);
      else task.stream.end({});
    } else if (kind === YIELDED) task.stream!.push(value);
    else if (kind === THREW) {
      this.#threads.idleDeaths = 0;
      // An item that could not be received ends its generator too.
      if (task.stream !== undefined) this.cancel(task, value);
      if (task.state !== "settled") this.#fail(task, value);
    } else if (kind === STARTED) {
      task.timer = setTimeout(() => this.cancel(task, overrun(task)), task.timeoutMs);
    } else if (kind === OVERRAN) this.cancel(task, overrun(task));
    else if (kind === STREAMING) this.#openStream(task);
  }

  onEnd(thread: Thread<PoolTask>, exit: ThreadExit | undefined): void {
    const { state } = thread;
    // Retiring takes back the tasks that had not started, so only a running one is left to fail.
    this.#retire(thread);
    const { tasks } = thread;
    const cause = exit ?? { reason: "stopped" };
    for (const task of tasks) this.#fail(task, threadExitError("the task's thread", cause));
    this.#threads.noteEnd(thread);
    if (tasks.length === 0 && state !== "retired") {
      this.#threads.noteIdleDeath(state === "loading", cause);
    }
  }

  #dispatch(): void {
    const threads = this.#threads;
    if (threads.broken) {
      for (const list of [this.#backlog, this.#waitingForRoom]) {
        while (list.first !== undefined) this.#fail(list.first, threads.broken);
      }
      return threads.each.rejectOpen(threads.broken);
    }
    this.#admitWaiting();
    if (this.#backlog.length === 0) this.#rebalance();
    else threads.tune(this.#finished);
    if (this.#backlog.length === 0 && threads.each.open.size === 0) return;
    threads.fill();
    for (const thread of threads.active) this.#sendEachCalls(thread);
    let thread;
    for (let task; (task = this.#backlog.first) && (thread = threads.choose(task));) {
      this.#backlog.remove(task);
      this.#send(task, thread);
      this.#admitWaiting();
    }
    // A thread whose ring is full of requests that were taken back makes room with no report.
    if (
      this.#retry === undefined &&
      threads.active.some(({ load, hasRoom }) => load === 0 && !hasRoom)
    ) {
      this.#retry = setTimeout(() => {
        this.#retry = undefined;
        this.#poller.schedule();
      });
    }
  }

  #sendEachCalls(thread: Thread<PoolTask>): void {
    const { each } = this.#threads;
    while (thread.state === "ready" && each.isOwedBy(thread) && thread.hasRoom) {
      const task = each.nextTask(thread);
      if (task === undefined) continue;
      this.unsettled++;
      this.#send(task, thread);
    }
  }

  #admitWaiting(): void {
    for (let task; (task = this.#waitingForRoom.first) && this.backlog < this.#maxBacklog;) {
      this.#waitingForRoom.remove(task);
      task.state = "backlog";
      this.#backlog.push(task);
      task.onAdmitted?.();
    }
  }

  #send(task: PoolTask, thread: Thread<PoolTask>): void {
    task.state = "sending";
    this.#isSending = true;
    try {
      if (thread.send(task)) {
        task.state = "thread";
        task.thread = thread;
      } else {
        task.state = "backlog";
        this.#backlog.unshift(task);
      }
    } catch (error) {
      this.#fail(task, error);
    }
    this.#isSending = false;
    while (this.#deferred.length > 0) this.#deferred.shift()!();
  }

  /** Takes back the later half of a thread's tasks, for one that has none. */
  #rebalance(): void {
    const thread = this.#threads.overloaded();
    if (thread !== undefined) this.#relieve(thread, (thread.load + 1) >> 1);
  }

  /** Takes back all but the first `kept` of a thread's tasks. */
  #relieve(thread: Thread<PoolTask>, kept: number): void {
    const tasks = thread.tasks.slice(kept);
    // What has been transferred cannot be sent again, and a call of `each` is for this thread.
    for (const task of tasks.reverse()) {
      if (task.transfer === undefined && task.message === undefined) this.#takeBack(task);
    }
  }

  #takeBack(task: PoolTask): void {
    const { thread } = task;
    if (!thread!.claims.revoke(task.id)) return;
    // The thread's replacement makes that call anyway.
    if (task.message !== undefined) return this.#settle(task);
    if (task.transfer !== undefined) {
      return this.#fail(
        task,
        new ThreadError("the task's thread ended, and took the transferred input with it"),
      );
    }
    thread!.forget(task);
    task.thread = undefined;
    task.state = "backlog";
    this.#backlog.unshift(task);
  }

  #retire(thread: Thread<PoolTask>): void {
    this.#threads.retire(thread);
    for (const task of thread.tasks.reverse()) this.#takeBack(task);
  }

  #openStream(task: PoolTask): void {
    const thread = task.thread!;
    task.stream = new ResultStream({
      takeItem: () => thread.takeItem(),
      leave: () => {
        thread.leaveStream(task);
        clearTimeout(task.timer);
        task.timer = setTimeout(() => this.cancel(task, cancellation()), LEAVING_MS);
      },
    });
    task.resolve(task.stream);
  }

  #fail(task: PoolTask, error: unknown): void {
    this.#settle(task);
    if (task.stream === undefined) task.reject(error);
    else task.stream.end({ error });
  }

  #settle(task: PoolTask): void {
    if (task.state === "thread") task.thread!.forget(task);
    else if (task.state === "backlog") this.#backlog.remove(task);
    else if (task.state === "waiting for room") this.#waitingForRoom.remove(task);
    task.state = "settled";
    task.value = task.thread = undefined;
    this.unsettled--;
    if (task.timer !== undefined) cancelTimer(task.timer, task.timeoutMs);
    task.onSettled?.();
  }
}
