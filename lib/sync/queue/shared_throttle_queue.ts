/**
 * Beside the queue lies a timed state: the limit, the period that has been counted and its pops, the last
 * period for which a limit function has answered, and the token of the thread that has that function
 * (0 for none). Pops happen under that state's lock.
 */
import { brand } from "../../core/brand.ts";
import {
  AdoptedState,
  adoptOrCreate,
  attachHandle,
  type Handle,
  newHandle,
  subjectOf,
} from "../../core/handle.ts";
import { checkCancelled } from "../../core/task.ts";
import { thisThread } from "../../core/thread.ts";
import { Blocked } from "../../core/waiting/wait.ts";
import type { Codec, Stored } from "../../send/codec/codec.ts";
import {
  checkBound,
  checkFunction,
  checkOptions,
  checkPositive,
  MAX_INT32,
  throwRangeError,
} from "../../support/check.ts";
import { type TimedMemory, TimedState } from "../locks/timed_state.ts";
import {
  allocateQueue,
  QUEUE_OPTIONS,
  type QueueState,
  type ThrottleQueueOptions,
} from "./options.ts";
import { channelOf, Queue, subclasses } from "./shared_queue.ts";

const THROTTLE_LIMIT = 0;
const THROTTLE_PERIOD = 1;
const THROTTLE_POPS = 2;
const THROTTLE_ANSWERED = 3;
const THROTTLE_ASKER = 4;
const MAX_ANSWER_MS = 100;

interface ThrottleState extends QueueState {
  readonly timed: TimedMemory;
  readonly periodMs: number;
}

function allocateThrottle<T>(options: ThrottleQueueOptions<T>): ThrottleState {
  checkOptions(options, ["limit", "periodMs", "onError", ...QUEUE_OPTIONS]);
  const { limit: _limit, periodMs = 4000, onError = console.error, ...queueOptions } = options;
  checkFunction("onError", onError);
  checkPositive("periodMs", periodMs);
  if (options.capacity === 0) throwRangeError("the capacity of a ThrottleQueue", "at least 1", 0);
  return {
    ...allocateQueue(queueOptions),
    periodMs,
    timed: TimedState.allocate(THROTTLE_ASKER + 1),
  };
}

/** `throttle_queue.ts` describes each member. */
export class ThrottleQueue<T = unknown> extends Queue<T> {
  static {
    brand(this, "ThrottleQueue");
    subclasses.set("ThrottleQueue", this);
  }

  override readonly handle: Handle<string, T>;
  readonly #timed: TimedState;
  readonly #periodMs: number;
  readonly #onError: (error: unknown) => void;
  readonly #token = thisThread.id * 2 ** 23 + ++thisThread.idCount % 2 ** 23;
  #ask: (() => number) | undefined;
  /** The limit function may itself pop. */
  #isAsking = false;
  #timer: ReturnType<typeof setTimeout> | undefined;

  constructor(options: ThrottleQueueOptions<T>);
  constructor(options: ThrottleQueueOptions<T>, codec?: Codec<T>) {
    const state = adoptOrCreate(options, () => allocateThrottle(options));
    const own = typeof options.codec === "object" ? options.codec : codec;
    const subject = subjectOf("ThrottleQueue", options);
    super(...[new AdoptedState(state, subject), own] as unknown as []);
    this.handle = newHandle("ThrottleQueue", state, subject);
    this.#timed = new TimedState(state.timed);
    this.#periodMs = state.periodMs;
    this.#onError = options.onError ?? console.error;
    channelOf(this).gate = (max, take) => this.#takeAllowed(max, take);
    if (!(options instanceof AdoptedState)) this.setLimit(options.limit);
  }

  static override from<T = unknown>(
    handle: Handle<string, T> | Handle<string, unknown>,
    codec?: Codec<T>,
  ): ThrottleQueue<T> {
    return attachHandle(this<T>, "ThrottleQueue", handle, codec);
  }

  get limit(): number {
    checkCancelled();
    return this.#timed.with(() => this.#timed.cells[THROTTLE_LIMIT]);
  }

