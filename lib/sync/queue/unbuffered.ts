/** The calls of a queue of capacity 0, where a push ends only when a pop has its item. */
import type { WaitLimits } from "../../core/waiting/call.ts";
import { type Attempt, Blocked } from "../../core/waiting/wait.ts";
import type { Stored } from "../../send/codec/codec.ts";
import type { Channel } from "./channel.ts";
import { PartialPushError } from "./errors.ts";
import { type HandOver, NO_OFFER } from "./rings/hand_over.ts";

/** How long a push that does not wait stays for a pop that is known to be waiting. */
const MAX_HAND_OVER_MS = 250;

/** One item on its way to a pop. `rings/hand_over.ts` has the states. */
export class Offer {
  readonly #channel: Channel<unknown>;
  readonly #slot: HandOver;
  readonly #item: Uint8Array;
  #ticket = NO_OFFER;

  constructor(channel: Channel<unknown>, item: Stored) {
    this.#channel = channel;
    this.#slot = channel.handOver!;
    this.#item = item as Uint8Array;
  }

  /** Puts the item into the slot if that is free, and returns whether it is there. */
  place(): boolean {
    if (this.#ticket !== NO_OFFER) return true;
    this.#ticket = this.#slot.offer(this.#item);
    if (this.#ticket === NO_OFFER) return false;
    this.#channel.items.wake();
    return true;
  }

  readonly attempt = (): true | Blocked => {
    const isPlaced = this.place();
    // A pop of this thread could not run while this call blocks.
    if (isPlaced && this.#channel.items.hasAsyncWaiters) this.#channel.items.serveWaiters();
    if (isPlaced && this.#slot.isTaken(this.#ticket)) return true;
    if (!this.#slot.closed) return Blocked.untilWoken;
    if (!this.withdraw()) return true;
    throw this.#channel.closedError();
  };

  /** Returns false if a pop has taken the item. */
  withdraw(): boolean {
    if (this.#ticket === NO_OFFER) return true;
    if (!this.#slot.withdraw(this.#ticket)) return false;
    this.#ticket = NO_OFFER;
    this.#channel.room.wake();
    return true;
  }

  /** Returns false if a pop has taken the item. */
  suspend(): boolean {
    return this.#slot.suspend(this.#ticket);
  }

  resume(): void {
    if (this.#slot.resume(this.#ticket)) this.#channel.items.wake();
  }

  /** Hands the item to a pop that is waiting, and returns whether there was one. */
  tryHandOver(): boolean {
    const attempt = (): boolean | Blocked => {
      if (this.#slot.receivers > 0) return this.attempt();
      if (this.#ticket === NO_OFFER) this.#channel.checkOpen();
      return false;
    };
    return this.#channel.room.waitUncancellable(attempt, MAX_HAND_OVER_MS) === true ||
      !this.withdraw();
  }
}

/** Offers items one after another. */
class Offers {
  done = 0;
  #offer: Offer | undefined;

  constructor(readonly channel: Channel<unknown>, readonly items: ArrayLike<Stored>) {
    if (items.length === 0) channel.checkOpen();
  }

  readonly attempt = (): number | Blocked => {
    for (; this.done < this.items.length; this.done++) {
      this.#offer ??= new Offer(this.channel, this.items[this.done]);
      if (this.#offer.attempt() !== true) return Blocked.untilWoken;
      this.#offer = undefined;
    }
    return this.done;
  };

  /** Gives the call's result, if the last item turns out to have been taken. */
  readonly withdraw = (): { value: number } | undefined => {
    if (this.#offer?.withdraw() === false) this.done++;
    this.#offer = undefined;
    return this.done === this.items.length ? { value: this.done } : undefined;
  };

  failure(error: unknown): unknown {
    return this.done > 0 ? new PartialPushError(this.done, error) : error;
  }
}

export async function handOver(
  channel: Channel<unknown>,
  items: ArrayLike<Stored>,
  limits: WaitLimits,
  what: string,
): Promise<number> {
  const offers = new Offers(channel, channel.detachAll(items));
  try {
    return await channel.room.wait(offers.attempt, limits, what, offers.withdraw);
  } catch (error) {
    throw offers.failure(error);
  }
}

export function handOverSync(
  channel: Channel<unknown>,
  items: ArrayLike<Stored>,
  timeoutMs: number,
  what: string,
): number {
  const offers = new Offers(channel, items);
  try {
    return channel.room.waitSync(offers.attempt, timeoutMs, what);
  } catch (error) {
    if (offers.withdraw()) return offers.done;
    throw offers.failure(error);
  }
}

/** Returns how many of the first items found a pop that was waiting. */
export function tryHandOver(channel: Channel<unknown>, items: ArrayLike<Stored>): number {
  channel.checkOpen();
  let done = 0;
  try {
    while (done < items.length && new Offer(channel, items[done]).tryHandOver()) done++;
  } catch (error) {
    if (done === 0) throw error;
  }
  return done;
}

/** Counts a pop as waiting, which a `tryPush` and a select look for, until what this returns is called. */
export function addReceiver(channel: Channel<unknown>): () => void {
  let isCounted = true;
  channel.handOver!.addReceivers(1);
  channel.room.wake();
  return () => {
    if (!isCounted) return;
    isCounted = false;
    channel.handOver!.addReceivers(-1);
    channel.room.wake();
  };
}

export function receive<T>(
  channel: Channel<unknown>,
  take: Attempt<T>,
  limits: WaitLimits,
  what: string,
): Promise<T> {
  const leave = addReceiver(channel);
  const attempt = (): T | Blocked => {
    const result = take();
    if (!(result instanceof Blocked)) leave();
    return result;
  };
  return channel.items.wait(attempt, limits, what, () => void leave()).finally(leave);
}

export function receiveSync<T>(
  channel: Channel<unknown>,
  take: Attempt<T>,
  timeoutMs: number,
  what: string,
): T {
  const leave = addReceiver(channel);
  try {
    return channel.items.waitSync(take, timeoutMs, what);
  } finally {
    leave();
  }
}
