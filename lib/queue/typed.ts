/** The queues' constructors, with the item type that a built-in codec implies. A class cannot state that. */
import type { CodecName, ItemOf } from "../codec/codec.ts";
import type { QueueOptions } from "./options.ts";
import { Queue as QueueClass } from "./queue.ts";
import {
  ThrottleQueue as ThrottleQueueClass,
  type ThrottleQueueOptions,
} from "./throttle_queue.ts";

/** A codec whose name says what the items are. */
export type TypedCodecName = Exclude<CodecName, "clone" | "json">;

// With two type parameters, these overloads stay out of the way of `Queue<T>` and of `extends Queue`.

/** Makes a queue whose codec gives the type of its items. */
export type TypedQueueConstructor = new <Name extends TypedCodecName, _Unused>(
  options: QueueOptions<ItemOf<Name>> & { codec: Name },
) => Queue<ItemOf<Name>>;

/** Makes a throttle queue whose codec gives the type of its items. */
export type TypedThrottleQueueConstructor = new <Name extends TypedCodecName, _Unused>(
  options: ThrottleQueueOptions<ItemOf<Name>> & { codec: Name },
) => ThrottleQueue<ItemOf<Name>>;

/**
 * A first-in, first-out queue for any number of threads. {@linkcode QueueClass} describes its methods.
 *
 * @throws {TypeError | RangeError} If an option is wrong.
 *
 * @example
 * ```ts
 * import assert from "node:assert/strict";
 *
 * const numbers = new Queue({ codec: "int32" });
 * await numbers.push(7);
 * assert.equal(await numbers.pop(), 7);
 * ```
 */
export const Queue: TypedQueueConstructor & typeof QueueClass = QueueClass;
/** A first-in, first-out queue for any number of threads: see {@linkcode QueueClass}. */
export type Queue<T = unknown> = QueueClass<T>;

/**
 * A queue that is popped at a limited pace. {@linkcode ThrottleQueueClass} describes its methods.
 *
 * @throws {TypeError | RangeError} If an option is wrong.
 *
 * @example
 * ```ts
 * import assert from "node:assert/strict";
 *
 * const mail = new ThrottleQueue({ limit: 1, periodMs: 60_000, codec: "string" });
 * await mail.pushMany(["a", "b"]);
 * assert.deepEqual(mail.tryPopMany(2), ["a"]);
 * ```
 */
export const ThrottleQueue: TypedThrottleQueueConstructor & typeof ThrottleQueueClass =
  ThrottleQueueClass;
/** A queue that is popped at a limited pace: see {@linkcode ThrottleQueueClass}. */
export type ThrottleQueue<T = unknown> = ThrottleQueueClass<T>;
