import { checkInteger } from "../../core/check.ts";
import { beginAsyncWait, type WaitOptions } from "../../core/wait_options.ts";
import { RedisError } from "../errors.ts";
import { closedError } from "../link/link.ts";
import { type KeySpace, ScriptCaller } from "../link/script.ts";
import { type PendingCall, type Session, WaitQueue } from "../link/wait_queue.ts";
import { LIMIT_SCRIPT, limitKeys } from "./script.ts";
import type { Tries } from "./tries.ts";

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
  readonly #kind: string;
  readonly #most: number;
  readonly #tries: Tries;
  readonly #waits: WaitQueue<PermitRequest, void>;
  readonly #givenUp: WaitQueue<number, void>;

  /** @internal */
  constructor(session: Session, tries: Tries, place: KeySpace, settings: LimitSettings) {
    this.#session = session;
    this.#caller = new ScriptCaller(place, LIMIT_SCRIPT, limitKeys(settings.kind), settings);
    this.#kind = settings.kind;
    this.#most = "limit" in settings ? settings.limit : settings.capacity;
    this.#tries = tries;
    this.#waits = new WaitQueue(session, (calls) => this.#serveWaits(calls));
    this.#givenUp = new WaitQueue(session, async (calls) => {
      await this.#caller.call("giveUp", calls.map(({ ask }) => ask), { whenFull: "run" });
      for (const call of calls) call.resolve();
    });
  }

  /**
   * Waits for `count` permits. A call that is aborted while Redis has it ends as Redis decides.
   *
   * @throws {RangeError} If `count` is more than could ever be granted.
   */
  async acquire(count = 1, options?: WaitOptions): Promise<void> {
    const limits = beginAsyncWait(options);
    const wanted: PermitRequest = { count: checkInteger("count", count, 1, this.#most) };
    try {
      await this.#waits.add(wanted, limits, `${this.#kind}.acquire()`);
    } catch (error) {
      // If this fails too, the claim runs out by itself.
      if (!(error instanceof RedisError)) this.#givenUp.add(wanted.ticket ?? 0).catch(() => {});
      throw error;
    }
  }

  /** Takes `count` permits if they are there and no waiter has claimed them. */
  tryAcquire(count = 1): Promise<boolean> {
    try {
      checkInteger("count", count, 1, this.#most);
      return this.#tries.add({ caller: this.#caller, count });
    } catch (error) {
      return Promise.reject(error);
    }
  }

  /** How long until `count` permits are there, if nobody else takes any. 0 means now. */
  async waitTimeMs(count = 1): Promise<number> {
    return (await this.#look(checkInteger("count", count, 1, this.#most))).waitMs;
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

  async #look(count: number): Promise<LimiterStatus> {
    if (this.#session.isClosed) throw closedError();
    await this.#givenUp.paused();
    return (await this.#caller.call<LimiterStatus>("look", count)).value;
  }

  async #serveWaits(calls: PendingCall<PermitRequest, void>[]): Promise<number | void> {
    const { value: { granted, waitMs, ticket } } = await this.#caller.call<
      { granted: number; waitMs?: number; ticket?: string }
    >("acquire", { counts: calls.map(({ ask }) => ask.count), ticket: calls[0].ask.ticket });
    for (let i = 0; i < granted; i++) calls[i].resolve();
    if (ticket !== undefined) calls[granted].ask.ticket = Number(ticket);
    return waitMs;
  }
}
