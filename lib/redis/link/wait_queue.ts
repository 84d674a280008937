/**
 * An object's calls of one kind, in the order in which they were made. Those at the front go to Redis
 * together, so many calls in flight cost one round trip and one run of a script.
 */
import type { WaitLimits } from "../../core/waiting/call.ts";
import { UNLIMITED, watchLimits } from "../../core/waiting/wait_options.ts";
import { MAX_INT32 } from "../../support/check.ts";
import { LinkedList, type ListNode } from "../../support/linked_list.ts";
import { RedisError } from "../errors.ts";
import { closedError, Flight, WITHDRAWN } from "./link.ts";
import type { WakeUpSubscription } from "./wake_ups.ts";

const MAX_CONCURRENT = 1000;
/** How long a call that times out or is aborted still waits for a reply that is on its way. */
const REPLY_GRACE_MS = 300;

export interface PendingCall<Ask, Result> {
  readonly ask: Ask;
  /** It may have given up while Redis had it. */
  readonly isSettled: boolean;
  resolve(result: Result): void;
  reject(error: unknown): void;
}

/** Settles what it can of `calls`. If the first of the rest has to wait, it returns for how long at most. */
export type Serve<Ask, Result> = (
  calls: PendingCall<Ask, Result>[],
  flight: Flight,
) => Promise<number | void>;

export interface WaitQueueOptions {
  subscribe?: (listener: () => void) => Promise<WakeUpSubscription>;
  /** Whether a call that Redis may have run must not end as a mere timeout or abort, which means no effect. */
  hasLastingEffect?: boolean;
}

/** What must end, or be waited for, when its connection closes. */
export interface Closable {
  shutDown(): Promise<void>;
}

export interface Session {
  isClosed: boolean;
  /** Only those with work under way, so that an object that is no longer used can be collected. */
  readonly active: Set<Closable>;
}

class Waiter<Ask, Result> implements PendingCall<Ask, Result>, ListNode<Waiter<Ask, Result>> {
  previous: Waiter<Ask, Result> | undefined = undefined;
  next: Waiter<Ask, Result> | undefined = undefined;
  unwatch: (() => void) | undefined = undefined;
  isSent = false;
  /** Set if it gave up while it was with Redis, where it may still succeed. */
  gaveUp: { reason: unknown; timer: ReturnType<typeof setTimeout> } | undefined = undefined;
  isSettled = false;

  constructor(
    readonly waiters: LinkedList<Waiter<Ask, Result>>,
    readonly ask: Ask,
    readonly onResolve: (result: Result) => void,
    readonly onReject: (error: unknown) => void,
  ) {}

  resolve(result: Result): void {
    this.#leave();
    this.onResolve(result);
  }

  reject(error: unknown): void {
    this.#leave();
    this.onReject(error);
  }

  #leave(): void {
    if (this.isSettled) return;
    this.isSettled = true;
    this.unwatch?.();
    if (this.gaveUp !== undefined) clearTimeout(this.gaveUp.timer);
    if (this.waiters.has(this)) this.waiters.remove(this);
  }
}

export class WaitQueue<Ask, Result> implements Closable {
  readonly #session: Session;
  readonly #serve: Serve<Ask, Result>;
  readonly #options: WaitQueueOptions;
  #flight = new Flight();
  readonly #waiters = new LinkedList<Waiter<Ask, Result>>();
  #running: Promise<void> | undefined;
  /** Settles when the queue next sleeps, or is empty. */
  #paused: PromiseWithResolvers<void> | undefined;
  #isWoken = false;
  #endSleep: (() => void) | undefined;

  constructor(
    session: Session,
    serve: Serve<Ask, Result>,
    options: WaitQueueOptions = {},
  ) {
    this.#session = session;
    this.#serve = serve;
    this.#options = options;
  }

