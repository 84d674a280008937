/**
 * A queue's operations in Lua.
 *
 * Keys: `state`, a hash; `ready`, a list of entries; `leases`, a sorted set of tokens by when they run out;
 * `leased`, a hash from token to entry; `dead`, a list; and `delayed`, a sorted set by when each is due.
 * An entry is its tries so far, in 4 bytes, and its item. A dead one has the reason for its last failure
 * before that, and a delayed one a number in 16 digits. Each token stands for one delivery, and never comes
 * again. In a call's bytes, each string has its length before it, in 4 bytes.
 *
 * An item whose lease has run out is a suspect: it may have killed its consumer. `leased` counts those that wait,
 * under `!` and the entry's SHA-1. A take that `isolates` gets a suspect only alone, and only if its consumer has no
 * other item. A token that starts with `+` was taken beside others by such a consumer. If it runs out, the item may
 * not be to blame, and is not set aside yet.
 *
 * The state's `options` are those of the first user. Once `configured` is there, it holds those in force.
 *
 * Whoever changes what a caller may be waiting for publishes on the channel `items` or `room`.
 */
import { Script } from "../link/script.ts";

export const QUEUE_KEYS = ["state", "ready", "leases", "leased", "dead", "delayed"];
/** Stands for no limit, and for a wait that only a wake-up ends. */
export const NONE = -1;
/** The tokens of one take are a stem and a number. All have four digits, so they sort in the items' order. */
export const FIRST_TOKEN = 1000;
export const IN_COMPANY = "+";
/** Lua can pass only so many arguments, and one call should not hold Redis up for long. */
export const MAX_TAKEN = 1000;

