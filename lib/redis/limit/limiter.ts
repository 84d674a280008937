import { THREAD_BOUND } from "../../core/brand.ts";
import { beginAsyncWait, type WaitOptions } from "../../core/waiting/wait_options.ts";
import { checkInteger } from "../../support/check.ts";
import {
  bucketOptions,
  changedOptions,
  type TokenBucketOptions,
  type WindowOptions,
  windowOptions,
} from "../../sync/limit/options.ts";
import { CONNECT_THERE, RedisError } from "../errors.ts";
import { closedError, type Flight, type RedisLink } from "../link/link.ts";
import { type KeySpace, ScriptCaller } from "../link/script.ts";
import { type PendingCall, type Session, WaitQueue } from "../link/wait_queue.ts";
import { LIMIT_SCRIPT, limitKeys } from "./script.ts";
import { tooMany, type Tries } from "./tries.ts";

/** A waiter looks at least this often, since nobody tells it of another user's `configure` or `reset`. */
const MAX_SLEEP_MS = 500;

/** Checked options, as the script reads them. */
export type LimitSettings =
  | { kind: "tokenBucket" | "leakyBucket"; capacity: number; perSecond: number }
  | { kind: "fixedWindow" | "slidingWindow"; limit: number; windowMs: number };

interface PermitRequest {
  readonly count: number;
  /** Once it has had to wait: since when, by Redis's clock. */
  ticket?: number;
}

interface LimiterStatus {
  waitMs: number;
  allowed: number;
  denied: number;
  /** Those in force, as JSON. */
  options: string;
}

/**
 * A rate limiter that all users of its name share. Each method rejects with a {@linkcode RedisError} if
 * Redis fails, or if another user has other options.
 *
 * @example
 * ```ts
 * export async function answer(limit: RedisLimiter): Promise<Response> {
 *   return await limit.tryAcquire() ? new Response("hello") : new Response(null, { status: 429 });
 * }
 * ```
 */
export class RedisLimiter {
  readonly #session: Session;
  readonly #caller: ScriptCaller;
  readonly #link: RedisLink;
  /** Those in force, when this object last heard of them. */
  #settings: LimitSettings;
  readonly #tries: Tries;
  readonly #waits: WaitQueue<PermitRequest, void>;
  readonly #givenUp: WaitQueue<number, void>;

