/**
 * The public face of `Queue`: an interface and a constructor, as the built-in classes are declared.
 * A class could not infer the type of its items from the name of a codec.
 */
import type { Codec, ItemOf, TypedCodecName } from "../../send/codec/codec.ts";
import type { Handle } from "../../core/handle.ts";
import type { SyncWaitOptions, WaitOptions } from "../../core/waiting/wait_options.ts";
import type { QueueOptions } from "./options.ts";
import { Queue as SharedQueue } from "./shared_queue.ts";

/**
 * A first-in, first-out queue for any number of producer and consumer threads: Go's buffered
 * channel.
 *
 * @example
 * ```ts
 * import assert from "node:assert/strict";
 *
 * const queue = new Queue({ capacity: 8, codec: "int32" });
 * await queue.pushMany([1, 2, 3]);
 * queue.close();
 * assert.deepEqual(await Array.fromAsync(queue), [1, 2, 3]);
 * ```
 */
export interface Queue<T = unknown> extends AsyncIterable<T> {
  /** Send this to a Worker of your own, and call `from` there. */
  readonly handle: Handle<string, T>;

  /** The `capacity` option. */
  readonly capacity: number;

  /** The number of items at this moment. */
  get length(): number;

  /** Whether any thread has called {@linkcode Queue.close}. */
  get closed(): boolean;

  /** How many items `"drop"` or `"overwrite"` has discarded, in all threads. */
  get dropped(): number;

  /**
   * Closes the queue for all threads: further pushes throw, and every waiter wakes. Consumers
   * still get the items that are left.
   *
   * @example
   * ```ts
   * import assert from "node:assert/strict";
   *
   * const numbers = new Queue<number>();
   * await numbers.push(1);
   * numbers.close();
   * assert.deepEqual(await Array.fromAsync(numbers), [1]);
   * ```
   */
  close(): void;

  /**
   * Adds a copy of the item, and waits for room without blocking the thread.
   *
   * @returns False if `whenFull: "drop"` discarded it.
   * @throws {QueueClosedError} If the queue is closed.
   * @throws {TimeoutError} After `options.timeoutMs`. An abort rejects with the signal's reason.
   *
   * @example
   * ```ts
   * const names = new Queue<string>({ capacity: 2 });
   * await names.push("Ada", { timeoutMs: 1000 });
   * ```
   */
  push(item: T, options?: WaitOptions): Promise<boolean>;

  /**
   * Adds a copy of the item, and blocks the thread until there is room.
   *
   * @returns False if `whenFull: "drop"` discarded it.
   * @throws {QueueClosedError} If the queue is closed.
   * @throws {TimeoutError} After `options.timeoutMs`.
   */
  pushSync(item: T, options?: SyncWaitOptions): boolean;

  /**
   * Adds a copy of the item if there is room now, and returns whether it did.
   *
   * @throws {QueueClosedError} If the queue is closed.
   */
  tryPush(item: T): boolean;

  /**
   * Adds copies of the items in order, and waits for room without blocking the thread. If the
   * queue can hold them all, they go in together or not at all. Otherwise, and with `"drop"` or
   * `"overwrite"`, they go in pieces.
   *
   * @returns How many were not dropped.
   * @throws {PartialPushError} If it is interrupted between two pieces.
   * @throws {QueueClosedError} If the queue is closed.
   * @throws {TimeoutError} After `options.timeoutMs`. An abort rejects with the signal's reason.
   *
   * @example
   * ```ts
   * const numbers = new Queue({ codec: "int32" });
   * await numbers.pushMany([1, 2, 3]);
   * ```
   */
  pushMany(items: ArrayLike<T>, options?: WaitOptions): Promise<number>;

  /**
   * Adds copies of the items in order, and blocks the thread until there is room. If the queue can
   * hold them all, they go in together or not at all.
   *
   * @returns How many were not dropped.
   * @throws {PartialPushError} If it is interrupted between two pieces.
   * @throws {QueueClosedError} If the queue is closed.
   * @throws {TimeoutError} After `options.timeoutMs`.
   */
  pushManySync(items: ArrayLike<T>, options?: SyncWaitOptions): number;