  add(ask: Ask, limits: WaitLimits = UNLIMITED, what = ""): Promise<Result> {
    if (this.#session.isClosed) return Promise.reject(closedError());
    return new Promise((resolve, reject) => {
      const waiter = new Waiter(this.#waiters, ask, resolve, reject);
      this.#waiters.push(waiter);
      if (limits !== UNLIMITED) {
        waiter.unwatch = watchLimits(limits, what, (reason) => this.#giveUp(waiter, reason));
      }
      this.#running ??= this.#run();
    });
  }

  /** Waits until each call so far has succeeded, or has been found to have to wait. */
  async paused(): Promise<void> {
    if (this.#running === undefined || this.#endSleep !== undefined) return;
    await (this.#paused ??= Promise.withResolvers()).promise;
  }

  /** Calls that need not wait still get their turn. */
  async shutDown(): Promise<void> {
    this.wake();
    await this.#running;
  }

  readonly wake = (): void => {
    this.#isWoken = true;
    this.#endSleep?.();
  };

  #giveUp(waiter: Waiter<Ask, Result>, reason: unknown): void {
    if (waiter.isSent) {
      // In two steps, so that a reply that came while this thread was blocked is read first.
      const lastLook = (): void =>
        void (waiter.gaveUp!.timer = setTimeout(() => this.#abandon(waiter), 10));
      return void (waiter.gaveUp ??= { reason, timer: setTimeout(lastLook, REPLY_GRACE_MS) });
    }
    // The next may ask for less.
    if (this.#waiters.first === waiter) this.wake();
    waiter.reject(reason);
  }

  /** Redis is down. A batch that has not gone out is withdrawn, and its other calls are sent anew. */
  #abandon(waiter: Waiter<Ask, Result>): void {
    const { reason } = waiter.gaveUp!;
    const { wasSent } = this.#flight;
    this.#flight.isWithdrawn = !wasSent;
    if (!wasSent || !this.#options.hasLastingEffect) return waiter.reject(reason);
    const error = new RedisError(
      "unreachable",
      "Redis had not answered when the call timed out or was aborted, so it may or may not take effect",
    );
    waiter.reject(Object.assign(error, { cause: reason }));
  }

  async #run(): Promise<void> {
    const { subscribe } = this.#options;
    this.#session.active.add(this);
    let subscription: WakeUpSubscription | undefined;
    while (true) {
      // Yield one microtask, so that calls made in the same tick join this batch.
      await undefined;
      if (this.#waiters.first === undefined) break;
      try {
        // Cleared before the request, so that a wake-up that overtakes the reply is not lost.
        this.#isWoken = false;
        const waitMs = await this.#serveFront();
        if (waitMs === undefined || this.#waiters.first === undefined) continue;
        if (this.#session.isClosed) throw closedError();
        if (subscribe === undefined || subscription?.isLost === false) {
          await this.#sleep(Math.min(waitMs, subscription?.maxSleepMs ?? Infinity));
        } else {
          // Retry without sleeping: a wake-up published before we subscribed was not delivered.
          subscription = await subscribe(this.wake);
        }
      } catch (error) {
        for (let waiter; (waiter = this.#waiters.first) !== undefined;) waiter.reject(error);
      }
    }
    subscription?.end();
    this.#running = undefined;
    this.#session.active.delete(this);
    this.#notePause();
  }

  async #serveFront(): Promise<number | void> {
    const front: Waiter<Ask, Result>[] = [];
    for (
      let waiter = this.#waiters.first;
      waiter && front.length < MAX_CONCURRENT;
      waiter = waiter.next
    ) {
      waiter.isSent = true;
      front.push(waiter);
    }
    const waitMs = await this.#serve(front, this.#flight = new Flight()).catch((error) => {
      if (error !== WITHDRAWN) throw error;
    });
    for (const waiter of front) {
      waiter.isSent = false;
      if (waiter.gaveUp && this.#waiters.has(waiter)) this.#giveUp(waiter, waiter.gaveUp.reason);
    }
    return waitMs;
  }

  async #sleep(waitMs: number): Promise<void> {
    if (this.#isWoken) return;
    const { promise, resolve } = Promise.withResolvers<void>();
    const timer = setTimeout(resolve, Math.min(Math.ceil(waitMs), MAX_INT32));
    this.#endSleep = resolve;
    this.#notePause();
    await promise;
    clearTimeout(timer);
    this.#endSleep = undefined;
  }

  #notePause(): void {
    this.#paused?.resolve();
    this.#paused = undefined;
  }
}
