/** The deliveries that one queue object holds: it renews their leases until each is finished. */
import { checkOptions, MAX_INT32 } from "../../support/check.ts";
import { describeError } from "../../support/errors.ts";
import { closedError } from "../link/link.ts";
import { type Closable, type Session, WaitQueue } from "../link/wait_queue.ts";
import type { QueueCaller } from "./caller.ts";
import { checkDelay, type DelayOptions } from "./options.ts";

const RENEWALS_A_LEASE = 3;
const MAX_REASON_LENGTH = 1000;
const MAX_CONCURRENT = 1000;

/** An item that a consumer has on lease. Leaving an `await using` block retries it, unless it is done. */
export interface Delivery<T> extends AsyncDisposable {
  /** A copy of what was pushed. */
  readonly item: T;
  /** 1 for an item's first delivery, and one more for each that has failed. */
  readonly tries: number;
  /** Aborts when the item is no longer this consumer's: its lease is lost, its connection closes, or `consume` times it out. */
  readonly signal: AbortSignal;
  /** Removes the item for good. False, with no effect, if the lease was lost or has been ended before. */
  done(): Promise<boolean>;
  /**
   * Puts the item at the back of the queue, now or after `options.delayMs`, or sets it aside with `reason`
   * if this was its last try. False as for `done`.
   */
  retry(reason?: unknown, options?: DelayOptions): Promise<boolean>;
}

/** A token alone is done, and with `false` it is given back. A failure has its reason, whether it is final, and a delay. */
type Ending = [string] | [string, false] | [string, string, boolean, number];

const TOKEN = Symbol("token");

function reasonOf(reason: unknown): string {
  return (typeof reason === "string" ? reason : describeError(reason)).slice(0, MAX_REASON_LENGTH)
    .toWellFormed();
}

function tokenOf(delivery: Delivery<unknown>): string {
  return Reflect.get(delivery, TOKEN);
}

/** An `AbortController` that is made only if it is needed, since it costs more than the rest of a delivery. */
class Abortable {
  #controller: AbortController | undefined;

  get signal(): AbortSignal {
    return (this.#controller ??= new AbortController()).signal;
  }

  abort(reason: unknown): void {
    (this.#controller ??= new AbortController()).abort(reason);
  }
}

export class Leases implements Closable {
  readonly #session: Session;
  readonly #caller: QueueCaller;
  readonly #held = new Map<string, Abortable>();
  /** Finished, and renewed until Redis has heard so. */
  readonly #ending = new Set<string>();
  readonly #endings: WaitQueue<Ending, boolean>;
  #timer: ReturnType<typeof setInterval> | undefined;
  #isRenewing = false;

  constructor(session: Session, caller: QueueCaller) {
    this.#session = session;
    this.#caller = caller;
    this.#endings = new WaitQueue(session, async (calls) => {
      const answers = await this.#finish(calls.map(({ ask }) => ask));
      calls.forEach((call, i) => call.resolve(answers[i] === "1"));
    });
    caller.onChange = () => {
      if (this.#timer === undefined) return;
      this.#startTimer();
      // The new timer must not put off a renewal that was nearly due.
      this.#renew();
    };
  }

  /** How many deliveries are unfinished. */
  get count(): number {
    return this.#held.size;
  }

  get tokens(): string[] {
    return [...this.#held.keys(), ...this.#ending];
  }

  deliver<T>(token: string, item: T, tries: number): Delivery<T> {
    const abortable = new Abortable();
    this.#held.set(token, abortable);
    if (this.#timer === undefined) this.#startTimer();
    const retry = async (
      reason: unknown = "its consumer asked for a retry",
      options?: DelayOptions,
    ): Promise<boolean> => {
      // Not an index, as where `retry` itself is given to `forEach`.
      const given = typeof options === "object" ? options : {};
      checkOptions(given, ["delayMs"]);
      const delayMs = checkDelay("delayMs", given.delayMs ?? 0);
      return await this.#end([token, reasonOf(reason), false, delayMs]);
    };
    const delivery = {
      item,
      tries,
      done: () => this.#end([token]),
      retry,
      [Symbol.asyncDispose]: async () => {
        if (this.#held.has(token)) await retry("its consumer left it unfinished");
      },
      [TOKEN]: token,
    };
    return Object.defineProperty(delivery, "signal", { get: () => abortable.signal }) as never;
  }

  abort(delivery: Delivery<unknown>, reason: unknown): void {
    this.#held.get(tokenOf(delivery))?.abort(reason);
  }

  setAside(token: string, reason: unknown): Promise<boolean> {
    return this.#end([token, reasonOf(reason), true, 0]);
  }

  /** Returns an item to the front, at no cost of a try. If that fails, its lease runs out. */
  async giveBack(delivery: Delivery<unknown>): Promise<void> {
    const token = tokenOf(delivery);
    // A connection that is closing gives back all that is held.
    if (!this.#held.has(token) || this.#session.isClosed) return;
    await this.#end([token, false]).catch(() => {});
  }

  /** Ends a delivery that is still unfinished, and tries again for as long as `outlast` says. */
  async endPatiently(
    delivery: Delivery<unknown>,
    failed: { reason: unknown; delayMs: number } | undefined,
    outlast: (error: unknown) => Promise<boolean>,
  ): Promise<void> {
    const token = tokenOf(delivery);
    if (!this.#held.has(token)) return;
    const ending: Ending = failed
      ? [token, reasonOf(failed.reason), false, failed.delayMs]
      : [token];
    this.#ending.add(token);
    while (await this.#end(ending).then(() => false, outlast));
    this.#ending.delete(token);
  }

  /** Gives back what is still held, so that no other consumer need wait for its lease. */
  async shutDown(): Promise<void> {
    const endings = Array.from(this.#held.keys(), (token): Ending => [token, false]);
    for (const each of this.#held.values()) each.abort(closedError());
    this.#held.clear();
    this.#stop();
    // The last first, since each part goes to the front.
    while (endings.length > 0) await this.#finish(endings.splice(-MAX_CONCURRENT));
  }

  /** The lease is no longer renewed, even if this never reaches Redis: the item then comes back. */
  #end(ending: Ending): Promise<boolean> {
    if (!this.#session.isClosed) this.#held.delete(ending[0]);
    return this.#endings.add(ending);
  }

  async #finish(endings: Ending[]): Promise<string> {
    return (await this.#caller.call<string>("finish", endings, { whenFull: "run" })).value;
  }

  #startTimer(): void {
    clearInterval(this.#timer);
    this.#timer = setInterval(
      () => this.#renew(),
      Math.min(this.#caller.settings.leaseMs / RENEWALS_A_LEASE, MAX_INT32),
    );
    this.#session.active.add(this);
  }

  async #renew(): Promise<void> {
    const { tokens } = this;
    if (tokens.length === 0) return this.#stop();
    if (this.#isRenewing) return;
    this.#isRenewing = true;
    try {
      const { value } = await this.#caller.call<string>("renew", tokens, { whenFull: "run" });
      for (const token of tokens.filter((_, i) => value[i] === "0")) {
        const lost = this.#held.get(token);
        this.#held.delete(token);
        lost?.abort(new DOMException("the delivery's lease has run out", "AbortError"));
      }
    } catch {
      // The next renewal may be in time. If not, `done` says so.
    }
    this.#isRenewing = false;
  }

  #stop(): void {
    clearInterval(this.#timer);
    this.#timer = undefined;
    this.#session.active.delete(this);
  }
}
