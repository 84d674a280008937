/**
 * A counting semaphore. It is the whole mechanism of `Mutex`, `RwLock` and `Semaphore`, and with one
 * permit it is the lock inside queues, limiters and the event bus.
 *
 * Layout, in int32 words: the claim (its owner's ticket or 0, and the time of a challenge or 0, changed
 * together as one int64), the number of free permits, the event count, the last ticket given out, and for
 * reports, the id of the thread that holds a user's lock alone, its `lockSerial` then, and whether one thread has
 * ever released another's hold.
 *
 * Invariant: permits change hands only by a compare-and-swap on the free count, which never goes below 0.
 * The claim decides only who may try, so a stale view of it costs fairness and never exclusion.
 *
 * Fairness. Normally any caller may take free permits ahead of the waiters (barging), which is fast but
 * can starve them. So a waiter reserves the next permits by storing its ticket in the claim word: an async
 * waiter at once, a blocked thread after `PATIENCE_MS`. While the word is set, only that waiter may
 * acquire. An older ticket replaces a younger one.
 *
 * Dead waiters. A thread can be terminated while it holds the claim, so the claim can expire:
 *
 * 1. A caller finds enough permits, but another's claim. It stores the time beside the ticket (a
 *    "challenge"), and wakes the waiters.
 * 2. If the claim's owner is alive, its next attempt clears that time.
 * 3. If the time is still there after `CLAIM_GRACE_MS`, the caller removes the claim. An owner that was
 *    only slow keeps its ticket, and so claims again as the oldest.
 */
import { requireStackRoom } from "../../support/stack_room.ts";
import { sharedWords } from "../memory.ts";
import type { LockView, Subject } from "../subject.ts";
import { checkCancelled } from "../task.ts";
import { loadWord, thisThread } from "../thread.ts";
import type { WaitLimits } from "./call.ts";
import { type Attempt, Blocked, EventCount } from "./wait.ts";

export const CLAIM_TICKET = 0;
const PERMITS_FREE = 2;
export const PERMITS_WAKE = 3;
export const LAST_TICKET = 4;
const HOLDER = 5;
const SERIAL = 6;
const IS_HANDED_OVER = 7;
/** A blocked thread lets others overtake this long: a claim makes each hand-over cost a wake-up. */
const PATIENCE_MS = 1;
/** A claim whose owner does not answer for this long is taken to be a dead thread's. */
export const CLAIM_GRACE_MS = 25;
/** The ticket of a caller that does not wait. It is younger than all, and claims nothing. */
const NO_TICKET = 0;

/** Held permits or a held lock. Leaving a `using` block releases it. */
export interface Guard extends Disposable {
  /** Releases now. Later calls, and the end of the `using` block, do nothing. */
  release(): void;
}

export class PermitGuard implements Guard {
  #release: ((count: number) => void) | undefined;
  readonly #count: number;

  constructor(release: (count: number) => void, count: number) {
    this.#release = release;
    this.#count = count;
  }

  release(): void {
    const release = this.#release;
    this.#release = undefined;
    release?.(this.#count);
  }

  [Symbol.dispose](): void {
    this.release();
  }
}

interface Claim {
  readonly ticket: number;
  readonly challengedAt: number;
}

function packClaim({ ticket, challengedAt }: Claim): bigint {
  return BigInt(challengedAt) << 32n | BigInt(ticket >>> 0);
}

function unpackClaim(packed: bigint): Claim {
  return { ticket: Number(BigInt.asIntN(32, packed)), challengedAt: Number(packed >> 32n) };
}

/** Milliseconds that wrap at 32 bits, and are never 0. */
function challengeTime(): number {
  return (performance.timeOrigin + performance.now()) | 0 || 1;
}

export class Permits {
  readonly #words: Int32Array;
  readonly #claim: BigInt64Array;
  readonly #event: EventCount;

  static allocate(free: number): Int32Array {
    const words = sharedWords(8);
    words[PERMITS_FREE] = free;
    return words;
  }

  /** A lock of Skein's own has no `subject`. */
  constructor(words: Int32Array, subject?: Subject) {
    this.#words = words;
    this.#claim = new BigInt64Array(words.buffer, words.byteOffset, 1);
    this.#event = new EventCount(words, PERMITS_WAKE, subject && [subject]);
  }

