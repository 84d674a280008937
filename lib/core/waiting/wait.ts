/**
 * Sleeping and waking, for every shared object that can make a caller wait: an event count, after Reed
 * and Kanodia.
 *
 * Layout: one int32. Bit 0 (`SLEEPERS`) says that someone may be asleep, bit 1 (`HUB_SLEEPERS`) that a
 * blocking select may be, and the bits above count wake-ups (the epoch).
 *
 * A waiter:
 * 1. sets its flag, and remembers the word (its ticket);
 * 2. attempts its operation once more;
 * 3. sleeps, but only if the word still equals the ticket.
 *
 * A waker:
 * 1. changes the state that attempts depend on, with an atomic write;
 * 2. calls `wake`, which advances the epoch and notifies, if a flag is set.
 *
 * Invariant: no wake-up is lost. Either the waiter's step 2 sees the change, or the waker's step 2 sees
 * the flag, and then the new epoch ends or prevents the sleep.
 *
 * A thread can block on only one word. So a blocking select sleeps on one further event count, the hub,
 * and each event count that has bit 1 set passes its wake-up on to its hub.
 */
import { MAX_INT32 } from "../../support/check.ts";
import { LinkedList, type ListNode } from "../../support/linked_list.ts";
import { hooks } from "../hooks.ts";
import type { Subject } from "../subject.ts";
import { cancellation, checkCancelled, currentTask, runAsTask } from "../task.ts";
import { loadWord } from "../thread.ts";
import { AsyncCall } from "./async_call.ts";
import type { WaitLimits } from "./call.ts";
import { BlockedCall, maxSleepMs } from "./pending.ts";
import { spinWithBackoff } from "./spin.ts";
import { cancelTimer, timedOut } from "./wait_options.ts";

/** An attempt's way to say "not now": try again when woken, or after `retryMs` at the latest. */
export class Blocked {
  static readonly untilWoken: Blocked = new this(Infinity);
  constructor(readonly retryMs: number) {}
}

/** Does the operation if it can be done at once. */
export type Attempt<T> = () => T | Blocked;

interface AsyncWaiter extends ListNode<AsyncWaiter> {
  readonly attempt: Attempt<unknown>;
  readonly call: AsyncCall;
}

const SLEEPERS = 1;
const HUB_SLEEPERS = 2;
const FLAGS = SLEEPERS | HUB_SLEEPERS;
/** After this many wake-ups in a row that came before it could sleep, a waiter yields to the event loop. */
const MAX_RETRIES = 4;
const RETRY_SOON = new Blocked(0);

/** Adds one to the wake-up count and clears both flags: the 1 carries through the set flag bits. */
function nextEpoch(word: number): number {
  return (word | FLAGS) + 1;
}

function isSameEpoch(a: number, b: number): boolean {
  return (a | FLAGS) === (b | FLAGS);
}

/**
 * A thread's async waiters are kept in a local wait queue, and only the first has an `Atomics.waitAsync`
 * pending. So ten thousand of them cost one wake-up, and they finish in the order of their calls.
 */
export class EventCount {
  readonly #words: Int32Array;
  readonly #index: number;
  readonly #hub: EventCount | undefined;
  /** What a wait here waits on, for reports. */
  readonly subjects: readonly Subject[];
  readonly #waiters = new LinkedList<AsyncWaiter>();
  /** Users' code in an attempt may call back into this event count. */
  #isServing = false;
  #armed = false;
  #timer: ReturnType<typeof setTimeout> | undefined;
  #timerMs = 0;

  constructor(
    words: Int32Array,
    index: number,
    subjects: readonly Subject[] = [],
    hub?: EventCount,
  ) {
    this.#words = words;
    this.#index = index;
    this.subjects = subjects;
    this.#hub = hub;
  }

  /** Whether async calls of this thread are waiting. */
  get hasAsyncWaiters(): boolean {
    return this.#waiters.first !== undefined;
  }

