import { ENTRY_OVERHEAD } from '../../base/limits'
import { script } from './script'

/**
 * Reads a stretch of the index, with its records.
 *
 * ARGV: the first and last bound as ZRANGE takes them, the limit or -1, and 1 or 0 for each of
 * reverse and keys only, and the most bytes. For a shallow scan, also the length of the branch's
 * prefix in bytes, and the time that an entry must outlive to stand for its whole child.
 *
 * It answers the stamp and the tree's identity, then each key and its record. A stamp of -1 means that the index is gone,
 * and -2 that there are too many bytes.
 */
export const SCAN = script(
  String.raw`
if not state then return { 0, '' } end
if call('EXISTS', order) == 0 then return { -1, identity() } end

local from, to, limit = ARGV[1], ARGV[2], tonumber(ARGV[3])
local reverse, keysOnly = ARGV[4] == '1', ARGV[5] == '1'
local room, prefixLength, horizon = tonumber(ARGV[6]), tonumber(ARGV[7]), tonumber(ARGV[8])
local reply, size = { stamp, identity() }, 2
local left = limit < 0 and math.huge or limit

local function nextPlaces(count)
  local places
  if reverse then places = call('ZRANGE', order, from, to, 'BYLEX', 'REV', 'LIMIT', '0', count)
  else places = call('ZRANGE', order, from, to, 'BYLEX', 'LIMIT', '0', count) end
  if #places > 0 then from = '(' .. places[#places] end
  return places
end

local function give(key, record)
  if not record then return end
  reply[size + 1] = key
  reply[size + 2] = keysOnly and (string.match(record, '^%d+ %d+ ') or '') or record
  room = room - #key - #reply[size + 2] - ${ENTRY_OVERHEAD / 2}
  size, left = size + 2, left - 1
end

if not prefixLength then
  while left > 0 do
    local count = math.min(left, CHUNK)
    local keys = nextPlaces(count)
    if #keys == 0 then break end
    for i = 1, #keys do keys[i] = keyOf(keys[i]) end
    local records = call('HMGET', entries, unpack(keys))
    for i = 1, #keys do give(keys[i], records[i]) end
    if room < 0 then return { -2, identity() } end
    if #keys < count then break end
  end
  return reply
end

-- Takes more at a time among leaves, and few among large children, whose rest it jumps over.
local FEW = 4
local count = FEW
while left > 0 do
  local places, covered = nextPlaces(count), nil
  for _, place in ipairs(places) do
    if not (covered and string.sub(place, 1, #covered) == covered) then
      local key = keyOf(place)
      local record = call('HGET', entries, key)
      give(key, record)
      if room < 0 then return { -2, identity() } end
      if left == 0 then return reply end
      local slash = record and string.find(place, '\1', prefixLength + 1, true)
      local expiry = slash and expiryOf(record)
      covered = slash and (expiry == 0 or expiry > horizon) and string.sub(place, 1, slash)
    end
  end
  if #places < count then break end
  if covered then from, count = '[' .. string.sub(covered, 1, -2) .. ' ', FEW
  else count = math.min(2 * count, 256) end
end
return reply
`,
  { writes: false },
)
