/** The threads of an exploration, as the calling thread sees them. */
import { ThreadError } from "../core/errors.ts";
import { TimeSlice } from "../core/event_loop.ts";
import { startWorker, type WorkerLink } from "../thread/link.ts";
import { SCRIPT } from "./explore_thread.gen.ts";
import { deserialise } from "../thread/values/deserialise.ts";
import type { Serialised } from "../thread/values/placeholders.ts";
import * as schedule from "./scheduler.ts";

export interface Start {
  /** What `setup` returned, and then the threads' functions. */
  readonly shared: Serialised;
  readonly buffers: SharedArrayBuffer[];
}

export interface StartMessage {
  readonly memory: schedule.ScheduleMemory;
  readonly thread: number;
  /** What stack traces show as the file of the thread's function. */
  readonly url: string;
  readonly start: Start;
}

export interface TraceStep {
  readonly index: number;
  readonly thread: number;
  readonly step: string;
  /** In the thread's function, from 1. */
  readonly line?: number;
  readonly call?: string;
}

export type WorkerMessage = { isReady: true } | { step: TraceStep } | {
  thrown: Serialised;
  thread: number;
};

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
  readonly #workers: GroupWorker[];
  readonly #slice = new TimeSlice();
  #ready = 0;
  #steps: TraceStep[] = [];
  #thrown: { error: unknown; thread: number } | undefined;
  #exitReason: string | undefined;
  /** False once a schedule has left threads in the middle of their functions. */
  isReusable = true;

  constructor(sources: { url: string }[], start: Start, maxSteps: number) {
    const memory = schedule.allocateSchedule(sources.length, maxSteps);
    this.scheduler = new schedule.Scheduler(memory);
    this.#workers = sources.map(({ url }, thread) => {
      const worker = idle.pop() ?? ThreadGroup.#newWorker();
      worker.group = this;
      worker.link.post({ memory, thread, url, start } satisfies StartMessage);
      return worker;
    });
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

  /** Runs the schedule whose first `fixed` choices the scheduler holds, and returns how it ended. */
  async run(fixed: number, manner: "traced" | "quiet"): Promise<number> {
    const { scheduler } = this;
    const { counters } = scheduler.memory;
    await this.#until(() => this.#ready === this.#workers.length);
    if (this.#slice.isOver()) await this.#slice.yieldToEventLoop();
    scheduler.reset(fixed);
    counters[schedule.IS_TRACED] = Number(manner === "traced");
    this.isReusable = false;
    scheduler.pass(scheduler.choose(schedule.CALLER, "goes on"));
    let polls = 0;
    for (let steps = 0; !scheduler.awaitBaton(schedule.CALLER, POLL_MS); polls++) {
      await this.#slice.yieldToEventLoop();
      this.#checkAlive();
      if (counters[schedule.STEPS] !== steps) [steps, polls] = [counters[schedule.STEPS], 0];
      if (polls * POLL_MS > STALL_MS) return STALLED;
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

  async thrown(): Promise<{ error: unknown; thread: number }> {
    await this.#until(() => this.#thrown !== undefined);
    return this.#thrown!;
  }

  [Symbol.dispose](): void {
    this.scheduler.dismiss();
    for (const worker of this.#workers.splice(0)) {
      worker.group = undefined;
      if (this.isReusable && this.#ready === this.scheduler.memory.threads) idle.push(worker);
      else worker.link.terminate();
    }
  }

  #onReport(report: WorkerMessage): void {
    if ("isReady" in report) this.#ready++;
    else if ("step" in report) this.#steps.push(report.step);
    else this.#thrown = { error: deserialise(report.thrown), thread: report.thread };
  }

  #checkAlive(): void {
    if (this.#exitReason === undefined) return;
    this.isReusable = false;
    throw new ThreadError(`an explored thread ${this.#exitReason}`);
  }

  /** The timer also keeps the process alive, which the threads do not. */
  async #until(happened: () => boolean): Promise<void> {
    while (!happened()) {
      this.#checkAlive();
      await new Promise((resolve) => setTimeout(resolve));
    }
  }
}
