const { connect } = require('seneca-registry')
const { sleep } = require('../support/processes')
const { configured, startService } = require('../support/service')
const { closeAfterEach, code, sharedTree } = require('../support/trees')

const keep = closeAfterEach()
const open = async (options) => keep(await connect({ timestamps: true, ...options }))

test('a rollback is a write, and the same value again is no change in history', async () => {
  const registry = await open({ history: { a: 5 } })
  for (const value of [1, 2, 2]) await registry.set('a', value).then(() => sleep(3))
  const before = await registry.info('a')
  expect((await registry.history('a')).map(({ value, meta }) => [value, meta])).toEqual([
    [2, undefined],
    [1, undefined],
  ])
  await registry.rollback('a')
  const { value, createdAt, updatedAt } = await registry.info('a')
  expect([value, createdAt, updatedAt > before.updatedAt]).toEqual([1, before.createdAt, true])
  expect((await registry.history('a')).some(({ unrecorded }) => unrecorded)).toBe(false)
})

test('an increment behind a codec keeps createdAt and idle', async () => {
  const registry = await open({ codec: { secret: 'a secret of the test' } })
  await registry.incr('a', 1, { idle: '1h' })
  const before = await registry.info('a')
  await sleep(3)
  await registry.incr('a')
  const after = await registry.info('a')
  expect(after).toMatchObject({ value: 2, idle: 3_600_000, createdAt: before.createdAt })
  expect(after.updatedAt).toBeGreaterThan(before.updatedAt)
})

test('a writer without the option moves updatedAt by incr, and drops both times by set', async () => {
  const tree = sharedTree()
  const [stamping, plain] = [await open({ store: tree.store() }), keep(await tree.connect())]
  await stamping.set('a', 1)
  await sleep(3)
  await plain.incr('a')
  const { createdAt, updatedAt } = await plain.info('a')
  expect(updatedAt).toBeGreaterThan(createdAt)
  await plain.set('a', 1)
  expect(Object.keys(await stamping.info('a'))).toEqual(['found', 'version', 'value'])
})

test("a meta that has the notes' field for its own is kept, or refused, and never lost", async () => {
  const meta = { '$seneca-registry': 'mine' }
  const plain = keep(await connect())
  await plain.set('a', 1, { meta })
  await plain.incr('a')
  expect((await plain.info('a')).meta).toEqual(meta)
  await expect(plain.set('a', 1, { meta, idle: 5 })).rejects.toEqual(
    code('invalid_argument', /Rename/),
  )
})

test('a reader that may not write still gets an idle key', async () => {
  const tree = sharedTree()
  await keep(await tree.connect()).set('a', 1, { idle: '1h' })
  await sleep(3)
  const reader = keep(await tree.connect({ commit: () => Promise.reject(new Error('denied')) }))
  expect(await reader.get('a')).toBe(1)
})

test('a read of an idle key in memory is no change, and idle takes the place of the default ttl', async () => {
  const registry = await open({ ttl: '1m' })
  await registry.set('a', 1, { idle: '1h' })
  const before = await registry.info('a', { peek: true })
  await sleep(3)
  const after = await registry.info('a')
  expect([after.version, after.updatedAt, after.endsAt]).toEqual([
    before.version,
    before.updatedAt,
    undefined,
  ])
  expect(after.expiresAt).toBeGreaterThan(before.expiresAt)
})

test('a purge that fails in one of two stores does not say that nothing changed', async () => {
  const broken = sharedTree().store({ scan: () => Promise.reject(new Error('down')) })
  const registry = await open({ mounts: { 'a/m': broken }, history: { 'a/b': 5 } })
  await registry.set('a/b', 1)
  await expect(registry.purge('a', { recurse: true })).rejects.toEqual(
    code('outcome_unknown', /1 of 2 stores/),
  )
})

test("a client without the option sorts by a service's timestamps", async () => {
  const { url } = await startService(configured({ timestamps: true }))
  const registry = keep(await connect({ store: url, timeout: '30s' }))
  for (const key of ['b', 'a']) await registry.set(key, 1).then(() => sleep(5))
  const { entries } = await registry.entries('', { sortBy: 'createdAt' })
  expect(entries.map(({ key }) => key)).toEqual(['b', 'a'])

  const above = keep(await connect({ mounts: { far: url } }))
  await expect(above.entries('', { sortBy: 'createdAt' })).rejects.toEqual(code('invalid_argument'))
})
