/** A connection that outlives its sockets: a call is tried again on a new one, for a limited time. */
import { ClosedError } from "../../core/errors.ts";
import { MAX_INT32 } from "../../support/check.ts";
import { lastingRefusals, RedisError } from "../errors.ts";
import type { Address } from "./address.ts";
import { moveOf, Nodes, type SlotRanges } from "./nodes.ts";
import { isMigrating, isReply, refusalOf, saidBy, Socket } from "./socket.ts";

const FIRST_PAUSE_MS = 5;
const MAX_PAUSE_MS = 250;
/** After this share of `retryMs` with no reply, a call is also sent on a new socket. */
const SILENT_SHARE = 0.4;
const MIN_SURVEY_INTERVAL_MS = 1000;

interface FailedTry {
  /** What Redis or the network said. */
  readonly said: string;
  /** False if Redis has answered that it did not run the call. */
  readonly isInDoubt: boolean;
}

type Call<T> = (socket: Socket) => Promise<T>;

/** Lets whoever made a call take it back, as long as it has not been written to a socket. */
export class Flight {
  wasSent = false;
  isWithdrawn = false;
}

/** What a call rejects with once it is withdrawn. */
export const WITHDRAWN: Error = new Error("the call was withdrawn");

export function closedError(): ClosedError {
  return new ClosedError("the connection to Redis has been closed");
}

/** The servers whose eviction policy has been pointed out. */
const warned = new Set<string>();

export class RedisLink {
  readonly address: Address;
  /** How long a call may take in all. */
  readonly retryMs: number;
  readonly nodes: Nodes;
  readonly #sockets = new Map<Address, Socket>();
  /** Those that have been replaced, and that a reply may yet come on. */
  readonly #retired = new Set<Socket>();
  readonly #underWay = new Set<Promise<unknown>>();
  #surveyedAt = -Infinity;
  #isClosed = false;

  /** Fails at once where nothing listens, since that is more likely a wrong address than a restart. */
  static async open(address: Address, retryMs: number): Promise<RedisLink> {
    const link = new RedisLink(address, retryMs);
    // A user who may not run INFO gets no warning, and a cluster then shows in its first redirect.
    const greet = (socket: Socket): Promise<unknown[]> =>
      Promise.all([socket.send(["PING"]), socket.send(["INFO"]).catch(() => "")]);
    try {
      const outcome = await link.#attempt(address, greet, greet, retryMs);
      if ("said" in outcome && !/^(LOADING|BUSY)/.test(outcome.said)) {
        throw address.error("unreachable", "cannot be reached; is it running?", outcome.said);
      }
      const [, info] = "value" in outcome ? outcome.value : await link.retrying(greet);
      await link.#heed(`${info}`);
      return link;
    } catch (error) {
      link.close();
      throw error;
    }
  }

  constructor(address: Address, retryMs: number, nodes: Nodes = new Nodes(address)) {
    this.address = address;
    this.retryMs = retryMs;
    this.nodes = nodes;
  }

