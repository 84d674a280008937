import { brand, FROM_ARGUMENTS } from "../../core/brand.ts";
import { ClosedError } from "../../core/errors.ts";
import {
  AdoptedState,
  adoptOrCreate,
  attachHandle,
  type Handle,
  newHandle,
  subjectOf,
} from "../../core/handle.ts";
import type { NameOption } from "../../core/subject.ts";
import { checkCancelled } from "../../core/task.ts";
import { Blocked, EventCount } from "../../core/waiting/wait.ts";
import {
  beginAsyncWait,
  beginSyncWait,
  type SyncWaitOptions,
  type WaitOptions,
} from "../../core/waiting/wait_options.ts";
import {
  checkCodec,
  type Codec,
  type CodecName,
  codecOfState,
  portableCodec,
} from "../../send/codec/codec.ts";
import {
  checkChoice,
  checkFunction,
  checkInteger,
  checkOptions,
  throwTypeError,
} from "../../support/check.ts";
import {
  EventLog,
  EVENTS_WAKE,
  LOG_CLOSED,
  LOG_FIRST,
  LOG_NEXT,
  LOG_ROOM_WAKE,
} from "./event_log.ts";
import { EventCodec } from "./record.ts";
import { type BusEvent, Subscriber, type Subscription } from "./subscription.ts";

/** Options of an {@linkcode EventBus}. */
export interface EventBusOptions extends NameOption {
  /** The most events that it keeps, for replay and for slow subscribers. The default is 1024. */
  history?: number;
  /** How the data of events is stored, as for a queue. The default is `"clone"`. */
  // deno-lint-ignore no-explicit-any
  codec?: CodecName | Codec<any>;
  /** The most bytes that they may take together. The default is 4 MiB. */
  maxBytes?: number;
  /** The most subscriptions that hold publishers back. The default is 64. */
  maxSubscribers?: number;
}

/** Options of a subscription. */
export interface SubscribeOptions<Event> {
  /** Picks the events that it wants. It runs in the subscriber's thread. */
  filter?: (event: Event) => boolean;
  /** The first sequence number to deliver. The default is that of the next event. */
  from?: number;
  /**
   * What happens when it falls a whole history behind: publishers `"wait"` (the default), or it must
   * `"skip"` events, and is told how many.
   */
  whenSlow?: "wait" | "skip";
}

/**
 * Events by topic, from any thread to any thread, in one order that all subscribers see. `Topics`
 * maps each topic's name to the type of its data, which is stored as a `Queue` stores an item.
 *
 * @example
 * ```ts
 * import assert from "node:assert/strict";
 *
 * const bus = new EventBus<{ price: number; news: string }>();
 * await bus.publish("price", 7);
 * using prices = bus.subscribe("price", { from: 1, filter: (event) => event.data > 5 });
 * assert.deepEqual(await prices.next(), { topic: "price", data: 7, sequence: 1, missed: 0 });
 * ```
 */
export class EventBus<Topics = Record<string, unknown>> {
  static {
    brand(this, "EventBus");
  }

  /** Send this to another thread, and call {@linkcode EventBus.from} there. */
  readonly handle: Handle<"EventBus", Topics>;
  readonly #log: EventLog;
  readonly #codec: EventCodec;
  readonly #events: EventCount;
  readonly #room: EventCount;

  /**
   * Makes a bus with no events.
   *
   * @throws {TypeError | RangeError} If an option is wrong.
   */
  constructor(options?: EventBusOptions);
  constructor(options: EventBusOptions = {}, given?: Codec<unknown>) {
    const state = adoptOrCreate(options, () => {
      checkOptions(options, ["history", "maxBytes", "maxSubscribers", "codec", "name"]);
      const codec = checkCodec(options.codec ?? "clone");
      return {
        ...EventLog.allocate(
          checkInteger("history", options.history ?? 1024, 1, 2 ** 26),
          checkInteger("maxBytes", options.maxBytes ?? 2 ** 22, 1),
          checkInteger("maxSubscribers", options.maxSubscribers ?? 64, 0, 2 ** 16),
        ),
        codec: typeof codec === "object" ? "custom" as const : codec,
        itemSize: typeof codec === "object" ? codec.size : undefined,
      };
    });
    const codec = options instanceof AdoptedState
      ? codecOfState(state, given)
      : options.codec ?? "clone";
    this.#codec = new EventCodec(codec);
    Object.defineProperty(this, FROM_ARGUMENTS, { value: () => portableCodec(codec) });
    const subject = subjectOf("EventBus", options);
    this.handle = newHandle("EventBus", state, subject);
    this.#log = new EventLog(state);
    this.#events = new EventCount(state.wake, EVENTS_WAKE, [subject]);
    this.#room = new EventCount(state.wake, LOG_ROOM_WAKE, [subject]);
  }

  /**
   * The same bus, in this thread. A bus with a codec of your own needs it again.
   *
   * @throws {TypeError} If the handle is that of another class.
   */
  static from<Topics = Record<string, unknown>>(
    handle: Handle<"EventBus", Topics> | Handle<"EventBus", unknown>,
    // deno-lint-ignore no-explicit-any
    codec?: Codec<any>,
  ): EventBus<Topics> {
    return attachHandle(this<Topics>, "EventBus", handle, codec);
  }

