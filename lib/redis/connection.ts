import { THREAD_BOUND } from "../core/brand.ts";
import { checkInteger, checkOptions, throwTypeError } from "../support/check.ts";
import {
  bucketOptions,
  type LeakyBucketOptions,
  type TokenBucketOptions,
  type WindowOptions,
  windowOptions,
} from "../sync/limit/options.ts";
import { CONNECT_THERE } from "./errors.ts";
import { type LimitSettings, RedisLimiter } from "./limit/limiter.ts";
import { serveTries, type Tries } from "./limit/tries.ts";
import { Address } from "./link/address.ts";
import { RedisLink } from "./link/link.ts";
import type { KeySpace } from "./link/script.ts";
import { type Session, WaitQueue } from "./link/wait_queue.ts";
import { WakeUps } from "./link/wake_ups.ts";
import {
  queueSettings,
  type RedisQueueOptions,
  type RedisThrottleQueueOptions,
  throttleSettings,
} from "./queue/options.ts";
import { RedisQueue, RedisThrottleQueue } from "./queue/queue.ts";

/** Options of {@linkcode connect}. */
export interface ConnectOptions {
  /** What every key starts with. The default is `"skein"`. */
  prefix?: string;
  /** For how long a call is tried again while Redis does not answer. The default is 5 seconds. */
  retryMs?: number;
}

/** A connection to Redis, from which shared limiters and queues are made. It keeps the process alive until it is closed. */
export class RedisConnection implements AsyncDisposable {
  readonly #link: RedisLink;
  readonly #prefix: string;
  readonly #session: Session & { wakeUps: WakeUps };
  readonly #tries: Tries;
  #closing: Promise<void> | undefined;

  /** @internal */
  constructor(link: RedisLink, prefix: string) {
    this.#link = link;
    this.#prefix = prefix;
    this.#session = { isClosed: false, active: new Set(), wakeUps: new WakeUps(link) };
    this.#tries = new WaitQueue(this.#session, (calls) => serveTries(calls, !link.nodes.isCluster));
  }

  /** @internal */
  get [THREAD_BOUND](): string {
    return CONNECT_THERE;
  }

  /**
   * Returns the limiter of this name that allows a burst of `capacity`, and `perSecond` on
   * average.
   */
  tokenBucket(name: string, options: TokenBucketOptions): RedisLimiter {
    return this.#limiter(name, { kind: "tokenBucket", ...bucketOptions("token", options) });
  }

  /** Returns the limiter of this name that spaces calls evenly, with no burst. */
  leakyBucket(name: string, options: LeakyBucketOptions): RedisLimiter {
    return this.#limiter(name, { kind: "leakyBucket", ...bucketOptions("leaky", options) });
  }

  /**
   * Returns the limiter of this name that allows `limit` permits in each window. The first window
   * begins with the first call.
   */
  fixedWindow(name: string, options: WindowOptions): RedisLimiter {
    return this.#limiter(name, { kind: "fixedWindow", ...windowOptions("fixed", options) });
  }

  /** Returns the limiter of this name that allows `limit` permits in any stretch of `windowMs`. */
  slidingWindow(name: string, options: WindowOptions): RedisLimiter {
    return this.#limiter(name, { kind: "slidingWindow", ...windowOptions("sliding", options) });
  }

  /** Returns the queue of this name, which delivers each item at least once. */
  queue<T = unknown>(name: string, options: RedisQueueOptions<T> = {}): RedisQueue<T> {
    return new RedisQueue(
      this.#session,
      this.#place("queue", name),
      queueSettings(options),
      options.codec,
    );
  }

  /**
   * Returns the queue of this name, from which all consumers together take at most `limit` items
   * in a period.
   */
  throttleQueue<T = unknown>(
    name: string,
    options: RedisThrottleQueueOptions<T>,
  ): RedisThrottleQueue<T> {
    return new RedisThrottleQueue(
      this.#session,
      this.#place("queue", name),
      throttleSettings(options),
      options.codec,
    );
  }

  /**
   * Lets the calls that are under way finish, rejects those that wait with a `ClosedError`, and gives back
   * the items that are still on lease. It never rejects: if Redis is gone, their leases run out.
   */
  close(): Promise<void> {
    return this.#closing ??= this.#close();
  }

  /** Closes the connection at the end of an `await using` block. */
  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  async #close(): Promise<void> {
    const session = this.#session;
    session.isClosed = true;
    session.wakeUps.close();
    // More than once, since a take that was under way may bring further leases.
    while (session.active.size > 0) {
      await Promise.allSettled(Array.from(session.active, (each) => each.shutDown()));
    }
    await this.#link.finishWork();
    this.#link.close();
  }

  #place(family: KeySpace["family"], name: string): KeySpace {
    return { link: this.#link, prefix: this.#prefix, family, name };
  }

  #limiter(name: string, settings: LimitSettings): RedisLimiter {
    return new RedisLimiter(this.#session, this.#tries, this.#place("limit", name), settings);
  }
}

/**
 * Connects to Redis 6.2 or later, or to a cluster by any of its nodes. It needs `--allow-net`.
 *
 * @throws {RedisError} If nothing answers there, or the password is refused.
 * @throws {TypeError | RangeError} If the URL or an option is wrong.
 *
 * @example
 * ```ts
 * export async function politely(url: string): Promise<Response> {
 *   await using redis = await connect("redis://127.0.0.1:6379", { prefix: "shop" });
 *   await redis.tokenBucket("api", { capacity: 5, perSecond: 100 }).acquire();
 *   return await fetch(url);
 * }
 * ```
 */
export async function connect(
  url: string | URL,
  options: ConnectOptions = {},
): Promise<RedisConnection> {
  checkOptions(options, ["prefix", "retryMs"]);
  const { prefix = "skein", retryMs = 5000 } = options;
  if (typeof prefix !== "string") throwTypeError("prefix", "a string", prefix);
  return new RedisConnection(
    await RedisLink.open(new Address(url), checkInteger("retryMs", retryMs, 1)),
    prefix,
  );
}
