import { createHash } from 'node:crypto'
import { BIRTH_FIELD } from './format'

/** A Lua script, which Redis runs with nothing else in between. */
export interface Script {
  source: string
  sha: string
  writes: boolean
}

/** What every script starts with. `format.ts` reads the same format. */
const PRELUDE = String.raw`
local entries, order, expiries = KEYS[1], KEYS[2], KEYS[3]
local call = redis.call
-- Lua passes some 8,000 arguments at most.
local CHUNK = 1000

local function placeOf(key) return (string.gsub(key, '/', '\1')) end
local function keyOf(place) return (string.gsub(place, '\1', '/')) end
local function expiryOf(record) return tonumber(string.match(record, '^%d+ (%d+) ')) or 0 end

local state = call('HGET', entries, '')
local stamp = state and tonumber(string.match(state, '^1 (%d+)$'))
if not stamp then
  if call('EXISTS', entries) == 1 then return redis.error_reply('FOREIGN tree') end
  stamp = 0
end
local function identity() return state and (call('HGET', entries, '${BIRTH_FIELD}') or '0') or '' end
`

export function script(body: string, { writes }: Pick<Script, 'writes'>): Script {
  const source = PRELUDE + body
  return { source, sha: createHash('sha1').update(source).digest('hex'), writes }
}
