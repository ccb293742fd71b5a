// Made from the table, so a new command is tried through every layer with no test of its own.
const fc = require('fast-check')
const { connect } = require('seneca-registry')
const { COMMAND_NAMES, COMMANDS } = require('../../dist/plugin/commands/table')
const { argumentsFor, comparable, VALUES } = require('../support/drawn-arguments')
const { describeWith, startNats } = require('../support/servers')
const { sharedTree } = require('../support/trees')
const { configured, startService } = require('../support/service')

const KEYS = ['a', 'a/b', 'm', 'm/x', 'm/x/y', 'm/y']
const history = { '**': 3 }
const CODEC = { secret: 'a secret of the test' }
const MOUNTS = { m: 'memory:', 'm/x': 'memory:' }

async function outcomeOn(registry, name, args) {
  await registry.clear({ all: true })
  await registry.purge('/', { recurse: true })
  await registry.setMany(KEYS.slice(1).map((key, i) => ({ key, value: VALUES[i % VALUES.length] })))
  const before = comparable(await registry.entries())
  const reply = await registry.call(name, args).then(comparable, ({ code }) => code)
  return { reply, before, after: comparable(await registry.entries()) }
}

const emptiesAMount = (name, { key, recurse, all }, { mounts = {}, namespace }) =>
  (name === 'clear' || (name === 'remove' && recurse)) && key in mounts && !all && !namespace

function testEveryCommand(options) {
  let plain, layered
  beforeAll(
    async () => ([plain, layered] = await Promise.all([connect({ history }), connect(options())])),
  )
  afterAll(() => Promise.all([plain.close(), layered.close()]))

  // The other two tell of the store itself: its counters, and values as it holds them.
  const aboutTheTree = COMMAND_NAMES.filter((name) => !['stats', 'exportHistory'].includes(name))
  test.each(aboutTheTree)('%s answers and acts as on a plain tree', async (name) => {
    const { split } = COMMANDS[name]
    let compared = 0
    for (const args of fc.sample(argumentsFor(COMMANDS[name], KEYS), { seed: 1, numRuns: 40 })) {
      const got = await outcomeOn(layered, name, args)
      const mayCross = split.how === 'one store' && options().mounts
      if (mayCross && got.reply === 'unsupported') expect(got.after).toBe(got.before)
      else if (emptiesAMount(name, args, options()))
        expect(got).toMatchObject({ reply: 'invalid_argument', after: got.before })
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
])('%s', (_, options) => testEveryCommand(() => ({ ...options, history })))

describeWith('nats-server')('through a service', () => {
  let nats, service
  beforeAll(async () => {
    nats = await startNats()
    service = await startService(['--nats', nats.url, ...configured({ history })])
  })
  describe('over HTTP', () => testEveryCommand(() => ({ store: service.url, namespace: 'n' })))
  describe('across NATS', () => testEveryCommand(() => ({ store: nats.url, codec: CODEC })))
})

const WRITING = COMMAND_NAMES.filter((name) => COMMANDS[name].writes)

test.each(WRITING)('%s loses no value that it fails to decode', async (name) => {
  const tree = sharedTree()
  const open = (secret) => connect({ store: tree.store(), codec: { secret }, history })
  const [owner, stranger] = await Promise.all([CODEC.secret, 'quite another secret'].map(open))
  for (const args of fc.sample(argumentsFor(COMMANDS[name], KEYS), { seed: 1, numRuns: 40 })) {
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
    for (const args of fc.sample(argumentsFor(COMMANDS[name], KEYS), { seed: 1, numRuns: 40 })) {
      await registry.setMany(KEYS.map((key) => ({ key, value: first(key) })))
      await registry.call(name, args).catch(() => {})
      for (const { key, value } of (await registry.entries()).entries)
        expect({ args, value }).toEqual({ args, value: first(key) })
    }
    await registry.close()
  },
)
