/** The one module that knows the client library. A socket is used until it fails, and never reopened. */
import { Buffer } from "node:buffer";
import { createClient, ErrorReply, RESP_TYPES } from "@redis/client";
import { describeError } from "../../support/errors.ts";
import type { RedisError } from "../errors.ts";
import type { Address } from "./address.ts";

export type RedisCommand = (string | Buffer)[];

/** Replies that mean "not just now" or "not here": a server that is starting, busy with a script, or failing over. */
const TRANSIENT_ERRORS =
  /^(LOADING|BUSY|TRYAGAIN|MASTERDOWN|READONLY|CLUSTERDOWN|MOVED|ASK|ERR max number of clients)\b/;
/** How Redis 6.2 starts an error that a command gave inside a script. Later versions give it bare. */
const SCRIPT_ERROR = /^ERR Error running script \([^)]*\): (@user_script: ?\d+: )*-?/;

/**
 * While a slot moves, a call whose keys are not all on one node is refused by both. Ours always name keys
 * that may not exist, so they do not follow an `ASK`, and wait for the `MOVED`.
 */
export function isMigrating(said: string): boolean {
  return /^(ASK|TRYAGAIN)\b/.test(said);
}

export function isReply(error: unknown): boolean {
  return error instanceof ErrorReply;
}

export function saidBy(error: unknown): string {
  return describeError(error, "message").replace(SCRIPT_ERROR, "");
}

export function isUnknownScript(error: unknown): boolean {
  return error instanceof ErrorReply && error.message.startsWith("NOSCRIPT");
}

/** The error to give up with at once, or `undefined` if another try on a new socket may succeed. */
export function refusalOf(error: unknown, address: Address): RedisError | undefined {
  const said = saidBy(error);
  if (error instanceof Deno.errors.NotCapable || /Requires \w+ access/.test(said)) {
    return address.error("denied", "needs a permission: run with --allow-net", said);
  }
  if (!(error instanceof ErrorReply) || TRANSIENT_ERRORS.test(said)) return undefined;
  if (/^(NOAUTH|WRONGPASS|ERR AUTH|ERR invalid password)/.test(said)) {
    return address.error("denied", "refused the password; check the one in the URL", said);
  }
  if (/^OOM\b/.test(said)) {
    return address.error("out of memory", "is out of memory; free some, or raise its maxmemory");
  }
  const isDenied = /\bNOPERM\b|The user executing the script|ACL failure in script/.test(said);
  return address.error(isDenied ? "denied" : "refused", "refused a call", said);
}

export class Socket {
  readonly #client: ReturnType<typeof newClient>;
  /** Settles once it has connected and logged in. */
  readonly ready: Promise<unknown>;
  /** How many calls of its link are under way on it. */
  calls = 0;
  readonly #lost = Promise.withResolvers<never>();
  #isLost = false;

  constructor(address: Address) {
    this.#client = newClient(address.url).on("error", (error) => this.destroy(error));
    this.#lost.promise.catch(() => {});
    this.ready = Promise.race([this.#client.connect(), this.#lost.promise]);
    this.ready.catch((error) => this.destroy(error));
  }

  get isLost(): boolean {
    return this.#isLost;
  }

  onLost(listener: () => void): void {
    this.#lost.promise.catch(listener);
  }

  /** Strings in the reply come as bytes. */
  async send(command: RedisCommand): Promise<unknown> {
    await this.ready;
    return await this.#client.sendCommand(command, AS_BYTES);
  }

  async subscribe(channel: string, listener: () => void): Promise<void> {
    await this.ready;
    await this.#client.subscribe(channel, listener);
  }

  async unsubscribe(channel: string): Promise<void> {
    await this.ready;
    await this.#client.unsubscribe(channel);
  }

  /** Fails all calls that are under way. */
  destroy(reason: unknown = new Error("the connection was closed")): void {
    if (this.#isLost) return;
    this.#isLost = true;
    this.#lost.reject(reason);
    if (this.#client.isOpen) this.#client.destroy();
  }
}

const AS_BYTES = { typeMapping: { [RESP_TYPES.BLOB_STRING]: Buffer } };

function newClient(url: string) {
  // The library's own reconnecting and timeouts are off, since only we know which calls are safe to repeat.
  return createClient({
    url,
    RESP: 2,
    socket: { reconnectStrategy: false },
    commandOptions: { timeout: undefined },
    disableClientInfo: true,
    maintNotifications: "disabled",
  });
}
