const fc = require('fast-check')

const VALUES = [1, 'text', { deep: [true] }]
const UNSTEADY = ['version', 'expiresAt', 'endsAt', 'at', 'id', 'change']

/** Values that fit one of the table's JSON Schemas. */
function fitting(schema, keys) {
  const fit = (part) => fitting(part, keys)
  if (schema.$ref)
    return schema.$ref.endsWith('/Key') ? fc.constantFrom(...keys) : fc.constant('1h')
  if (schema.const) return fc.constant(schema.const)
  if (schema.enum) return fc.constantFrom(undefined, undefined, ...schema.enum)
  if (schema.oneOf) return fc.oneof(...schema.oneOf.map(fit))
  if (schema.type === 'array') return fc.array(fit(schema.items), { maxLength: 3 })
  if (schema.type === 'object')
    return argumentsFor({ takes: schema.properties, requires: schema.required }, keys)
  if (schema.type === 'boolean') return fc.boolean()
  // An id cannot be drawn, so an argument that takes one is mostly left out.
  if (/\bid\b/.test(schema.description))
    return fc.constantFrom(undefined, undefined, undefined, Date.now() - 60_000)
  if (schema.type === 'string') return fc.constantFrom('m/*', '**/y')
  return schema.type ? fc.integer({ min: schema.minimum ?? 0, max: 3 }) : fc.constantFrom(...VALUES)
}

/** Arguments for an entry of the table, about these keys. */
function argumentsFor({ takes = {}, requires = [] }, keys) {
  const model = Object.entries(takes).map(([name, schema]) => [name, fitting(schema, keys)])
  // In a namespace the root is another key, so `key` is always given.
  const requiredKeys = Object.keys(takes).filter((name) => [...requires, 'key'].includes(name))
  return fc.record(Object.fromEntries(model), { requiredKeys, noNullPrototype: true })
}

/** Versions, ids and times differ from store to store, so only their being there counts. */
const comparable = (reply) =>
  JSON.stringify(reply ?? null, (name, field) => (UNSTEADY.includes(name) ? Boolean(field) : field))

module.exports = { argumentsFor, comparable, VALUES }