  get free(): number {
    return Atomics.load(this.#words, PERMITS_FREE);
  }

  /** The thread that last said `noteHolder`, if no permit is free, or else 0. */
  get holder(): number {
    return this.#words[PERMITS_FREE] === 0 ? this.#words[HOLDER] : 0;
  }

  noteHolder(): void {
    this.#words[HOLDER] = thisThread.id;
    this.#words[SERIAL] = thisThread.lockSerial = (thisThread.lockSerial + 1) | 0;
  }

  get serial(): number {
    return this.#words[SERIAL];
  }

  noteHandOver(): void {
    this.#words[IS_HANDED_OVER] = 1;
  }

  /** What reports can see of a lock with that many readers. */
  viewAsLock(readers: () => number): LockView {
    return {
      holder: () => this.holder,
      readers,
      serial: () => this.serial,
      isHandedOver: () => this.#words[IS_HANDED_OVER] === 1,
      isWanted: () => this.#words[CLAIM_TICKET] !== NO_TICKET,
    };
  }

  tryTake(count: number): boolean {
    checkCancelled();
    requireStackRoom();
    return this.#tryTake(count);
  }

  takeSync(count: number, timeoutMs: number, what: string): void {
    // However hot the code is, the release may need more stack than this does.
    requireStackRoom();
    if (!this.#tryTake(count)) {
      this.#block(count, (attempt) => this.#event.waitSync(attempt, timeoutMs, what));
    }
  }

  async take(count: number, limits: WaitLimits, what: string): Promise<void> {
    let ticket = NO_TICKET;
    const attempt = (): true | Blocked => {
      if (ticket === NO_TICKET && this.#tryTake(count)) return true;
      ticket ||= this.#newTicket();
      return this.#takeOrClaim(count, ticket);
    };
    try {
      await this.#event.wait(attempt, limits, what);
    } finally {
      if (ticket !== NO_TICKET) this.#withdraw(ticket);
    }
  }

  /** As `take`, but there is no promise if it need not wait. */
  takeInTurn(count: number, limits: WaitLimits, what: string): Promise<void> | undefined {
    return this.#event.hasAsyncWaiters || !this.#tryTake(count)
      ? this.take(count, limits, what)
      : undefined;
  }

  /** Takes the only permit, as a lock that Skein itself needs: no timeout or cancelling ends the wait. */
  lock(what?: string): void {
    requireStackRoom();
    if (!this.#tryTake(1)) {
      this.#block(1, (attempt) => this.#event.waitUncancellable(attempt, Infinity, what));
    }
  }

  /** Gives back the only permit, and returns whether it was taken. */
  unlock(): boolean {
    if (Atomics.compareExchange(this.#words, PERMITS_FREE, 0, 1) !== 0) return false;
    this.#event.wake();
    return true;
  }

  /** Gives permits back, provided that from `minFree` to `maxFree` are free now. */
  release(count: number, { minFree, maxFree }: { minFree: number; maxFree: number }): boolean {
    const words = this.#words;
    // A plain read is enough for a guess that the compare-and-swap checks, but not for a refusal.
    let free = words[PERMITS_FREE];
    if (free < minFree || free > maxFree) free = this.free;
    while (free >= minFree && free <= maxFree) {
      const found = Atomics.compareExchange(words, PERMITS_FREE, free, free + count);
      if (found === free) {
        this.#event.wake();
        return true;
      }
      free = found;
    }
    return false;
  }

  #tryTake(count: number): boolean {
    // A plain read saves a quarter of an uncontended lock. A stale one costs only fairness.
    if (loadWord(this.#words, CLAIM_TICKET) !== NO_TICKET && this.#behindClaim(NO_TICKET, count)) {
      return false;
    }
    return this.#subtract(count);
  }

  #subtract(count: number): boolean {
    const words = this.#words;
    let free = words[PERMITS_FREE];
    if (free < count) free = this.free;
    while (free >= count) {
      const found = Atomics.compareExchange(words, PERMITS_FREE, free, free - count);
      if (found === free) return true;
      free = found;
    }
    return false;
  }

  #block(count: number, wait: (attempt: Attempt<true>) => unknown): void {
    const patientUntil = performance.now() + PATIENCE_MS;
    const ticket = this.#newTicket();
    try {
      wait(() => {
        const patientMs = patientUntil - performance.now();
        if (patientMs <= 0) return this.#takeOrClaim(count, ticket);
        return this.#tryTake(count) || new Blocked(patientMs);
      });
    } finally {
      this.#withdraw(ticket);
    }
  }

  #newTicket(): number {
    return (Atomics.add(this.#words, LAST_TICKET, 1) + 1) | 0 || this.#newTicket();
  }

  #takeOrClaim(count: number, ticket: number): true | Blocked {
    const blocked = this.#behindClaim(ticket, count);
    if (blocked) return blocked;
    if (!this.#subtract(count)) return Blocked.untilWoken;
    this.#withdraw(ticket);
    return true;
  }

  /** Returns a `Blocked` if an older waiter has the claim. Otherwise it stores `ticket` as the claim. */
  #behindClaim(ticket: number, count: number): Blocked | undefined {
    const mine = packClaim({ ticket, challengedAt: 0 });
    while (true) {
      const packed = Atomics.load(this.#claim, 0);
      const claim = unpackClaim(packed);
      if (packed === mine) return undefined;
      const isAnothers = claim.ticket !== NO_TICKET && claim.ticket !== ticket;
      // Tickets wrap, so age is the sign of their difference.
      if (isAnothers && (ticket === NO_TICKET || ((ticket - claim.ticket) | 0) > 0)) {
        if (this.free < count) return Blocked.untilWoken;
        const graceMs = this.#challenge(claim);
        if (graceMs > 0) return new Blocked(graceMs);
      }
      if (Atomics.compareExchange(this.#claim, 0, packed, mine) !== packed) continue;
      // Those who sleep behind the old claim must compare their tickets with the new one.
      if (isAnothers) this.#event.wake();
      return undefined;
    }
  }

  /** Returns how long the claim's owner still has to answer. */
  #challenge(claim: Claim): number {
    const now = challengeTime();
    // The clocks of two threads may differ either way, and neither way may keep a dead claim.
    if (claim.challengedAt !== 0) return CLAIM_GRACE_MS - Math.abs((now - claim.challengedAt) | 0);
    const challenged = packClaim({ ticket: claim.ticket, challengedAt: now });
    Atomics.compareExchange(this.#claim, 0, packClaim(claim), challenged);
    this.#event.wake();
    return CLAIM_GRACE_MS;
  }

  #withdraw(ticket: number): void {
    if (Atomics.load(this.#words, CLAIM_TICKET) !== ticket) return;
    // A loop, since a challenge may change the claim without ending it.
    for (let packed = Atomics.load(this.#claim, 0); unpackClaim(packed).ticket === ticket;) {
      const found = Atomics.compareExchange(this.#claim, 0, packed, 0n);
      if (found === packed) return this.#event.wake();
      packed = found;
    }
  }
}
