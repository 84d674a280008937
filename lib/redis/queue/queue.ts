import { type Codec, type CodecName, converterOf, type ItemConverter } from "../../codec/codec.ts";
import { checkBound, checkInteger, throwTypeError } from "../../core/check.ts";
import { beginAsyncWait, type WaitOptions } from "../../core/wait_options.ts";
import { PartialPushError } from "../../queue/errors.ts";
import { closedError } from "../link/link.ts";
import { type KeySpace, type Reply, ScriptCaller, stemOf } from "../link/script.ts";
import { type PendingCall, type Session, WaitQueue } from "../link/wait_queue.ts";
import type { WakeUps } from "../link/wake_ups.ts";
import { readDeadEntry, readEntry, stringsIn } from "./entries.ts";
import { type Delivery, Leases } from "./leases.ts";
import { boundOf, type QueueSettings } from "./options.ts";
import { type Push, Pushes } from "./pushes.ts";
import { FIRST_TOKEN, NONE, QUEUE_KEYS, QUEUE_SCRIPT } from "./script.ts";

/** What a queue holds, for all its users. */
export interface QueueCounts {
  /** Items that wait for a consumer. */
  ready: number;
  /** Items that consumers have. */
  leased: number;
  /** Items that have been set aside. */
  dead: number;
}

/** An item that was set aside. */
export interface DeadLetter<T> {
  /** It is `undefined` if the codec cannot read `bytes`. */
  item: T | undefined;
  /** The item as it is stored. */
  bytes: Uint8Array;
  /** How many deliveries it had. */
  tries: number;
  /** Why the last one failed. */
  reason: string;
}

type QueueStatus = QueueCounts & { closed: boolean; limit?: number };

/**
 * A bounded queue that all users of its name share, and that delivers each item at least once. Each method
 * rejects with a {@linkcode RedisError} if Redis fails, or if another user has other options. A call that
 * is aborted while Redis has it ends as Redis decides, so an abort never loses or doubles an item.
 *
 * @example
 * ```ts
 * export async function sendAll(mail: RedisQueue<string>, send: (to: string) => Promise<void>): Promise<void> {
 *   for await (const delivery of mail) await send(delivery.item).then(delivery.done, delivery.retry);
 * }
 * ```
 */
export class RedisQueue<T = unknown> implements AsyncIterable<Delivery<T>> {
  /** The most items that wait. */
  readonly capacity: number;
  readonly #session: Session;
  readonly #caller: ScriptCaller;
  readonly #converter: ItemConverter<T>;
  readonly #leases: Leases;
  readonly #pushes: WaitQueue<Push, boolean>;
  readonly #triedPushes: WaitQueue<Push, boolean>;
  readonly #takes: WaitQueue<number, Delivery<T>[]>;
  readonly #triedTakes: WaitQueue<number, Delivery<T>[]>;

