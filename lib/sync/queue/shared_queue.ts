import { brand, FROM_ARGUMENTS } from "../../core/brand.ts";
import {
  AdoptedState,
  adoptOrCreate,
  attachHandle,
  type Handle,
  newHandle,
  subjectOf,
} from "../../core/handle.ts";
import { checkCancelled } from "../../core/task.ts";
import { thisThread } from "../../core/thread.ts";
import type { WaitLimits } from "../../core/waiting/call.ts";
import { StreamingBackoff } from "../../core/waiting/spin.ts";
import { type Attempt, Blocked } from "../../core/waiting/wait.ts";
import {
  beginAsyncWait,
  beginSyncWait,
  type SyncWaitOptions,
  type WaitOptions,
} from "../../core/waiting/wait_options.ts";
import {
  type Codec,
  type CodecName,
  codecOfState,
  portableCodec,
  type Stored,
} from "../../send/codec/codec.ts";
import { checkBound, checkFunction } from "../../support/check.ts";
import { Channel } from "./channel.ts";
import { PartialPushError } from "./errors.ts";
import { allocateQueue, type QueueOptions, type QueueState } from "./options.ts";
import { handOver, handOverSync, receive, receiveSync, tryHandOver } from "./unbuffered.ts";

const channels = new WeakMap<object, Channel<unknown>>();

/** The inside of a queue. One that another copy of Skein made is attached anew, by its handle. */
export function channelOf<T>(queue: { readonly handle: Handle<string, T> }): Channel<T> {
  if (!channels.has(queue)) {
    const codecs = Reflect.get(queue, FROM_ARGUMENTS).call(queue);
    const Class = queue.handle.kind === "Queue" ? Queue : subclasses.get(queue.handle.kind)!;
    channels.set(queue, channels.get(Class.from(queue.handle, ...codecs))!);
  }
  return channels.get(queue) as Channel<T>;
}

/** This copy's own subclasses of `Queue`, by the kind of their handles. */
export const subclasses: Map<string, Pick<typeof Queue, "from">> = new Map();

/** `queue.ts` describes each member, and checks that this class has them all. */
export class Queue<T = unknown> {
  static {
    brand(this, "Queue");
  }

  readonly handle: Handle<string, T>;
  readonly capacity: number;
  readonly #channel: Channel<T>;
  readonly #take = (): T | undefined | Blocked => this.#channel.take();
  readonly #backoffForItems: StreamingBackoff;
  readonly #backoffForRoom: StreamingBackoff;

