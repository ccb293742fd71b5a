// Made from the table, so a new command is tried through every layer with no test of its own.
const fc = require('fast-check')
const { connect } = require('seneca-registry')
const { COMMAND_NAMES, COMMANDS } = require('../../dist/plugin/commands/table')
const { describeWith, startNats } = require('../support/servers')
const { sharedTree } = require('../support/trees')
const { startService } = require('../support/service')

const KEYS = ['a', 'a/b', 'm', 'm/x', 'm/x/y', 'm/y']
const VALUES = [1, 'text', { deep: [true] }]
const CODEC = { secret: 'a secret of the test' }
const MOUNTS = { m: 'memory:', 'm/x': 'memory:' }

/** Values that fit one of the table's JSON Schemas. */
function fitting(schema) {
  if (schema.$ref)
    return schema.$ref.endsWith('/Key') ? fc.constantFrom(...KEYS) : fc.constant('1h')
  if (schema.const) return fc.constant(schema.const)
  if (schema.oneOf) return fc.oneof(...schema.oneOf.map(fitting))
  if (schema.type === 'array') return fc.array(fitting(schema.items), { maxLength: 3 })
  if (schema.type === 'object') return argumentsOf(schema.properties ?? {}, schema.required ?? [])
  if (schema.type === 'boolean') return fc.boolean()
  if (schema.type === 'string') return fc.constantFrom('m/*', '**/y')
  return schema.type ? fc.integer({ min: schema.minimum ?? 0, max: 3 }) : fc.constantFrom(...VALUES)
}

function argumentsOf(fields, required) {
  const model = Object.entries(fields).map(([name, schema]) => [name, fitting(schema)])
  // In a namespace the root is another key, so `key` is always given.
  const requiredKeys = Object.keys(fields).filter((name) => [...required, 'key'].includes(name))
  return fc.record(Object.fromEntries(model), { requiredKeys, noNullPrototype: true })
}

/** Versions and times differ from store to store, so only their being there counts. */
const comparable = (reply) =>
  JSON.stringify(reply ?? null, (name, field) =>
    name === 'version' || name === 'expiresAt' ? field > 0 : field,
  )

async function outcomeOn(registry, name, args) {
  await registry.clear({ all: true })
  await registry.setMany(KEYS.slice(1).map((key, i) => ({ key, value: VALUES[i % VALUES.length] })))
  const before = comparable(await registry.entries())
  const reply = await registry.call(name, args).then(comparable, ({ code }) => code)
  return { reply, before, after: comparable(await registry.entries()) }
}

function testEveryCommand(options) {
  let plain, layered
  beforeAll(async () => ([plain, layered] = await Promise.all([connect(), connect(options())])))
  afterAll(() => Promise.all([plain.close(), layered.close()]))

  const aboutTheTree = COMMAND_NAMES.filter((name) => !COMMANDS[name].resetsCounters)
  test.each(aboutTheTree)('%s answers and acts as on a plain tree', async (name) => {
    const { takes, requires, split } = COMMANDS[name]
    let compared = 0
    for (const args of fc.sample(argumentsOf(takes, requires), { seed: 1, numRuns: 40 })) {
      const got = await outcomeOn(layered, name, args)
      const mayCross = split.how === 'one store' && options().mounts
      if (mayCross && got.reply === 'unsupported') expect(got.after).toBe(got.before)
      else {
        expect({ args, ...got }).toEqual({ args, ...(await outcomeOn(plain, name, args)) })
        compared++
      }
    }
    expect(compared).toBeGreaterThan(5)
  })
}

describe.each([
  ['in a namespace', { namespace: 'in/side' }],
  ['across mounts', { mounts: MOUNTS }],
  ['behind a codec', { codec: CODEC }],
  ['with all three', { namespace: 'in/side', mounts: MOUNTS, codec: CODEC }],
])('%s', (_, options) => testEveryCommand(() => options))

describeWith('nats-server')('through a service', () => {
  let nats, service
  beforeAll(async () => {
    nats = await startNats()
    service = await startService(['--nats', nats.url])
  })
  describe('over HTTP', () => testEveryCommand(() => ({ store: service.url, namespace: 'n' })))
  describe('across NATS', () => testEveryCommand(() => ({ store: nats.url, codec: CODEC })))
})

const WRITING = COMMAND_NAMES.filter((name) => COMMANDS[name].writes)

test.each(WRITING)('%s loses no value that it fails to decode', async (name) => {
  const tree = sharedTree()
  const open = (secret) => connect({ store: tree.store(), codec: { secret } })
  const [owner, stranger] = await Promise.all([CODEC.secret, 'quite another secret'].map(open))
  const { takes, requires } = COMMANDS[name]
  for (const args of fc.sample(argumentsOf(takes, requires), { seed: 1, numRuns: 40 })) {
    await owner.setMany(KEYS.map((key) => ({ key, value: 1 })))
    const reply = await stranger.call(name, args).catch((error) => error)
    const unread =
      reply?.code === 'corrupt' ? KEYS : (reply?.entries ?? []).filter(({ error }) => error)
    for (const each of unread) expect(await owner.get(each.key ?? each)).toBe(1)
  }
  await Promise.all([owner.close(), stranger.close()])
})

test.each(WRITING.flatMap((name) => [undefined, CODEC].map((codec) => ({ name, codec }))))(
  '$name stores nothing that a schema refuses, with the codec $codec',
  async ({ name, codec }) => {
    // Each key takes only the value that it begins with.
    const first = (key) => VALUES[KEYS.indexOf(key) % VALUES.length]
    const only = (wanted) => (value) =>
      comparable(value) === comparable(wanted) ? { value } : { issues: [{ message: 'no' }] }
    const schemas = KEYS.map((key) => [key, { '~standard': { validate: only(first(key)) } }])
    const registry = await connect({ codec, schemas: Object.fromEntries(schemas) })
    const { takes, requires } = COMMANDS[name]
    for (const args of fc.sample(argumentsOf(takes, requires), { seed: 1, numRuns: 40 })) {
      await registry.setMany(KEYS.map((key) => ({ key, value: first(key) })))
      await registry.call(name, args).catch(() => {})
      for (const { key, value } of (await registry.entries()).entries)
        expect({ args, value }).toEqual({ args, value: first(key) })
    }
    await registry.close()
  },
)
