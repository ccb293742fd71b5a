import { isUtf8 } from 'node:buffer'
import type { Meta } from '../../../plugin/api'
import { decodeConsulPair, isReservedInConsul, messageOf, quote } from '../../../plugin/internal'
import { Flaw } from '../flaw'
import type { Item, Note } from '../item'
import { jsonList, jsonValue } from './json'
import type { Members, Node } from '../nodes'

/** `namespace` and `partition` come from Consul Enterprise. */
const FIELDS = ['key', 'flags', 'value', 'namespace', 'partition']

/** Consul's flags have up to 20 digits, and need no decision from the user. */
function pairsIn(text: string, largestValue: number): Iterable<Node> {
  const notAList = 'The output of "consul kv export" is a list, and this is not.'
  return jsonList(text, { numbers: 'text', largestValue, jsonc: true }, notAList)
}

/** Whether a JSON list looks like the output of `consul kv export`, damaged or not. */
export function isConsulExport(text: string, largestValue: number, hasKey: boolean): boolean {
  if (!text.includes('"key"')) return false
  // Consul imports a list without flags too, so people write such files.
  let isAllPairs = true
  let isAllText = true
  for (const { content } of pairsIn(text, largestValue)) {
    const isPair = content instanceof Map && content.has('key') && content.has('value')
    if (isPair && content.has('flags')) return true
    isAllPairs &&= isPair && [...content.keys()].every((name) => FIELDS.includes(name))
    const bytes = isPair && bytesOf(content.get('value')?.content)
    isAllText &&= bytes instanceof Buffer && isUtf8(bytes)
  }
  // Without --key, a list can be nothing else.
  if (!isAllPairs || !hasKey) return isAllPairs
  if (!isAllText) return false
  throw new Flaw('It may be a Consul export, or one list. Pass --format consul or --format json.')
}

/** Nothing for what is not base64. */
function bytesOf(value: unknown): Buffer | undefined {
  const base64 = value === null ? '' : value
  if (typeof base64 !== 'string') return undefined
  const bytes = Buffer.from(base64, 'base64')
  // Buffer.from skips what is not base64, so only the way back shows damage.
  return bytes.toString('base64') === base64 ? bytes : undefined
}

/** Each key reads as it does on the Consul store, so our own types, expiry and meta come back. */
export function* consulItems(text: string, largestValue: number, note: Note): Generator<Item> {
  for (const { content, line } of pairsIn(text, largestValue)) {
    if (!(content instanceof Map)) throw new Flaw('Each item must be an object.', line)
    const { key, flags, base64 } = fieldsOf(content, line)
    // A folder marker, or what the registry keeps for itself.
    if (key.endsWith('/') && (base64 === '' || isReservedInConsul(key))) continue
    // An export leaves sessions out, so the flags alone must tell of a lease.
    const pair = { Key: key, Value: base64, Flags: flags, ModifyIndex: 0, Session: 'unknown' }
    const { json, meta, damage, lease, ...entry } = decodeConsulPair(key, pair)
    const expiresAt = lease ? Date.now() + lease.ttl : entry.expiresAt
    if (damage !== undefined) {
      yield { key, line, unreadable: `The value of ${quote(key)} cannot be decoded: ${damage}.` }
      continue
    }
    if (flags !== 0 && expiresAt === undefined && meta === undefined && json.startsWith('"')) {
      note('The flags that other tools set on Consul keys are not kept.')
    }
    try {
      const value = jsonValue(json)
      yield {
        key,
        line,
        value,
        expiresAt,
        isLeased: lease !== undefined,
        meta: meta ? (jsonValue(meta) as Meta) : undefined,
      }
    } catch (error) {
      const unreadable = `The value of ${quote(key)} cannot be decoded. ${messageOf(error)}`
      yield { key, line, unreadable }
    }
  }
}

function fieldsOf(pair: Members, line: number): { key: string; flags: number; base64: string } {
  for (const [name, node] of pair) {
    if (FIELDS.includes(name)) continue
    throw new Flaw(`"consul kv export" writes no field ${quote(name)}. Remove it.`, node.line)
  }
  const key = pair.get('key')?.content
  if (typeof key !== 'string') throw new Flaw('This item needs a "key" that is text.', line)
  const lacks = (field: string, wanted: string): Flaw =>
    new Flaw(`The "${field}" of ${quote(key)} must be ${wanted}.`, pair.get(field)?.line ?? line)

  // Text where it has more digits than a number holds, which only another tool's flags do.
  const flags = pair.get('flags')?.content ?? 0
  if (typeof flags === 'object' || !/^(0|[1-9]\d*)$/.test(String(flags)))
    throw lacks('flags', 'a whole number')
  const value = pair.get('value')?.content
  if (!bytesOf(value)) throw lacks('value', 'base64, as Consul writes it')
  return { key, flags: Number(flags), base64: (value ?? '') as string }
}
