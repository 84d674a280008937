/**
 * The public face of `ThrottleQueue`: an interface and a constructor, as the built-in classes are declared.
 * A class could not infer the type of its items from the name of a codec.
 */
import type { Handle } from "../../core/handle.ts";
import type { Codec, ItemOf, TypedCodecName } from "../../send/codec/codec.ts";
import type { ThrottleQueueOptions } from "./options.ts";
import type { Queue } from "./queue.ts";
import { ThrottleQueue as SharedThrottleQueue } from "./shared_throttle_queue.ts";

/**
 * A {@linkcode Queue} from which all consumers together pop at most `limit` items in each period.
 * What a period does not use is gone.
 *
 * A limit function runs in the thread that gave it. If that thread is blocked, the other threads
 * wait for it for a quarter of the period, 100 ms at most, and then go on with the last limit. If the
 * function throws, the last limit stays.
 *
 * @example
 * ```ts
 * import assert from "node:assert/strict";
 *
 * const queue = new ThrottleQueue<string>({ limit: 2, periodMs: 60_000, codec: "string" });
 * await queue.pushMany(["a", "b", "c"]);
 * assert.deepEqual(queue.tryPopMany(10), ["a", "b"]);
 * assert.equal(queue.tryPop(), undefined);
 * ```
 */
export interface ThrottleQueue<T = unknown> extends Queue<T> {
  /** Send this to another thread, and call {@linkcode ThrottleQueue.from} there. */
  readonly handle: Handle<string, T>;

  /** The most pops that the present period allows. */
  get limit(): number;

  /**
   * Replaces the limit or the limit function, for all threads, from the present period on.
   *
   * @throws {TypeError | RangeError} If the limit is not a whole number, 0 or more.
   *
   * @example
   * ```ts
   * import assert from "node:assert/strict";
   *
   * const mail = new ThrottleQueue<string>({ limit: 10 });
   * mail.setLimit(0);
   * assert.equal(mail.limit, 0);
   * ```
   */
  setLimit(limit: number | (() => number)): void;

  /**
   * Closes the queue for all threads: further pushes throw. The items that are left are still
   * popped at the limit, so a limit of 0 holds them back.
   */
  close(): void;
}

/** Makes a {@linkcode ThrottleQueue} whose built-in codec determines the type of its items. */
// With two type parameters, this overload stays out of the way of `ThrottleQueue<T>` and of `extends ThrottleQueue`.
export type TypedThrottleQueueConstructor = new <Name extends TypedCodecName, _Unused>(
  options: ThrottleQueueOptions<ItemOf<Name>> & { codec: Name },
) => ThrottleQueue<ItemOf<Name>>;

/** The constructor and the static members of {@linkcode ThrottleQueue}. */
export interface ThrottleQueueConstructor {
  /**
   * Makes an empty queue, and begins its first period.
   *
   * @throws {TypeError | RangeError} If an option is wrong.
   */
  new <T = unknown>(options: ThrottleQueueOptions<T>): ThrottleQueue<T>;

  /**
   * The same queue, in this thread. A queue with a codec of your own needs it again.
   *
   * @throws {TypeError} If the handle is that of another class.
   */
  from<T = unknown>(
    handle: Handle<string, T> | Handle<string, unknown>,
    codec?: Codec<T>,
  ): ThrottleQueue<T>;

  /** What every throttle queue inherits. */
  // deno-lint-ignore no-explicit-any
  readonly prototype: ThrottleQueue<any>;
}

/**
 * Makes a queue that all threads together pop at a limited pace.
 *
 * @throws {TypeError | RangeError} If an option is wrong.
 */
export const ThrottleQueue: TypedThrottleQueueConstructor & ThrottleQueueConstructor =
  SharedThrottleQueue;
