/** The cases of one select, and the attempt to make one of them happen. */
import { remedyIfThreadBound } from "../../core/brand.ts";
import { choose, shuffle } from "../../core/hooks.ts";
import type { Subject } from "../../core/subject.ts";
import { Blocked, type EventCount } from "../../core/waiting/wait.ts";
import { throwTypeError } from "../../support/check.ts";
import type { Channel } from "./channel.ts";
import { Queue } from "./queue.ts";
import { channelOf } from "./shared_queue.ts";
import { addReceiver, Offer } from "./unbuffered.ts";

export interface Case {
  readonly name: string;
  readonly channel: Channel<unknown>;
  event: EventCount;
  /** Returns the item. */
  attempt(): unknown;
  /** For a push to a queue of capacity 0, which no single attempt can make. */
  readonly offer?: Offer;
  readonly item?: unknown;
}

export interface Outcome {
  readonly name: string;
  readonly item: unknown;
}

/** How long an offer stays with one waiting pop, whose thread may be busy, while another waits too. */
const OFFER_TURN_MS = 5;

function caseOf(name: string, given: unknown): Case {
  if (given instanceof Queue) {
    const channel = channelOf(given);
    return { name, channel, event: channel.items, attempt: () => channel.take() };
  }
  const { to, item } = Object(given);
  if (remedyIfThreadBound(to ?? given) !== undefined) {
    throw new TypeError(
      `the case ${name} is in Redis, and select takes only a Queue; use take({ timeoutMs }), or consume() into a local Queue`,
    );
  }
  if (!(to instanceof Queue)) throwTypeError(`the case ${name}`, "a Queue, or { to, item }", given);
  const channel = channelOf(to);
  const stored = channel.detach(channel.store(item));
  const attempt = (): unknown => {
    const result = channel.put(stored);
    return result instanceof Blocked ? result : item;
  };
  const offer = channel.handOver && new Offer(channel, stored);
  return { name, channel, event: channel.room, attempt, offer, item };
}

function mayBeReady({ channel, event }: Case): boolean {
  const { ring, state, room, isLossy } = channel;
  if (channel.handOver || state.lock || ring.closed) return true;
  if (event !== room) return ring.length > 0;
  return isLossy || state.whenFull === "grow" || ring.length < state.capacity;
}

/** Tries the cases in random order, up to the first that happens. Each is a single atomic step. */
export function attemptAny(
  cases: Case[],
  attempt = (each: Case): unknown => each.attempt(),
): Outcome | Blocked {
  let retryMs = Infinity;
  if (cases.length > 1) shuffle(cases, mayBeReady);
  for (let i = 0; i < cases.length; i++) {
    const item = attempt(cases[i]);
    if (!(item instanceof Blocked)) return { name: cases[i].name, item };
    retryMs = Math.min(retryMs, item.retryMs);
  }
  return new Blocked(retryMs);
}

/**
 * Only one case may happen, so a select has at most one offer out at a time: where a pop is waiting, if one
 * is. It suspends that offer whenever it tries another case.
 */
export class Selection {
  readonly cases: Case[];
  readonly #senders: Case[];
  #offered: Case | undefined;
  #turn = 0;
  #receivers: (() => void)[] = [];

  constructor(cases: Record<string, unknown>, readonly isBlocking = false) {
    if (typeof cases !== "object" || cases === null || Object.keys(cases).length === 0) {
      throwTypeError("cases", "an object with at least one case", cases);
    }
    this.cases = Object.entries(cases).flatMap(([name, each]) =>
      each === undefined ? [] : caseOf(name, each)
    );
    this.#senders = this.cases.filter(({ offer }) => offer !== undefined);
    // A pop that cannot take this select's own offer must not keep this thread's later pops from it.
    for (const each of this.#senders.length > 0 ? this.cases.filter(isUnbufferedPop) : []) {
      if (this.#senders.some((sender) => isSameQueue(sender, each))) {
        each.event = each.event.withOwnQueue();
      }
    }
  }

  get subjects(): Subject[] {
    return this.cases.flatMap(({ event }) => event.subjects);
  }

  /** Call this when it is about to wait, and `leave` afterwards. */
  beginWaiting(): void {
    this.#receivers = this.cases.filter(isUnbufferedPop).map(({ channel }) => addReceiver(channel));
  }

  /** Takes back its offer. If a pop has taken that already, this returns the outcome. */
  readonly leave = (): { value: Outcome } | undefined => {
    const offered = this.#offered;
    this.#offered = undefined;
    for (const remove of this.#receivers) remove();
    if (offered === undefined || offered.offer!.withdraw()) return undefined;
    return { value: { name: offered.name, item: offered.item } };
  };

  /** Tries some of the cases, after `beginWaiting`. */
  attempt(cases: Case[]): Outcome | Blocked {
    const offered = this.#offered;
    if (offered === undefined && this.#senders.length === 0) return attemptAny(cases);
    if (offered?.offer?.suspend() === false) return this.leave()!.value;
    // A pop from the queue on which its own offer lies could only wake itself.
    const result = attemptAny(
      cases,
      (each) =>
        offered && isUnbufferedPop(each) && isSameQueue(each, offered) && !each.channel.ring.closed
          ? Blocked.untilWoken
          : each.attempt(),
    );
    if (!(result instanceof Blocked)) return result;
    return new Blocked(Math.min(result.retryMs, this.#moveOffer()));
  }

  /** Returns how long the offer may stay where it is now. */
  #moveOffer(): number {
    const wanted = this.#senders.filter((sender) => {
      const own = this.cases.filter((each) => isUnbufferedPop(each) && isSameQueue(each, sender));
      return sender.channel.handOver!.receivers > own.length;
    });
    const offered = this.#offered;
    const stays = offered !== undefined && (wanted.length === 0 ||
      (wanted.includes(offered) && (wanted.length === 1 || performance.now() < this.#turn)));
    if (stays) offered.offer!.resume();
    else {
      offered?.offer?.withdraw();
      const candidates = (wanted.length > 0 ? wanted : this.#senders).filter((each) =>
        each !== offered
      );
      const first = choose(candidates.length);
      this.#offered = [...candidates.slice(first), ...candidates.slice(0, first)]
        .find(({ offer }) => offer!.place());
      this.#turn = performance.now() + OFFER_TURN_MS;
    }
    // A pop of this thread could not run while this call blocks.
    const items = this.#offered?.channel.items;
    if (this.isBlocking && items?.hasAsyncWaiters) items.serveWaiters();
    return wanted.length > 1 ? OFFER_TURN_MS : Infinity;
  }
}

function isUnbufferedPop({ channel, offer }: Case): boolean {
  return channel.handOver !== undefined && offer === undefined;
}

function isSameQueue(a: Case, b: Case): boolean {
  return a.event.subjects[0].identity.id === b.event.subjects[0].identity.id;
}