  /** The sequence number of the oldest event that can be replayed. */
  get firstSequence(): number {
    checkCancelled();
    return this.#log.locked(() => this.#log.cells[LOG_FIRST]);
  }

  /** The sequence number of the latest event, or 0. */
  get lastSequence(): number {
    checkCancelled();
    return this.#log.locked(() => this.#log.cells[LOG_NEXT] - 1);
  }

  /**
   * Publishes a copy of `data` under `topic`. If a subscriber is a whole history behind, this
   * waits for it without blocking the thread.
   *
   * @returns The event's sequence number.
   * @throws {ClosedError} If the bus is closed.
   * @throws {TimeoutError} After `options.timeoutMs`. An abort rejects with the signal's reason.
   *
   * @example
   * ```ts
   * import assert from "node:assert/strict";
   *
   * const bus = new EventBus<{ price: number }>();
   * assert.equal(await bus.publish("price", 7), 1);
   * ```
   */
  async publish<Name extends keyof Topics & string>(
    topic: Name,
    data: Topics[Name],
    options?: WaitOptions,
  ): Promise<number> {
    return await this.#room.wait(
      this.#appender(topic, data),
      beginAsyncWait(options),
      "EventBus.publish()",
    );
  }

  /**
   * Publishes a copy of `data` under `topic`. If a subscriber is a whole history behind, this
   * blocks the thread until it catches up.
   *
   * @returns The event's sequence number.
   * @throws {ClosedError} If the bus is closed.
   * @throws {TimeoutError} After `options.timeoutMs`.
   */
  publishSync<Name extends keyof Topics & string>(
    topic: Name,
    data: Topics[Name],
    options?: SyncWaitOptions,
  ): number {
    return this.#room.waitSync(
      this.#appender(topic, data),
      beginSyncWait(options),
      "EventBus.publishSync()",
    );
  }

  /**
   * Publishes a copy of `data` under `topic`, unless a subscriber is a whole history behind.
   *
   * @returns The event's sequence number, or `undefined` if it was not published.
   * @throws {ClosedError} If the bus is closed.
   */
  tryPublish<Name extends keyof Topics & string>(
    topic: Name,
    data: Topics[Name],
  ): number | undefined {
    const result = this.#appender(topic, data)();
    return result instanceof Blocked ? undefined : result;
  }

  /**
   * Subscribes to one topic or several. Replayed events run into the live ones with no gap and no
   * repeat.
   *
   * @returns A subscription to read with `next` or `for await`, and to close with `using`.
   * @throws {RangeError} If `from` has left the history, unless `whenSlow` is `"skip"`.
   *
   * @example
   * ```ts
   * import assert from "node:assert/strict";
   *
   * const bus = new EventBus<{ price: number }>();
   * using prices = bus.subscribe("price");
   * await bus.publish("price", 7);
   * assert.equal((await prices.next())?.data, 7);
   * ```
   */
  subscribe<Name extends keyof Topics & string>(
    topics: Name | readonly Name[],
    options: SubscribeOptions<BusEvent<Topics, Name>> = {},
  ): Subscription<BusEvent<Topics, Name>> {
    checkOptions(options, ["filter", "from", "whenSlow"]);
    const names = new Set([topics].flat().map(checkTopic));
    const filter = checkFunction("filter", options.filter ?? (() => true));
    const whenSlow = checkChoice("whenSlow", options.whenSlow ?? "wait", ["wait", "skip"]);
    const { cells } = this.#log;
    const given = options.from ?? undefined;
    if (given !== undefined) checkInteger("from", given, 0, Number.MAX_SAFE_INTEGER);
    checkCancelled();
    return this.#log.locked(() => {
      const from = Math.max(1, given ?? cells[LOG_NEXT]);
      if (whenSlow === "wait" && from < cells[LOG_FIRST]) {
        throw new RangeError(`from is ${from}, but the history begins at ${cells[LOG_FIRST]}`);
      }
      return new Subscriber(this.#log, from, whenSlow, {
        topics: names,
        filter: filter as (event: unknown) => boolean,
        codec: this.#codec,
        subjects: this.#events.subjects,
      });
    }) as Subscription<unknown> as Subscription<BusEvent<Topics, Name>>;
  }

  /** Refuses further events, and wakes every waiter. Subscribers still get what is left. */
  close(): void {
    this.#log.locked(() => this.#log.cells[LOG_CLOSED] = 1);
    this.#events.wake();
    this.#room.wake();
  }

  #appender(topic: string, data: unknown): () => number | Blocked {
    const log = this.#log;
    const record = this.#codec.encode(checkTopic(topic), data);
    if (record.length > log.state.bytes.length) {
      throw new RangeError(
        `an event of ${record.length} bytes can never fit a bus whose maxBytes is ${log.state.bytes.length}`,
      );
    }
    checkCancelled();
    return () => {
      const sequence = log.locked(() => {
        if (log.cells[LOG_CLOSED]) throw new ClosedError("cannot publish on a closed bus");
        return log.append(record);
      });
      if (sequence === 0) return Blocked.untilWoken;
      this.#events.wake();
      return sequence;
    };
  }
}

function checkTopic(topic: unknown): string {
  return typeof topic === "string" ? topic : throwTypeError("topic", "a string", topic);
}
