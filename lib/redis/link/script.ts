/**
 * Calls to an object's Lua script, each of which takes effect exactly once.
 *
 * A caller numbers its calls, and makes one at a time. The script keeps the number and the reply of the
 * last in a key of that caller's, the receipt, in the same atomic step as the call's own writes. So a call
 * that is sent again, after its reply was lost, gets that reply and changes nothing. A receipt outlasts
 * the time for which a call is repeated.
 */
import { Buffer } from "node:buffer";
import { createHash } from "node:crypto";
import { throwTypeError } from "../../support/check.ts";
import { isUnreachable, RedisError } from "../errors.ts";
import type { Flight, RedisLink } from "./link.ts";
import { isUnknownScript, type Socket } from "./socket.ts";

/** Of all keys and what they hold. It is a part of each key's name. */
const FORMAT = 1;
const OPTIONS_DIFFER = "!";
const NO_BYTES = Buffer.alloc(0);

/** How many arguments follow the key in the shortest form of a command, where that is not one. */
const ARGUMENTS =
  "LLEN = 0, ZCARD = 0, HSET = 2, ZADD = 2, ZRANGE = 2, ZRANGEBYSCORE = 2, LTRIM = 2";

function wrap(body: string): string {
  return `
local receipt, number, receiptMs, name, mayFree, OPTIONS = KEYS[#KEYS], ARGV[1], ARGV[2], ARGV[3], ARGV[4], ARGV[5]
local last = redis.call('GET', receipt)
if last then
  local lastNumber = string.match(last, '^%d+')
  if lastNumber == number then return string.sub(last, #number + 2) end
  -- A copy that was held up on a connection that its caller has given up.
  if tonumber(lastNumber) > tonumber(number) then return false end
end
local time = redis.call('TIME')
local NOW = time[1] * 1000 + time[2] / 1000
local operations = {}
-- Redis does not undo a script that fails half way, so an operation asks first. Redis 6.2 cannot be asked about commands.
local canAsk, ARGUMENTS = pcall(function() return redis.acl_check_cmd or error() end), { ${ARGUMENTS} }
local function requireCommands(commands)
  for command in string.gmatch(canAsk and commands or '', '%S+') do
    if not redis.acl_check_cmd(command, KEYS[1], unpack({ '0', '0' }, 1, ARGUMENTS[command] or 1)) then
      error('NOPERM this user may not run ' .. command)
    end
  end
end
local function requireChannel(channel)
  if canAsk and redis.acl_check_cmd('PUBLISH', channel, '') then return end
  if not canAsk and type(redis.pcall('PUBLISH', channel .. ':check', '')) == 'number' then return end
  error('NOPERM this user may not publish on ' .. channel .. '; allow the channels with &PREFIX:*')
end
${body}
local stored = storedOptions()
if stored and not agreesWith(stored) then return '${OPTIONS_DIFFER}' .. stored end
-- When memory is full, Redis judges a script by its first write alone: it refuses a SET, and after a DEL allows all.
if mayFree == '1' then redis.call('DEL', receipt) else redis.call('SET', receipt, last or '0', 'PX', receiptMs) end
local value, bytes = operations[name](cjson.decode(ARGV[6]), ARGV[7])
local reply = cjson.encode(value) .. '\\n' .. (bytes or '')
redis.call('SET', receipt, number .. ' ' .. reply, 'PX', receiptMs)
return reply`;
}

export class Script {
  readonly source: string;
  readonly sha: string;

  /**
   * `body` is Lua that fills in `operations`: functions that take a JSON value and bytes, and give the same.
   * It sees `NOW`, in milliseconds, and the caller's `OPTIONS`, and defines `storedOptions` and `agreesWith`.
   */
  constructor(body: string) {
    this.source = wrap(body);
    this.sha = createHash("sha1").update(this.source).digest("hex");
  }
}

/** Nothing in a name can end the hash tag, or stand for another name. */
function escaped(name: string): string {
  return name.replace(
    /[^\w.:-]/g,
    (unit) => `%${unit.charCodeAt(0).toString(16).padStart(4, "0")}`,
  );
}

export interface KeySpace {
  readonly link: RedisLink;
  readonly prefix: string;
  readonly family: "limit" | "queue" | "feed";
  readonly name: string;
}

/** What all keys of one object start with. The part in braces puts them in one slot of a cluster. */
export function stemOf({ prefix, family, name }: KeySpace): string {
  if (typeof name !== "string") throwTypeError("name", "a string", name);
  return `${escaped(prefix)}:v${FORMAT}:{${family}:${escaped(name)}}`;
}

export interface Reply<T> {
  readonly value: T;
  readonly bytes: Buffer;
}

export interface CallOptions {
  readonly bytes?: Buffer;
  /** Whether it may run when Redis is out of memory, since it helps to free some or takes next to none. */
  readonly whenFull?: "run" | "fail";
  /** In the place of the caller's own, for an operation on several objects. */
  readonly keys?: readonly string[];
  readonly flight?: Flight;
}

export class ScriptCaller {
  readonly keys: readonly string[];
  readonly options: string;
  readonly #place: KeySpace;
  readonly #script: Script;
  readonly #receipt: string;
  #count = 0;
  #last: Promise<unknown> = Promise.resolve();

  /** The script's `KEYS` are `parts`, and then the receipt. All callers must have the same `options`. */
  constructor(place: KeySpace, script: Script, parts: string[], options: object) {
    const stem = stemOf(place);
    this.#place = place;
    this.#script = script;
    this.#receipt = `${stem}:receipt:${crypto.randomUUID()}`;
    this.keys = parts.map((part) => `${stem}:${part}`);
    this.options = JSON.stringify(options);
  }

  /** Runs an operation after all that were called before. */
  call<T>(operation: string, value: unknown, options: CallOptions = {}): Promise<Reply<T>> {
    const reply = this.#last.then(() => this.#send<T>(operation, value, options));
    // Calls that waited behind a failed one fail with it, or the last would wait for all their retries.
    const last = this.#last = reply.catch((error) => {
      if (this.#last === last) this.#last = Promise.resolve();
      if (isUnreachable(error)) throw error;
    });
    last.catch(() => {});
    return this.#place.link.track(reply);
  }

  async #send<T>(
    operation: string,
    value: unknown,
    { bytes = NO_BYTES, whenFull, keys = this.keys, flight }: CallOptions,
  ): Promise<Reply<T>> {
    const { link, name } = this.#place;
    const { sha, source } = this.#script;
    const rest = [
      `${keys.length + 1}`,
      ...keys,
      this.#receipt,
      `${++this.#count}`,
      `${Math.ceil(2 * link.retryMs)}`,
      operation,
      whenFull === "run" ? "1" : "0",
      this.options,
      JSON.stringify(value),
      bytes,
    ];
    const send = (socket: Socket): Promise<unknown> =>
      socket.send(["EVALSHA", sha, ...rest]).catch((error) => {
        if (!isUnknownScript(error)) throw error;
        return socket.send(["EVAL", source, ...rest]);
      });
    const reply = await link.retrying(send, this.#receipt, flight) as Buffer;
    if (reply.toString("latin1", 0, 1) === OPTIONS_DIFFER) {
      throw new RedisError(
        "options differ",
        `${JSON.stringify(name)} is in use with the options ${
          reply.subarray(1)
        }, and not ${this.options}; ` +
          "use the same options or another name, or change them with configure()",
      );
    }
    const end = reply.indexOf("\n");
    return { value: JSON.parse(reply.toString("utf8", 0, end)), bytes: reply.subarray(end + 1) };
  }
}
