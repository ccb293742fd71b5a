import type { CommandName, Commands } from '../../../plugin/commands/types'

/** A JSON Schema. */
export type Schema = Record<string, unknown>

/** The compiler demands a schema for each argument that the command's type has. */
interface CommandDoc<Name extends CommandName> {
  summary: string
  args: Record<keyof Commands[Name]['args'], Schema>
  required?: (keyof Commands[Name]['args'])[]
  reply?: Schema
}

export const ref = (name: string): Schema => ({ $ref: `#/components/schemas/${name}` })
export const arrayOf = (items: Schema): Schema => ({ type: 'array', items })
export const objectOf = (properties: object, required: PropertyKey[] = []): Schema => ({
  type: 'object',
  properties,
  ...(required.length > 0 && { required }),
})

const key = ref('Key')
const ttl = ref('Duration')
const error = ref('Error')
const text = { type: 'string' }
const truth = { type: 'boolean' }
const whole = { type: 'integer', minimum: 0 }
const value = { description: 'Any JSON value.' }
const meta = { type: 'object', description: 'Kept beside the value.' }
const version = { ...whole, description: '0 for a key without a value.' }
const expiresAt = { ...whole, description: 'Milliseconds since 1970.' }
const match = { ...text, description: 'A glob on the full key: * inside a segment, ** across.' }
const cursor = { ...text, description: 'Continues a longer answer.' }
const page = { limit: { type: 'integer', minimum: 1 }, cursor }
const cacheRules = {
  priority: { type: 'number', description: 'A memory store evicts the lowest first.' },
  reads: { ...whole, description: 'On a memory store, the reads until the key expires.' },
}
const entry = { key, value, ttl, meta, ...cacheRules }
const found = objectOf({ found: truth }, ['found'])

export const SCHEMAS: Record<string, Schema> = {
  Key: { type: ['string', 'number'], description: 'Segments with / between them.' },
  Duration: { type: ['number', 'string'], description: "Milliseconds, or text such as '30s'." },
  Error: objectOf({ code: text, message: text }, ['code', 'message']),
}

export const COMMAND_DOCS: { [Name in CommandName]: CommandDoc<Name> } = {
  set: {
    summary: 'Gives a key a value.',
    args: { ...entry, keepTtl: truth },
    required: ['key', 'value'],
  },
  get: { summary: "A key's value.", args: { key }, required: ['key'], reply: objectOf({ value }) },
  list: {
    summary: 'The keys below a key, relative to it and breadth first.',
    args: { key, recurse: truth, ...page },
    reply: objectOf({ keys: arrayOf(text), cursor }, ['keys']),
  },
  remove: {
    summary: "Removes a key's value, and with recurse all below it.",
    args: { key, recurse: truth },
    required: ['key'],
  },
  has: { summary: 'Whether a key has a value.', args: { key }, required: ['key'], reply: found },
  info: {
    summary: "A key's value with its version, expiry and meta.",
    args: { key, peek: { ...truth, description: 'Does not count as a read.' } },
    required: ['key'],
    reply: objectOf({ found: truth, version, value, expiresAt, meta, ...cacheRules }, [
      'found',
      'version',
    ]),
  },
  getMany: {
    summary: 'The values of several keys, in the order asked.',
    args: { keys: arrayOf(key) },
    required: ['keys'],
    reply: objectOf({ entries: arrayOf(objectOf({ key: text, value, error }, ['key'])) }, [
      'entries',
    ]),
  },
  setMany: {
    summary: 'Checks every entry, then writes them. It is not atomic.',
    args: { entries: arrayOf(objectOf(entry, ['key', 'value'])) },
    required: ['entries'],
  },
  removeMany: {
    summary: 'Removes the values of several keys. It is not atomic.',
    args: { keys: arrayOf(key) },
    required: ['keys'],
  },
  entries: {
    summary: 'The entries at and below a key, in tree order.',
    args: { key, match, from: key, to: key, reverse: truth, ...page },
    reply: objectOf(
      {
        entries: arrayOf(
          objectOf({ key: text, value, version, expiresAt, meta, error }, ['key', 'version']),
        ),
        cursor,
      },
      ['entries'],
    ),
  },
  count: {
    summary: 'How many keys at and below a key have a value.',
    args: { key, match },
    reply: objectOf({ count: whole }, ['count']),
  },
  cas: {
    summary: 'Writes only if the key has this version.',
    args: { ...entry, version },
    required: ['key', 'version', 'value'],
    reply: objectOf({ ok: truth, version }, ['ok']),
  },
  txn: {
    summary: 'Makes all the writes if every check holds, or none.',
    args: {
      checks: arrayOf(objectOf({ key, version }, ['key', 'version'])),
      ops: arrayOf({
        oneOf: [
          objectOf({ cmd: { const: 'set' }, ...entry, keepTtl: truth }, ['cmd', 'key', 'value']),
          objectOf({ cmd: { const: 'remove' }, key, recurse: truth }, ['cmd', 'key']),
        ],
      }),
    },
    required: ['ops'],
    reply: objectOf({ ok: truth }, ['ok']),
  },
  incr: {
    summary: 'Adds to a number atomically. A missing key counts as 0.',
    args: { key, by: { type: 'number', default: 1 }, ttl },
    required: ['key'],
    reply: objectOf({ value: { type: 'number' } }, ['value']),
  },
  take: {
    summary: 'Reads a value and removes it. Of several callers, one gets it.',
    args: { key },
    required: ['key'],
    reply: objectOf({ value }),
  },
  expire: {
    summary: "Sets a key's expiry; 0 makes it permanent.",
    args: { key, ttl },
    required: ['key', 'ttl'],
    reply: found,
  },
  clear: {
    summary: 'Empties the namespace or a branch. For the whole store it needs all.',
    args: { key, all: truth },
  },
  stats: {
    summary: "The service's counters. To reset them takes the full token.",
    args: { reset: truth },
    reply: { type: 'object', additionalProperties: { type: 'number' } },
  },
}
