/**
 * `spawn`, scopes and loops inside an explored thread. Each function runs on a further explored thread.
 *
 * Its value and its outcome go as mail, which the caller passes on while it holds the baton. Whether it is
 * cancelled is a shared word, which it reads as a task of a real thread does.
 */
import type { FixedPlan } from "../../core/hooks.ts";
import { sharedWords, threadHub } from "../../core/memory.ts";
import { currentTask, runAsTask, Task } from "../../core/task.ts";
import { thisThread } from "../../core/thread.ts";
import type { PendingCall } from "../../core/waiting/call.ts";
import { compile } from "../../send/functions/compile.ts";
import { deserialise, loadModules } from "../../send/values/deserialise.ts";
import type { Serialised } from "../../send/values/placeholders.ts";
import { serialise, serialiseThrown } from "../../send/values/serialise.ts";
import { WriteGuard } from "../../send/values/write_guard.ts";
import type { AnyFunction } from "../../support/check.ts";
import { describeError } from "../../support/errors.ts";
import { HelpedLoop } from "../../threads/helpers/helped_loop.ts";
import type { Chunk, Deliver, Reply, Setup } from "../../threads/helpers/protocol.ts";
import type { SpawnJob } from "../../threads/spawn/runtime.ts";
import { serialiseRequest } from "../../threads/transport/thread.ts";
import { CHANGES_WORD, RELEASES } from "../events.ts";
import { UNCUT_LOOP, UNSHARED_STREAM } from "../gaps.ts";
import type { Mail } from "../messages.ts";
import { parcelOf } from "../parcel.ts";
import { placeOf } from "../races.ts";
import type { VirtualEventLoop } from "./event_loop.ts";
import type { VirtualAtomics } from "./virtual_atomics.ts";
import type { VirtualThread } from "./virtual_thread.ts";
import * as schedule from "../scheduler.ts";

/** Words that stand for the count of threads, and by a thread's number for its start, end and cancelling. */
const [COUNT, START, END, CANCEL] = [-1, -2, -3, -4];
/** A loop is usually cut into at most this many parts, one for each thread. */
const MAX_LOOP_PARTS = 3;

interface Order {
  readonly job: Serialised;
  readonly isChunk: boolean;
  readonly cancelled: Int32Array;
  readonly hub: Int32Array;
}

export class Children {
  /** The threads whose outcomes have not come yet. */
  readonly running: Set<number> = new Set();
  readonly #inbox = new Map<number, PromiseWithResolvers<Mail>>();

  constructor(
    readonly thread: VirtualThread,
    readonly loop: VirtualEventLoop,
    readonly atomics: VirtualAtomics,
    readonly refuse: (what: string) => never,
    readonly blockedCall: () => PendingCall | undefined,
  ) {}