  async #heed(info: string): Promise<void> {
    const { address } = this;
    if (/^\w+_mode:sentinel/m.test(info)) {
      throw address.error(
        "refused",
        "is a Sentinel, which is not supported; give the master's URL",
      );
    }
    const policy = /^maxmemory_policy:(\S+)/m.exec(info)?.[1] ?? "noeviction";
    if (policy !== "noeviction" && !warned.has(address.label)) {
      warned.add(address.label);
      console.warn(
        `${address.label} has the maxmemory-policy ${policy}, and so may evict Skein's keys when it is full; set it to noeviction`,
      );
    }
    if (/^cluster_enabled:1/m.test(info)) await this.#survey(address);
  }

  /** Asks a node for all nodes and their slots. If that fails, redirects still lead the way. */
  async #survey(address: Address): Promise<void> {
    if (performance.now() - this.#surveyedAt < MIN_SURVEY_INTERVAL_MS) return;
    this.#surveyedAt = performance.now();
    const ask = (socket: Socket): Promise<unknown> => socket.send(["CLUSTER", "SLOTS"]);
    const outcome = await this.#attempt(address, ask, ask, this.retryMs).catch(() => ({}));
    if ("value" in outcome) this.nodes.learnRanges(address, outcome.value as SlotRanges);
  }

  /**
   * Runs `call`, which must be safe to repeat, until it succeeds, is refused, or runs out of time.
   * It runs on the node that has `key`.
   */
  async retrying<T>(call: Call<T>, key?: string, flight?: Flight): Promise<T> {
    const deadline = performance.now() + this.retryMs;
    const send = (isRepeat: boolean): Call<T> => async (socket) => {
      await socket.ready;
      // If this thread has been blocked meanwhile, Redis may have forgotten that it ran the call.
      if (isRepeat && performance.now() > deadline) throw new Error("no reply");
      if (flight?.isWithdrawn) throw WITHDRAWN;
      if (flight !== undefined) flight.wasSent = true;
      return await call(socket);
    };
    const repeat = send(true);
    let isInDoubt = false;
    for (let pauseMs = FIRST_PAUSE_MS;; pauseMs = Math.min(2 * pauseMs, MAX_PAUSE_MS)) {
      if (flight?.isWithdrawn) throw WITHDRAWN;
      const address = this.nodes.addressFor(key);
      const first = pauseMs === FIRST_PAUSE_MS ? send(false) : repeat;
      const outcome = await this.#attempt(address, first, repeat, deadline - performance.now());
      if ("value" in outcome) return outcome.value;
      const move = moveOf(outcome.said);
      if (move !== undefined) {
        this.nodes.learnMove(address, move);
        this.#survey(address);
      } else if (!isMigrating(outcome.said)) this.nodes.noteFailure(address, key);
      isInDoubt ||= outcome.isInDoubt;
      // A last try with too little time for its answer would only raise a doubt.
      const answerMs = outcome.isInDoubt ? 0 : Math.min(MAX_PAUSE_MS, this.retryMs / 4);
      if (performance.now() + pauseMs + answerMs >= deadline) {
        throw this.#giveUp(address, outcome, isInDoubt);
      }
      if (move === undefined) await new Promise((resolve) => setTimeout(resolve, pauseMs));
    }
  }

  /** `isInDoubt` if any try may have taken effect. */
  #giveUp(address: Address, last: FailedTry, isInDoubt: boolean): RedisError {
    const isReplica = /^READONLY\b/.test(last.said);
    const what = isReplica
      ? "is a read-only replica; give the URL of its master"
      : `has ${last.isInDoubt ? "not answered" : "put the call off"} for ${this.retryMs} ms`;
    if (isInDoubt) {
      const effect = "the last call may or may not have taken effect";
      return address.error(
        "unreachable",
        `${what}${last.isInDoubt ? ", so" : ". An earlier try had no answer, so"} ${effect}`,
        last.said,
      );
    }
    const error = address.error(
      isReplica ? "refused" : "unreachable",
      `${what}. The call had no effect`,
      last.said,
    );
    lastingRefusals.add(error);
    return error;
  }

  /** Notes work that closing should wait for. */
  track<T>(work: Promise<T>): Promise<T> {
    const forget = (): boolean => this.#underWay.delete(work);
    this.#underWay.add(work);
    work.then(forget, forget);
    return work;
  }

  async finishWork(): Promise<void> {
    while (this.#underWay.size > 0) await Promise.allSettled(this.#underWay);
  }

  close(): void {
    this.#isClosed = true;
    for (const socket of [...this.#sockets.values(), ...this.#retired]) socket.destroy();
  }

  #socketTo(address: Address): Socket {
    if (this.#isClosed) throw closedError();
    if (this.#sockets.get(address)?.isLost !== false) {
      this.#sockets.set(address, new Socket(address));
    }
    return this.#sockets.get(address)!;
  }

  /** Later calls get a new socket. This one goes when its calls have ended. */
  #retire(address: Address, socket: Socket): void {
    if (this.#sockets.get(address) !== socket) return;
    this.#sockets.delete(address);
    this.#retired.add(socket);
    socket.onLost(() => this.#retired.delete(socket));
  }

  /**
   * A silent socket may have been dropped on the way, or may be busy with a long reply. So the call goes
   * out again on a new one, and whichever ends first counts.
   */
  async #attempt<T>(
    address: Address,
    call: Call<T>,
    repeat: Call<T>,
    leftMs: number,
  ): Promise<{ value: T } | FailedTry> {
    const first = this.#socketTo(address);
    const ended = Promise.withResolvers<T>();
    let socket = first;
    let isHedged = false;
    const run = (each: Call<T>, on: Socket): void => {
      on.calls++;
      each(on).finally(() => {
        socket = on;
        if (--on.calls === 0 && this.#retired.has(on)) on.destroy();
      }).then(ended.resolve, ended.reject);
    };
    let timer: ReturnType<typeof setTimeout>;
    const after = (ms: number, step: () => void): void =>
      void (timer = setTimeout(step, Math.min(ms, MAX_INT32)));
    // In two steps: if this thread was blocked past the deadline, its call must get a moment to go out.
    const giveUpAfter = (ms: number): void => {
      const graceMs = Math.min(ms / 2, MAX_PAUSE_MS);
      after(ms - graceMs, () => after(graceMs, () => ended.reject(new Error("no reply"))));
    };
    const silentMs = SILENT_SHARE * this.retryMs;
    const hedge = (): void => {
      giveUpAfter(leftMs - silentMs);
      if (this.#isClosed) return;
      isHedged = true;
      this.#retire(address, first);
      run(repeat, socket = this.#socketTo(address));
    };
    if (leftMs > silentMs) after(silentMs, hedge);
    else giveUpAfter(leftMs);
    run(call, first);
    try {
      return { value: await ended.promise };
    } catch (error) {
      if (error === WITHDRAWN || error instanceof RedisError) throw error;
      const refusal = refusalOf(error, address);
      if (refusal !== undefined) throw refusal;
      const said = saidBy(error) || `${Object(error).code}`;
      if (moveOf(said) === undefined && !isMigrating(said)) socket.destroy(error);
      return { said, isInDoubt: isHedged || !isReply(error) };
    } finally {
      clearTimeout(timer!);
      if (socket !== first) first.destroy();
    }
  }
}
