/** A connection that outlives its sockets: a call is tried again on a new one, for a limited time. */
import { MAX_INT32 } from "../../core/check.ts";
import { ClosedError, describeError } from "../../core/errors.ts";
import type { Address } from "./address.ts";
import { refusalOf, Socket } from "./socket.ts";

const FIRST_PAUSE_MS = 5;
const MAX_PAUSE_MS = 250;

export function closedError(): ClosedError {
  return new ClosedError("the connection to Redis has been closed");
}

export class RedisLink {
  readonly address: Address;
  /** How long a call may take in all. */
  readonly retryMs: number;
  #socket: Socket | undefined;
  #isClosed = false;

  /** Fails at once where nothing listens, since that is more likely a wrong address than a restart. */
  static async open(address: Address, retryMs: number): Promise<RedisLink> {
    const link = new RedisLink(address, retryMs);
    const ping = (socket: Socket): Promise<unknown> => socket.send(["PING"]);
    try {
      const outcome = await link.#attempt(ping, retryMs);
      if ("value" in outcome) return link;
      if (!/^(LOADING|BUSY)/.test(outcome.said)) {
        throw address.error("unreachable", "cannot be reached; is it running?", outcome.said);
      }
      await link.retrying(ping);
      return link;
    } catch (error) {
      link.close();
      throw error;
    }
  }

  constructor(address: Address, retryMs: number) {
    this.address = address;
    this.retryMs = retryMs;
  }

  /** Runs `call`, which must be safe to repeat, until it succeeds, is refused, or runs out of time. */
  async retrying<T>(call: (socket: Socket) => Promise<T>): Promise<T> {
    const deadline = performance.now() + this.retryMs;
    const repeat = async (socket: Socket): Promise<T> => {
      await socket.ready;
      // If this thread has been blocked meanwhile, Redis may have forgotten that it ran the call.
      if (performance.now() > deadline) throw new Error("no reply");
      return await call(socket);
    };
    for (let pauseMs = FIRST_PAUSE_MS;; pauseMs = Math.min(2 * pauseMs, MAX_PAUSE_MS)) {
      const outcome = await this.#attempt(
        pauseMs === FIRST_PAUSE_MS ? call : repeat,
        deadline - performance.now(),
      );
      if ("value" in outcome) return outcome.value;
      if (performance.now() + pauseMs >= deadline) {
        const what =
          `has not answered for ${this.retryMs} ms, so the last call may or may not have taken effect`;
        throw this.address.error("unreachable", what, outcome.said);
      }
      await new Promise((resolve) => setTimeout(resolve, pauseMs));
    }
  }

  close(): void {
    this.#isClosed = true;
    this.#socket?.destroy();
  }

  async #attempt<T>(
    call: (socket: Socket) => Promise<T>,
    leftMs: number,
  ): Promise<{ value: T } | { said: string }> {
    if (this.#isClosed) throw closedError();
    if (this.#socket?.isLost !== false) this.#socket = new Socket(this.address);
    const socket = this.#socket;
    let isSilent = false;
    let timer: ReturnType<typeof setTimeout>;
    const giveUp = (): void => {
      isSilent = true;
      socket.destroy(new Error("no reply"));
    };
    // In two steps: if this thread was blocked past the deadline, its call must get a moment to go out.
    const graceMs = Math.min(leftMs / 2, MAX_PAUSE_MS);
    timer = setTimeout(
      () => timer = setTimeout(giveUp, graceMs),
      Math.min(leftMs - graceMs, MAX_INT32),
    );
    try {
      return { value: await call(socket) };
    } catch (error) {
      const refusal = refusalOf(error, this.address);
      if (refusal !== undefined) throw refusal;
      socket.destroy(error);
      return {
        said: isSilent ? "no reply" : describeError(error, "message") || `${Object(error).code}`,
      };
    } finally {
      clearTimeout(timer);
    }
  }
}