  /** Mail is expected from each thread at most once in a schedule, and is always read within it. */
  deliver(mail: Mail): void {
    this.#slot(mail.to === this.thread.number && mail.from < mail.to ? -1 : mail.from).resolve(
      mail,
    );
  }

  startJob(job: SpawnJob): Promise<unknown> {
    const message = job.message ?? serialiseRequest(job);
    job.subjects = message.subjects;
    const { outcome, cancel } = this.#start(message.serialised);
    job.cancel = cancel;
    return outcome;
  }

  /**
   * Each part of a loop but the first is one chunk, which one further thread runs with the helpers' own code. A real
   * loop may be cut anywhere. So at the cost of a preemption it is cut in two at each place, which parts every pair of items.
   */
  planLoop(count: number | undefined): FixedPlan | undefined {
    if (count === undefined) this.thread.noteGap(UNSHARED_STREAM);
    if (count === undefined || count < 2) return undefined;
    if (count > schedule.MAX_THREADS) this.thread.noteGap(UNCUT_LOOP);
    const cut = count > MAX_LOOP_PARTS
      ? this.thread.choose(Math.min(count, schedule.MAX_THREADS), 0)
      : 0;
    if (cut > 0) return { after: 0, keeps: cut, chunkSize: count - cut, callerClaims: false };
    const chunkSize = Math.ceil(count / MAX_LOOP_PARTS);
    return { after: 0, keeps: chunkSize, chunkSize, callerClaims: false };
  }

  helpLoop(setup: Setup, chunk: Chunk, deliver: Deliver): void {
    const { serialised } = serialise({ setup, chunk }, { name: "the loop" });
    this.#start(serialised, true).outcome.then(
      (replies) => (replies as Reply[]).forEach(deliver),
      (error) => deliver({ loopId: setup.id, reason: `failed: ${describeError(error)}` }),
    );
  }

  /** The whole life of a thread that another has started. */
  async serve(): Promise<void> {
    const { thread, atomics } = this;
    const { from: parent, parcel } = await this.#take(-1);
    const { job, isChunk, cancelled, hub } = parcel.serialised.value as Order;
    await loadModules(job);
    thread.touch(START, thread.number, 0);
    atomics.shared.receive(parcel);
    thisThread.hub = hub;
    const task = this.#cancellableTask(cancelled);
    let serialised: Serialised;
    let isError = false;
    try {
      const guard = new WriteGuard();
      const body = (): unknown => {
        const value = deserialise(job, { guard }) as never[];
        if (isChunk) return runChunk(value as never);
        const [fn, ...args] = value as unknown as [string | AnyFunction, ...unknown[]];
        return (typeof fn === "string" ? compile(fn) : fn)(...args);
      };
      const result = await this.loop.run(() => runAsTask(task, body), () => this.running.size > 0);
      guard.check();
      ({ serialised } = serialise(result, { name: "result", isResult: true }));
    } catch (error) {
      if (thread.memory.counters[schedule.ENDING] !== schedule.UNDER_WAY) throw error;
      [serialised, isError] = [serialiseThrown(error), true];
    }
    task.end("finished");
    thread.step(placeOf(END, thread.number));
    thread.touch(END, thread.number, CHANGES_WORD | RELEASES);
    this.#send(parent, serialised, isError);
    thread.waiters.notify(placeOf(END, thread.number), 1);
  }

  #start(job: Serialised, isChunk = false): { outcome: Promise<unknown>; cancel(): void } {
    const { thread } = this;
    const { counters, status, notified } = thread.memory;
    thread.step(placeOf(COUNT, 0));
    if (counters[schedule.THREADS] === schedule.MAX_THREADS) {
      this.refuse(`more than ${schedule.MAX_THREADS} threads`);
    }
    const child = counters[schedule.THREADS]++;
    status[child] = schedule.RUNNABLE;
    thread.touch(COUNT, 0, CHANGES_WORD);
    thread.touch(START, child, CHANGES_WORD | RELEASES);
    if (thread.isTraced) thread.trace(`starts thread ${child}`);
    const order: Order = { job, isChunk, cancelled: sharedWords(1), hub: threadHub() };
    this.#send(child, { value: order, placeholders: [], modules: [] });
    const cancelled = this.atomics.shared.unwrap(order.cancelled);
    const cancel = (): void => {
      if (!this.running.has(child)) return;
      thread.step(placeOf(CANCEL, child));
      cancelled[0] = 1;
      counters[schedule.CHANGES]++;
      thread.touch(CANCEL, child, CHANGES_WORD | RELEASES);
      thread.waiters.notify(placeOf(CANCEL, child), 1);
      notified[2 * child] = 1;
      if (thread.isTraced) thread.trace(`cancels thread ${child}`);
    };
    const { promise, resolve, reject } = Promise.withResolvers<unknown>();
    this.running.add(child);
    const parent = currentTask();
    parent?.onCancel(cancel);
    this.#whenNotified(placeOf(END, child), async () => {
      const { parcel, isError } = await this.#take(child);
      await loadModules(parcel.serialised);
      thread.touch(END, child, 0);
      this.running.delete(child);
      parent?.offCancel(cancel);
      this.atomics.shared.receive(parcel);
      (isError ? reject : resolve)(deserialise(parcel.serialised));
    });
    return { outcome: promise, cancel };
  }

  #cancellableTask(word: Int32Array): Task {
    const { thread, atomics } = this;
    const cancelled: Int32Array = atomics.shared.unwrap(word);
    const read = (): number => {
      thread.touch(CANCEL, thread.number, 0);
      return cancelled[0];
    };
    const words = {
      get 0(): number {
        if (cancelled[0] === 0) thread.step(placeOf(CANCEL, thread.number));
        return read();
      },
    };
    const task = new Task(words);
    atomics.isInterrupted = () => this.blockedCall()?.limits.cancellable === true && read() === 1;
    const endWaits = (): void => {
      read();
      task.endWaits();
    };
    // If it is cancelled already, it begins no wait.
    if (read() === 0) this.#whenNotified(placeOf(CANCEL, thread.number), endWaits, true);
    return task;
  }

  #whenNotified(place: number, fire: () => unknown, isBackground = false): void {
    const waiter = this.thread.waiters.add(place, this.thread.number, "async");
    this.loop.add({ deadline: Infinity, delayMs: Infinity, waiter, fire, isBackground });
  }

  #send(to: number, serialised: Serialised, isError = false): void {
    const { thread } = this;
    const parcel = parcelOf(serialised, this.atomics.shared.infoOf);
    thread.post({ mail: { to, from: thread.number, parcel, isError } });
    thread.memory.counters[schedule.MAILS]++;
    thread.memory.counters[schedule.MAIL_SENDER] = thread.number;
    thread.switchTo(schedule.CALLER);
  }

  #slot(from: number): PromiseWithResolvers<Mail> {
    if (!this.#inbox.has(from)) this.#inbox.set(from, Promise.withResolvers());
    return this.#inbox.get(from)!;
  }

  async #take(from: number): Promise<Mail> {
    const mail = await this.#slot(from).promise;
    this.#inbox.delete(from);
    return mail;
  }
}

async function runChunk({ setup, chunk }: { setup: Setup; chunk: Chunk }): Promise<Reply[]> {
  const replies: Reply[] = [];
  await new HelpedLoop(setup, (reply) => replies.push(reply)).run(chunk);
  return replies;
}
