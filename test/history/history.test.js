const { connect } = require('seneca-registry')
const { tempFolder, until } = require('../support/processes')
const { closeAfterEach, code, sharedTree } = require('../support/trees')

const keep = closeAfterEach()
const history = { 'c/**': 3 }
const open = async (options) => keep(await connect({ history, ...options }))
const valuesOf = async (registry, key) => (await registry.history(key)).map(({ value }) => value)
const long = (text) => text.repeat(600)
const hiddenIn = ({ memory }) =>
  memory.scan({ key: '\x7f' }).filter(({ key }) => !key.startsWith('\x7f/tidy'))

describe('the option', () => {
  test.each([
    [[], /"history" must be an object/],
    [{ 'c/**': '20' }, /"history.c\/\*\*" must be a number of changes from 0 to 1000/],
    [{ 'c/**': 1001 }, /from 0 to 1000/],
    [{ 'c/**': { keepRemoved: '1d' } }, /number of changes/],
    [{ 'c/**': { changes: 1, keep: 1 } }, /Unknown option "history.c\/\*\*.keep"/],
    [{ 'c/**': { changes: 1, keepRemoved: 0 } }, /keepRemoved" must be above 0/],
    [{ '': 1 }, /named by a glob/],
  ])('%j is refused', (given, message) =>
    expect(connect({ history: given })).rejects.toEqual(code('invalid_argument', message)),
  )

  test('the largest number that matches wins, and 0 wins over all', async () => {
    const registry = await open({
      history: { '**': 2, 'c/*': 4, 'c/secret': 0, one: 0, 'x/*/y': 1 },
    })
    const lengths = {}
    for (const key of ['a', 'c/a', 'c/secret', 'one']) {
      for (let i = 0; i < 6; i++) await registry.set(key, i)
      lengths[key] = (await registry.history(key)).length
    }
    expect(lengths).toEqual({ a: 2, 'c/a': 4, 'c/secret': 0, one: 0 })
  })

  test('one change kept can still be undone', async () => {
    const registry = await open({ history: { a: 1 } })
    for (const value of [1, 2]) await registry.set('a', value)
    await registry.rollback('a')
    expect(await valuesOf(registry, 'a')).toEqual([1])
  })

  test('is refused for keys that a service keeps', async () => {
    const service = 'http://127.0.0.1:1'
    const refusal = code('invalid_argument', /Give it to that service/)
    await expect(open({ store: service })).rejects.toEqual(refusal)
    await expect(open({ mounts: { 'c/far': service } })).rejects.toEqual(refusal)
    await open({ mounts: { 'c/far': service }, history: { ...history, 'c/far/**': 0 } })
    await open({ store: service, mounts: { c: 'memory:' } })
  })

  test('a key that does not match costs the store what it did', async () => {
    const tree = sharedTree()
    const calls = []
    const spy =
      (method) =>
      (...args) => (calls.push([method, args[0]]), tree.memory[method](...args))
    const store = tree.store({ read: spy('read'), scan: spy('scan'), commit: spy('commit') })
    const [recording, plain] = [await open({ store }), await open({ store, history: undefined })]
    const callsOf = async (registry) => {
      await registry.set('other/a', 1)
      await registry.setMany([{ key: 'cc', value: 1 }])
      await registry.remove('other', { recurse: true })
      return calls.splice(0)
    }
    expect(await callsOf(recording)).toEqual(await callsOf(plain))
  })
})

test.each([
  [{ to: 3 }, /to must be an id/],
  [{ to: 1_798_000_000 }, /milliseconds since 1970/],
  [{ to: 'yesterday' }, /to must be an id/],
  [{ to: new Date(NaN) }, /to must be an id/],
  [{ to: 'c1', change: 'c1' }, /not both/],
  [{ change: 'c0000' }, /No change "c0000"/],
  [{ values: true }, /values needs dryRun/],
  [{ below: true }, /below needs recurse/],
])('a rollback with %j is refused', async (options, message) => {
  const registry = await open()
  await registry.set('c/a', 1)
  await expect(registry.rollback('c/a', options)).rejects.toEqual(code('invalid_argument', message))
  expect(await registry.get('c/a')).toBe(1)
})

test('a write that changes nothing is no change', async () => {
  const registry = await open()
  for (const value of [1, 2, 2]) await registry.set('c/a', value)
  await registry.remove('c/none')
  expect([await valuesOf(registry, 'c/a'), await valuesOf(registry, 'c/none')]).toEqual([
    [2, 1],
    [],
  ])
})

test('a registration is recorded, and its renewals are not', async () => {
  const registry = await open({ history: { 'services/**': 9 } })
  const { version } = await registry.call('lease', { key: 'services/a/1', value: 1, ttl: '1m' })
  await registry.call('renew', { keys: [{ key: 'services/a/1', version }], ttl: '1h' })
  await registry.remove('services/a/1')
  expect(await registry.history('services/a/1')).toMatchObject([{ type: 'remove' }, { value: 1 }])
})

test('a full memory store records nothing of the write that it refuses', async () => {
  const registry = await open({ store: 'memory:?maxKeys=1' })
  await registry.set('c/a', long('a'))
  await expect(registry.set('c/b', 1)).rejects.toEqual(code('full'))
  expect([await registry.history('c/b'), (await registry.stats()).keys]).toEqual([[], 1])
})

describe('beside a writer that keeps none', () => {
  async function both() {
    const tree = sharedTree()
    const plain = await open({ store: tree.store(), history: undefined })
    return { tree, plain, registry: await open({ store: tree.store() }) }
  }

  test('its changes are noticed, and can be undone by either', async () => {
    const { plain, registry } = await both()
    await plain.set('c/a', long('before'))
    await registry.set('c/a', 'recorded')
    await plain.set('c/a', 'outside')
    expect((await plain.history('c/a')).map(({ unrecorded }) => unrecorded)).toEqual([
      true,
      undefined,
      true,
    ])
    await plain.rollback('c/a')
    expect(await valuesOf(registry, 'c/a')).toEqual(['recorded', 'outside', 'recorded'])
  })

  test('its removal of a branch is one change', async () => {
    const { plain, registry } = await both()
    for (const key of ['c/a', 'c/b']) await registry.set(key, key)
    await plain.clear({ all: true })
    expect(await registry.rollback('c', { recurse: true })).toMatchObject({ restored: 2, left: [] })
  })

  test('where its change may or may not be the last, the caller must pick', async () => {
    const { plain, registry } = await both()
    for (const key of ['c/db/host', 'c/flag']) await registry.set(key, 1)
    await plain.remove('c/db', { recurse: true })
    await expect(registry.rollback('c', { recurse: true })).rejects.toEqual(
      code('invalid_argument', /"c\/db\/host".*"unrecorded"/),
    )
    await registry.rollback('c', { recurse: true, change: 'unrecorded' })
    expect(await registry.count()).toBe(2)
  })

  test('a removal that failed does not show after its write', async () => {
    const { tree, plain, registry } = await both()
    await registry.setMany(Array.from({ length: 40 }, (_, i) => ({ key: `c/${i}`, value: 'v1' })))
    let isDown = false
    const commit = (change) => {
      if ((isDown ||= change.writes.some(({ type }) => type === 'removeBelow')))
        throw new Error('down')
      return tree.memory.commit(change)
    }
    await expect(
      (await open({ store: tree.store({ commit }) })).remove('c', { recurse: true }),
    ).rejects.toThrow('down')
    await plain.set('c/0', 'v2')
    expect(await valuesOf(registry, 'c/0')).toEqual(['v2', 'v1'])
  })

  test('a rollback records nothing where a glob says 0', async () => {
    const { tree, registry } = await both()
    await registry.set('c/secret', 'old')
    const discreet = await open({ store: tree.store(), history: { ...history, 'c/secret': 0 } })
    await discreet.set('c/secret', 'hunter2')
    await discreet.rollback('c/secret')
    expect([
      await discreet.get('c/secret'),
      JSON.stringify(hiddenIn(tree)).includes('hunter2'),
    ]).toEqual(['old', false])
  })

  test('a value from before the history stands for all earlier times', async () => {
    const { plain, registry } = await both()
    await plain.set('c/a', 'old')
    await registry.setMany(['c/a', 'c/b'].map((key) => ({ key, value: 'new' })))
    await registry.rollback('c', { recurse: true, to: Date.now() - 60_000 })
    expect(await registry.getMany(['c/a', 'c/b'])).toEqual([
      { key: 'c/a', value: 'old' },
      { key: 'c/b' },
    ])
  })
})

test('a rollback passes over a key that came and expired, and does not guess at what was dropped', async () => {
  const registry = await open()
  for (const value of [1, 2]) await registry.set('c/a', value)
  await registry.set('c/brief', 1, { reads: 1 })
  await registry.get('c/brief')
  const { change } = await registry.rollback('c', { recurse: true })
  expect(await registry.get('c/a')).toBe(1)
  const unknown = [{ key: 'c/a', reason: 'unknown' }]
  expect((await registry.rollback('c/a', { to: '2020-01-01' })).left).toEqual(unknown)

  await registry.setMany(['c/a', 'c/b'].map((key) => ({ key, value: 'both' })))
  const [{ id }] = await registry.history('c/b')
  for (const value of [3, 4, 5]) await registry.set('c/a', value)
  expect(await registry.rollback('c', { recurse: true, change: id })).toMatchObject({
    removed: 1,
    left: unknown,
  })
  expect(id).not.toBe(change)
})

describe('it is bounded', () => {
  test('an evicted key loses its history', async () => {
    const registry = await open({ store: 'memory:?evict=lru&maxKeys=2' })
    for (const key of ['c/a', 'c/a/b', 'c/c']) await registry.set(key, long('v.'))
    expect([await registry.history('c/a'), await registry.purge('c', { recurse: true })]).toEqual([
      [],
      2,
    ])
  })

  test('a key has no more records than changes kept', async () => {
    const tree = sharedTree()
    const registry = await open({ store: tree.store() })
    await Promise.all(Array.from({ length: 300 }, (_, i) => registry.set('c/a', long(`${i}.`))))
    await registry.set('c/a', 'y'.repeat(400_000))
    const names = hiddenIn(tree).map(({ key }) => key.split('/').at(-1)[0])
    // The head, three values, and the records of the two older rows.
    expect(names.join('')).toBe('acccrr')
  })

  test.each([5, 1000])(
    'a write appends one record and drops one, with %i changes kept',
    async (kept) => {
      const tree = sharedTree()
      let last
      const store = tree.store({ commit: (change) => tree.memory.commit((last = change)) })
      const registry = await open({ store, history: { 'c/**': kept } })
      for (let i = 0; i < kept + 3; i++) await registry.set('c/a', i)
      expect(last.writes.map(({ type }) => type)).toEqual(['set', 'set', 'remove', 'set'])
      expect(JSON.stringify(last.writes).length).toBeLessThan(700)
      const values = Array.from({ length: kept }, (_, i) => kept + 2 - i)
      expect(await valuesOf(registry, 'c/a')).toEqual(values)
      await registry.rollback('c/a', { to: (await registry.history('c/a')).at(-1).id })
      expect(await registry.get('c/a')).toBe(3)

      await (await open({ store })).set('c/a', 'fewer')
      expect(hiddenIn(tree)).toHaveLength(3)
    },
  )

  test('a removed or expired key loses its history in time, whoever removed it', async () => {
    const tree = sharedTree()
    const registry = await open({
      store: tree.store(),
      history: { 'c/**': { changes: 3, keepRemoved: 200 } },
    })
    const keys = Array.from({ length: 40 }, (_, i) => `c/many/${i}`)
    await registry.setMany(
      [...keys, 'c/outside', 'c/stays'].map((key) => ({ key, value: long('v.') })),
    )
    await registry.set('c/brief', long('v.'), { ttl: 50 })
    await registry.remove('c/many', { recurse: true })
    tree.memory.commit({
      checks: [],
      writes: [
        { type: 'remove', key: 'c/outside' },
        { type: 'set', key: '\x7f/values/c/orphan/c1', json: '1' },
      ],
    })
    await until(() =>
      expect(hiddenIn(tree).map(({ key }) => key.includes('c/stays'))).toEqual([true, true]),
    )
    expect(await registry.history(keys[0])).toEqual([])
  })
})

describe('secrets', () => {
  test('stay encrypted in it', async () => {
    const tree = sharedTree()
    const registry = await open({
      store: tree.store(),
      codec: { secret: 'a secret of the test' },
      namespace: 'n',
    })
    for (const value of ['hunter2', long('hunter3')]) await registry.set('c/a', value)
    await registry.take('c/a')
    expect(JSON.stringify(hiddenIn(tree))).not.toContain('hunter')
    expect(await valuesOf(registry, 'c/a')).toEqual([undefined, long('hunter3'), 'hunter2'])
    await registry.rollback('c/a')
    expect(await registry.get('c/a')).toBe(long('hunter3'))

    const stranger = await open({
      store: tree.store(),
      codec: { secret: 'quite another secret' },
      namespace: 'n',
    })
    expect((await stranger.history('c/a'))[0]).toMatchObject({ key: 'c/a', error: code('corrupt') })
  })

  test('are gone from the store after a purge', async () => {
    const tree = sharedTree()
    const registry = await open({ store: tree.store() })
    for (const value of ['leak', long('leak'), 'new'])
      await registry.setMany(['c/a', 'c/a/b'].map((key) => ({ key, value })))
    expect(await registry.purge('c', { recurse: true })).toBe(2)
    expect(hiddenIn(tree)).toEqual([])
  })
})

test('a rollback stores nothing that a schema refuses', async () => {
  const tree = sharedTree()
  const lax = await open({ store: tree.store() })
  for (const value of ['text', 1, 2]) await lax.set('c/a', value)
  const validate = (value) =>
    typeof value === 'number' ? { value } : { issues: [{ message: 'no' }] }
  const strict = await open({
    store: tree.store(),
    schemas: { 'c/*': { '~standard': { validate } } },
  })
  const to = (await strict.history('c/a'))[2].id
  for (const key of ['c/a', 'c'])
    await expect(strict.rollback(key, { to, recurse: key === 'c' })).rejects.toEqual(
      code('invalid_value'),
    )
  await strict.rollback('c', { recurse: true })
  expect(await strict.get('c/a')).toBe(1)
})

test('damage is told, hides no other key, and ends with the next write', async () => {
  const tree = sharedTree()
  const registry = await open({ store: tree.store() })
  const spoil = (key, json) =>
    tree.memory.commit({
      checks: [],
      writes: [json ? { type: 'set', key, json } : { type: 'remove', key }],
    })
  await registry.setMany(['c/a', 'c/b', 'c/c'].map((key) => ({ key, value: long(key) })))
  await registry.remove('c', { recurse: true })
  spoil('\x7f/keys/c/a', '{"format":1,')
  spoil(hiddenIn(tree).find(({ key }) => key.startsWith('\x7f/values/c/b/')).key)
  await expect(registry.history('c/a')).rejects.toEqual(code('corrupt', /history of "c\/a"/))
  expect((await registry.history('c/b'))[1].error).toEqual(code('corrupt'))
  expect(await registry.rollback('c', { recurse: true })).toMatchObject({
    restored: 1,
    left: ['c/a', 'c/b'].map((key) => ({ key, reason: 'damaged' })),
  })
  await registry.set('c/a', 1)
  expect(await valuesOf(registry, 'c/a')).toEqual([1])

  spoil('\x7f/keys/c/a', '{"format":3}')
  await expect(registry.set('c/a', 2)).rejects.toEqual(code('unsupported', /later version/))
  expect(await registry.purge('c/a')).toBe(1)
})

test('a lost record is told as damage, and no rollback passes over it', async () => {
  const tree = sharedTree()
  const registry = await open({ store: tree.store() })
  for (const value of [1, 2, 3]) {
    await registry.set('c/a', value)
    await new Promise((resolve) => setTimeout(resolve, 3))
  }
  const [, { at }] = await registry.history('c/a')
  tree.memory.commit({ checks: [], writes: [{ type: 'remove', key: hiddenIn(tree).at(-1).key }] })
  expect(await registry.history('c/a')).toMatchObject([
    { value: 3 },
    { error: code('corrupt') },
    { value: 1 },
  ])
  for (const options of [{}, { to: at }])
    expect((await registry.rollback('c/a', options)).left).toEqual([
      { key: 'c/a', reason: 'damaged' },
    ])
})

test('a branch that spans mounts is undone as one, in a namespace', async () => {
  const mounts = { 'c/m': `sqlite:${tempFolder()}/m.db`, 'c/m/n': 'memory:', 'c/empty': 'memory:' }
  const registry = await open({ namespace: 'in/side', mounts, history: { 'c/**': 9 } })
  const keys = ['c/a', 'c/m', 'c/m/a', 'c/m/n/a']
  await registry.setMany(keys.map((key) => ({ key, value: key })))
  await registry.set('c/m/a', 'changed')
  await registry.remove('c', { recurse: true })
  const { entries } = await registry.rollback('/', { recurse: true, dryRun: true })
  expect(entries).toEqual(keys.map((key) => ({ key, type: 'set' })))
  expect((await registry.rollback('c', { recurse: true })).restored).toBe(4)

  const [, , changed] = await registry.history('c/m/a')
  expect(changed).toMatchObject({ key: 'c/m/a', value: 'changed' })
  await new Promise((resolve) => setTimeout(resolve, 3))
  await registry.set('c/m/n/a', 'last')
  expect((await registry.rollback('c', { recurse: true })).restored).toBe(1)
  await registry.remove('c/a')
  const { id } = (await registry.history('c/m/a'))[0]
  expect((await registry.rollback('c', { recurse: true, to: id })).restored).toBe(1)
  expect(await registry.purge('c', { recurse: true })).toBe(4)
})