  /**
   * Adds as many of the first items as there is room for, and returns how many.
   *
   * @throws {QueueClosedError} If the queue is closed.
   */
  tryPushMany(items: ArrayLike<T>): number;

  /**
   * Removes the oldest item, and waits for one without blocking the thread.
   *
   * @returns The item, or `undefined` once the queue is closed and empty.
   * @throws {TimeoutError} After `options.timeoutMs`. An abort rejects with the signal's reason.
   *
   * @example
   * ```ts
   * import assert from "node:assert/strict";
   *
   * const names = new Queue<string>();
   * await names.push("Ada");
   * assert.equal(await names.pop(), "Ada");
   * ```
   */
  pop(options?: WaitOptions): Promise<T | undefined>;

  /**
   * Removes the oldest item, and blocks the thread until there is one.
   *
   * @returns The item, or `undefined` once the queue is closed and empty.
   * @throws {TimeoutError} After `options.timeoutMs`.
   */
  popSync(options?: SyncWaitOptions): T | undefined;

  /** Removes and returns the oldest item, or returns `undefined` if there is none now. */
  tryPop(): T | undefined;

  /**
   * Waits for one item without blocking the thread, and then removes up to `max`. If the codec
   * cannot decode one of them, the others are returned, and the next pop throws its error.
   *
   * @returns The items, oldest first, or none once the queue is closed and empty.
   * @throws {TimeoutError} After `options.timeoutMs`. An abort rejects with the signal's reason.
   *
   * @example
   * ```ts
   * import assert from "node:assert/strict";
   *
   * const numbers = new Queue({ codec: "int32" });
   * await numbers.pushMany([1, 2, 3]);
   * assert.deepEqual(await numbers.popMany(2), [1, 2]);
   * ```
   */
  popMany(max: number, options?: WaitOptions): Promise<T[]>;

  /**
   * Blocks the thread until there is an item, and then removes up to `max`.
   *
   * @returns The items, oldest first, or none once the queue is closed and empty.
   * @throws {TimeoutError} After `options.timeoutMs`.
   */
  popManySync(max: number, options?: SyncWaitOptions): T[];

  /** Removes and returns up to `max` of the items that are there now, oldest first. */
  tryPopMany(max: number): T[];

  /** Returns a copy of the items, oldest first. They stay in the queue. */
  peekAll(): T[];

  /**
   * Removes every item, and calls `callback` with each. If the callback or the codec throws, it is
   * still called with the others, and then the first error is thrown.
   *
   * @returns How many items were removed.
   */
  clear(callback?: (item: T) => void): number;

  /** Pops until the queue is closed and empty. Leaving the loop leaves the queue open. */
  [Symbol.asyncIterator](): AsyncGenerator<T, void, undefined>;
}

/** Makes a {@linkcode Queue} whose built-in codec determines the type of its items. */
// With two type parameters, this overload stays out of the way of `Queue<T>` and of `extends Queue`.
export type TypedQueueConstructor = new <Name extends TypedCodecName, _Unused>(
  options: QueueOptions<ItemOf<Name>> & { codec: Name },
) => Queue<ItemOf<Name>>;

/** The constructor and the static members of {@linkcode Queue}. */
export interface QueueConstructor {
  /**
   * Makes an empty queue.
   *
   * @throws {TypeError | RangeError} If an option is wrong.
   */
  new <T = unknown>(options?: QueueOptions<T>): Queue<T>;

  /**
   * The same queue, in this thread. A queue with a codec of your own needs it again.
   *
   * @throws {TypeError} If the handle is not that of a `Queue`.
   */
  from<T = unknown>(
    handle: Handle<string, T> | Handle<string, unknown>,
    codec?: Codec<T>,
  ): Queue<T>;

  /** What every queue inherits. */
  // deno-lint-ignore no-explicit-any
  readonly prototype: Queue<any>;
}

/**
 * Makes a first-in, first-out queue that any number of threads share.
 *
 * @throws {TypeError | RangeError} If an option is wrong.
 */
export const Queue: TypedQueueConstructor & QueueConstructor = SharedQueue;
