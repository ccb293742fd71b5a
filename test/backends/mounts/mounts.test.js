const fc = require('fast-check')
const { connect } = require('seneca-registry')
const { withFaults } = require('seneca-registry/testing')
const { checkAgainstModel } = require('../../../dist/plugin/testing/model/check')
const { tempFolder, until } = require('../../support/processes')
const { natsService } = require('../../support/seneca')
const { describeWith, startNats } = require('../../support/servers')

const opened = []
async function open(options) {
  opened.push(await connect(options))
  return opened.at(-1)
}
afterEach(() => Promise.all(opened.splice(0).map((registry) => registry.close())))

/** The model's commands go anywhere. So they may empty a mount, and a txn that crosses mounts is made op by op. */
function callsOf(registry) {
  const call = (name, args) =>
    registry.call(
      name,
      name === 'clear' || (name === 'remove' && args.recurse) ? { ...args, all: true } : args,
    )
  return (name, args) =>
    call(name, args).catch(async (error) => {
      if (name !== 'txn' || error.code !== 'unsupported') throw error
      const ok = await registry.txn({ checks: args.checks, ops: [] })
      if (ok) for (const op of args.ops) await call(op.cmd, op)
      return { ok }
    })
}

describe('random commands across mounts give the answers of one tree', () => {
  const keys = ['a', 'a/a', 'a/b/a', 'a b', 'ab', 'b/ab', '😀']
  const layouts = fc.sample(fc.subarray(keys, { minLength: 2 }), { seed: 3, numRuns: 4 })
  test.each([keys, ...layouts].map((layout, i) => [layout, i % 2 ? 'in/side' : undefined]))(
    'at %j, in the namespace %s',
    async (layout, namespace) => {
      const registry = await open({
        ...(namespace && { namespace }),
        mounts: Object.fromEntries(layout.map((key) => [key, 'memory:'])),
      })
      await checkAgainstModel(callsOf(registry), registry)
    },
  )

  describeWith('nats-server')('with services as the stores', () => {
    test.each([undefined, 'in/side'])('in the namespace %s', async (namespace) => {
      const { url } = await startNats()
      const [store, a, aa] = ['main', 'a', 'aa'].map((subject) => `${url}/${subject}`)
      opened.push(...(await Promise.all([store, a, aa].map((each) => natsService(each)))))
      const registry = await open({
        store,
        ...(namespace && { namespace }),
        mounts: { a, 'a/a': aa },
        timeout: '20s',
      })
      await checkAgainstModel(callsOf(registry), registry)
    })
  })
})

test('a mounted store holds keys relative to its mount, and inside the namespace', async () => {
  const config = `sqlite:${tempFolder()}/config.db`
  const [plain, tenant] = [
    await open({ mounts: { config } }),
    await open({ mounts: { config }, namespace: 't1' }),
  ]
  await plain.set('config', 'stays in the main store')
  await plain.set('config/db', 1)
  await tenant.set('config/db', 2)
  expect(await (await open(config)).list('', { recurse: true })).toEqual(['db', 't1', 't1/db'])
  await tenant.clear()
  expect(await plain.list('config', { recurse: true })).toEqual(['db'])
})

test('a mount hides what the main store has below its key', async () => {
  const store = `sqlite:${tempFolder()}/main.db`
  const bare = await open(store)
  const registry = await open({ store, mounts: { cache: 'memory:' } })
  const seen = []
  await registry.watch('', ({ key }) => seen.push(key))
  await bare.set('cache/hidden', 1)
  await bare.set('shown', 1)
  await until(() => expect(seen).toEqual(['shown']))
  expect(await registry.list('', { recurse: true })).toEqual(['shown'])
  await registry.clear({ key: 'cache', all: true })
  expect(await bare.has('cache/hidden')).toBe(true)
})

test('a transaction across two stores is refused, and changes nothing', async () => {
  const registry = await open({ mounts: { cache: 'memory:' } })
  const set = (key) => ({ cmd: 'set', key, value: 1 })
  await expect(registry.txn({ ops: [set('a'), set('cache/a')] })).rejects.toMatchObject({
    code: 'unsupported',
    message: expect.stringContaining('the main store and the mount "cache"'),
  })
  expect(await registry.count()).toBe(0)
  expect(await registry.txn({ ops: [set('cache/a'), set('cache/b')] })).toBe(true)
})

test('one store that is down fails its own keys alone, and makes a watcher stale', async () => {
  const config = await withFaults('memory:')
  const registry = await open({ mounts: { config, cache: 'memory:?evict=lru&maxKeys=1' } })
  const staleness = []
  await registry.watch('', () => {}, { onStale: (stale) => staleness.push(stale) })
  config.setFaults({ down: true })
  await registry.set('cache/a', 1, { reads: 1 })
  await expect(registry.list()).rejects.toMatchObject({ code: 'unavailable' })
  const entries = ['cache/b', 'config/b'].map((key) => ({ key, value: 1 }))
  await expect(registry.setMany(entries)).rejects.toMatchObject({ code: 'outcome_unknown' })
  await until(() => expect(staleness).toEqual([true]))
  config.setFaults({})
  await until(() => expect(staleness).toEqual([true, false]))
  expect(await registry.stats()).toMatchObject({ keys: 1, evictions: 1 })
})

test.each([
  [{ '': 'memory:' }, /"mounts\." must be a key/],
  [{ a: 7 }, /"mounts.a" must be a store URL/],
  [{ a: 'memory:', '/a/': 'memory:' }, /a second time/],
  [{ a: 'etcd://host' }, /unknown scheme "etcd"/],
])('the mounts %j are refused', (mounts, message) =>
  expect(connect({ mounts })).rejects.toThrow(message),
)
