/**
 * The state of one schedule, and the choice of who goes next. Only the thread that holds the baton runs,
 * so all of it but the batons themselves is read and written plainly.
 *
 * A choice is among threads, or among values. Choosing a thread that sleeps lets the clock jump to its deadline.
 * Some options are costly, and a search has a bound on how many of those a schedule may take. To leave a thread
 * that could go on is one, which is the preemption of CHESS, by Musuvathi and Qadeer. To end a sleep while
 * something else could happen first is another.
 */
import { CACHE_LINE_WORDS, sharedWords } from "../core/memory.ts";

/** Taken before any is replaced. */
export const real = {
  wait: Atomics.wait,
  notify: Atomics.notify,
  store: Atomics.store,
  load: Atomics.load,
  exchange: Atomics.exchange,
};

/** With those that they start. A schedule has a letter for each. */
export const MAX_THREADS = 26;
/** Who holds the baton between schedules. */
export const CALLER = MAX_THREADS;
export const RESULT_BYTES = 2 ** 16;

/**
 * A thread can go on, is in `Atomics.wait`, has returned to its event loop, is in a loop that only another's
 * write can end, or has finished.
 */
export type ThreadStatus =
  | typeof RUNNABLE
  | typeof BLOCKED
  | typeof IDLE
  | typeof SPINNING
  | typeof DONE;
export const RUNNABLE = 0;
export const BLOCKED = 1;
export const IDLE = 2;
export const SPINNING = 3;
export const DONE = 4;

/** How a schedule has ended, if it has. */
export type Ending = 0 | 1 | 2 | 3 | 4 | 5 | 6;
export const UNDER_WAY = 0;
export const FINISHED = 1;
export const THREW = 2;
export const DEADLOCKED = 3;
export const ENDLESS = 4;
export const DIVERGED = 5;
/** A thread has done something that cannot be followed. */
export const REFUSED = 6;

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
export const THREADS = 8;
export const EVENTS = 9;
/** How many messages the threads have sent each other, and the thread that waits for the last to be passed on. */
export const MAILS = 10;
export const MAIL_SENDER = 11;
/** Whether something was learned of a loop or a word, so that this schedule had other choices than later ones will. */
export const HAS_LEARNED = 12;
/** See `gaps.ts`. */
export const GAPS = 13;
/** Rises while a thread is busy with no step. */
export const SIGNS_OF_LIFE = 14;
/** Whether a watched array has been looked at as an object, which may tell it from a real one. */
export const WAS_INSPECTED = 15;
/** As bits: the threads whose functions have ended, and that wait for what those left behind. */
export const LINGERING = 16;
/** How often in a row the clock has jumped only for a waiter to look at its lock again. */
const IDLE_POLLS = 17;
/**
 * A waiter behind another's claim on a lock keeps asking whether that one is alive. Two polls remove a dead claim, so
 * after this many for each thread, further ones would change nothing, and the clock jumps past them.
 */
const POLLS_A_THREAD = 3;

const NO_BATON = 0;
export const GO = 1;
export const QUIT = 2;
/** Asks a waiting thread to say what it waits for. */
export const DESCRIBE = 3;

/** How a word of the user's has been touched. */
export const ATOMICALLY = 1;
export const PLAINLY = 2;

export const EVENT_FIELDS = 4;
const MAX_EVENTS = 2 ** 21;
export const MAX_LOOPS = 1024;

export interface ScheduleMemory {
  /** Those that `explore` was given. */
  readonly threads: number;
  readonly maxSteps: number;
  readonly counters: Int32Array;
  readonly batons: Int32Array;
  readonly status: Int32Array;
  /** For each thread: whether its blocking wait, and whether any async one, has been notified. */
  readonly notified: Int32Array;
  /** For each spinning thread, the count of changes that it has seen. */
  readonly changesSeen: Int32Array;
  /** For each thread, the deadline of what it waits for. The clock comes last. */
  readonly times: Float64Array;
  /** The same, if it did not poll a lock. */
  readonly timesBesidesPolls: Float64Array;
  /** For each choice: what was chosen; as bits, what could have been, and what is costly; and the events before. */
  readonly chosen: Int32Array;
  readonly options: Int32Array;
  readonly costly: Int32Array;
  readonly eventsBefore: Int32Array;
  /** See `events.ts`. */
  readonly events: Float64Array;
  readonly waiters: Float64Array;
  readonly results: Uint8Array;
  /** What is known of loops that repeat a step: see `thread/spin_rule.ts`. It outlasts a schedule. */
  readonly loops: Int32Array;
  /** By a hash of a word's place: how the user's code has touched it, in any schedule. */
  readonly uses: Uint8Array;
}

export function allocateSchedule(threads: number, maxSteps: number): ScheduleMemory {
  // A step may be followed by a second choice, when its thread blocks.
  const choices = 2 * maxSteps + 2 * MAX_THREADS;
  const floats = (count: number): Float64Array =>
    new Float64Array(new SharedArrayBuffer(8 * count));
  return {
    threads,
    maxSteps,
    counters: sharedWords(2 * CACHE_LINE_WORDS),
    batons: sharedWords((CALLER + 1) * CACHE_LINE_WORDS),
    status: sharedWords(MAX_THREADS),
    notified: sharedWords(2 * MAX_THREADS),
    changesSeen: sharedWords(MAX_THREADS),
    times: floats(MAX_THREADS + 1),
    timesBesidesPolls: floats(MAX_THREADS),
    chosen: sharedWords(choices),
    options: sharedWords(choices),
    costly: sharedWords(choices),
    eventsBefore: sharedWords(choices),
    events: floats(EVENT_FIELDS * (MAX_EVENTS + 8 * maxSteps)),
    waiters: floats(4 * maxSteps),
    results: new Uint8Array(new SharedArrayBuffer(threads * RESULT_BYTES)),
    loops: sharedWords(2 * MAX_LOOPS),
    uses: new Uint8Array(new SharedArrayBuffer(1_000_003)),
  };
}

