import type { Subject } from "../../core/subject.ts";
import { checkCancelled, currentTask, onAbandon } from "../../core/task.ts";
import { Blocked, EventCount } from "../../core/waiting/wait.ts";
import {
  beginAsyncWait,
  beginSyncWait,
  type SyncWaitOptions,
  type WaitOptions,
} from "../../core/waiting/wait_options.ts";
import { TimeSlice } from "../../support/event_loop.ts";
import {
  type EventLog,
  EVENTS_WAKE,
  LOG_CLOSED,
  LOG_FIRST,
  LOG_NEXT,
  LOG_ROOM_WAKE,
} from "./event_log.ts";
import type { EventCodec } from "./record.ts";

/** An event of one of the topics `Name`. */
export type BusEvent<Topics, Name extends keyof Topics = keyof Topics> = {
  [Topic in Name]: {
    /** What it was published under. */
    topic: Topic;
    /** What was published. */
    data: Topics[Topic];
    /** Counts from 1, over all topics. */
    sequence: number;
    /** How many events, of any topic, this subscriber lost since the last one that it got. */
    missed: number;
  };
}[Name];

/** One subscriber's place in the events of an `EventBus`. It belongs to the thread that made it. */
export interface Subscription<Event> extends AsyncIterable<Event>, Disposable {
  /** How many events, of any topic, it has lost in all. */
  readonly missed: number;
  /**
   * Waits for the next event without blocking the thread.
   *
   * @returns The event, or `undefined` once the subscription is closed, or the bus is closed and
   * has no more.
   * @throws {TimeoutError} After `options.timeoutMs`. An abort rejects with the signal's reason.
   */
  next(options?: WaitOptions): Promise<Event | undefined>;
  /**
   * Blocks the thread until the next event.
   *
   * @returns The event, or `undefined` once the subscription is closed, or the bus is closed and
   * has no more.
   * @throws {TimeoutError} After `options.timeoutMs`.
   */
  nextSync(options?: SyncWaitOptions): Event | undefined;
  /** Returns the next event, or `undefined` if there is none now. */
  tryNext(): Event | undefined;
  /** Ends the subscription, as leaving a loop over it does. */
  close(): void;
}

export type AnyEvent = BusEvent<Record<string, unknown>>;

/** Unwanted events have taken a while, and timers and signals must have their turn. */
const BUSY = new Blocked(0);

/** Which events a subscriber wants, and how to read them. */
export interface Interest {
  readonly topics: ReadonlySet<string>;
  filter(event: AnyEvent): boolean;
  readonly codec: EventCodec;
  readonly subjects: readonly Subject[];
}

export class Subscriber implements Subscription<AnyEvent> {
  missed = 0;
  readonly #log: EventLog;
  readonly #interest: Interest;
  /** Its own, since subscribers of one thread must not share one wait queue. */
  readonly #events: EventCount;
  readonly #room: EventCount;
  /** The cell in which publishers see its place, if it holds them back. */
  readonly #cursor: number | undefined;
  readonly #abandon = (): void => this.close();
  #sequence: number;
  #told = 0;
  #closed = false;

  /** Call this under the log's lock. */
  constructor(
    log: EventLog,
    sequence: number,
    whenSlow: "wait" | "skip",
    interest: Interest,
  ) {
    this.#log = log;
    this.#interest = interest;
    this.#sequence = sequence;
    this.#cursor = whenSlow === "wait" ? log.addCursor(sequence) : undefined;
    this.#events = new EventCount(log.state.wake, EVENTS_WAKE, interest.subjects);
    this.#room = new EventCount(log.state.wake, LOG_ROOM_WAKE);
    if (currentTask() !== undefined) onAbandon.add(this.#abandon);
  }

  async next(options?: WaitOptions): Promise<AnyEvent | undefined> {
    return await this.#events.wait(
      () => this.#attempt(),
      beginAsyncWait(options),
      "Subscription.next()",
    );
  }

  nextSync(options?: SyncWaitOptions): AnyEvent | undefined {
    return this.#events.waitSync(
      () => this.#attempt(),
      beginSyncWait(options),
      "Subscription.nextSync()",
    );
  }

  tryNext(): AnyEvent | undefined {
    checkCancelled();
    // Only the events that are there now, since unwanted ones may keep coming for ever.
    const end = this.#log.locked(() => this.#log.cells[LOG_NEXT]);
    let event = this.#attempt();
    while (event === BUSY && this.#sequence < end) event = this.#attempt();
    return event instanceof Blocked ? undefined : event;
  }

  close(): void {
    if (this.#closed) return;
    this.#closed = true;
    onAbandon.delete(this.#abandon);
    if (this.#cursor !== undefined) this.#log.locked(() => this.#log.cells[this.#cursor!] = 0);
    this.#room.wake();
    this.#events.wake();
  }

  [Symbol.dispose](): void {
    this.close();
  }

  async *[Symbol.asyncIterator](): AsyncGenerator<AnyEvent, void, undefined> {
    using _closing = this as Disposable;
    for (let event; (event = await this.next()) !== undefined;) yield event;
  }

  #attempt(): AnyEvent | undefined | Blocked {
    let slice: TimeSlice | undefined;
    while (!this.#closed) {
      const record = this.#log.locked(() => this.#step());
      if (!(record instanceof Uint8Array)) return record;
      if (this.#cursor !== undefined) this.#room.wake();
      const { topics, filter, codec } = this.#interest;
      const topic = codec.topicOf(record);
      const event = topics.has(topic) && {
        topic,
        data: codec.dataOf(record),
        sequence: this.#sequence - 1,
        missed: this.missed - this.#told,
      };
      if (event && filter(event)) {
        this.#told = this.missed;
        return event;
      }
      checkCancelled();
      slice ??= new TimeSlice();
      if (slice.isOver()) return BUSY;
    }
  }

  #step(): Uint8Array | undefined | Blocked {
    const { cells } = this.#log;
    const lost = Math.max(0, cells[LOG_FIRST] - this.#sequence);
    this.missed += lost;
    this.#sequence += lost;
    if (this.#sequence >= cells[LOG_NEXT]) {
      return cells[LOG_CLOSED] ? undefined : Blocked.untilWoken;
    }
    if (this.#cursor !== undefined) cells[this.#cursor] = this.#sequence + 1;
    return this.#log.read(this.#sequence++);
  }
}