  /** @internal */
  constructor(
    session: Session & { wakeUps: WakeUps },
    place: KeySpace,
    settings: QueueSettings,
    codec: CodecName | Codec<T> = "clone",
  ) {
    const caller = new ScriptCaller(place, QUEUE_SCRIPT, QUEUE_KEYS, settings);
    const pushes = new Pushes(caller, settings.capacity);
    const listenFor = (what: string) => (listener: () => void) =>
      session.wakeUps.subscribe(`${stemOf(place)}:state:${what}`, listener);
    this.capacity = settings.capacity;
    this.#session = session;
    this.#caller = caller;
    this.#converter = converterOf(codec as CodecName) as ItemConverter<T>;
    this.#leases = new Leases(session, caller, settings.leaseMs);
    this.#pushes = new WaitQueue(
      session,
      (calls) => pushes.serve(calls, "wait"),
      listenFor("room"),
    );
    this.#triedPushes = new WaitQueue(session, (calls) => pushes.serve(calls, "try"));
    this.#takes = new WaitQueue(
      session,
      (calls) => this.#serveTakes(calls, "wait"),
      listenFor("items"),
    );
    this.#triedTakes = new WaitQueue(session, (calls) => this.#serveTakes(calls, "try"));
  }

  /**
   * Adds a copy of an item, and waits for room if need be.
   *
   * @throws {QueueClosedError} If the queue is closed.
   */
  async push(item: T, options?: WaitOptions): Promise<boolean> {
    return await this.#pushes.add(this.#pushOf([item]), beginAsyncWait(options), "queue.push()");
  }

  /**
   * Adds an item if there is room now.
   *
   * @throws {QueueClosedError} If the queue is closed.
   */
  async tryPush(item: T): Promise<boolean> {
    return await this.#triedPushes.add(this.#pushOf([item]));
  }

  /**
   * Adds all items, as one piece if the queue can hold them, and returns their number.
   *
   * @throws {PartialPushError} If it ends when only some are in.
   * @throws {QueueClosedError} If the queue is closed.
   */
  async pushMany(items: ArrayLike<T>, options?: WaitOptions): Promise<number> {
    if (typeof items !== "object" || typeof items?.length !== "number") {
      throwTypeError("items", "an array", items);
    }
    const push = this.#pushOf(Array.from(items));
    try {
      await this.#pushes.add(push, beginAsyncWait(options), "queue.pushMany()");
      return push.done;
    } catch (error) {
      throw push.done > 0 ? new PartialPushError(push.done, error) : error;
    }
  }

  /**
   * Waits for an item, and leases it.
   *
   * @returns A delivery to end with `done` or `retry`, or `undefined` once the queue is closed and
   * no item is left or on lease.
   * @throws {TimeoutError} After `options.timeoutMs`. An abort rejects with the signal's reason.
   * @throws {RedisError} If Redis cannot be reached, or refuses the call.
   */
  async take(options?: WaitOptions): Promise<Delivery<T> | undefined> {
    return (await this.#takes.add(1, beginAsyncWait(options), "queue.take()"))[0];
  }

  /**
   * Leases an item and returns its delivery, or returns `undefined` if none can be had now.
   *
   * @throws {RedisError} If Redis cannot be reached, or refuses the call.
   */
  async tryTake(): Promise<Delivery<T> | undefined> {
    return (await this.#triedTakes.add(1))[0];
  }

  /**
   * Waits for an item, and leases up to `max`.
   *
   * @returns The deliveries, or none once the queue is closed and no item is left or on lease.
   * @throws {TimeoutError} After `options.timeoutMs`. An abort rejects with the signal's reason.
   * @throws {RedisError} If Redis cannot be reached, or refuses the call.
   */
  async takeMany(max: number, options?: WaitOptions): Promise<Delivery<T>[]> {
    return await this.#takes.add(
      checkBound("max", max, 1),
      beginAsyncWait(options),
      "queue.takeMany()",
    );
  }

  /** Takes until the queue has ended. Each delivery still needs its `done` or `retry`. */
  async *[Symbol.asyncIterator](): AsyncGenerator<Delivery<T>, void, undefined> {
    for (let delivery; (delivery = await this.take()) !== undefined;) yield delivery;
  }

  /** Refuses further pushes, for all users. What the queue holds is still delivered. */
  async close(): Promise<void> {
    await Promise.all([this.#pushes.paused(), this.#triedPushes.paused()]);
    await this.call("close", null);
  }

  /** Whether any user has closed it. */
  get closed(): Promise<boolean> {
    return this.call<QueueStatus>("look", null).then(({ value }) => value.closed);
  }

  /** How many items wait. */
  get length(): Promise<number> {
    return this.counts().then(({ ready }) => ready);
  }

  /** How many items wait, are on lease, and have been set aside. */
  async counts(): Promise<QueueCounts> {
    const { ready, leased, dead } = (await this.call<QueueStatus>("look", null)).value;
    return { ready, leased, dead };
  }

  /** The first `max` items that were set aside, which stay there. */
  deadLetters(max = 1000): Promise<DeadLetter<T>[]> {
    return this.#deadLetters({ most: max, removes: false });
  }

  /**
   * Removes and returns the first `max` items that were set aside.
   *
   * @throws {RedisError} If Redis cannot be reached, or refuses the call.
   */
  popDeadLetters(max = 1000): Promise<DeadLetter<T>[]> {
    return this.#deadLetters({ most: max, removes: true });
  }

  /** Deletes all that Redis holds of the queue. Its name then stands for a new and open one. */
  async destroy(): Promise<void> {
    await this.call("destroy", null);
  }

  /** @internal */
  protected call<R>(operation: string, value: unknown): Promise<Reply<R>> {
    if (this.#session.isClosed) return Promise.reject(closedError());
    return this.#caller.call<R>(operation, value, { whenFull: "run" });
  }

  #pushOf(items: T[]): Push {
    // A copy, since the "bytes" codec hands on the caller's own array.
    return {
      items: items.map((item) => new Uint8Array(this.#converter.store(item) as Uint8Array)),
      done: 0,
    };
  }

  async #deadLetters(call: { most: number; removes: boolean }): Promise<DeadLetter<T>[]> {
    checkInteger("max", call.most, 1);
    return Array.from(stringsIn((await this.call("dead", call)).bytes), (entry) => {
      const { item: stored, tries, reason } = readDeadEntry(entry);
      const bytes = stored.slice();
      try {
        return { item: this.#converter.load(stored), bytes, tries, reason };
      } catch {
        return { item: undefined, bytes, tries, reason };
      }
    });
  }

  async #serveTakes(
    calls: PendingCall<number, Delivery<T>[]>[],
    mode: "wait" | "try",
  ): Promise<number | void> {
    if (this.#session.isClosed) throw closedError();
    const stem = crypto.randomUUID();
    const most = Math.min(calls.reduce((sum, { ask }) => sum + ask, 0), 1e9);
    const { value: { taken, ended, waitMs }, bytes } = await this.#caller.call<
      { taken: number; ended?: true; waitMs?: number }
    >("take", { most, stem }, { whenFull: "run" });
    const deliveries = this.#deliveries(stem, bytes);
    let at = 0;
    for (let i = 0; at < deliveries.length; at += calls[i++].ask) {
      calls[i].resolve(deliveries.slice(at, at + calls[i].ask));
    }
    if (taken > 0) return;
    if (!ended && mode === "wait") return waitMs === NONE ? Infinity : waitMs;
    for (const call of calls) call.resolve([]);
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

/** A {@linkcode RedisQueue} from which all consumers together take at most `limit` items in each period. */
export class RedisThrottleQueue<T = unknown> extends RedisQueue<T> {
  /** Returns the most items that may be taken in the present period. */
  get limit(): Promise<number> {
    return this.call<QueueStatus>("look", null).then(({ value }) =>
      value.limit === NONE ? Infinity : value.limit!
    );
  }

  /** Replaces the limit for all users, from the present period on. */
  async setLimit(limit: number): Promise<void> {
    await this.call("setLimit", boundOf("limit", limit, 0));
  }
}
