import { THREAD_BOUND } from "../../core/brand.ts";
import type { WaitLimits } from "../../core/waiting/call.ts";
import { beginAsyncWait, type WaitOptions } from "../../core/waiting/wait_options.ts";
import { OPEN_READER, type SourceReader } from "../../sync/stream/source.ts";
import {
  type Codec,
  type CodecName,
  converterOf,
  type ItemConverter,
} from "../../send/codec/codec.ts";
import { checkBound, checkInteger, checkOptions, throwTypeError } from "../../support/check.ts";
import { PartialPushError } from "../../sync/queue/errors.ts";
import { CONNECT_THERE } from "../errors.ts";
import { closedError, type RedisLink } from "../link/link.ts";
import { type KeySpace, type Reply, stemOf } from "../link/script.ts";
import { type Session, WaitQueue, type WaitQueueOptions } from "../link/wait_queue.ts";
import type { WakeUps } from "../link/wake_ups.ts";
import { QueueCaller } from "./caller.ts";
import { consume, type ConsumeOptions } from "./consume.ts";
import { readDeadEntry, stringsIn } from "./entries.ts";
import { type Delivery, Leases } from "./leases.ts";
import {
  boundOf,
  changedSettings,
  checkDelay,
  type DelayOptions,
  type QueueChanges,
  type QueueSettings,
} from "./options.ts";
import { type Push, Pushes } from "./pushes.ts";
import { readerOf } from "./reader.ts";
import { NONE } from "./script.ts";
import type { Isolation } from "./isolation.ts";
import { endOrWait, Takes } from "./takes.ts";

/** What a queue holds, for all its users. */
export interface QueueCounts {
  /** Items that wait for a consumer, or for the end of their delay. */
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

function beginPush(options: WaitOptions & DelayOptions = {}): WaitLimits {
  checkOptions(options, ["signal", "timeoutMs", "delayMs"]);
  return beginAsyncWait({ signal: options.signal, timeoutMs: options.timeoutMs });
}

/**
 * A bounded queue that all users of its name share, and that delivers each item at least once. Each method
 * rejects with a {@linkcode RedisError} if Redis fails, or if another user has other options. A call that
 * ends with a timeout or an abort has had no effect.
 *
 * @example
 * ```ts
 * export async function sendAll(mail: RedisQueue<string>, send: (to: string) => Promise<void>): Promise<void> {
 *   await mail.consume((to) => send(to), { concurrency: 8 });
 * }
 * ```
 */
export class RedisQueue<T = unknown> implements AsyncIterable<Delivery<T>> {
  readonly #session: Session;
  readonly #link: RedisLink;
  readonly #caller: QueueCaller;
  readonly #openReader: () => SourceReader<Delivery<T>>;
  readonly #converter: ItemConverter<T>;
  readonly #leases: Leases;
  readonly #pushes: WaitQueue<Push, boolean>;
  readonly #triedPushes: WaitQueue<Push, boolean>;
  readonly #takes: WaitQueue<number, Delivery<T>[]>;
  readonly #triedTakes: WaitQueue<number, Delivery<T>[]>;
  readonly #isolatedTakes: WaitQueue<number, Delivery<T>[]>;
  readonly #isolation: Isolation;

