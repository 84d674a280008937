/** Serves the calls that take from a queue. */
import type { ItemConverter } from "../../send/codec/codec.ts";
import { isUnreachable } from "../errors.ts";
import { closedError, type Flight } from "../link/link.ts";
import type { Reply } from "../link/script.ts";
import type { PendingCall, Session } from "../link/wait_queue.ts";
import type { QueueCaller } from "./caller.ts";
import { readEntry, stringsIn } from "./entries.ts";
import { Isolation } from "./isolation.ts";
import type { Delivery, Leases } from "./leases.ts";
import { FIRST_TOKEN, IN_COMPANY, MAX_TAKEN, NONE } from "./script.ts";

export interface TakeReply {
  taken: number;
  /** With none taken: the queue is closed and holds nothing, or else how long to wait at most. */
  ended?: true;
  waitMs?: number;
  /** With one taken: it is a suspect. With none: the next is, or the consumer has one. */
  isAlone?: true;
  isHeldBack?: true;
  /** If the queue is closed and no item is due: how many are on lease, and how many delayed. */
  rest?: { leased: number; delayed: number };
}

export type TakeCall<T> = PendingCall<number, Delivery<T>[]>;

export class Takes<T> {
  readonly isolation: Isolation = new Isolation();
  readonly #session: Session;
  readonly #caller: QueueCaller;
  readonly #leases: Leases;
  readonly #converter: ItemConverter<T>;
  /** Takes whose reply never came. What they may have leased is given back, so that it costs no try. */
  #lost: [stem: string, count: number][] = [];
  #hadOutage = false;

  constructor(session: Session, caller: QueueCaller, leases: Leases, converter: ItemConverter<T>) {
    this.#session = session;
    this.#caller = caller;
    this.#leases = leases;
    this.#converter = converter;
  }

  async serve(calls: TakeCall<T>[], flight: Flight, mode: "wait" | "try"): Promise<number | void> {
    return endOrWait(calls, await this.takeFor(calls, flight), mode);
  }

  /** As `takeFor`, for those who remove each delivery from `isolation`. If they are held back, `wake` ends that. */
  async takeIsolatedFor(
    calls: TakeCall<T>[],
    flight: Flight,
    wake: () => void,
  ): Promise<TakeReply> {
    const { state, onIdle } = this.isolation;
    if (state !== "idle") onIdle.add(wake);
    if (state === "has suspect") return { taken: 0, isHeldBack: true, waitMs: NONE };
    return await this.takeFor(calls, flight, state);
  }

  /** Resolves those calls that get items. */
  async takeFor(
    calls: TakeCall<T>[],
    flight: Flight,
    isolates?: "idle" | "busy",
  ): Promise<TakeReply> {
    if (this.#session.isClosed) throw closedError();
    const id = crypto.randomUUID();
    const stem = isolates && this.isolation.concurrency > 1 ? IN_COMPANY + id : id;
    const most = Math.min(calls.reduce((sum, { ask }) => sum + ask, 0), MAX_TAKEN);
    const lost = this.#lost.splice(0);
    // Or this very take would end the leases that the outage kept from being renewed.
    const renew = this.#hadOutage ? this.#leases.tokens : [];
    const { value, bytes } = await this.#caller
      .call<TakeReply>("take", { most, stem, lost, renew, isolates }, { whenFull: "run", flight })
      .catch((error) => {
        this.#lost.push(...lost);
        this.#hadOutage ||= isUnreachable(error);
        if (isUnreachable(error) && flight.wasSent) this.#lost.push([stem, most], [id, 1]);
        throw error;
      });
    this.#hadOutage = false;
    const deliveries = this.#deliveries(value.isAlone ? id : stem, bytes);
    let at = 0;
    for (const call of calls) {
      if (at >= deliveries.length) break;
      if (call.isSettled) continue;
      const given = deliveries.slice(at, at += call.ask);
      for (const delivery of isolates ? given : []) {
        this.isolation.add(delivery, value.isAlone === true);
      }
      call.resolve(given);
    }
    // For calls that have timed out meanwhile.
    for (const delivery of deliveries.slice(at)) this.#leases.giveBack(delivery);
    return value;
  }

  /** An item that the codec cannot read is set aside at once, and costs no other. */
  #deliveries(stem: string, bytes: Reply<unknown>["bytes"]): Delivery<T>[] {
    const deliveries: Delivery<T>[] = [];
    let number = FIRST_TOKEN;
    for (const entry of stringsIn(bytes)) {
      const { item, tries } = readEntry(entry);
      const token = `${stem}${number++}`;
      try {
        deliveries.push(this.#leases.deliver(token, this.#converter.load(item), tries + 1));
      } catch (error) {
        console.error(`A Redis queue has set aside an item that its codec cannot read: ${error}`);
        this.#leases.setAside(token, error).catch(() => {});
      }
    }
    return deliveries;
  }
}

export function waitOf({ waitMs }: TakeReply): number {
  return waitMs === NONE ? Infinity : waitMs!;
}

/** Ends calls that have got nothing, or else returns how long they should wait. */
export function endOrWait<T>(
  calls: TakeCall<T>[],
  reply: TakeReply,
  mode: "wait" | "try",
): number | void {
  if (reply.taken > 0) return;
  if (!reply.ended && mode === "wait") return waitOf(reply);
  for (const call of calls) call.resolve([]);
}
