/** One explored thread: its `Atomics`, timers and event loop, all under the scheduler. */
import { MAX_INT32 } from "../core/check.ts";
import { context } from "../core/context.ts";
import { nextTurn } from "../core/event_loop.ts";
import * as schedule from "./scheduler.ts";
import { replace } from "./virtual_clock.ts";
import { Waiters } from "./waiters.ts";

type Words = Int32Array<SharedArrayBuffer>;
type Operation = (words: Words, index: number, ...operands: number[]) => number;

/** Unwinds a thread whose schedule has been given up. */
export const DISMISSED: unique symbol = Symbol("dismissed");

const OPERATIONS = [
  "load",
  "store",
  "add",
  "sub",
  "and",
  "or",
  "xor",
  "exchange",
  "compareExchange",
] as const;
/** A thread that has made one call this often, with nothing changed meanwhile, is spinning: no more choices. */
const SPINNING = 8;
/** After this many such calls, or this many steps of any kind in a row, it lets the others run. */
const MAX_SPIN = 64;
const MAX_CONSECUTIVE_STEPS = 2000;
/** What reading the clock takes, so that a loop which watches it ends. */
const TICK_MS = 1e-3;
/** Places of one buffer, which keeps each place a single word. */
const PLACES = 2 ** 22;

/** A timer, or a pending `waitAsync`. */
interface Pending {
  deadline: number;
  readonly waiter?: number;
  fire(how: "ok" | "timed-out"): void;
}

export class VirtualThread {
  /** The buffers that threads share, by number. */
  buffers: Map<ArrayBufferLike, number> = new Map();
  /** Gets each step in words, when the schedule is traced. */
  trace: ((step: string) => void) | undefined;
  readonly #number: number;
  readonly #scheduler: schedule.Scheduler;
  readonly #memory: schedule.ScheduleMemory;
  readonly #waiters: Waiters;
  readonly #pending = new Map<number, Pending>();
  readonly #repeats = new Map<string, number>();
  #changesSeen = 0;
  #run = 0;
  #lastTimer = 0;
  #isDismissed = false;

  constructor(number: number, scheduler: schedule.Scheduler) {
    this.#number = number;
    this.#scheduler = scheduler;
    this.#memory = scheduler.memory;
    this.#waiters = new Waiters(scheduler.memory);
  }

  readonly now = (): number => this.#scheduler.now += TICK_MS;

