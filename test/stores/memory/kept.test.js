const { connect } = require('seneca-registry')
const { withFaults } = require('seneca-registry/testing')
const { startService } = require('../../support/service')
const { closeAfterEach, code } = require('../../support/trees')

const keep = closeAfterEach()
const LRU = 'memory:?evict=lru&maxKeys=8'
const times = (count) => Array.from({ length: count }, (_, i) => i)

test.each([
  ['in memory', () => ({ store: LRU })],
  ['by bytes', () => ({ store: 'memory:?evict=lru&maxBytes=600' })],
  ['in a namespace', () => ({ store: LRU, namespace: 'n' })],
  ['with no leases', async () => ({ store: await withFaults(LRU) })],
  ['mounted', () => ({ mounts: { locks: LRU, services: LRU, leaders: LRU } })],
  ['behind a service', async () => ({ store: (await startService(['--store', LRU])).url })],
])(
  'eviction spares locks, leaders, instances, drain marks and settings: %s',
  async (_, options) => {
    const registry = keep(await connect(await options()))
    await registry.lock('job', { ttl: '1m' })
    await new Promise((lead) => registry.elect('boss', lead, { id: 'me', ttl: '1m' }))
    for (const id of ['a', 'b']) await registry.register('mail', 1, { id, ttl: '1m' })
    await registry.drain('mail', 'b')
    await (await registry.settings('config', { port: 1 })).set('port', 2)
    const keys = async () => (await registry.entries()).entries.map(({ key }) => key)
    const before = await keys()
    for (const i of times(50))
      for (const branch of ['locks', 'leaders', 'services'])
        await registry.set(`${branch}/page${i}`, i, { priority: 999 })
    const after = await keys()
    expect(after.filter((key) => !key.includes('page'))).toEqual(before)
    expect([before.length, after.length < 40]).toEqual([6, true])
  },
)

test('a registration that is kept alive by set is spared too', async () => {
  const registry = keep(await connect(LRU))
  for (const key of ['services/web/a', 'pages/services/web/a'])
    await registry.set(key, 'x', { ttl: '30s' })
  for (const i of times(20)) await registry.set(`page/${i}`, i)
  expect(await registry.list()).toEqual(['page', 'services'])
})

test('where locks leave no room, a write is refused and evicts nothing', async () => {
  const registry = keep(await connect('memory:?evict=lru&maxKeys=3'))
  const locks = await Promise.all(times(2).map((i) => registry.lock(i)))
  await registry.set('page', 1)
  const ops = ['a', 'b'].map((key) => ({ cmd: 'set', key, value: 1 }))
  await expect(registry.txn({ ops })).rejects.toEqual(code('full', /never evicted/))
  expect(await registry.get('page')).toBe(1)
  await locks[0].release()
  expect(await registry.txn({ ops })).toBe(true)
  expect(await registry.list()).toEqual(['a', 'b', 'locks'])
})