  /** @internal */
  constructor(session: Session, tries: Tries, place: KeySpace, settings: LimitSettings) {
    this.#session = session;
    this.#caller = new ScriptCaller(place, LIMIT_SCRIPT, limitKeys(settings.kind), settings);
    this.#link = place.link;
    this.#settings = settings;
    this.#tries = tries;
    this.#waits = new WaitQueue(session, (calls, flight) => this.#serveWaits(calls, flight));
    this.#givenUp = new WaitQueue(session, async (calls) => {
      await this.#caller.call("giveUp", calls.map(({ ask }) => ask), { whenFull: "run" });
      for (const call of calls) call.resolve();
    });
  }

  /** @internal */
  get [THREAD_BOUND](): string {
    return CONNECT_THERE;
  }

  get #maxCount(): number {
    return "limit" in this.#settings ? this.#settings.limit : this.#settings.capacity;
  }

  /**
   * Waits for `count` permits. A call that is aborted while Redis has it ends as Redis decides, unless
   * Redis is down.
   *
   * @throws {RangeError} If `count` is more than could ever be granted.
   */
  async acquire(count = 1, options?: WaitOptions): Promise<void> {
    const limits = beginAsyncWait(options);
    const wanted: PermitRequest = { count: checkInteger("count", count, 1) };
    // This throws, unless another user has raised the limit.
    if (count > this.#maxCount) await this.waitTimeMs(count);
    try {
      await this.#waits.add(wanted, limits, `${this.#settings.kind}.acquire()`);
    } catch (error) {
      const hasWaited = wanted.ticket !== undefined;
      const isDenial = !(error instanceof RangeError) && !this.#session.isClosed;
      if (!(error instanceof RedisError) && (hasWaited || isDenial)) {
        this.#giveUp(wanted.ticket ?? 0);
      }
      throw error;
    }
  }

  /** Takes `count` permits if they are there and no waiter has claimed them. */
  tryAcquire(count = 1): Promise<boolean> {
    try {
      checkInteger("count", count, 1);
      const ask = { caller: this.#caller, count };
      if (count <= this.#maxCount) return this.#tries.add(ask);
      return this.waitTimeMs(count).then(() => this.#tries.add(ask));
    } catch (error) {
      return Promise.reject(error);
    }
  }

  /** How long until `count` permits are there, if nobody else takes any. 0 means now. */
  async waitTimeMs(count = 1): Promise<number> {
    const { waitMs } = await this.#look(checkInteger("count", count, 1));
    checkInteger("count", count, 1, this.#maxCount);
    return waitMs;
  }

  /** How many calls, of all users, got their permits since the limiter's keys last expired. */
  get allowed(): Promise<number> {
    return this.#look(1).then(({ allowed }) => allowed);
  }

  /**
   * Returns how many calls, of all users, got no permits: failed tries, timeouts and aborted
   * waits.
   */
  get denied(): Promise<number> {
    return this.#look(1).then(({ denied }) => denied);
  }

  /**
   * Changes the given options for all users, whose own no longer count. What has been used still does.
   * From then on the limiter's key does not expire.
   *
   * @throws {TypeError | RangeError} If an option is wrong.
   */
  async configure(changes: Partial<TokenBucketOptions> | Partial<WindowOptions>): Promise<void> {
    const { kind, ...current } = this.#settings;
    const merged = changedOptions<object>(current, changes);
    if ("capacity" in current) bucketOptions("token", merged as TokenBucketOptions);
    else windowOptions(kind === "fixedWindow" ? "fixed" : "sliding", merged as WindowOptions);
    const given = Object.entries(changes).filter(([, value]) => value !== undefined);
    const texts = Object.fromEntries(given.map(([name, value]) => [name, `${value}`]));
    this.#settings = JSON.parse(await this.#change<string>("configure", texts));
  }

  /** Forgets what has been used, and the counts, for all users. The options stay. */
  async reset(): Promise<void> {
    await this.#change("reset", null);
  }

  /** Deletes all that Redis holds of the limiter, its configured options too. */
  async destroy(): Promise<void> {
    await this.#change("destroy", null);
  }

  async #change<T>(operation: string, value: unknown): Promise<T> {
    if (this.#session.isClosed) throw closedError();
    const reply = await this.#caller.call<T>(operation, value);
    this.#waits.wake();
    return reply.value;
  }

  /** If this fails, the claim runs out by itself. */
  #giveUp(ticket: number): void {
    const givingUp = this.#session.isClosed
      ? this.#caller.call("giveUp", [ticket], { whenFull: "run" })
      : this.#givenUp.add(ticket);
    givingUp.catch(() => {});
  }

  async #look(count: number): Promise<LimiterStatus> {
    if (this.#session.isClosed) throw closedError();
    const { value } = await this.#link.track(
      this.#givenUp.paused().then(() => this.#caller.call<LimiterStatus>("look", count)),
    );
    this.#settings = JSON.parse(value.options);
    return value;
  }

  async #serveWaits(
    calls: PendingCall<PermitRequest, void>[],
    flight: Flight,
  ): Promise<number | void> {
    const call = { counts: calls.map(({ ask }) => ask.count), ticket: calls[0].ask.ticket };
    const { value: { granted, waitMs, ticket, isTooMany } } = await this.#caller.call<
      { granted: number; waitMs?: number; ticket?: string; isTooMany?: true }
    >("acquire", call, { flight });
    for (let i = 0; i < granted; i++) calls[i].resolve();
    const next = calls[granted];
    if (isTooMany) return next.reject(tooMany(next.ask.count));
    if (ticket === undefined) return;
    next.ask.ticket = Number(ticket);
    if (next.isSettled) return this.#giveUp(next.ask.ticket);
    return Math.min(waitMs!, MAX_SLEEP_MS);
  }
}
