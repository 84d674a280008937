/**
 * The state of one schedule, and the choice of who goes next. Only the thread that holds the baton runs,
 * so all of it but the batons themselves is read and written plainly.
 *
 * A choice is a thread's number, or `TIME`: let the clock jump to the next deadline. Leaving a thread that
 * could go on is a preemption, and so is a jump while any thread could. That is the measure of CHESS, by
 * Musuvathi and Qadeer.
 */
import { CACHE_LINE_WORDS, sharedWords } from "../core/handle.ts";

/** Taken before any is replaced. */
export const real = {
  wait: Atomics.wait,
  notify: Atomics.notify,
  store: Atomics.store,
  load: Atomics.load,
  exchange: Atomics.exchange,
};

export const MAX_THREADS = 16;
export const TIME = MAX_THREADS;
/** Who holds the baton between schedules. */
export const CALLER = MAX_THREADS;
export const RESULT_BYTES = 2 ** 16;

/** A thread can go on, is in `Atomics.wait`, has returned to its event loop, or has finished. */
export type ThreadStatus = typeof RUNNABLE | typeof BLOCKED | typeof IDLE | typeof DONE;
export const RUNNABLE = 0;
export const BLOCKED = 1;
export const IDLE = 2;
export const DONE = 3;

/** How a schedule has ended, if it has. */
export type Ending =
  | typeof UNDER_WAY
  | typeof FINISHED
  | typeof THREW
  | typeof DEADLOCKED
  | typeof ENDLESS
  | typeof DIVERGED;
export const UNDER_WAY = 0;
export const FINISHED = 1;
export const THREW = 2;
export const DEADLOCKED = 3;
export const ENDLESS = 4;
export const DIVERGED = 5;

/** Counters. */
export const ENDING = 0;
export const STEPS = 1;
export const CHOICES = 2;
export const FIXED_CHOICES = 3;
/** Rises with each change of memory or of the clock. */
export const CHANGES = 4;
export const WAITERS = 5;
export const IS_TRACED = 6;
export const TRACE_LINES = 7;

const NO_BATON = 0;
const GO = 1;
const QUIT = 2;

export interface ScheduleMemory {
  readonly threads: number;
  readonly maxSteps: number;
  readonly counters: Int32Array;
  readonly batons: Int32Array;
  readonly status: Int32Array;
  /** For each thread: whether its blocking wait, and whether any async one, has been notified. */
  readonly notified: Int32Array;
  /** For each thread, the deadline of what it waits for. The clock comes last. */
  readonly times: Float64Array;
  /** For each choice: what was chosen, and as bits, what could have been, and what would have preempted. */
  readonly chosen: Int32Array;
  readonly options: Int32Array;
  readonly preempting: Int32Array;
  readonly waiters: Int32Array;
  readonly results: Uint8Array;
}

export function allocateSchedule(threads: number, maxSteps: number): ScheduleMemory {
  // A step may be followed by a second choice, when its thread blocks.
  const choices = 2 * maxSteps + 2 * threads;
  return {
    threads,
    maxSteps,
    counters: sharedWords(CACHE_LINE_WORDS),
    batons: sharedWords((CALLER + 1) * CACHE_LINE_WORDS),
    status: sharedWords(threads),
    notified: sharedWords(2 * threads),
    times: new Float64Array(new SharedArrayBuffer(8 * (threads + 1))),
    chosen: sharedWords(choices),
    options: sharedWords(choices),
    preempting: sharedWords(choices),
    waiters: sharedWords(4 * maxSteps),
    results: new Uint8Array(new SharedArrayBuffer(threads * RESULT_BYTES)),
  };
}

export class Scheduler {
  constructor(readonly memory: ScheduleMemory) {}

  get now(): number {
    return this.memory.times[this.memory.threads];
  }

  set now(time: number) {
    this.memory.times[this.memory.threads] = time;
  }

  /** Begins a schedule whose first `fixed` choices are those that `chosen` holds. */
  reset(fixed: number): void {
    const { counters, status, notified, times } = this.memory;
    for (const array of [counters, status, notified, times]) array.fill(0);
    counters[FIXED_CHOICES] = fixed;
  }

  /** Ends the schedule, and returns who gets the baton. */
  end(ending: Ending): number {
    this.memory.counters[ENDING] = ending;
    return CALLER;
  }

  /** Who goes after `current`. If it `yields`, that is anyone else who can. */
  choose(current: number, manner: "goes on" | "yields"): number {
    const { threads, counters, status, chosen, options, preempting } = this.memory;
    let enabled = 0;
    for (let thread = 0; thread < threads; thread++) {
      enabled |= Number(this.#isEnabled(thread)) << thread;
    }
    const sleeper = this.#nextToWake(enabled);
    const own = current === CALLER ? 0 : 1 << current;
    if (manner === "yields" && (enabled !== own || sleeper >= 0)) enabled &= ~own;
    const all = enabled | (sleeper >= 0 ? 1 << TIME : 0);
    if (all === 0) return this.end(status.every((each) => each === DONE) ? FINISHED : DEADLOCKED);

    let choice = enabled === 0 ? TIME : current % CALLER;
    // In turn, so that threads which yield to each other starve no third.
    while (!(all >> choice & 1)) choice = (choice + 1) % threads;
    if (all !== 1 << choice) {
      const index = counters[CHOICES]++;
      if (index < counters[FIXED_CHOICES]) choice = chosen[index];
      if (!(all >> choice & 1)) return this.end(DIVERGED);
      chosen[index] = choice;
      options[index] = all;
      preempting[index] = enabled & own ? all & ~own : enabled === 0 ? 0 : 1 << TIME;
    }
    if (choice !== TIME) return choice;
    this.now = this.memory.times[sleeper];
    counters[CHANGES]++;
    return sleeper;
  }

  pass(to: number): void {
    this.#hand(to, GO);
  }

  /** Makes every thread give up its schedule, and the exploration. */
  dismiss(): void {
    for (let thread = 0; thread < this.memory.threads; thread++) this.#hand(thread, QUIT);
  }

  /** Blocks until `holder` has the baton. False if it is dismissed, or the time runs out. */
  awaitBaton(holder: number, timeoutMs = Infinity): boolean {
    const { batons } = this.memory;
    const index = holder * CACHE_LINE_WORDS;
    // A notify can come after the baton that it announces has been taken, so a wake-up proves nothing.
    while (real.load(batons, index) === NO_BATON) {
      if (real.wait(batons, index, NO_BATON, timeoutMs) === "timed-out") return false;
    }
    return real.exchange(batons, index, NO_BATON) === GO;
  }

  #hand(to: number, what: number): void {
    real.store(this.memory.batons, to * CACHE_LINE_WORDS, what);
    real.notify(this.memory.batons, to * CACHE_LINE_WORDS);
  }

  #isEnabled(thread: number): boolean {
    const { status, notified, times } = this.memory;
    if (status[thread] === RUNNABLE || status[thread] === DONE) return status[thread] === RUNNABLE;
    return notified[2 * thread + Number(status[thread] === IDLE)] === 1 ||
      times[thread] <= this.now;
  }

  /** Of the threads that cannot go on, the one with the first deadline, or -1. */
  #nextToWake(enabled: number): number {
    const { threads, status, times } = this.memory;
    let first = -1;
    for (let thread = 0; thread < threads; thread++) {
      if (enabled >> thread & 1 || status[thread] === DONE || times[thread] === Infinity) continue;
      if (first < 0 || times[thread] < times[first]) first = thread;
    }
    return first;
  }
}
