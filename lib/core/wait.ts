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
import { MAX_INT32 } from "./check.ts";
import { checkCancelled, maxSleepMs } from "./context.ts";
import { LinkedList, type ListNode } from "./linked_list.ts";
import { loadWord } from "./load.ts";
import { spinWithBackoff } from "./spin.ts";
import { timedOut, type WaitLimits, watchLimits } from "./wait_options.ts";

/** An attempt's way to say "not now": try again when woken, or after `retryMs` at the latest. */
export class Blocked {
  static readonly untilWoken: Blocked = new this(Infinity);
  constructor(readonly retryMs: number) {}
}

/** Does the operation if it can be done at once. */
export type Attempt<T> = () => T | Blocked;

interface AsyncWaiter extends ListNode<AsyncWaiter> {
  readonly attempt: Attempt<unknown>;
  readonly resolve: (value: unknown) => void;
  readonly reject: (reason: unknown) => void;
  unwatch: (() => void) | undefined;
  /** Set if it gave up from within its own attempt, which may still succeed. */
  gaveUp: { reason: unknown } | undefined;
}

const SLEEPERS = 1;
const HUB_SLEEPERS = 2;
const FLAGS = SLEEPERS | HUB_SLEEPERS;
/** After this many wake-ups in a row that came before it could sleep, a waiter yields to the event loop. */
const MAX_RETRIES = 4;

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
  readonly #waiters = new LinkedList<AsyncWaiter>();
  #observers: Set<() => void> | undefined;
  /** The waiter whose attempt is running. Users' code in it may call back into this event count. */
  #attempting: AsyncWaiter | undefined;
  #armed = false;
  #timer: ReturnType<typeof setTimeout> | undefined;

  constructor(words: Int32Array, index: number, hub?: EventCount) {
    this.#words = words;
    this.#index = index;
    this.#hub = hub;
  }

  /** Whether async calls of this thread are waiting. */
  get hasAsyncWaiters(): boolean {
    return this.#waiters.first !== undefined;
  }

  /** Makes every waiter try again. With none asleep, this is one atomic load. */
  wake(): void {
    if ((loadWord(this.#words, this.#index) & FLAGS) !== 0) this.#wakeSleepers();
  }

  /** Blocks until `attempt` succeeds. `what` names the call in the timeout's message. */
  waitSync<T>(attempt: Attempt<T>, timeoutMs: number, what: string): T {
    const result = this.#block(attempt, timeoutMs, "cancellable");
    if (result instanceof Blocked) throw timedOut(what, timeoutMs);
    return result;
  }

  /** As `waitSync`, but running out of time returns the last `Blocked`, and cancelling does nothing. */
  waitUncancellable<T>(attempt: Attempt<T>, timeoutMs: number): T | Blocked {
    return this.#block(attempt, timeoutMs, "uncancellable");
  }

  /** Waits until `attempt` succeeds, behind the async calls that this thread made before. */
  wait<T>(attempt: Attempt<T>, limits: WaitLimits, what: string): Promise<T> {
    return new Promise<unknown>((resolve, reject) => {
      const isFirst = !this.hasAsyncWaiters;
      if (isFirst) {
        const result = attempt();
        if (!(result instanceof Blocked)) return resolve(result);
      }
      const waiter: AsyncWaiter = {
        attempt,
        resolve,
        reject,
        unwatch: undefined,
        gaveUp: undefined,
        previous: undefined,
        next: undefined,
      };
      this.#waiters.push(waiter);
      waiter.unwatch = watchLimits(limits, what, (reason) => this.#giveUp(waiter, reason));
      if (isFirst) this.#serveWaiters();
    }) as Promise<T>;
  }

  /** Calls `observer` after each wake-up from now on, until the function that it returns is called. */
  observe(observer: () => void): () => void {
    const observers = this.#observers ??= new Set();
    observers.add(observer);
    this.#armForObservers();
    return () => {
      observers.delete(observer);
      this.#disarmIfUnused();
    };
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
    mode: "cancellable" | "uncancellable",
  ): T | Blocked {
    let spun = Blocked.untilWoken as T | Blocked;
    spinWithBackoff(() => {
      spun = attempt();
      return !(spun instanceof Blocked) || timeoutMs === 0 || spun.retryMs === 0;
    });
    if (!(spun instanceof Blocked)) return spun;
    const began = performance.now();
    while (true) {
      // The flag before the attempt: a change that the attempt misses then finds the flag, and wakes us.
      const ticket = this.#announce();
      const result = attempt();
      if (!(result instanceof Blocked)) return result;
      const sleptMs = performance.now() - began;
      if (sleptMs >= timeoutMs) return result;
      const watchMs = mode === "cancellable" ? maxSleepMs(sleptMs) : Infinity;
      const sleepMs = Math.min(timeoutMs - sleptMs, result.retryMs, watchMs);
      Atomics.wait(this.#words, this.#index, ticket, sleepMs);
      if (mode === "cancellable") checkCancelled();
    }
  }

  #giveUp(waiter: AsyncWaiter, reason: unknown): void {
    if (this.#attempting === waiter) waiter.gaveUp = { reason };
    if (this.#attempting === waiter || !this.#waiters.has(waiter)) return;
    const wasFirst = this.#waiters.first === waiter;
    this.#remove(waiter);
    waiter.reject(reason);
    // Not at once: the next waiter may have the same signal, and must not take anything.
    if (wasFirst) queueMicrotask(() => this.#serveWaiters());
  }

  #remove(waiter: AsyncWaiter): void {
    waiter.unwatch?.();
    this.#waiters.remove(waiter);
  }

  /** Runs a waiter's attempt, and settles the waiter unless it has to go on waiting. */
  #try(waiter: AsyncWaiter): Blocked | undefined {
    this.#attempting = waiter;
    try {
      const result = waiter.attempt();
      if (!(result instanceof Blocked)) waiter.resolve(result);
      else if (waiter.gaveUp) waiter.reject(waiter.gaveUp.reason);
      else return result;
    } catch (error) {
      waiter.reject(error);
    } finally {
      this.#attempting = undefined;
    }
    this.#remove(waiter);
  }

  #serveWaiters(): void {
    if (this.#attempting !== undefined) return;
    if (this.#timer !== undefined) clearTimeout(this.#timer);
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
    this.#disarmIfUnused();
  }

  /** The timer also keeps the process alive, which a pending `waitAsync` does not. */
  #retryIn(delayMs: number): void {
    this.#timer = setTimeout(() => this.#serveWaiters(), Math.min(Math.ceil(delayMs), MAX_INT32));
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

  #armForObservers(): void {
    while (!this.#armed) this.#arm(this.#announce());
  }

  #onWake(): void {
    this.#armed = false;
    this.#serveWaiters();
    if (!this.#observers?.size) return;
    // Arm before the observers poll, or a change just after a poll would wake nobody.
    this.#armForObservers();
    for (const observer of [...this.#observers]) observer();
  }

  /** A pending `waitAsync` keeps this object and its memory for ever, and only a notify ends it. */
  #disarmIfUnused(): void {
    if (this.#armed && !this.hasAsyncWaiters && !this.#observers?.size) {
      Atomics.notify(this.#words, this.#index);
    }
  }
}