  install(undo: DisposableStack): void {
    for (const name of OPERATIONS) {
      replace(undo, Atomics, name, this.#scheduled(name, Atomics[name] as Operation));
    }
    replace(undo, Atomics, "wait", this.#wait);
    replace(undo, Atomics, "waitAsync", this.#waitAsync);
    replace(undo, Atomics, "notify", this.#notify);
    replace(undo, Atomics, "pause", () => {});
    // One thread runs at a time, so code that spins only where that pays does not.
    replace(undo, context, "usesPlainLoads", false);
    replace(undo, context, "isExplored", true);
    replace(undo, navigator, "hardwareConcurrency", 1);
    replace(undo, globalThis, "setTimeout", this.#setTimeout);
    replace(undo, globalThis, "setInterval", this.#setInterval);
    for (const name of ["clearTimeout", "clearInterval"]) {
      replace(undo, globalThis, name, (id: number) => this.#pending.delete(id));
    }
    replace(undo, Deno, "unrefTimer", () => {});
    replace(undo, AbortSignal, "timeout", (ms: number) => {
      const controller = new AbortController();
      this.#setTimeout(
        () => controller.abort(new DOMException("the signal timed out", "TimeoutError")),
        ms,
      );
      return controller.signal;
    });
  }

  /** Runs `body` and this thread's event loop until it settles. Whatever is still pending then never fires. */
  async run(body: () => unknown): Promise<unknown> {
    this.#pending.clear();
    this.#repeats.clear();
    this.#run = 0;
    let isSettled = false;
    const result = Promise.try(body);
    result.catch(() => {}).then(() => isSettled = true);
    while (true) {
      await new Promise<void>(nextTurn);
      if (isSettled) return result;
      this.#count();
      this.#idle();
    }
  }

  #idle(): void {
    const pending = this.#pending;
    const { notified } = this.#memory;
    const isNotified = ({ waiter }: Pending): boolean =>
      waiter !== undefined && this.#waiters.isNotified(waiter);
    notified[2 * this.#number + 1] = Number(pending.values().some(isNotified));
    if (this.trace && !notified[2 * this.#number + 1]) this.trace("awaits");
    this.#block(schedule.IDLE, Math.min(...pending.values().map(({ deadline }) => deadline)));
    const [id, next] = [...pending].find(([, each]) => isNotified(each)) ??
      [...pending].reduce((a, b) => b[1].deadline < a[1].deadline ? b : a);
    const how = isNotified(next) ? "ok" : "timed-out";
    this.trace?.(how === "ok" ? "is woken" : "reaches the time of a timer");
    pending.delete(id);
    if (next.waiter !== undefined) this.#waiters.remove(next.waiter);
    next.fire(how);
  }

  #block(status: schedule.ThreadStatus, deadline: number): void {
    this.#memory.status[this.#number] = status;
    this.#memory.times[this.#number] = deadline;
    this.#switchTo(
      this.#scheduler.choose(
        this.#number,
        this.#run > MAX_CONSECUTIVE_STEPS ? "yields" : "goes on",
      ),
    );
    this.#memory.status[this.#number] = schedule.RUNNABLE;
  }

  #switchTo(next: number): void {
    if (next === this.#number) return;
    this.#run = 0;
    this.#scheduler.pass(next);
    this.#isDismissed = !this.#scheduler.awaitBaton(this.#number);
    if (this.#isDismissed) throw DISMISSED;
  }

  #count(): void {
    if (this.#isDismissed) throw DISMISSED;
    this.#run++;
    if (++this.#memory.counters[schedule.STEPS] >= this.#memory.maxSteps) {
      this.#switchTo(this.#scheduler.end(schedule.ENDLESS));
    }
  }

  /** The point of choice before a call. */
  #step(name: string, place: number): void {
    this.#count();
    const changes = this.#memory.counters[schedule.CHANGES];
    const key = name + place;
    if (changes !== this.#changesSeen) this.#repeats.clear();
    this.#changesSeen = changes;
    const repeats = this.#repeats.get(key) ?? 0;
    this.#repeats.set(key, repeats + 1);
    const yields = (repeats > 0 && repeats % MAX_SPIN === 0) || this.#run > MAX_CONSECUTIVE_STEPS;
    if (yields || repeats < SPINNING) {
      this.#switchTo(this.#scheduler.choose(this.#number, yields ? "yields" : "goes on"));
    }
  }

  #placeOf({ buffer, byteOffset, BYTES_PER_ELEMENT }: Words, index: number): number {
    // A buffer that this thread made gets a number that no other thread gives out.
    if (!this.buffers.has(buffer)) {
      this.buffers.set(
        buffer,
        -1 - this.#number - schedule.MAX_THREADS * (this.buffers.size % 31),
      );
    }
    return this.buffers.get(buffer)! * PLACES +
      ((byteOffset + index * BYTES_PER_ELEMENT) >> 2) % PLACES;
  }

  #scheduled(name: string, operation: Operation): Operation {
    return (words, index, ...operands) => {
      this.#step(name, this.#placeOf(words, index));
      const before = words[index];
      const result = operation(words, index, ...operands);
      if (words[index] !== before) this.#memory.counters[schedule.CHANGES]++;
      this.trace?.(
        `Atomics.${name}(${[`[${index}]`, ...operands].join(", ")})${
          name === "store" ? "" : ` finds ${before}`
        }`,
      );
      return result;
    };
  }

  #deadlineIn(ms: number | undefined): number {
    return ms === undefined || Number.isNaN(ms) ? Infinity : this.#scheduler.now + Math.max(0, ms);
  }

  readonly #wait = (words: Words, index: number, value: number, timeoutMs?: number): string => {
    const place = this.#placeOf(words, index);
    this.#step("wait", place);
    const isEqual = schedule.real.wait(words, index, value, 0) !== "not-equal";
    this.trace?.(
      `Atomics.wait([${index}], ${value}) ${isEqual ? "sleeps" : `finds ${words[index]}`}`,
    );
    if (!isEqual) return "not-equal";
    const waiter = this.#waiters.add(place, this.#number, "blocking");
    this.#memory.notified[2 * this.#number] = 0;
    this.#block(schedule.BLOCKED, this.#deadlineIn(timeoutMs));
    const how = this.#waiters.isNotified(waiter) ? "ok" : "timed-out";
    this.#waiters.remove(waiter);
    this.trace?.(how === "ok" ? "is woken" : "times out");
    return how;
  };

  readonly #waitAsync = (
    words: Words,
    index: number,
    value: number,
    timeoutMs?: number,
  ): unknown => {
    const place = this.#placeOf(words, index);
    this.#step("waitAsync", place);
    const isEqual = schedule.real.wait(words, index, value, 0) !== "not-equal";
    this.trace?.(
      `Atomics.waitAsync([${index}], ${value}) ${isEqual ? "waits" : `finds ${words[index]}`}`,
    );
    if (!isEqual || timeoutMs! <= 0) {
      return { async: false, value: isEqual ? "timed-out" : "not-equal" };
    }
    const { promise, resolve } = Promise.withResolvers();
    const waiter = this.#waiters.add(place, this.#number, "async");
    this.#pending.set(++this.#lastTimer, {
      deadline: this.#deadlineIn(timeoutMs),
      waiter,
      fire: resolve,
    });
    return { async: true, value: promise };
  };

  readonly #notify = (words: Words, index: number, count = Infinity): number => {
    const place = this.#placeOf(words, index);
    this.#step("notify", place);
    const woken = this.#waiters.notify(place, count);
    this.trace?.(`Atomics.notify([${index}]) wakes ${woken}`);
    return woken;
  };

  readonly #setTimeout = (
    callback: (...args: unknown[]) => void,
    ms = 0,
    ...args: unknown[]
  ): number => {
    // The longest timer only keeps a process alive. Firing it would hide a lost wake-up.
    const deadline = ms >= MAX_INT32 ? Infinity : this.#deadlineIn(ms);
    this.#pending.set(++this.#lastTimer, { deadline, fire: () => callback(...args) });
    return this.#lastTimer;
  };

  readonly #setInterval = (callback: () => void, ms = 0): number => {
    const id = ++this.#lastTimer;
    const fire = (): void => {
      this.#pending.set(id, { deadline: this.#deadlineIn(Math.max(1, ms)), fire });
      callback();
    };
    this.#pending.set(id, { deadline: this.#deadlineIn(ms), fire });
    return id;
  };
}
