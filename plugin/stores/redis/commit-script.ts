import { LAST_PART_OF_TTL } from '../leases-in-place'
import { BIRTH_FIELD } from './format'
import { script } from './script'

/**
 * Applies a batch of commits. Redis undoes nothing, so whatever could refuse a command is tried
 * before the first change. It has no `#!lua` line, which would make a full server refuse removals.
 *
 * ARGV: the channel, the deadline by the server's clock, the caller's idea of that clock, the highest stamp that
 * the caller has seen, the number of steps that are sets, and the identity that the tree must have, if any. Then two arguments for each step:
 *
 *     key, ' …'     set; the record less its version
 *     key, '-'      remove ('x': if it has expired)
 *     key, '*'      remove all below
 *     key, '=V N'   check; unless the key has version V, skip the next N steps
 *     key, '~V T'   renew; a check that also gives the key the ttl T, and is no change
 *     key, 'h…'     a set or a removal of a hidden key; KEYS then also has their hash and its index
 *
 * It answers `done`, `late`, `gone` or `full`, the server's clock, the base, the tree's identity, and each check that failed.
 * Steps count from 1, and a set's version is the base plus its step.
 */
export const COMMIT = script(
  String.raw`
local channel, deadline, callerNow = ARGV[1], tonumber(ARGV[2]), tonumber(ARGV[3])
local HEADER, setCount = 6, tonumber(ARGV[5])
local ARGV, byte, format = ARGV, string.byte, string.format
local SPACE, ZERO, LETTER_H, TILDE, HIDDEN = 32, 48, 104, 126, 127
local history, historyOrder = KEYS[4], KEYS[5]
local steps = (#ARGV - HEADER) / 2
-- Watchers read again after a change of more keys than this, in place of one huge message.
local MOST_ANNOUNCED = 10000
-- An expired key is first left to its writer, which deletes it on time.
local OVERDUE_MS = 1000

local time = call('TIME')
local micros = time[1] * 1000000 + time[2]
local now = math.floor(micros / 1000)
if now > deadline then return { 'late', now, 0, '' } end
local tree = identity()
if ARGV[6] ~= '' and ARGV[6] ~= tree then return { 'gone', now, 0, tree } end
-- From the clock, so that versions still grow after the data is lost.
local base = math.max(stamp, micros, tonumber(ARGV[4]))

local watched = call('PUBSUB', 'SHARDNUMSUB', channel)[2] > 0
local overdueAt = math.min(now, callerNow) - OVERDUE_MS
local overdue = call('ZRANGE', expiries, '-inf', format('%d', overdueAt), 'BYSCORE',
  'LIMIT', '0', steps > 100 and '1000' or '200')
local whole = call('EXISTS', entries, order, expiries) == 3

-- Asking is slow, so a batch of plain sets asks only about what it will run.
local may = redis.acl_check_cmd
local allowed = may('HSET', entries, '', '') and (not watched or may('SPUBLISH', channel, ''))
if setCount < steps or #overdue > 0 then
  allowed = allowed and may('HDEL', entries, '') and may('ZREM', order, '')
end
if history then allowed = allowed and may('HSET', history, '', '') and may('ZREM', historyOrder, '') end
if not allowed then return redis.error_reply('NOPERM this user may not run a whole commit') end

-- Neither command changes anything. Redis judges a script's memory by its first write alone.
local probe = redis.pcall('ZADD', order, 'XX', '0', '')
local full = type(probe) == 'table'
if full then
  if not string.find(probe.err, 'OOM ', 1, true) then return probe end
  call('HDEL', entries, '/')
end

-- Each index has a member that is no key, so one that is missing was evicted or deleted.
if not whole then
  if tree == '' then tree = format('%d', base) end
  -- The birth is no key, and so is in no index.
  call('HDEL', entries, '${BIRTH_FIELD}')
  local all = call('HGETALL', entries)
  call('UNLINK', order, expiries)
  call('ZADD', order, '0', '')
  call('ZADD', expiries, '+inf', '')
  call('HSET', entries, '', state or '1 0', '${BIRTH_FIELD}', tree)
  for i = 1, #all, 2 do
    call('ZADD', order, '0', placeOf(all[i]))
    local expiry = expiryOf(all[i + 1])
    if expiry > 0 then call('ZADD', expiries, expiry, all[i]) end
  end
end

if history and call('EXISTS', history, historyOrder) < 2 then
  call('UNLINK', historyOrder)
  call('HSET', history, '', '1 0')
  local all = call('HGETALL', history)
  for i = 1, #all, 2 do call('ZADD', historyOrder, '0', placeOf(all[i])) end
end

local changed, news, newsCount = false, { '', '' }, 2
local function announce(key, what)
  if not watched or newsCount > 2 * MOST_ANNOUNCED then return end
  news[newsCount + 1], news[newsCount + 2] = key, what
  newsCount = newsCount + 2
end

-- Sets in a row go to Redis as one command, straight from ARGV. Gives the last step that it took.
local function setFrom(step)
  local first = HEADER + 2 * step - 1
  local last, mortal = first - 1, {}
  for at = first + 1, math.min(#ARGV, first + CHUNK), 2 do
    local rest = ARGV[at]
    local kind, expiryDigit = byte(rest, 1, 2)
    if kind ~= SPACE then break end
    ARGV[at] = format('%d', base + step) .. rest
    if expiryDigit ~= ZERO then
      mortal[#mortal + 1] = string.match(rest, '%d+')
      mortal[#mortal + 1] = ARGV[at - 1]
    end
    if watched then announce(ARGV[at - 1], ARGV[at]) end
    last, step = at, step + 1
  end
  if call('HSET', entries, unpack(ARGV, first, last)) > 0 then
    for at = first, last, 2 do ARGV[at], ARGV[at + 1] = '0', placeOf(ARGV[at]) end
    call('ZADD', order, 'NX', unpack(ARGV, first, last))
  end
  if #mortal > 0 then call('ZADD', expiries, unpack(mortal)) end
  changed = true
  return step - 1
end

local function remove(key, why)
  call('ZREM', expiries, key)
  call('ZREM', order, placeOf(key))
  if call('HDEL', entries, key) == 0 then return end
  changed = true
  announce(key, why)
end

local function removeBelow(key)
  local from, to = '(', '+'
  if key ~= '' then from, to = '(' .. placeOf(key), '(' .. placeOf(key) .. ' ' end
  repeat
    local found = call('ZRANGE', order, from, to, 'BYLEX', 'LIMIT', '0', CHUNK)
    if #found == 0 then return end
    call('ZREM', order, unpack(found))
    for i = 1, #found do
      found[i] = keyOf(found[i])
      announce(found[i], '-')
    end
    call('HDEL', entries, unpack(found))
    call('ZREM', expiries, unpack(found))
    changed = true
  until #found < CHUNK
end

local function writeHidden(key, what, step)
  if what == 'h-' then
    call('ZREM', historyOrder, placeOf(key))
    call('HDEL', history, key)
  elseif call('HSET', history, key, format('%d', base + step) .. string.sub(what, 2)) > 0 then
    call('ZADD', historyOrder, '0', placeOf(key))
  end
  changed = true
end

local function versionOf(key)
  local record = call('HGET', byte(key) == HIDDEN and history or entries, key)
  return record and (string.match(record, '^([1-9]%d*) %d+ ') or '1') or '0'
end

local function renew(key, version, ttl)
  local record = call('HGET', entries, key) or ''
  local own, expiry, rest = string.match(record, '^(%d+) (%d+) ()')
  if own ~= version or expiry - now <= ttl * ${LAST_PART_OF_TTL} then return false end
  expiry = format('%d', math.max(now + ttl, tonumber(expiry)))
  call('HSET', entries, key, own .. ' ' .. expiry .. ' ' .. string.sub(record, rest))
  call('ZADD', expiries, expiry, key)
  return true
end

local reply = { 'done', now, base, tree }
local step = 1
if full and setCount > 0 then reply[1], step = 'full', steps + 1 end
while step <= steps do
  local key, what = ARGV[HEADER + 2 * step - 1], ARGV[HEADER + 2 * step]
  if byte(what) == SPACE then step = setFrom(step)
  elseif what == '*' then removeBelow(key)
  elseif what == '-' then remove(key, what)
  elseif what == 'x' then
    -- A renewal keeps the version, so the check before this step cannot tell of one.
    if expiryOf(call('HGET', entries, key) or '') <= now then remove(key, what) end
  elseif byte(what) == LETTER_H then writeHidden(key, what, step)
  elseif byte(what) == TILDE then
    if not renew(key, string.match(what, '^~(%S+) (%d+)$')) then reply[#reply + 1] = step end
  else
    local version, rest = string.match(what, '^=(%S+) (%d+)$')
    if versionOf(key) ~= version then
      reply[#reply + 1] = step
      step = step + rest
    end
  end
  step = step + 1
end

-- The index is only a hint: a key that was made permanent stays in it until here.
for _, key in ipairs(overdue) do
  local expiry = expiryOf(call('HGET', entries, key) or '')
  if expiry == 0 then call('ZREM', expiries, key)
  elseif expiry <= overdueAt then remove(key, 'x') end
end

if changed then
  local newStamp = format('%d', base + steps + 1)
  call('HSET', entries, '', '1 ' .. newStamp)
  if watched then
    news[1], news[2] = format('%d', stamp), newStamp
    if newsCount > 2 * MOST_ANNOUNCED then news = { '-1', newStamp } end
    -- If this fails, watchers find the gap by the stamp.
    redis.pcall('SPUBLISH', channel, table.concat(news, '\0'))
  end
end
return reply
`,
  { writes: true },
)