export const QUEUE_SCRIPT: Script = new Script(`
local STATE, READY, LEASES, LEASED, DEAD, DELAYED = KEYS[1], KEYS[2], KEYS[3], KEYS[4], KEYS[5], KEYS[6]
local CHUNK, MAX_BYTES = ${MAX_TAKEN}, 4 * 2 ^ 20
local s, fields = {}, redis.call('HGETALL', STATE)
for i = 1, #fields, 2 do s[fields[i]] = fields[i + 1] end
local options = cjson.decode(s.configured or s.options or OPTIONS)
local isLooking = name == 'look' or name == 'dead'

local function storedOptions() return s.configured or s.options end
-- What a user began with cannot be wrong once it has been changed under them. The codec is never changed.
local function agreesWith(stored)
  if stored == OPTIONS or isLooking or name == 'configure' then return true end
  local own = cjson.decode(OPTIONS)
  if own.codec ~= options.codec or (own.periodMs == nil) ~= (options.periodMs == nil) then return false end
  local function sansLimit(text) return (string.gsub(text, '"limit":%-?%d+', '')) end
  local isLimitChanged = s.limitChanged or tonumber(s.limit) ~= options.limit
  return s.configured or (isLimitChanged and sansLimit(stored) == sansLimit(OPTIONS))
end

local function set(field, value)
  s[field] = value
  redis.call('HSET', STATE, field, value)
end
local woken = {}
local function wake(what)
  if not woken[what] then woken[what] = redis.pcall('PUBLISH', STATE .. ':' .. what, '') end
end
local function sized(text) return struct.pack('<I4', #text) .. text end
local function waiting() return redis.call('LLEN', READY) + redis.call('ZCARD', DELAYED) end
local function soonest(key) return tonumber(redis.call('ZRANGE', key, 0, 0, 'WITHSCORES')[2]) end

local function delay(entry, delayMs)
  set('delays', string.format('%016.0f', (s.delays or 0) + 1))
  redis.call('ZADD', DELAYED, string.format('%.3f', NOW + delayMs), s.delays .. entry)
end

-- Ends a lease, and gives its entry if it still held.
local function unlease(token)
  local entry = redis.call('HGET', LEASED, token)
  redis.call('ZREM', LEASES, token)
  if not entry then return nil end
  redis.call('HDEL', LEASED, token)
  wake('items')
  return entry
end

local function giveBack(token)
  local entry = unlease(token)
  return entry and redis.call('LPUSH', READY, entry)
end

local function suspects(entry) return '!' .. redis.sha1hex(entry) end
local function isSuspect(entry)
  return struct.unpack('<I4', entry) > 0 and redis.call('HEXISTS', LEASED, suspects(entry)) == 1
end
local function countSuspect(entry, change)
  local field = suspects(entry)
  local count = (redis.call('HGET', LEASED, field) or 0) + change
  if count > 0 then redis.call('HSET', LEASED, field, count) else redis.call('HDEL', LEASED, field) end
end

local function fail(token, reason, hasRunOut, isLast, delayMs)
  local entry = unlease(token)
  if not entry then return false end
  local tries = struct.unpack('<I4', entry) + 1
  entry = struct.pack('<I4', tries) .. string.sub(entry, 5)
  local isToBlame = not hasRunOut or string.sub(token, 1, 1) ~= '${IN_COMPANY}'
  if isLast or (isToBlame and options.maxTries ~= ${NONE} and tries >= options.maxTries) then
    redis.call('RPUSH', DEAD, sized(reason) .. entry)
  elseif delayMs > 0 then
    delay(entry, delayMs)
  elseif hasRunOut then
    countSuspect(entry, 1)
    redis.call('LPUSH', READY, entry)
  else
    redis.call('RPUSH', READY, entry)
  end
  return true
end

local function reclaim()
  local expired = redis.call('ZRANGEBYSCORE', LEASES, '-inf', NOW, 'LIMIT', 0, CHUNK)
  if #expired > 0 then requireCommands('HGET HSET ZREM HDEL LPUSH RPUSH') end
  for i = #expired, 1, -1 do fail(expired[i], 'its lease ran out', true, false, 0) end
end

local function promote()
  local count, size = 0, 0
  while count < CHUNK and size < MAX_BYTES do
    local due = redis.call('ZRANGEBYSCORE', DELAYED, '-inf', string.format('%.3f', NOW), 'LIMIT', 0, 8)
    if #due == 0 then return end
    redis.call('ZREM', DELAYED, unpack(due))
    for i, member in ipairs(due) do due[i], size = string.sub(member, 17), size + #member end
    redis.call('RPUSH', READY, unpack(due))
    count = count + #due
  end
end

local function renew(tokens)
  local answers = {}
  for i, token in ipairs(tokens) do
    answers[i] = redis.call('HEXISTS', LEASED, token)
    redis.call('ZADD', LEASES, 'XX', NOW + options.leaseMs, token)
  end
  return table.concat(answers)
end

-- The commands are those that could be refused after a write. The reply ends with the options, if they have been changed.
local function operation(name, commands, run)
  operations[name] = function(value, bytes)
    requireCommands(commands)
    if not isLooking and name ~= 'renew' then
      requireChannel(STATE .. ':items')
      requireChannel(STATE .. ':room')
    end
    if not s.options and not isLooking then
      set('options', OPTIONS)
      if options.periodMs then set('limit', options.limit); set('origin', NOW) end
    end
    local result, more = run(value, bytes)
    return { result, s.configured }, more
  end
end

-- Each group is its count of items, the fewest of them that may go in, and their delay.
operation('push', 'LLEN ZCARD RPUSH HSET ZADD', function(groups, bytes)
  if s.closed then return { pushed = 0, closed = true } end
  local room, count, at, entries = options.capacity - waiting(), 0, 1, {}
  local function flush()
    if #entries > 0 then redis.call('RPUSH', READY, unpack(entries)) end
    entries = {}
  end
  for _, group in ipairs(groups) do
    if room - count < group[2] then break end
    for _ = 1, math.min(group[1], room - count) do
      local entry
      entry, at = struct.unpack('<I4c0', bytes, at)
      count = count + 1
      if group[3] then delay(entry, group[3]) else entries[#entries + 1] = entry end
      if #entries == CHUNK then flush() end
    end
  end
  flush()
  if count > 0 then wake('items') end
  return { pushed = count }
end)

-- How many may be taken now, and how long the period still has.
local function allowance()
  if not options.periodMs then return CHUNK end
  -- If the clock has been set back, the present period begins anew, with what it has had.
  local begun = (tonumber(s.period) or 0) * options.periodMs
  if NOW - s.origin < begun - 1 then set('origin', NOW - begun) end
  local age = math.max(0, NOW - s.origin)
  local period = math.floor(age / options.periodMs)
  if period > (tonumber(s.period) or -1) then set('period', period); set('taken', 0) end
  local limit = tonumber(s.limit)
  if limit == ${NONE} then return CHUNK end
  return limit - s.taken, limit > 0 and (period + 1) * options.periodMs - age or nil
end

-- Up to MAX_BYTES, or one entry if that is larger. A few at first, in case they are large.
local function pop(most)
  local entries, size = {}, 0
  while #entries < most and size < MAX_BYTES do
    local likely = size == 0 and 4 or math.ceil(#entries * (MAX_BYTES - size) / size)
    local some = redis.call('LPOP', READY, math.min(most - #entries, 4 * #entries + 4, likely))
    if not some then break end
    for i, entry in ipairs(some) do
      if size > 0 and size + #entry > MAX_BYTES then
        for back = #some, i, -1 do redis.call('LPUSH', READY, some[back]) end
        return entries
      end
      entries[#entries + 1], size = entry, size + #entry
    end
  end
  return entries
end

-- Leaves in the entries those that the call may have, and says whether the first was a suspect.
local function isolate(entries, call)
  for i, entry in ipairs(entries) do
    if isSuspect(entry) then
      local kept = not call.isolates and #entries or (i == 1 and call.isolates == 'idle') and 1 or i - 1
      if i <= kept then countSuspect(entry, -1) end
      for back = #entries, kept + 1, -1 do redis.call('LPUSH', READY, table.remove(entries, back)) end
      if call.isolates then return i == 1 end
    end
  end
end

operation('take', 'HGET HEXISTS LPOP LPUSH RPUSH ZADD ZREM HSET HDEL ZRANGE ZRANGEBYSCORE', function(call)
  for _, lost in ipairs(call.lost) do
    for i = lost[2], 1, -1 do giveBack(lost[1] .. (${FIRST_TOKEN} + i - 1)) end
  end
  renew(call.renew)
  reclaim()
  promote()
  local allowed, periodLeft = allowance()
  local entries = pop(math.min(call.most, allowed, CHUNK))
  local isAlone = isolate(entries, call)
  if isAlone and #entries == 0 then return { taken = 0, isHeldBack = true, waitMs = ${NONE} } end
  if isAlone then wake('items') end
  local stem = isAlone and string.gsub(call.stem, '^%${IN_COMPANY}', '') or call.stem
  if #entries > 0 then
    local scores, pairs, deadline = {}, {}, string.format('%.0f', NOW + options.leaseMs)
    for i, entry in ipairs(entries) do
      local token = stem .. (${FIRST_TOKEN} + i - 1)
      scores[2 * i - 1], scores[2 * i], pairs[2 * i - 1], pairs[2 * i] = deadline, token, token, entry
      entries[i] = sized(entry)
    end
    redis.call('ZADD', LEASES, unpack(scores))
    redis.call('HSET', LEASED, unpack(pairs))
    if options.periodMs then set('taken', s.taken + #entries) end
    wake('room')
    return { taken = #entries, isAlone = isAlone or nil }, table.concat(entries)
  end
  if redis.call('LLEN', READY) > 0 then return { taken = 0, waitMs = periodLeft or ${NONE} } end
  local due = math.min(soonest(LEASES) or math.huge, soonest(DELAYED) or math.huge)
  if due == math.huge then return { taken = 0, ended = s.closed and true, waitMs = ${NONE} } end
  local rest = s.closed and { leased = redis.call('ZCARD', LEASES), delayed = redis.call('ZCARD', DELAYED) }
  return { taken = 0, waitMs = math.max(0, due - NOW), rest = rest }
end)

-- Each is an Ending of leases.ts. Gives a 1 for each that still held.
operation('finish', 'HGET HDEL ZREM LPUSH RPUSH HSET ZADD LLEN', function(finished)
  local answers, done = {}, {}
  for i, each in ipairs(finished) do
    local held
    if each[2] then
      held = fail(each[1], each[2], false, each[3], each[4])
    elseif #each == 1 then
      held = redis.call('HDEL', LEASED, each[1]) == 1
      done[#done + 1] = each[1]
    end
    answers[i] = held and '1' or '0'
  end
  for i = #finished, 1, -1 do
    if finished[i][2] == false and giveBack(finished[i][1]) then answers[i] = '1' end
  end
  if #done > 0 then redis.call('ZREM', LEASES, unpack(done)) end
  -- Consumers that wait for the last leases must hear that nothing more will come.
  if s.closed and redis.call('LLEN', READY) == 0 then wake('items') end
  return table.concat(answers)
end)

operation('renew', '', renew)

operation('close', '', function()
  set('closed', 1)
  wake('items')
  wake('room')
  return true
end)

operation('setLimit', '', function(limit)
  set('limit', limit)
  set('limitChanged', 1)
  wake('items')
  return true
end)

operation('configure', '', function(changes)
  if (changes.limit or changes.periodMs) and not options.periodMs then return false end
  if changes.periodMs then
    allowance()
    set('origin', NOW)
    set('period', 0)
  end
  if changes.limit then set('limit', changes.limit) end
  -- By hand, since cjson keeps only 14 digits.
  local members = {}
  for key, value in pairs(options) do
    local format = type(value) == 'string' and '"%s":"%s"' or '"%s":%.17g'
    members[#members + 1] = string.format(format, key, changes[key] or value)
  end
  set('configured', '{' .. table.concat(members, ',') .. '}')
  wake('items')
  wake('room')
  return true
end)

operation('look', '', function()
  reclaim()
  local leased, dead, limit = redis.call('ZCARD', LEASES), redis.call('LLEN', DEAD), tonumber(s.limit) or options.limit
  return { ready = waiting(), leased = leased, dead = dead, closed = s.closed ~= nil, limit = limit }
end)

operation('dead', '', function(call)
  reclaim()
  local entries = redis.call('LRANGE', DEAD, 0, call.most - 1)
  if call.removes then redis.call('LTRIM', DEAD, #entries, -1) end
  for i, entry in ipairs(entries) do entries[i] = sized(entry) end
  return true, table.concat(entries)
end)

operation('destroy', '', function()
  wake('items')
  wake('room')
  s.configured = nil
  return redis.call('DEL', STATE, READY, LEASES, LEASED, DEAD, DELAYED)
end)`);
