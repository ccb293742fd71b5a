const fc = require('fast-check')
const { connect } = require('seneca-registry')
const { startService } = require('../../support/service')
const { sleep, tempFolder, until } = require('../../support/processes')

const entriesOf = (...keys) => keys.map((key) => ({ key, value: 1 }))

describe('a full memory store', () => {
  test('refuses a new key and changes nothing, but takes what needs no room', async () => {
    const registry = await connect('memory:?maxKeys=2')
    await registry.set('a', 1)
    const full = { code: 'full', message: expect.stringContaining('maxKeys=2') }
    await expect(registry.setMany(entriesOf('b', 'c'))).rejects.toMatchObject(full)
    expect(await registry.list()).toEqual(['a'])
    await registry.set('b/x', 1)
    await expect(registry.incr('c')).rejects.toMatchObject(full)
    await registry.set('a', 2)
    const ops = [
      { cmd: 'set', key: 'c', value: 1 },
      { cmd: 'remove', key: 'b', recurse: true },
    ]
    expect(await registry.txn({ ops })).toBe(true)
    expect(await registry.list()).toEqual(['a', 'c'])
  })

  test('counts the UTF-8 bytes of keys, values and meta', async () => {
    const registry = await connect('memory:?maxBytes=13')
    await registry.set('é', 'é', { meta: { a: 1 } })
    expect((await registry.stats()).bytes).toBe(13)
    await expect(registry.set('é', 'éa', { meta: { a: 1 } })).rejects.toMatchObject({
      code: 'full',
    })
    await registry.remove('é')
    expect((await registry.stats()).bytes).toBe(0)
  })

  test('gives the room of an expired key to the next write at once', async () => {
    const registry = await connect('memory:?maxKeys=1')
    await registry.set('a', 1, { ttl: 1 })
    const { expiresAt = 0 } = await registry.info('a')
    while (Date.now() <= expiresAt);
    await registry.set('b', 1)
    expect(await registry.stats()).toMatchObject({ keys: 1, expiries: 1 })
  })
})

describe('evict=lru', () => {
  test('drops the least recently used, lowest priority first, and tells watchers', async () => {
    const registry = await connect('memory:?evict=lru&maxKeys=3')
    const gone = []
    await registry.watch('', (change) => change.type === 'remove' && gone.push(change))
    await registry.set('pinned', 1, { priority: 1 })
    await registry.incr('pinned')
    await registry.setMany(entriesOf('a', 'b'))
    await registry.get('a')
    await registry.has('b')
    await registry.setMany(entriesOf('c'))
    await registry.setMany(entriesOf('d'))
    expect(await registry.list()).toEqual(['c', 'd', 'pinned'])
    await until(() => gone.length === 2)
    expect(gone).toEqual(['b', 'a'].map((key) => ({ type: 'remove', key, reason: 'evicted' })))
  })

  test('evicts nothing for a write that could never fit', async () => {
    const registry = await connect('memory:?evict=lru&maxBytes=100')
    await registry.set('a', 1)
    await expect(registry.set('b', 'x'.repeat(100))).rejects.toMatchObject({ code: 'full' })
    expect(await registry.list()).toEqual(['a'])
  })

  test('keeps what a plain list in order of use would keep', async () => {
    const step = fc.record({
      key: fc.constantFrom(...'abcdefgh'),
      priority: fc.nat(2),
      length: fc.option(fc.nat(20), { freq: 3 }),
    })
    const property = fc.asyncProperty(fc.array(step, { minLength: 40 }), async (steps) => {
      const registry = await connect('memory:?evict=lru&maxKeys=5&maxBytes=60')
      let kept = []
      const bytes = () => kept.reduce((sum, { length }) => sum + length + 3, 0)
      for (const step of steps) {
        const { key, priority, length } = step
        const used = length === null ? kept.filter((each) => each.key === key) : [step]
        kept = [...kept.filter((each) => each.key !== key), ...used]
        await (length === null
          ? registry.get(key)
          : registry.set(key, 'x'.repeat(length), { priority }))
        while (kept.length > 5 || bytes() > 60) {
          const [victim] = kept.slice(0, -1).sort((a, b) => a.priority - b.priority)
          kept = kept.filter((each) => each !== victim)
        }
        expect(await registry.list()).toEqual(kept.map((each) => each.key).sort())
        expect((await registry.stats()).bytes).toBe(bytes())
      }
    })
    await fc.assert(property, { seed: 5 })
  })
})

describe('reads', () => {
  test('a key expires after that many, and only taking its value counts', async () => {
    const registry = await connect()
    await registry.set('a', 1, { reads: 3 })
    await Promise.all([
      registry.has('a'),
      registry.entries(),
      registry.incr('a'),
      registry.expire('a', '1h'),
    ])
    expect(await registry.info('a', { peek: true })).toMatchObject({ value: 2, reads: 3 })
    expect(await registry.info('a')).toMatchObject({ value: 2, reads: 2 })
    expect(await registry.getMany(['a', 'a', 'a'])).toEqual([
      { key: 'a', value: 2 },
      { key: 'a', value: 2 },
      { key: 'a' },
    ])
    expect(await registry.list()).toEqual([])
  })

  test('another store answers unsupported, and ignores a priority', async () => {
    const registry = await connect({ store: `sqlite:${tempFolder()}/a.db` })
    await expect(registry.set('a', 1, { reads: 1 })).rejects.toMatchObject({ code: 'unsupported' })
    await registry.set('b', 1, { priority: 5 })
    expect(await registry.list()).toEqual(['b'])
    await registry.close()
  })
})