  setLimit(limit: number | (() => number)): void {
    const ask = typeof limit === "function" ? limit : undefined;
    const { cells } = this.#timed;
    const value = checkBound("limit", ask ? ask() : limit, 0);
    checkCancelled();
    this.#ask = ask;
    this.#timed.with((now) => {
      cells[THROTTLE_LIMIT] = value;
      cells[THROTTLE_ANSWERED] = Math.floor(now / this.#periodMs);
      cells[THROTTLE_ASKER] = ask ? this.#token : 0;
    });
    channelOf(this).items.wake();
    this.#tick();
  }

  override close(): void {
    super.close();
    clearTimeout(this.#timer);
  }

  /** Items are decoded afterwards, so that no user's code runs under the lock. */
  #takeAllowed(max: number, take: (maxCount: number) => Stored[] | Blocked): Stored[] | Blocked {
    this.#refresh();
    const { cells } = this.#timed;
    const { ring, items } = channelOf(this);
    return this.#timed.with((now) => {
      // Closed before length, or a push and a close between the two would pass for the end.
      const closed = ring.closed;
      if (ring.length === 0) return closed ? [] : Blocked.untilWoken;
      const allowed = this.#allowance(now);
      if (allowed instanceof Blocked) return allowed;
      const stored = take(Math.min(max, allowed));
      if (!(stored instanceof Blocked)) cells[THROTTLE_POPS] += stored.length;
      // Consumers that sleep until the next period must learn that nothing more will come.
      if (ring.closed && ring.length === 0) items.wake();
      return stored;
    });
  }

  #allowance(now: number): number | Blocked {
    const { cells } = this.#timed;
    const periodMs = this.#periodMs;
    const period = Math.floor(now / periodMs);
    const passedMs = now - period * periodMs;
    if (cells[THROTTLE_PERIOD] !== period) cells[THROTTLE_POPS] = 0;
    cells[THROTTLE_PERIOD] = period;
    const asked = cells[THROTTLE_ASKER] !== 0;
    if (asked && cells[THROTTLE_ANSWERED] < period && !this.closed) {
      const graceMs = Math.min(periodMs / 4, MAX_ANSWER_MS) - passedMs;
      if (graceMs > 0) return new Blocked(graceMs);
    }
    const left = cells[THROTTLE_LIMIT] - cells[THROTTLE_POPS];
    if (left > 0) return left;
    return cells[THROTTLE_LIMIT] === 0 && !asked
      ? Blocked.untilWoken
      : new Blocked(periodMs - passedMs);
  }

  /** Asks the limit function, if this thread has it and it has not answered for this period. */
  #refresh(): void {
    if (this.#ask === undefined || this.#isAsking) return;
    const timed = this.#timed;
    const { cells } = timed;
    const period = timed.with((now) => {
      if (cells[THROTTLE_ASKER] !== this.#token) this.#ask = undefined;
      return Math.floor(now / this.#periodMs);
    });
    const ask = this.#ask as (() => number) | undefined;
    if (ask === undefined || cells[THROTTLE_ANSWERED] >= period) return;
    let limit: number | undefined;
    this.#isAsking = true;
    try {
      limit = checkBound("the result of the limit function", ask(), 0);
    } catch (error) {
      Promise.resolve().then(() => this.#onError(error)).catch(console.error);
    } finally {
      this.#isAsking = false;
    }
    timed.with(() => {
      if (cells[THROTTLE_ASKER] !== this.#token) return;
      cells[THROTTLE_LIMIT] = limit ?? cells[THROTTLE_LIMIT];
      cells[THROTTLE_ANSWERED] = period;
    });
    channelOf(this).items.wake();
  }

  /** Keeps the limit fresh for other threads, on a timer that does not keep the process alive. */
  #tick(): void {
    clearTimeout(this.#timer);
    if (!this.closed) this.#refresh();
    if (this.closed || this.#ask === undefined) return;
    const leftMs = this.#timed.with((now) => this.#periodMs - now % this.#periodMs);
    this.#timer = setTimeout(() => this.#tick(), Math.min(Math.ceil(leftMs), MAX_INT32));
    Deno.unrefTimer(this.#timer);
  }
}
