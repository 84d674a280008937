/**
 * The feed in Redis: one hash, `posts`.
 *
 * A timestamp's field is its double, in 8 bytes. It holds the newest post: how many posts have that
 * timestamp, in 4 bytes, and the body as JSON writes it. An older post lies under the timestamp and its
 * own count, so each request touches at most two fields, however many posts share a timestamp.
 */
import type { Buffer } from "node:buffer";
import { OP_CONTAINS, OP_REMOVE } from "../kernel/layout.ts";
import type { RedisLink } from "../../redis/link/link.ts";
import { Script, ScriptCaller, stemOf } from "../../redis/link/script.ts";

export const KEY_BYTES = 8;
export const COUNT_BYTES = 4;
/** Twice this many arguments are about as many as Lua can pass. */
export const MAX_CONCURRENT = 3500;

/** Its bytes are two MessagePack arrays: the keys, and for each a command's code or a first post. */
const FEED_SCRIPT = new Script(`
local POSTS = KEYS[1]
local function storedOptions() return nil end
local agreesWith

-- One read and two writes for the whole batch, since each call from Lua costs more than its command.
function operations.apply(takesAdds, bytes)
  requireCommands('HGET HSET HDEL')
  local keys, requests = cmsgpack.unpack(bytes)
  local stored, changed, answers = redis.call('HMGET', POSTS, unpack(keys)), {}, {}
  local function olderKey(key, count) return key .. struct.pack('<I4', count) end
  for i = 1, #keys do
    local key, request = keys[i], requests[i]
    local post = changed[key]
    if post == nil then post = stored[i] end
    answers[i] = post and '1' or '0'
    if request == ${OP_REMOVE} then
      if post then
        local count, older = struct.unpack('<I4', post), false
        if count > 1 then
          local field = olderKey(key, count - 1)
          older = redis.call('HGET', POSTS, field)
          redis.call('HDEL', POSTS, field)
        end
        changed[key] = older
      end
    elseif request ~= ${OP_CONTAINS} then
      answers[i] = takesAdds and '1' or '!'
      if takesAdds and post then
        local count = struct.unpack('<I4', post)
        redis.call('HSET', POSTS, olderKey(key, count), post)
        changed[key] = struct.pack('<I4', count + 1) .. string.sub(request, 5)
      elseif takesAdds then
        changed[key] = request
      end
    end
  end
  local sets, setCount, removals = {}, 0, {}
  for key, post in pairs(changed) do
    if post then
      sets[setCount + 1], sets[setCount + 2], setCount = key, post, setCount + 2
    else
      removals[#removals + 1] = key
    end
  end
  if setCount > 0 then redis.call('HSET', POSTS, unpack(sets)) end
  if #removals > 0 then redis.call('HDEL', POSTS, unpack(removals)) end
  return table.concat(answers)
end`);

export class FeedStore {
  readonly #link: RedisLink;
  readonly #caller: ScriptCaller;
  readonly #key: string;

  constructor(link: RedisLink, prefix: string) {
    const place = { link, prefix, family: "feed", name: "twitter" } as const;
    this.#link = link;
    this.#caller = new ScriptCaller(place, FEED_SCRIPT, ["posts"], {});
    this.#key = `${stemOf(place)}:posts`;
  }

  /** Applies a batch atomically. Returns for each request `1`, `0`, or `!` for an ADD that found no memory. */
  async apply(bytes: Buffer): Promise<string> {
    try {
      return (await this.#caller.call<string>("apply", true, { bytes })).value;
    } catch (error) {
      if (Object(error).kind !== "out of memory") throw error;
      return (await this.#caller.call<string>("apply", false, { bytes, whenFull: "run" })).value;
    }
  }

  /** All posts at one moment, in the order of a FEED. */
  async list(): Promise<{ timestamp: number; body: Buffer }[]> {
    const fields = await this.#link.retrying(
      (socket) => socket.send(["HGETALL", this.#key]),
      this.#key,
    ) as Buffer[];
    const posts = [];
    for (let i = 0; i < fields.length; i += 2) {
      const post = fields[i + 1];
      posts.push({
        timestamp: fields[i].readDoubleLE(0),
        count: post.readUInt32LE(0),
        body: post.subarray(COUNT_BYTES),
      });
    }
    return posts.sort((a, b) => b.timestamp - a.timestamp || b.count - a.count);
  }
}