  constructor(options?: QueueOptions<T>);
  constructor(options: QueueOptions<T> = {}, codec?: Codec<T>) {
    const state: QueueState = adoptOrCreate(options, () => allocateQueue(options));
    const used = options instanceof AdoptedState
      ? codecOfState(state, codec)
      : options.codec ?? "clone";
    const subject = subjectOf("Queue", options);
    this.handle = newHandle("Queue", state, subject);
    this.capacity = state.capacity;
    this.#backoffForItems = new StreamingBackoff(() => this.length, this.capacity);
    this.#backoffForRoom = new StreamingBackoff(() => this.capacity - this.length, this.capacity);
    this.#channel = new Channel(state, used as CodecName, subject);
    channels.set(this, this.#channel as Channel<unknown>);
    Object.defineProperty(this, FROM_ARGUMENTS, { value: () => portableCodec(used) });
    // So that the queues of a user's own Worker share a hub with those that it was sent.
    thisThread.hub ??= state.hub;
  }

  static from<T = unknown>(
    handle: Handle<string, T> | Handle<string, unknown>,
    codec?: Codec<T>,
  ): Queue<T> {
    return attachHandle(this<T>, "Queue", handle, codec);
  }

  get length(): number {
    checkCancelled();
    return this.#channel.ring.length;
  }

  get closed(): boolean {
    return this.#channel.ring.closed;
  }

  get dropped(): number {
    return Number(Atomics.load(this.#channel.drops, 0));
  }

  close(): void {
    const { ring, items, room } = this.#channel;
    ring.close();
    items.wake();
    room.wake();
  }

  async push(item: T, options?: WaitOptions): Promise<boolean> {
    const limits = beginAsyncWait(options);
    const channel = this.#channel;
    const stored = channel.store(item);
    if (channel.handOver) return await handOver(channel, [stored], limits, "Queue.push()") > 0;
    const result = channel.room.hasAsyncWaiters ? Blocked.untilWoken : channel.put(stored);
    if (typeof result === "boolean") return result;
    const kept = channel.detach(stored);
    return await channel.room.wait(() => channel.put(kept), limits, "Queue.push()");
  }

  pushSync(item: T, options?: SyncWaitOptions): boolean {
    const stored = this.#channel.store(item);
    const timeoutMs = beginSyncWait(options);
    const result = this.#channel.put(stored);
    return typeof result === "boolean" ? result : this.#pushWhenRoom(stored, timeoutMs);
  }

  tryPush(item: T): boolean {
    const channel = this.#channel;
    const stored = channel.store(item);
    checkCancelled();
    if (channel.handOver) return tryHandOver(channel, [stored]) > 0;
    return channel.withoutWaiting(channel.room, () => channel.put(stored)) ?? false;
  }

  async pushMany(items: ArrayLike<T>, options?: WaitOptions): Promise<number> {
    const limits = beginAsyncWait(options);
    const channel = this.#channel;
    const stored = channel.storeAll(items);
    if (channel.handOver) return await handOver(channel, stored, limits, "Queue.pushMany()");
    const progress = { done: 0, dropped: 0 };
    try {
      const result = channel.room.hasAsyncWaiters
        ? Blocked.untilWoken
        : channel.putAll(stored, progress);
      if (typeof result === "number") return result;
      const kept = channel.detachAll(stored);
      return await channel.room.wait(
        () => channel.putAll(kept, progress),
        limits,
        "Queue.pushMany()",
      );
    } catch (error) {
      throw progress.done > 0 ? new PartialPushError(progress.done, error) : error;
    }
  }

  pushManySync(items: ArrayLike<T>, options?: SyncWaitOptions): number {
    const channel = this.#channel;
    const stored = channel.storeAll(items);
    const timeoutMs = beginSyncWait(options);
    if (channel.handOver) return handOverSync(channel, stored, timeoutMs, "Queue.pushManySync()");
    const progress = { done: 0, dropped: 0 };
    const attempt = (): number | Blocked => channel.putAll(stored, progress);
    try {
      return channel.room.waitSync(attempt, timeoutMs, "Queue.pushManySync()");
    } catch (error) {
      throw progress.done > 0 ? new PartialPushError(progress.done, error) : error;
    }
  }

  tryPushMany(items: ArrayLike<T>): number {
    const channel = this.#channel;
    const stored = channel.storeAll(items);
    const progress = { done: 0, dropped: 0 };
    checkCancelled();
    if (channel.handOver) return tryHandOver(channel, stored);
    const attempt = channel.isLossy || stored.length === 0
      ? () => channel.putAll(stored, progress)
      : () => channel.putSome(stored, 0, 1);
    return channel.withoutWaiting(channel.room, attempt) ?? progress.done - progress.dropped;
  }

  pop(options?: WaitOptions): Promise<T | undefined> {
    try {
      return this.#receive(this.#take, beginAsyncWait(options), "Queue.pop()");
    } catch (error) {
      // As an async function would, but for the two further promises that one costs.
      return Promise.reject(error);
    }
  }

  popSync(options?: SyncWaitOptions): T | undefined {
    const timeoutMs = beginSyncWait(options);
    const item = this.#channel.take();
    return item instanceof Blocked ? this.#popWhenThere(timeoutMs) : item;
  }

  tryPop(): T | undefined {
    checkCancelled();
    return this.#channel.withoutWaiting(this.#channel.items, this.#take);
  }

  async popMany(max: number, options?: WaitOptions): Promise<T[]> {
    const limits = beginAsyncWait(options);
    const channel = this.#channel;
    checkBound("max", max, 1);
    return await this.#receive(() => channel.takeMany(max), limits, "Queue.popMany()");
  }

  popManySync(max: number, options?: SyncWaitOptions): T[] {
    const timeoutMs = beginSyncWait(options);
    const channel = this.#channel;
    checkBound("max", max, 1);
    return this.#receiveSync(() => channel.takeMany(max), timeoutMs, "Queue.popManySync()");
  }

  tryPopMany(max: number): T[] {
    const channel = this.#channel;
    checkCancelled();
    checkBound("max", max, 1);
    return channel.withoutWaiting(channel.items, () => channel.takeMany(max)) ?? [];
  }

  peekAll(): T[] {
    checkCancelled();
    return this.#channel.ring.peekAll().map((stored) => this.#channel.load(stored));
  }

  clear(callback?: (item: T) => void): number {
    if (callback !== undefined) checkFunction("callback", callback);
    const channel = this.#channel;
    const errors: unknown[] = [];
    let removed: Stored[] = [];
    // In several takes, since one ends at a slot that a push has claimed and not yet filled.
    for (let left = this.length; left > 0;) {
      const taken = channel.withoutWaiting(channel.items, () => channel.takeStored(left)) ?? [];
      left = taken.length === 0 ? 0 : left - taken.length;
      removed = removed.concat(taken);
    }
    // Consumers that a throttle holds back from a closed queue must learn that it is empty.
    channel.items.wake();
    for (const stored of callback ? removed : []) {
      try {
        callback!(channel.load(stored));
      } catch (error) {
        errors.push(error);
      }
    }
    if (errors.length > 0) throw errors[0];
    return removed.length;
  }

  async *[Symbol.asyncIterator](): AsyncGenerator<T, void, undefined> {
    for (let item; (item = await this.pop()) !== undefined;) yield item;
  }

  #pushWhenRoom(stored: Stored, timeoutMs: number): boolean {
    const channel = this.#channel;
    if (channel.handOver) return handOverSync(channel, [stored], timeoutMs, "Queue.pushSync()") > 0;
    this.#backoffForRoom.pause();
    return channel.room.waitSync(() => channel.put(stored), timeoutMs, "Queue.pushSync()");
  }

  #popWhenThere(timeoutMs: number): T | undefined {
    this.#backoffForItems.pause();
    return this.#receiveSync(this.#take, timeoutMs, "Queue.popSync()");
  }

  #receive<R>(take: Attempt<R>, limits: WaitLimits, what: string): Promise<R> {
    const channel = this.#channel;
    return channel.handOver
      ? receive(channel, take, limits, what)
      : channel.items.wait(take, limits, what);
  }

  #receiveSync<R>(take: Attempt<R>, timeoutMs: number, what: string): R {
    const channel = this.#channel;
    return channel.handOver
      ? receiveSync(channel, take, timeoutMs, what)
      : channel.items.waitSync(take, timeoutMs, what);
  }
}
