/**
 * The limiters' arithmetic in Lua. It follows `limit/_rules.ts` and `limit/_budget.ts`, and the same tests
 * hold both to it.
 *
 * Keys: `state`, a string of nine doubles, the options, a zero byte, and a `!` once they have been configured; and for a sliding window `log`, a list of
 * the grants in the window, each "when it ends, how many". Times count from when the state was made.
 */
import { Script } from "../link/script.ts";

/** How long after its permits are due a waiter's claim still holds others back. It may have died. */
const CLAIM_GRACE_MS = 250;
/** How long keys outlast the moment from which the limiter is as good as new. */
export const LINGER_MS = 10_000;

export function limitKeys(kind: string): string[] {
  return kind === "slidingWindow" ? ["state", "log"] : ["state"];
}

export const LIMIT_SCRIPT: Script = new Script(`
local NO_WAIT, NO_TICKET, STATE_FORMAT = 1e-6, math.huge, '<ddddddddds'
local max, min, floor, pack, unpack = math.max, math.min, math.floor, struct.pack, struct.unpack

local function sameKind(a, b) return string.match(a, '"kind":"%a+"') == string.match(b, '"kind":"%a+"') end
local isConfigured

-- Where there are several limiters, each is checked when its turn comes.
local function storedOptions()
  local stored = name ~= 'tryEach' and redis.call('GET', KEYS[1])
  isConfigured = stored and string.sub(stored, -1) == '!'
  return stored and (select(10, unpack(STATE_FORMAT, stored)))
end
-- What a user began with cannot be wrong once it has been changed under them.
local function agreesWith(stored, own)
  own = own or OPTIONS
  return stored == own or ((isConfigured or name == 'configure') and sameKind(stored, own))
end

-- The limiter that is open.
local STATE, LOG, most, span, now, rule, inForce
local origin, at, used, allowed, denied, claimant, claimed, due

-- Each rule has wait(count), waitAfter(taken, count), take(count), when it is as good as new, and how it takes a new span.
local rules = {}

function rules.tokenBucket()
  local function fullAt() return at + used * span end
  return {
    wait = function(count) return at + (used + count - most) * span - now end,
    waitAfter = function(taken, count) return max(now, fullAt()) + (taken + count - most) * span - now end,
    take = function(count)
      if now >= fullAt() then at, used = now, 0 end
      used = used + count
    end,
    freshAt = fullAt,
    respan = function() at, used = now, max(0, used - (now - at) / span) end,
  }
end

function rules.leakyBucket()
  return {
    wait = function() return at - now end,
    waitAfter = function(taken) return taken * span end,
    take = function(count) at = now + count * span end,
    freshAt = function() return at end,
    respan = function(to) at = now + max(0, at - now) * to / span end,
  }
end

function rules.fixedWindow()
  local ends
  return {
    open = function()
      local window = floor(now / span)
      if window > at then at, used = window, 0 end
      ends = (at + 1) * span
    end,
    wait = function(count) return used + count <= most and 0 or max(ends - now, 0.001) end,
    waitAfter = function(taken, count) return used + taken + count <= most and 0 or ends - now end,
    take = function(count) used = used + count end,
    freshAt = function() return ends end,
    respan = function(to)
      if to ~= span then origin, now, at, ends = NOW, 0, 0, to end
    end,
  }
end

function rules.slidingWindow()
  local read, added, first
  local function grant(index)
    if not read[index] then
      for i, packed in ipairs(redis.call('LRANGE', LOG, index - 1, 2 * index)) do
        read[index + i - 1] = { unpack('<dd', packed) }
      end
    end
    return read[index]
  end
  local function wait(count)
    local excess, index = used + count - most, first
    if excess <= 0 then return 0 end
    while grant(index) and grant(index)[2] < excess do
      excess, index = excess - grant(index)[2], index + 1
    end
    return grant(index) and grant(index)[1] - now or span
  end
  return {
    hasLog = true,
    open = function()
      if not read then requireCommands('LTRIM RPUSH PEXPIRE') end
      read, added, first = {}, 0, 1
      while grant(first) and grant(first)[1] <= now do
        used, first = used - grant(first)[2], first + 1
      end
      if not grant(first) then used = 0 end
    end,
    wait = wait,
    waitAfter = function(taken, count) return wait(taken + count) end,
    take = function(count) used, at, added = used + count, now + span, added + count end,
    freshAt = function() return at end,
    respan = function(to)
      if to == span then return end
      local all = redis.call('LRANGE', LOG, first - 1, -1)
      redis.call('DEL', LOG)
      for _, packed in ipairs(all) do
        local ends, count = unpack('<dd', packed)
        redis.call('RPUSH', LOG, pack('<dd', ends + to - span, count))
      end
      at, first = at + to - span, 1
    end,
    save = function(lifeMs)
      if first > 1 then redis.call('LTRIM', LOG, first - 1, -1) end
      if added > 0 then redis.call('RPUSH', LOG, pack('<dd', now + span, added)) end
      redis.call('PEXPIRE', LOG, lifeMs)
    end,
  }
end

local function kindOf(text)
  local options = cjson.decode(text)
  return {
    text = text,
    most = options.capacity or options.limit,
    span = options.windowMs or 1000 / options.perSecond,
    rule = rules[options.kind](),
    newState = pack(STATE_FORMAT, NOW, 0, 0, 0, 0, 0, 0, 0, 0, text),
  }
end

-- Opens the limiter whose keys begin at KEYS[key], and says whether its options agree with those of the kind.
local function open(key, kind)
  local latest, text, after
  local state = redis.call('GET', KEYS[key]) or kind.newState
  origin, latest, at, used, allowed, denied, claimant, claimed, due, text, after = unpack(STATE_FORMAT, state)
  isConfigured, inForce = after <= #state, kind
  if text ~= kind.text then
    if not agreesWith(text, kind.text) then return false end
    inForce = kindOf(text)
  end
  STATE, LOG, most, span, rule = KEYS[key], KEYS[key + 1], inForce.most, inForce.span, inForce.rule
  -- If the clock has been set back, time goes on from where it was.
  now = NOW - origin
  if now < latest then origin, now = NOW - latest, latest end
  if rule.open then rule.open() end
  return true
end

local function save()
  local lifeMs = string.format('%d', min(max(rule.freshAt(), due, now) - now + ${LINGER_MS}, 2 ^ 52))
  local state = pack(STATE_FORMAT, origin, now, at, used, allowed, denied, claimant, claimed, due, inForce.text)
  -- Configured options must outlast any pause.
  if isConfigured then redis.call('SET', STATE, state .. '!') else redis.call('SET', STATE, state, 'PX', lifeMs) end
  if rule.save then rule.save(lifeMs) end
end

local function hasOlderClaim(ticket)
  return claimed > 0 and claimant < ticket and now < due + ${CLAIM_GRACE_MS}
end

-- Takes the permits and gives 0, or gives when to try again.
local function decide(count, ticket)
  local wait = rule.wait(count)
  if hasOlderClaim(ticket) then
    local short = rule.wait(claimed)
    -- The claimant may give up sooner, and nobody would be told.
    if short > NO_WAIT or rule.waitAfter(count, claimed) > due - now then
      return max(wait, min(max(short, 0) + 5, ${CLAIM_GRACE_MS}))
    end
  end
  if wait > NO_WAIT then return wait end
  rule.take(count)
  allowed = allowed + 1
  if claimant == ticket then claimed = 0 end
  return 0
end

-- Gives false if the limiter has other options.
local function withLimiter(key, kind, run, value)
  if not open(key, kind) then return false end
  local result = run(value)
  save()
  return result
end

local function operation(name, run)
  operations[name] = function(value) return withLimiter(1, kindOf(OPTIONS), run, value) end
end

local function tryOne(count)
  if count > most then return '!' end
  if decide(count, NO_TICKET) == 0 then return '1' end
  denied = denied + 1
  return '0'
end

-- Gives a 1 or a 0 for each count, or a ! if it is too large.
local function try(counts)
  if #counts == 1 then return tryOne(counts[1]) end
  local answers = {}
  for i = 1, #counts do answers[i] = tryOne(counts[i]) end
  return table.concat(answers)
end
operation('try', try)

-- Each limiter is the number of its options, and its counts. One that fails gets false, and has not
-- changed, since all of its keys are read before any is written.
function operations.tryEach(call)
  local kinds, results, key = {}, {}, 1
  for i, text in ipairs(call.options) do kinds[i] = kindOf(text) end
  for i, limiter in ipairs(call.limiters) do
    local kind = kinds[limiter[1]]
    local ran, result = pcall(withLimiter, key, kind, try, limiter[2])
    results[i], key = ran and result, key + (kind.rule.hasLog and 2 or 1)
  end
  return results
end

-- Grants in order, up to the first that has to wait, which claims. A ticket is when a waiter began to wait.
operation('acquire', function(call)
  local ticket = call.ticket or NO_TICKET
  for i, count in ipairs(call.counts) do
    if count > most then return { granted = i - 1, isTooMany = true } end
    local wait = decide(count, ticket)
    if wait > 0 then
      ticket = call.ticket and i == 1 and ticket or time[1] * 1e6 + time[2]
      if not hasOlderClaim(ticket) then claimant, claimed, due = ticket, count, now + wait end
      return { granted = i - 1, waitMs = wait, ticket = string.format('%.0f', ticket) }
    end
    ticket = NO_TICKET
  end
  return { granted = #call.counts }
end)

operation('giveUp', function(tickets)
  for _, ticket in ipairs(tickets) do
    if claimant == ticket then claimed = 0 end
    denied = denied + 1
  end
  return true
end)

operation('look', function(count)
  local wait = rule.wait(min(count, most))
  return { waitMs = wait > NO_WAIT and wait or 0, allowed = allowed, denied = denied, options = inForce.text }
end)

-- What has been used still counts. The changes are numbers as text, since cjson keeps only 14 digits.
operation('configure', function(changes)
  local text = inForce.text
  for key, value in pairs(changes) do text = string.gsub(text, '"' .. key .. '":[^,}]+', '"' .. key .. '":' .. value) end
  inForce, isConfigured, claimed, due = kindOf(text), true, 0, 0
  rule.respan(inForce.span)
  span = inForce.span
  return text
end)

operation('reset', function()
  if rule.hasLog then redis.call('DEL', LOG) end
  origin, now, at, used, allowed, denied, claimed, due = NOW, 0, 0, 0, 0, 0, 0, 0
  if rule.open then rule.open() end
  return true
end)

function operations.destroy() return redis.call('DEL', KEYS[1], KEYS[#KEYS - 1]) end`);
