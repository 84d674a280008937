/** The deliveries that one queue object holds: it renews their leases until each is finished. */
import { MAX_INT32 } from "../../core/check.ts";
import { describeError } from "../../core/errors.ts";
import type { ScriptCaller } from "../link/script.ts";
import { type Closable, type Session, WaitQueue } from "../link/wait_queue.ts";

const RENEWALS_A_LEASE = 3;
const MAX_REASON_LENGTH = 1000;
const MAX_CONCURRENT = 1000;

/** An item that a consumer has on lease. Leaving an `await using` block retries it, unless it is done. */
export interface Delivery<T> extends AsyncDisposable {
  /** A copy of what was pushed. */
  readonly item: T;
  /** 1 for an item's first delivery, 2 for its second, and so on. */
  readonly tries: number;
  /** Removes the item for good. False, with no effect, if the lease was lost or has been ended before. */
  done(): Promise<boolean>;
  /** Puts the item at the back of the queue, or sets it aside with `reason` if this was its last try. False as for `done`. */
  retry(reason?: unknown): Promise<boolean>;
}

/** A token; for a failure also its reason, and whether another try would be of no use. */
type Ending = [string] | [string, string, boolean];

function reasonOf(reason: unknown): string {
  return (typeof reason === "string" ? reason : describeError(reason)).slice(0, MAX_REASON_LENGTH)
    .toWellFormed();
}

export class Leases implements Closable {
  readonly #session: Session;
  readonly #caller: ScriptCaller;
  readonly #leaseMs: number;
  readonly #held = new Set<string>();
  readonly #endings: WaitQueue<Ending, boolean>;
  #timer: ReturnType<typeof setInterval> | undefined;
  #isRenewing = false;

  constructor(session: Session, caller: ScriptCaller, leaseMs: number) {
    this.#session = session;
    this.#caller = caller;
    this.#leaseMs = leaseMs;
    this.#endings = new WaitQueue(session, async (calls) => {
      const answers = await this.#finish(calls.map(({ ask }) => ask));
      calls.forEach((call, i) => call.resolve(answers[i] === "1"));
    });
  }

  deliver<T>(token: string, item: T, tries: number): Delivery<T> {
    this.#held.add(token);
    if (this.#timer === undefined) {
      this.#timer = setInterval(
        () => this.#renew(),
        Math.min(this.#leaseMs / RENEWALS_A_LEASE, MAX_INT32),
      );
      this.#session.active.add(this);
    }
    const retry = (reason: unknown = "its consumer asked for a retry"): Promise<boolean> =>
      this.#end([token, reasonOf(reason), false]);
    return {
      item,
      tries,
      done: () => this.#end([token]),
      retry,
      [Symbol.asyncDispose]: async () => {
        if (this.#held.has(token)) await retry("its consumer left it unfinished");
      },
    };
  }

  setAside(token: string, reason: unknown): Promise<boolean> {
    return this.#end([token, reasonOf(reason), true]);
  }

  /** Gives back what is still held, so that no other consumer need wait for its lease. */
  async shutDown(): Promise<void> {
    const endings = Array.from(
      this.#held,
      (token): Ending => [token, "its consumer closed its connection", false],
    );
    this.#held.clear();
    this.#stop();
    for (let at = 0; at < endings.length; at += MAX_CONCURRENT) {
      await this.#finish(endings.slice(at, at + MAX_CONCURRENT));
    }
  }

  /** The lease is no longer renewed, even if this never reaches Redis: the item then comes back. */
  #end(ending: Ending): Promise<boolean> {
    this.#held.delete(ending[0]);
    return this.#endings.add(ending);
  }

  async #finish(endings: Ending[]): Promise<string> {
    return (await this.#caller.call<string>("finish", endings, { whenFull: "run" })).value;
  }

  async #renew(): Promise<void> {
    if (this.#held.size === 0) return this.#stop();
    if (this.#isRenewing) return;
    this.#isRenewing = true;
    const tokens = [...this.#held];
    try {
      const { value } = await this.#caller.call<string>("renew", tokens, { whenFull: "run" });
      tokens.forEach((token, i) => value[i] === "0" && this.#held.delete(token));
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
