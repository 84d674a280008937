/** The threads of an exploration, as the calling thread sees them. */
import { ThreadError } from "../core/errors.ts";
import type { ThreadState } from "../debug/deadlock/state.ts";
import { registry } from "../send/functions/registry.ts";
import { deserialise } from "../send/values/deserialise.ts";
import { nextTurn, TimeSlice } from "../support/event_loop.ts";
import { startWorker, type WorkerLink } from "../threads/transport/link.ts";
import { SCRIPT } from "./explore_thread.gen.ts";
import type { StartMessage, TraceStep, Watching, WorkerMessage } from "./messages.ts";
import type { Parcel } from "./parcel.ts";
import * as schedule from "./scheduler.ts";

/** In the place of an ending: a thread has made no step for `STALL_MS`. */
export const STALLED = -1;
export const STALL_MS = 5000;
const POLL_MS = 20;

interface GroupWorker {
  link: WorkerLink;
  group?: ThreadGroup;
}

/** Kept from one exploration to the next, since starting a thread takes longer than many do. */
const idle: GroupWorker[] = [];

export class ThreadGroup implements Disposable {
  readonly scheduler: schedule.Scheduler;
  readonly #order: Omit<StartMessage, "thread">;
  readonly #workers: GroupWorker[] = [];
  readonly #slice = new TimeSlice();
  #ready = 0;
  #steps: TraceStep[] = [];
  readonly #states = new Map<number, ThreadState>();
  #mails = 0;
  #thrown: { error: unknown; thread: number } | undefined;
  #refusal: string | undefined;
  #exitReason: string | undefined;
  /** False once a schedule has left threads in the middle of their functions. */
  isReusable = true;

  constructor(memory: schedule.ScheduleMemory, start: Parcel, watching: Watching) {
    this.scheduler = new schedule.Scheduler(memory);
    this.#order = { memory, start, watching, mainModule: registry.mainModule };
    this.#addWorkers(memory.threads);
  }

  /** Runs the schedule whose first `fixed` choices the scheduler holds, and returns how it ended. */
  async run(fixed: number, manner: "traced" | "quiet"): Promise<number> {
    const { scheduler } = this;
    const { counters } = scheduler.memory;
    if (this.#ready < this.#workers.length) {
      await this.#until(() => this.#ready === this.#workers.length);
    }
    if (this.#slice.isOver()) await this.#slice.yieldToEventLoop();
    scheduler.reset(fixed);
    counters[schedule.IS_TRACED] = Number(manner === "traced");
    this.isReusable = false;
    this.#mails = 0;
    this.#steps = [];
    let next = scheduler.choose(schedule.CALLER, "goes on");
    while (next !== schedule.CALLER) {
      scheduler.pass(next);
      if (!scheduler.awaitBaton(schedule.CALLER, POLL_MS) && !await this.#awaitBaton()) {
        return STALLED;
      }
      if (counters[schedule.ENDING] !== schedule.UNDER_WAY) break;
      await this.#until(() =>
        this.#mails === counters[schedule.MAILS] && this.#ready === this.#workers.length
      );
      next = counters[schedule.MAIL_SENDER];
    }
    this.isReusable = counters[schedule.ENDING] === schedule.FINISHED;
    return counters[schedule.ENDING];
  }

  async steps(): Promise<TraceStep[]> {
    await this.#until(() =>
      this.#steps.length >= this.scheduler.memory.counters[schedule.TRACE_LINES]
    );
    return this.#steps.sort((a, b) => a.index - b.index);
  }

  /** What each thread that has begun and not finished is waiting for, after a schedule that could not go on. */
  async states(threads: number[]): Promise<Map<number, ThreadState>> {
    for (const thread of threads) {
      this.scheduler.pass(thread, schedule.DESCRIBE);
      await this.#until(() => this.#states.has(thread));
    }
    return this.#states;
  }

  async thrown(): Promise<{ error: unknown; thread: number }> {
    await this.#until(() => this.#thrown !== undefined);
    return this.#thrown!;
  }

  async refusal(): Promise<string> {
    await this.#until(() => this.#refusal !== undefined);
    return this.#refusal!;
  }

  [Symbol.dispose](): void {
    const isReusable = this.isReusable && this.#ready === this.#workers.length;
    for (const [thread, worker] of this.#workers.splice(0).entries()) {
      this.scheduler.pass(thread, schedule.QUIT);
      worker.group = undefined;
      if (isReusable) idle.push(worker);
      else worker.link.terminate();
    }
  }

  #addWorkers(count: number): void {
    for (let thread = this.#workers.length; thread < count; thread++) {
      const worker = idle.pop() ?? ThreadGroup.#newWorker();
      worker.group = this;
      worker.link.post({ ...this.#order, thread } satisfies StartMessage);
      this.#workers.push(worker);
    }
  }

  static #newWorker(): GroupWorker {
    const worker: GroupWorker = {
      link: startWorker(SCRIPT, undefined, {
        onMessage: (report) => worker.group && worker.group.#onReport(report as WorkerMessage),
        onExit: (reason) => worker.group && (worker.group.#exitReason = reason),
      }),
    };
    return worker;
  }

  /** Returns false if the thread that has it has stalled. */
  async #awaitBaton(): Promise<boolean> {
    const { counters } = this.scheduler.memory;
    let seen = 0;
    for (let polls = 0; polls * POLL_MS < STALL_MS; polls++) {
      await this.#slice.yieldToEventLoop();
      this.#checkAlive();
      if (this.scheduler.awaitBaton(schedule.CALLER, POLL_MS)) return true;
      const progress = counters[schedule.STEPS] + counters[schedule.SIGNS_OF_LIFE];
      if (progress !== seen) [seen, polls] = [progress, 0];
    }
    return false;
  }

  #onReport(report: WorkerMessage): void {
    if ("isReady" in report) this.#ready++;
    else if ("step" in report) this.#steps.push(report.step);
    else if ("state" in report) this.#states.set(report.thread, report.state);
    else if ("refusal" in report) this.#refusal = report.refusal;
    else if ("mail" in report) {
      this.#addWorkers(report.mail.to + 1);
      this.#workers[report.mail.to].link.post(report.mail);
      this.#mails++;
    } else this.#thrown = { error: deserialise(report.thrown), thread: report.thread };
  }

  #checkAlive(): void {
    if (this.#exitReason === undefined) return;
    this.isReusable = false;
    throw new ThreadError(`an explored thread ${this.#exitReason}`);
  }

  /** The timer also keeps the process alive, which the threads do not. */
  async #until(happened: () => boolean): Promise<void> {
    for (let turns = 0; !happened(); turns++) {
      this.#checkAlive();
      await new Promise<void>(turns < 100 ? nextTurn : (resolve) => setTimeout(resolve));
    }
  }
}
