/** One explored thread under the scheduler: its steps, its sleeps, its choices and its clock. */
import { userFrames } from "../../debug/frames.ts";
import { captureSite } from "../../support/stack.ts";
import { AT_TIME, ATOMIC, EventWriter, LOCAL } from "../events.ts";
import { MANY_OPTIONS } from "../gaps.ts";
import type { TraceStep, WorkerMessage } from "../messages.ts";
import { SpinRule } from "./spin_rule.ts";
import { Waiters } from "./waiters.ts";
import * as schedule from "../scheduler.ts";

/** Unwinds a thread whose schedule has been given up. */
export const DISMISSED: unique symbol = Symbol("dismissed");

/** After this many steps in a row, a thread lets the others run. */
const MAX_CONSECUTIVE_STEPS = 2000;
/** The clock stands still, unless a thread keeps reading it. Then it runs ever faster, so that such a loop ends. */
const STILL_CLOCK_READS = 50;
const FIRST_TICK_MS = 1e-3;
const TICK_GROWTH = 1.2;

export class VirtualThread {
  readonly memory: schedule.ScheduleMemory;
  readonly events: EventWriter;
  readonly waiters: Waiters;
  /** Tells the caller what the thread waits for. */
  describe: () => void = () => {};
  #spinRule: SpinRule;
  #run = 0;
  #clockReads = 0;
  #timeSeen = 0;
  #isDismissed = false;

  constructor(
    readonly number: number,
    readonly scheduler: schedule.Scheduler,
    readonly post: (message: WorkerMessage) => void,
  ) {
    this.memory = scheduler.memory;
    this.events = new EventWriter(this.memory, number);
    this.waiters = new Waiters(this.memory);
    this.#spinRule = new SpinRule(this.memory);
  }

  get isTraced(): boolean {
    return this.memory.counters[schedule.IS_TRACED] === 1;
  }

  noteGap(gap: number): void {
    this.memory.counters[schedule.GAPS] |= gap;
  }

  /** At the start of each schedule. */
  reset(): void {
    this.#spinRule = new SpinRule(this.memory);
    this.#run = this.#clockReads = this.#timeSeen = 0;
    this.events.add(LOCAL, 0);
  }

  readonly now = (): number => {
    const { scheduler } = this;
    const extraReads = ++this.#clockReads - STILL_CLOCK_READS;
    if (extraReads > 0) {
      scheduler.advance(scheduler.now + FIRST_TICK_MS * TICK_GROWTH ** Math.min(extraReads, 100));
    }
    if (scheduler.now !== this.#timeSeen) this.events.add(LOCAL, this.#timeSeen = scheduler.now);
    return scheduler.now;
  };

  deadlineIn(ms: number | undefined): number {
    return ms === undefined || Number.isNaN(ms) ? Infinity : this.now() + Math.max(0, ms);
  }

  /** The point of choice before an operation, for which `key` stands. Returns whether to log the operation. */
  step(key: number): boolean {
    const verdict = this.#spinRule.judge(key);
    if (verdict === "no step") return false;
    this.count();
    // What it is about to do may depend on plain reads of Skein's that are not logged.
    this.events.add(LOCAL, key);
    if (verdict === "step") this.#chooseWhoGoesOn();
    else {
      if (this.isTraced) this.trace("spins until something changes", { isStatus: true });
      this.memory.changesSeen[this.number] = this.memory.counters[schedule.CHANGES];
      this.block(schedule.SPINNING, Infinity);
    }
    return true;
  }

  /** Logs a step on a word that stands for something else than memory, such as a thread's start. */
  touch(what: number, index: number, flags: number): void {
    this.events.add(ATOMIC | flags, what, index);
  }

  /** A number below `count`. Any but 0 is costly, unless `areFree` has its bit. */
  choose(count: number, areFree: number): number {
    this.count();
    this.events.add(LOCAL, -count);
    const options = 2 ** Math.min(count, schedule.MAX_THREADS) - 1;
    if (count > schedule.MAX_THREADS) this.noteGap(MANY_OPTIONS);
    this.events.add(AT_TIME, this.scheduler.now + 0.5 + this.number);
    const choice = this.scheduler.pick(options, options & ~(areFree | 1), 0);
    if (choice < 0) this.end(schedule.DIVERGED);
    this.events.add(LOCAL, choice);
    return choice;
  }

  /** `besidesPolls` is the deadline if it did not look at a lock again and again. */
  block(status: schedule.ThreadStatus, deadline: number, besidesPolls = deadline): void {
    this.#spinRule.leave();
    this.#clockReads = 0;
    this.memory.status[this.number] = status;
    this.memory.times[this.number] = deadline;
    this.memory.timesBesidesPolls[this.number] = besidesPolls;
    this.events.add(LOCAL, status);
    this.#chooseWhoGoesOn();
    this.memory.status[this.number] = schedule.RUNNABLE;
    this.events.add(LOCAL, 0);
  }

  finish(): void {
    this.#spinRule.leave();
    if (this.isTraced) this.trace("ends", { isStatus: true });
    this.memory.status[this.number] = schedule.DONE;
    this.events.add(LOCAL, schedule.DONE);
    this.events.add(AT_TIME, this.scheduler.now);
    this.scheduler.pass(this.scheduler.choose(this.number, "goes on"));
  }

  end(ending: schedule.Ending): never {
    this.switchTo(this.scheduler.end(ending));
    throw DISMISSED;
  }

  count(): void {
    if (this.#isDismissed) throw DISMISSED;
    if (!this.#spinRule.isInBoundedLoop) this.#run++;
    if (++this.memory.counters[schedule.STEPS] >= this.memory.maxSteps) this.end(schedule.ENDLESS);
  }

  switchTo(next: number): void {
    if (next === this.number) return;
    this.#run = 0;
    this.scheduler.pass(next);
    let handed;
    while ((handed = this.scheduler.awaitBaton(this.number)) === schedule.DESCRIBE) this.describe();
    this.#isDismissed = handed === schedule.QUIT;
    if (this.#isDismissed) throw DISMISSED;
  }

  /** Only for a schedule that `isTraced`. */
  trace(text: string, details: Partial<TraceStep> = {}): void {
    const index = this.memory.counters[schedule.TRACE_LINES]++;
    const [frame] = userFrames(captureSite());
    this.post({
      step: {
        index,
        thread: this.number,
        text,
        isStatus: false,
        frame,
        owner: undefined,
        ...details,
      },
    });
  }

  #chooseWhoGoesOn(): void {
    const yields = this.#run > MAX_CONSECUTIVE_STEPS;
    if (yields) this.#run = 0;
    this.events.add(AT_TIME, this.scheduler.now);
    this.switchTo(this.scheduler.choose(this.number, yields ? "yields" : "goes on"));
  }
}