  /** @internal */
  constructor(
    session: Session & { wakeUps: WakeUps },
    place: KeySpace,
    settings: QueueSettings,
    codec: CodecName | Codec<T> = "clone",
  ) {
    const caller = new QueueCaller(place, settings);
    const listenFor = (what: string): WaitQueueOptions => ({
      subscribe: (listener) =>
        session.wakeUps.subscribe(`${stemOf(place)}:state:${what}`, listener),
    });
    this.#session = session;
    this.#link = place.link;
    this.#caller = caller;
    this.#converter = converterOf(codec as CodecName, "Redis queue") as ItemConverter<T>;
    this.#leases = new Leases(session, caller);
    const pushes = new Pushes(caller);
    const takes = new Takes(session, caller, this.#leases, this.#converter);
    this.#pushes = new WaitQueue(session, (calls, flight) => pushes.serve(calls, flight, "wait"), {
      ...listenFor("room"),
      hasLastingEffect: true,
    });
    this.#triedPushes = new WaitQueue(
      session,
      (calls, flight) => pushes.serve(calls, flight, "try"),
    );
    this.#takes = new WaitQueue(
      session,
      (calls, flight) => takes.serve(calls, flight, "wait"),
      listenFor("items"),
    );
    this.#triedTakes = new WaitQueue(session, (calls, flight) => takes.serve(calls, flight, "try"));
    this.#isolation = takes.isolation;
    this.#isolatedTakes = new WaitQueue(
      session,
      async (calls, flight) =>
        endOrWait(
          calls,
          await takes.takeIsolatedFor(calls, flight, this.#isolatedTakes.wake),
          "wait",
        ),
      listenFor("items"),
    );
    this.#openReader = () =>
      readerOf(takes, this.#leases, (serve) => new WaitQueue(session, serve, listenFor("items")));
  }

  /** The most items that wait, as of this object's last call. */
  get capacity(): number {
    return this.#caller.settings.capacity;
  }

  /** @internal */
  get [THREAD_BOUND](): string {
    return CONNECT_THERE;
  }

  /** @internal */
  [OPEN_READER](): SourceReader<Delivery<T>> {
    return this.#openReader();
  }

  /**
   * Adds a copy of an item, and waits for room if need be. With `options.delayMs`, it can be taken only later.
   *
   * @throws {QueueClosedError} If the queue is closed.
   */
  async push(item: T, options?: WaitOptions & DelayOptions): Promise<boolean> {
    return await this.#pushes.add(
      this.#pushOf([item], options),
      beginPush(options),
      "queue.push()",
    );
  }

  /**
   * Adds an item if there is room now.
   *
   * @throws {QueueClosedError} If the queue is closed.
   */
  async tryPush(item: T, options?: DelayOptions): Promise<boolean> {
    if (typeof options === "object") checkOptions(options, ["delayMs"]);
    return await this.#triedPushes.add(this.#pushOf([item], options));
  }

  /**
   * Adds all items, as one piece if the queue can hold them, and returns their number.
   *
   * @throws {PartialPushError} If it ends when only some are in.
   * @throws {QueueClosedError} If the queue is closed.
   */
  async pushMany(items: ArrayLike<T>, options?: WaitOptions & DelayOptions): Promise<number> {
    if (typeof items !== "object" || typeof items?.length !== "number") {
      throwTypeError("items", "an array", items);
    }
    const push = this.#pushOf(Array.from(items), options);
    try {
      await this.#pushes.add(push, beginPush(options), "queue.pushMany()");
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

  /**
   * Calls `handler` with each item. An item is done when the handler returns, and is retried after a
   * growing delay when it throws, or takes longer than `options.timeoutMs`. This outlasts any outage of Redis. It ends once the queue is closed and
   * empty, the signal aborts, or the connection is closed, and its last handler has returned.
   *
   * @throws {RedisError} If the user is denied, or the options differ.
   */
  consume(
    handler: (item: T, delivery: Delivery<T>) => unknown,
    options: ConsumeOptions<T> = {},
  ): Promise<void> {
    return consume(
      async (most, signal) => await this.#isolatedTakes.add(most, beginAsyncWait({ signal })),
      this.#leases,
      this.#isolation,
      handler,
      options,
    );
  }

  /**
   * Changes the given options for all users, whose own no longer count. Items stay, also beyond a new capacity.
   *
   * @throws {TypeError | RangeError} If an option is wrong.
   */
  async configure(changes: QueueChanges): Promise<void> {
    if (!(await this.call<boolean>("configure", changedSettings(changes))).value) {
      throw new TypeError("only a throttle queue has a limit and a periodMs");
    }
  }

  /** Refuses further pushes, for all users. What the queue holds is still delivered. */
  async close(): Promise<void> {
    if (this.#session.isClosed) throw closedError();
    const paused = Promise.all([this.#pushes.paused(), this.#triedPushes.paused()]);
    await this.#link.track(
      paused.then(() => this.#caller.call("close", null, { whenFull: "run" })),
    );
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

  #pushOf(items: T[], options: DelayOptions | undefined): Push {
    // A copy, since the "bytes" codec hands on the caller's own array.
    return {
      items: items.map((item) => new Uint8Array(this.#converter.store(item) as Uint8Array)),
      delayMs: checkDelay("delayMs", options?.delayMs ?? 0),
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