  /** The same event count, with a wait queue of its own. */
  withOwnQueue(): EventCount {
    return new EventCount(this.#words, this.#index, this.subjects, this.#hub);
  }

  /** Makes every waiter try again. With none asleep, this is one atomic load. */
  wake(): void {
    if ((loadWord(this.#words, this.#index) & FLAGS) !== 0) this.#wakeSleepers();
  }

  /** Blocks until `attempt` succeeds. `what` names the call in the timeout's message. */
  waitSync<T>(attempt: Attempt<T>, timeoutMs: number, what: string): T {
    const result = this.#block(attempt, timeoutMs, what, "cancellable");
    if (result instanceof Blocked) throw timedOut(what, timeoutMs);
    return result;
  }

  /** As `waitSync`, but running out of time returns the last `Blocked`, and cancelling does nothing. */
  waitUncancellable<T>(
    attempt: Attempt<T>,
    timeoutMs: number,
    what = "another thread",
  ): T | Blocked {
    return this.#block(attempt, timeoutMs, what, "uncancellable");
  }

  /** Waits until `attempt` succeeds, behind the async calls that this thread made before. */
  wait<T>(
    attempt: Attempt<T>,
    limits: WaitLimits,
    what: string,
    withdraw?: AsyncCall["withdraw"],
  ): Promise<T> {
    return new Promise<unknown>((resolve, reject) => {
      if (!this.hasAsyncWaiters) {
        const result = attempt();
        if (!(result instanceof Blocked)) return resolve(result);
      }
      const call = new AsyncCall(what, this.subjects, limits, { resolve, reject });
      call.withdraw = withdraw;
      this.enqueue(call, attempt);
    }) as Promise<T>;
  }

  /** Puts a call into the wait queue. One that is in several ends with the first attempt that succeeds. */
  enqueue(call: AsyncCall, attempt: Attempt<unknown>): void {
    const waiters = this.#waiters;
    const waiter: AsyncWaiter = { attempt, call, previous: undefined, next: undefined };
    waiters.push(waiter);
    call.onSettled.push(() => {
      const wasFirst = waiters.first === waiter;
      waiters.remove(waiter);
      if (!wasFirst || this.#isServing) return;
      // Not at once: the next waiter may have the same signal, and must not take anything.
      queueMicrotask(() => this.serveWaiters());
    });
    if (waiters.first === waiter) this.serveWaiters();
  }

  /** Lets this thread's async waiters try now, in order, up to the first that must go on waiting. */
  serveWaiters(): void {
    if (this.#isServing) return;
    if (this.#timer !== undefined) cancelTimer(this.#timer, this.#timerMs);
    this.#timer = undefined;
    let ticket: number | undefined;
    let retries = 0;
    for (let waiter; (waiter = this.#waiters.first) !== undefined;) {
      const blocked = this.#try(waiter);
      if (blocked === undefined) continue;
      if (ticket !== undefined && this.#arm(ticket)) return this.#retryIn(blocked.retryMs);
      if (blocked.retryMs === 0 || ++retries > MAX_RETRIES) return this.#retryIn(0);
      ticket = this.#announce();
    }
    // A pending `waitAsync` keeps this object and its memory for ever, and only a notify ends it.
    if (this.#armed) Atomics.notify(this.#words, this.#index);
  }

  /** Has the next wake-up passed on to the hub. Call it before each attempt that the hub sleeps on. */
  announceOnHub(): void {
    Atomics.or(this.#words, this.#index, HUB_SLEEPERS);
  }

  #wakeSleepers(): void {
    const words = this.#words;
    const index = this.#index;
    for (let seen = Atomics.load(words, index); (seen & FLAGS) !== 0;) {
      const found = Atomics.compareExchange(words, index, seen, nextEpoch(seen));
      if (found === seen) {
        // Wake every waiter: an aborted async wait cannot be withdrawn, nor can that of a terminated
        // worker, and either would swallow a single wake-up.
        if (seen & SLEEPERS) Atomics.notify(words, index);
        if (seen & HUB_SLEEPERS) this.#hub?.wake();
        return;
      }
      // If the epoch has moved, another thread is waking them. If only a flag was added, try again.
      if (!isSameEpoch(found, seen)) return;
      seen = found;
    }
  }

  #announce(): number {
    return Atomics.or(this.#words, this.#index, SLEEPERS) | SLEEPERS;
  }

  #block<T>(
    attempt: Attempt<T>,
    timeoutMs: number,
    what: string,
    mode: "cancellable" | "uncancellable",
  ): T | Blocked {
    let spun = Blocked.untilWoken as T | Blocked;
    spinWithBackoff(() => {
      spun = attempt();
      return !(spun instanceof Blocked) || timeoutMs === 0 || spun.retryMs === 0;
    });
    if (!(spun instanceof Blocked)) return spun;
    const began = performance.now();
    const cancellable = mode === "cancellable";
    let call: BlockedCall | undefined;
    try {
      while (true) {
        // The flag before the attempt: a change that the attempt misses then finds the flag, and wakes us.
        const ticket = this.#announce();
        const result = attempt();
        if (!(result instanceof Blocked)) return result;
        const sleptMs = performance.now() - began;
        if (sleptMs >= timeoutMs) return result;
        call ??= new BlockedCall(what, this.subjects, {
          signal: undefined,
          timeoutMs,
          cancellable,
        });
        call.willRetry = result.retryMs !== Infinity;
        const watchMs = Math.min(cancellable ? maxSleepMs(sleptMs) : Infinity, call.tick());
        const sleepMs = Math.min(timeoutMs - sleptMs, result.retryMs, watchMs);
        Atomics.wait(this.#words, this.#index, ticket, sleepMs);
        if (cancellable) checkCancelled();
      }
    } finally {
      call?.end();
    }
  }

  /** Runs a waiter's attempt, and settles its call unless it has to go on waiting. */
  #try({ attempt, call }: AsyncWaiter): Blocked | undefined {
    // A select whose attempt on another queue has led here.
    if (call.isAttempting) return RETRY_SOON;
    this.#isServing = true;
    // The word that cancels a task is written before the message that ends its waits is sent.
    if (call.limits.cancellable && call.task?.isCancelled) call.giveUp(cancellation());
    call.beginAttempt();
    try {
      if (call.isSettled) return undefined;
      // The wake-up may have come in another task, whose cancelling is nothing to this call.
      const result = call.task === currentTask() ? attempt() : runAsTask(call.task, attempt);
      if (result instanceof Blocked) {
        call.endAttempt();
        return call.isSettled ? undefined : result;
      }
      call.resolve(result);
    } catch (error) {
      call.reject(error);
    } finally {
      this.#isServing = false;
    }
  }

  #retryIn(delayMs: number): void {
    if (delayMs === Infinity) return;
    this.#timerMs = Math.min(Math.ceil(delayMs), MAX_INT32);
    this.#timer = setTimeout(() => this.serveWaiters(), this.#timerMs);
    hooks.willRetry?.(this.subjects, this.#timer);
  }

  /** Arranges for `#onWake` to run at the next wake-up. Returns false if it has come already. */
  #arm(ticket: number): boolean {
    // A wait that is still armed serves as well: it ends with the next wake-up, or has just ended.
    if (this.#armed) return true;
    const wait = Atomics.waitAsync(this.#words, this.#index, ticket);
    if (!wait.async) return false;
    this.#armed = true;
    wait.value.then(() => this.#onWake());
    return true;
  }

  #onWake(): void {
    this.#armed = false;
    this.serveWaiters();
  }
}