export class Scheduler {
  constructor(readonly memory: ScheduleMemory) {}

  get now(): number {
    return this.memory.times[MAX_THREADS];
  }

  set now(time: number) {
    this.memory.times[MAX_THREADS] = time;
  }

  /** Begins a schedule whose first `fixed` choices are those that `chosen` holds. */
  reset(fixed: number): void {
    const { counters, status, notified, times, threads } = this.memory;
    for (const array of [counters, status, notified, times]) array.fill(0);
    counters[FIXED_CHOICES] = fixed;
    counters[THREADS] = threads;
  }

  /** Ends the schedule, and returns who gets the baton. */
  end(ending: Ending): number {
    this.memory.counters[ENDING] = ending;
    return CALLER;
  }

  /** Records a choice among the bits of `options`. It is -1 if a replay asks for one that is not there. */
  pick(options: number, costly: number, usual: number): number {
    if (options === 1 << usual) return usual;
    const { counters, chosen } = this.memory;
    const index = counters[CHOICES]++;
    if (index >= counters[FIXED_CHOICES]) chosen[index] = usual;
    this.memory.options[index] = options;
    this.memory.costly[index] = costly;
    this.memory.eventsBefore[index] = counters[EVENTS];
    return options >> chosen[index] & 1 ? chosen[index] : -1;
  }

  /** Who goes after `current`. If it `yields`, that is anyone else who can, and to go on is costly. */
  choose(current: number, manner: "goes on" | "yields"): number {
    const { counters, status, timesBesidesPolls } = this.memory;
    const threads = counters[THREADS];
    const arePollsIdle = counters[IDLE_POLLS] > POLLS_A_THREAD * threads;
    const times = arePollsIdle ? timesBesidesPolls : this.memory.times;
    let enabled = 0;
    let sleeping = 0;
    let firstDeadline = Infinity;
    for (let thread = 0; thread < threads; thread++) {
      if (this.#isEnabled(thread)) enabled |= 1 << thread;
      else if (status[thread] !== DONE && times[thread] !== Infinity) {
        sleeping |= 1 << thread;
        firstDeadline = Math.min(firstDeadline, times[thread]);
      }
    }
    const all = enabled | sleeping;
    if (all === 0) return this.#endOrDismiss();
    const own = enabled & 1 << current;
    let free = manner === "yields" && all !== own ? enabled & ~own : own || enabled;
    const isAllAsleep = free === 0;
    for (let thread = 0; isAllAsleep && thread < threads; thread++) {
      if (sleeping >> thread & 1 && times[thread] === firstDeadline) free |= 1 << thread;
    }
    // In turn, so that threads which yield to each other starve no third.
    let usual = current % CALLER;
    while (!(free >> usual & 1)) usual = (usual + 1) % threads;
    const choice = this.pick(all, all & ~free, usual);
    if (choice < 0) return this.end(DIVERGED);
    if ((sleeping >> choice & 1) === 0) return choice;
    if (times[choice] === timesBesidesPolls[choice]) this.noteProgress();
    else if (isAllAsleep) counters[IDLE_POLLS]++;
    this.advance(times[choice]);
    return choice;
  }

  /** Something has happened that may let a poll succeed. */
  noteProgress(): void {
    this.memory.counters[IDLE_POLLS] = 0;
  }

  /** When nothing can happen any more. A thread that only lingers is woken to no event, and so finishes. */
  #endOrDismiss(): number {
    const { counters, status } = this.memory;
    const left = [...status.subarray(0, counters[THREADS]).keys()].filter((each) =>
      status[each] !== DONE
    );
    if (left.length === 0) return this.end(FINISHED);
    return left.every((each) => counters[LINGERING] >> each & 1 && status[each] === IDLE)
      ? left[0]
      : this.end(DEADLOCKED);
  }

  advance(time: number): void {
    if (time <= this.now) return;
    this.now = time;
    this.memory.counters[CHANGES]++;
  }

  pass(to: number, what: number = GO): void {
    real.store(this.memory.batons, to * CACHE_LINE_WORDS, what);
    real.notify(this.memory.batons, to * CACHE_LINE_WORDS);
  }

  /** Blocks until `holder` is handed something, and returns what, or 0 if the time runs out. */
  awaitBaton(holder: number, timeoutMs = Infinity): number {
    const { batons } = this.memory;
    const index = holder * CACHE_LINE_WORDS;
    // A notify can come after the baton that it announces has been taken, so a wake-up proves nothing.
    while (real.load(batons, index) === NO_BATON) {
      if (real.wait(batons, index, NO_BATON, timeoutMs) === "timed-out") return NO_BATON;
    }
    return real.exchange(batons, index, NO_BATON);
  }

  #isEnabled(thread: number): boolean {
    const { status, notified, times, changesSeen, counters } = this.memory;
    if (status[thread] === RUNNABLE || status[thread] === DONE) return status[thread] === RUNNABLE;
    if (status[thread] === SPINNING) return changesSeen[thread] !== counters[CHANGES];
    return notified[2 * thread + Number(status[thread] === IDLE)] === 1 ||
      times[thread] <= this.now;
  }
}
