/* The parts from which the table describes arguments and replies. */

/** A JSON Schema. */
export type Schema = Record<string, unknown>

/** The OpenAPI document has what it names. */
export const ref = (name: string): Schema => ({ $ref: `#/components/schemas/${name}` })
export const arrayOf = (items: Schema): Schema => ({ type: 'array', items })
export const objectOf = (properties: object, required: readonly PropertyKey[] = []): Schema => ({
  type: 'object',
  properties,
  ...(required.length > 0 && { required }),
})

export const key = ref('Key')
export const duration = ref('Duration')
export const ttl = ref('Expiry')
export const text = { type: 'string' }
export const truth = { type: 'boolean' }
export const whole = { type: 'integer', minimum: 0 }
export const value = { description: 'Any JSON value.' }
export const version = { ...whole, description: '0 for a key without a value.' }
export const cursor = { ...text, description: 'Continues a longer answer.' }
export const count = { ...truth, description: 'Replies with how many keys went.' }
export const all = { ...truth, description: 'Allows it to empty a whole store.' }
export const sortBy = { enum: ['createdAt', 'updatedAt'] }
export const page = { offset: whole, limit: { type: 'integer', minimum: 1 }, cursor }
export const found = objectOf({ found: truth }, ['found'])
export const match = {
  ...text,
  description: 'A glob on the full key: * inside a segment, ** across.',
}
export const range = { match, from: key, to: key, reverse: truth }

const error = ref('Error')
const meta = { type: 'object', description: 'Kept beside the value.' }
const expiresAt = { ...whole, description: 'Milliseconds since 1970.' }
const cacheRules = {
  priority: { type: 'number', description: 'A memory store evicts the lowest first.' },
  reads: { ...whole, description: 'On a memory store, the reads until the key expires, or 0.' },
}

const notes = { createdAt: expiresAt, updatedAt: expiresAt, idle: whole, endsAt: expiresAt }
const extras = { expiresAt, meta, ...notes }

export const newEntry = { key, value, ttl, idle: duration, meta, ...cacheRules }
export const keyValue = objectOf({ key: text, value, error }, ['key'])
export const entry = objectOf({ key: text, value, version, ...extras, error }, ['key', 'version'])
export const info = objectOf({ found: truth, version, value, ...extras, ...cacheRules }, [
  'found',
  'version',
])
export const pastChange = objectOf(
  {
    id: text,
    key: text,
    type: { enum: ['set', 'remove'] },
    at: expiresAt,
    by: text,
    value,
    meta,
    expiresAt,
    reason: { const: 'expired' },
    unrecorded: truth,
    error,
  },
  ['id', 'key', 'type', 'at'],
)
export const check = { key, version }
export const setOp = { cmd: { const: 'set' }, ...newEntry, keepTtl: truth }
export const removeOp = { cmd: { const: 'remove' }, key, recurse: truth }
export const versions = arrayOf(objectOf(check, ['key', 'version']))
export const transaction = {
  checks: versions,
  ops: arrayOf({
    oneOf: [objectOf(setOp, ['cmd', 'key', 'value']), objectOf(removeOp, ['cmd', 'key'])],
  }),
}