test('stats counts hits, misses, expiries and evictions until it is reset', async () => {
  const registry = await connect('memory:?evict=lru&maxKeys=2')
  await registry.set('short', 1, { ttl: 1 })
  await sleep(3)
  for (const key of 'abc') await registry.set(key, 1)
  await registry.getMany(['a', 'b', 'c'])
  const size = { keys: 2, bytes: 4 }
  expect(await registry.stats({ reset: true })).toMatchObject({
    ...size,
    hits: 2,
    misses: 1,
    expiries: 1,
    evictions: 1,
    calls: 6,
  })
  expect(await registry.stats()).toMatchObject({
    ...size,
    hits: 0,
    misses: 0,
    expiries: 0,
    evictions: 0,
    calls: 1,
  })
})

test.each([
  ['memory:?maxkeys=1', /Unknown option "store.maxkeys"/],
  ['memory:?maxKeys=0', /store.maxKeys/],
  ['memory:?maxBytes=1MB', /store.maxBytes/],
  ['memory:?maxKeys=1&evict=fifo', /store.evict/],
  ['memory:?evict=lru', /needs maxKeys or maxBytes/],
  ['memory:cache', /URL/],
])('%s is refused', (url, message) => expect(connect(url)).rejects.toThrow(message))

describe('minFreeMemory', () => {
  const { Bounds } = require('../../../dist/plugin/stores/memory/bounds')
  const { MemoryStore } = require('../../../dist/plugin/stores/memory')
  const { Pressure } = require('../../../dist/plugin/stores/memory/pressure')

  test('evicts a tenth each second while memory is short, coldest first, and refuses no write', async () => {
    jest.useFakeTimers()
    try {
      let free = 1e9
      const store = new MemoryStore(
        new Bounds({ keys: Infinity, bytes: Infinity }, false, new Pressure(1e6, () => free)),
      )
      const set = (key) => store.commit({ checks: [], writes: [{ type: 'set', key, json: '1' }] })
      for (let i = 100; i < 200; i++) set(String(i))
      store.read(['100'], 0, true)
      free = 0
      jest.advanceTimersByTime(1000)
      set('new')
      expect(store.scan({ key: '', limit: 2 }).map(({ key }) => key)).toEqual(['100', '112'])
      free = 1e9
      jest.advanceTimersByTime(5000)
      set('more')
      expect(store.stats()).toMatchObject({ keys: 91, evictions: 11 })
      store.close()
    } finally {
      jest.useRealTimers()
    }
  })

  test("goes by this machine's memory", async () => {
    for (const [least, left] of [
      [1, 3],
      [1e14, 1],
    ]) {
      const registry = await connect(`memory:?minFreeMemory=${least}`)
      for (const key of 'abc') await registry.set(key, 1)
      expect(await registry.count().finally(() => registry.close())).toBe(left)
    }
  })
})

test('reads= is the default of every key, and no lock or election uses one up', async () => {
  const registry = await connect('memory:?reads=1')
  await registry.setMany([
    { key: 'once', value: 1 },
    { key: 'twice', value: 2, reads: 2 },
  ])
  const values = async () => (await registry.getMany(['once', 'twice'])).map(({ value }) => value)
  expect([await values(), await values(), await values()]).toEqual([
    [1, 2],
    [undefined, 2],
    [undefined, undefined],
  ])
  const election = await registry.elect('job', () => {}, { id: 'me' })
  await until(async () => expect(await election.leader()).toBe('me'))
  expect(await registry.has('leaders/job')).toBe(true)
  await registry.close()
})

test.each(['in this process', 'in a service'])(
  'reads= %s spares locks, registrations, settings and a key with reads: 0',
  async (where) => {
    const store = 'memory:?reads=1'
    const url = where === 'in a service' ? (await startService(['--store', store])).url : store
    const registry = await connect({
      store: url,
      namespace: 'eu',
      timeout: '30s',
      codec: { secret: 'sixteen bytes or more' },
    })
    await registry.lock('job')
    await registry.register('mail', 1, { id: 'a' })
    await registry.register('mail', 1, { id: 'long', ttl: '2d' })
    await (await registry.settings('ui', { size: 1 })).set('size', 2)
    await registry.set('kept', 1, { reads: 0 })
    await registry.incr('kept')
    const keys = ['locks/job', 'services/mail/a', 'services/mail/long', 'ui/size', 'kept']
    await registry.getMany(keys)
    const after = await Promise.all(keys.map((key) => registry.info(key)))
    await registry.close()
    expect(after.map(({ found, reads }) => [found, reads])).toEqual(
      keys.map(() => [true, undefined]),
    )
  },
)
