/**
 * A queue's operations in Lua.
 *
 * Keys: `state`, a hash; `ready`, a list of entries; `leases`, a sorted set of tokens by when they run out;
 * `leased`, a hash from token to entry; and `dead`, a list. An entry is its tries so far, in 4 bytes, and
 * its item. A dead one has the reason for its last failure before that. Each token stands for one delivery,
 * and never comes again. In a call's bytes, each string has its length before it, in 4 bytes.
 *
 * Whoever changes what a caller may be waiting for publishes on the channel `items` or `room`.
 */
import { Script } from "../link/script.ts";

export const QUEUE_KEYS = ["state", "ready", "leases", "leased", "dead"];
/** Stands for no limit, and for a wait that only a wake-up ends. */
export const NONE = -1;
/** The tokens of one take are a stem and a number. All have four digits, so they sort in the items' order. */
export const FIRST_TOKEN = 1000;

export const QUEUE_SCRIPT: Script = new Script(`
local STATE, READY, LEASES, LEASED, DEAD = KEYS[1], KEYS[2], KEYS[3], KEYS[4], KEYS[5]
-- Lua can pass only so many arguments, and one call should not hold Redis up for long.
local CHUNK, MAX_BYTES = 1000, 4 * 2 ^ 20
local options, s = cjson.decode(OPTIONS), {}
local fields = redis.call('HGETALL', STATE)
for i = 1, #fields, 2 do s[fields[i]] = fields[i + 1] end

local function storedOptions() return s.options end
-- The limit may be the one that the queue began with, or the one in force.
local function agreesWith(stored)
  local function sansLimit(text) return (string.gsub(text, '"limit":%-?%d+', '')) end
  return stored == OPTIONS or (options.limit == tonumber(s.limit) and sansLimit(stored) == sansLimit(OPTIONS))
end

local function set(field, value)
  s[field] = value
  redis.call('HSET', STATE, field, value)
end
local woken = {}
local function wake(what)
  if not woken[what] then woken[what] = redis.call('PUBLISH', STATE .. ':' .. what, '') end
end
local function sized(text) return struct.pack('<I4', #text) .. text end

-- Ends a lease whose item was not done with.
local function putBack(token, reason, side, isLast)
  local entry = redis.call('HGET', LEASED, token)
  redis.call('ZREM', LEASES, token)
  if not entry then return false end
  redis.call('HDEL', LEASED, token)
  local tries = struct.unpack('<I4', entry) + 1
  entry = struct.pack('<I4', tries) .. string.sub(entry, 5)
  if isLast or (options.maxTries ~= ${NONE} and tries >= options.maxTries) then
    redis.call('RPUSH', DEAD, sized(reason) .. entry)
  else
    redis.call(side, READY, entry)
  end
  wake('items')
  return true
end

local function reclaim()
  local expired = redis.call('ZRANGEBYSCORE', LEASES, '-inf', NOW, 'LIMIT', 0, CHUNK)
  for i = #expired, 1, -1 do putBack(expired[i], 'its lease ran out', 'LPUSH') end
end

local function operation(name, run)
  operations[name] = function(value, bytes)
    if not s.options then
      set('options', OPTIONS)
      if options.periodMs then set('limit', options.limit); set('origin', NOW) end
    end
    return run(value, bytes)
  end
end

-- Each group is its count of items, and the fewest of them that may go in.
operation('push', function(groups, bytes)
  if s.closed then return { pushed = 0, closed = true } end
  local room, count = options.capacity - redis.call('LLEN', READY), 0
  for _, group in ipairs(groups) do
    if room - count < group[2] then break end
    count = count + math.max(0, math.min(group[1], room - count))
  end
  local at, entries = 1, {}
  for i = 1, count do
    entries[#entries + 1], at = struct.unpack('<I4c0', bytes, at)
    if #entries == CHUNK or i == count then
      redis.call('RPUSH', READY, unpack(entries))
      entries = {}
    end
  end
  if count > 0 then wake('items') end
  return { pushed = count }
end)

-- How many may be taken now, and how long the period still has.
local function allowance()
  if not options.periodMs then return CHUNK end
  local age = math.max(0, NOW - s.origin)
  local period = math.floor(age / options.periodMs)
  if period > (tonumber(s.period) or -1) then set('period', period); set('taken', 0) end
  local limit = tonumber(s.limit)
  if limit == ${NONE} then return CHUNK end
  return limit - s.taken, limit > 0 and (period + 1) * options.periodMs - age or nil
end

operation('take', function(call)
  reclaim()
  local allowed, periodLeft = allowance()
  local most, entries, size = math.min(call.most, allowed, CHUNK), {}, 0
  -- A few at first, in case they are large.
  while #entries < most and size < MAX_BYTES do
    local some = redis.call('LPOP', READY, math.min(most - #entries, 4 * #entries + 4))
    if not some then break end
    for _, entry in ipairs(some) do entries[#entries + 1], size = entry, size + #entry end
  end
  if #entries > 0 then
    local scores, pairs, deadline = {}, {}, string.format('%.0f', NOW + options.leaseMs)
    for i, entry in ipairs(entries) do
      local token = call.stem .. (${FIRST_TOKEN} + i - 1)
      scores[2 * i - 1], scores[2 * i], pairs[2 * i - 1], pairs[2 * i] = deadline, token, token, entry
      entries[i] = sized(entry)
    end
    redis.call('ZADD', LEASES, unpack(scores))
    redis.call('HSET', LEASED, unpack(pairs))
    if options.periodMs then set('taken', s.taken + #entries) end
    wake('room')
    return { taken = #entries }, table.concat(entries)
  end
  local isEmpty, soonest = redis.call('LLEN', READY) == 0, redis.call('ZRANGE', LEASES, 0, 0, 'WITHSCORES')[2]
  if s.closed and isEmpty and not soonest then return { taken = 0, ended = true } end
  local waitMs = periodLeft
  if isEmpty then waitMs = soonest and math.max(0, soonest - NOW) end
  return { taken = 0, waitMs = waitMs or ${NONE} }
end)

-- Each is a token, and for a failure its reason and whether it is final. Gives a 1 for each that still held.
operation('finish', function(finished)
  local answers, done = {}, {}
  for i, each in ipairs(finished) do
    local held
    if each[2] then
      held = putBack(each[1], each[2], 'RPUSH', each[3])
    else
      held = redis.call('HDEL', LEASED, each[1]) == 1
      done[#done + 1] = each[1]
    end
    answers[i] = held and '1' or '0'
  end
  if #done > 0 then redis.call('ZREM', LEASES, unpack(done)) end
  -- Consumers that wait for the last leases must hear that nothing more will come.
  if s.closed and redis.call('EXISTS', LEASES) == 0 then wake('items') end
  return table.concat(answers)
end)

operation('renew', function(tokens)
  local answers = {}
  for i, token in ipairs(tokens) do
    answers[i] = redis.call('HEXISTS', LEASED, token)
    redis.call('ZADD', LEASES, 'XX', NOW + options.leaseMs, token)
  end
  return table.concat(answers)
end)

operation('close', function()
  set('closed', 1)
  wake('items')
  wake('room')
  return true
end)

operation('setLimit', function(limit)
  set('limit', limit)
  wake('items')
  return true
end)

operation('look', function()
  reclaim()
  local ready, leased, dead = redis.call('LLEN', READY), redis.call('ZCARD', LEASES), redis.call('LLEN', DEAD)
  return { ready = ready, leased = leased, dead = dead, closed = s.closed ~= nil, limit = tonumber(s.limit) }
end)

operation('dead', function(call)
  reclaim()
  local entries = redis.call('LRANGE', DEAD, 0, call.most - 1)
  if call.removes then redis.call('LTRIM', DEAD, #entries, -1) end
  for i, entry in ipairs(entries) do entries[i] = sized(entry) end
  return true, table.concat(entries)
end)

operation('destroy', function()
  wake('items')
  wake('room')
  return redis.call('DEL', STATE, READY, LEASES, LEASED, DEAD)
end)`);
