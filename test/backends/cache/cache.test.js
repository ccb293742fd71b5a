const { connect } = require('seneca-registry')
const { withFaults } = require('seneca-registry/testing')
const { sleep, until } = require('../../support/processes')
const { closeAfterEach, code, sharedTree } = require('../../support/trees')

const keep = closeAfterEach()
const scoreOf = async (registry) => {
  const { hits, misses } = await registry.stats({ reset: true })
  return { hits, misses }
}

/** A cached client whose watches can be held back, and a plain client of the same tree. */
async function pair(options, overrides) {
  const tree = sharedTree()
  const watches = { keys: [], isDeaf: false }
  function watch(key, sink) {
    const isOwn = !key.startsWith('told/')
    if (isOwn) watches.keys.push(key)
    const unlessDeaf =
      (name) =>
      (...args) =>
        (isOwn && watches.isDeaf) || sink[name](...args)
    const stop = tree.memory.watch(key, {
      reset: unlessDeaf('reset'),
      set: unlessDeaf('set'),
      remove: unlessDeaf('remove'),
    })
    return () => (watches.keys.splice(watches.keys.indexOf(key), 1), stop())
  }
  const store = tree.store({ watch, ...overrides?.(tree.memory) })
  const cached = keep(await connect({ store, cache: {}, ...options }))
  return { cached, other: keep(await tree.connect()), watches }
}

test('repeated reads are hits, misses too, and each gives a copy', async () => {
  const { cached, other } = await pair({ namespace: 'app' })
  await other.set('app/a', { list: [1] })
  await cached.getMany(['a', 'none'])
  ;(await cached.get('a')).list.push(2)
  expect(await cached.getMany(['a', 'none'])).toEqual([
    { key: 'a', value: { list: [1] } },
    { key: 'none' },
  ])
  expect([await cached.has('a'), await cached.has('none')]).toEqual([true, false])
  expect(await scoreOf(cached)).toEqual({ hits: 5, misses: 2 })
  await other.set('app/none', 1)
  await other.remove('app/a')
  expect([await cached.get('none'), await cached.get('a')]).toEqual([1, undefined])
})

test('with a watch that lags, it reads its own writes, and atomic commands see the store', async () => {
  const { cached, other, watches } = await pair()
  const writes = [
    [() => cached.set('a/b', 2), 2],
    [() => cached.setMany([{ key: 'a/b', value: 3 }]), 3],
    [() => cached.incr('a/b'), 6],
    [() => Promise.all([cached.incr('a/b'), cached.incr('a/b')]), 7],
    [() => cached.txn({ ops: [{ cmd: 'remove', key: 'a', recurse: true }] }), undefined],
    [() => cached.clear({ all: true }), undefined],
    [() => cached.info('a/b'), 5],
    [() => cached.lock('job'), 5],
  ]
  for (const [write, value] of writes) {
    watches.isDeaf = false
    await other.set('a/b', 1)
    await cached.get('a/b')
    watches.isDeaf = true
    await other.set('a/b', 5)
    expect(await cached.get('a/b')).toBe(1)
    await write()
    expect([String(write), await cached.get('a/b')]).toEqual([String(write), value])
  }
})

test('a listener never reads an older value than it was told of', async () => {
  const { cached, other, watches } = await pair()
  await cached.get('told/a')
  const read = []
  await cached.watch('told/a', async () => read.push(await cached.get('told/a')))
  watches.isDeaf = true
  await other.set('told/a', 1)
  await until(() => expect(read).toEqual([1]))
})

test('a value that came and went unseen by the watch is not kept', async () => {
  const { cached, other, watches } = await pair()
  await cached.get('a/first')
  watches.isDeaf = true
  await other.set('a/b', 1)
  expect(await cached.get('a/b')).toBe(1)
  await other.remove('a/b')
  expect(await cached.get('a/b')).toBeUndefined()
})

test('a read that a write overtook is not kept', async () => {
  let delay = 0
  const { cached, watches } = await pair({}, (memory) => ({
    read: (keys) => ((found) => sleep(delay).then(() => found))(memory.read(keys)),
  }))
  await cached.get('a/first')
  ;[delay, watches.isDeaf] = [50, true]
  const slow = cached.get('a/b')
  await cached.set('a/b', 1)
  expect([await slow, await cached.get('a/b')]).toEqual([undefined, 1])
})

test('it keeps to maxKeys and maxBytes, and drops what was read longest ago', async () => {
  for (const cache of [{ maxKeys: 2 }, { maxBytes: 5 }]) {
    const { cached, other } = await pair({ cache })
    await other.setMany([...'abc'].map((key) => ({ key, value: 1 })))
    for (const key of 'abac') await cached.get(key)
    await scoreOf(cached)
    for (const key of 'ac') await cached.get(key)
    expect(await scoreOf(cached)).toEqual({ hits: 2, misses: 0 })
    await cached.get('b')
    expect(await scoreOf(cached)).toEqual({ hits: 0, misses: 1 })
  }
})

test('it watches the top branches that it reads, and the whole namespace once they are many', async () => {
  const { cached, watches } = await pair({ namespace: 'app' })
  await cached.getMany(['a/b/c', 'a/d', 'e'])
  expect(watches.keys).toEqual(['app/a', 'app/e'])
  for (let i = 0; i < 20; i++) await cached.get(i)
  expect(watches.keys).toEqual(['app'])
  await cached.close()
  expect(watches.keys).toEqual([])
})

test('where it may not watch, every read goes to the store', async () => {
  const { cached, other } = await pair({}, () => ({ watch: () => Promise.reject(new Error('no')) }))
  await cached.get('a')
  await other.set('a', 1)
  expect([await cached.get('a'), await scoreOf(cached)]).toEqual([1, { hits: 0, misses: 2 }])
})

test('in an outage it answers until its ttl, and then fails', async () => {
  const store = await withFaults('memory:')
  const cached = keep(await connect({ store, cache: { ttl: 1500 } }))
  await cached.set('a', 1)
  await cached.get('a')
  const cutAt = performance.now()
  store.setFaults({ down: true })
  expect(await cached.get('a')).toBe(1)
  await expect(cached.get('b')).rejects.toEqual(code('unavailable'))
  await sleep(cutAt + 1510 - performance.now())
  await expect(cached.get('a')).rejects.toEqual(code('unavailable'))
})

test('a key expires on time, and one that lives by its reads is never held', async () => {
  const { cached, watches } = await pair()
  await cached.set('a', 1, { ttl: 100 })
  await cached.get('a')
  watches.isDeaf = true
  await sleep(110)
  expect(await cached.get('a')).toBeUndefined()

  const memory = keep(await connect({ cache: {} }))
  await memory.setMany([
    { key: 'twice', value: 1, reads: 2 },
    { key: 'idle', value: 1, idle: '1h' },
  ])
  const seen = []
  for (let i = 0; i < 3; i++)
    seen.push(await memory.has('twice'), await memory.get('twice'), await memory.get('idle'))
  expect(seen).toEqual([true, 1, 1, true, 1, 1, false, undefined, 1])
  expect((await memory.stats()).hits).toBeLessThan(2)
})

test('a damaged value fails as it does without a cache', async () => {
  const tree = sharedTree()
  tree.memory.commit({ checks: [], writes: [{ type: 'set', key: 'a', json: '{' }] })
  const cached = keep(await connect({ store: tree.store(), cache: {} }))
  await expect(cached.get('a')).rejects.toEqual(code('corrupt', /not valid JSON/))
  expect(await cached.has('a')).toBe(true)
  expect(await cached.getMany(['a', 'b'])).toEqual([
    { key: 'a', error: code('corrupt') },
    { key: 'b' },
  ])
})

test('it works below a codec, and above mounts', async () => {
  const options = { cache: {}, codec: { format: 'v8' }, mounts: { m: 'memory:' } }
  const cached = keep(await connect(options))
  await cached.set('m/a', new Set([1]))
  const sizes = [(await cached.get('m/a')).size, (await cached.get('m/a')).size]
  expect([sizes, await scoreOf(cached)]).toEqual([[1, 1], { hits: 1, misses: 1 }])
  await cached.take('m/a')
  expect(await cached.has('m/a')).toBe(false)
})

test.each([{ size: 1 }, { maxKeys: 0 }, { ttl: 0 }, { ttl: 'soon' }, true])(
  'the cache %j is refused',
  (cache) => expect(connect({ cache })).rejects.toEqual(code('invalid_argument', /cache/)),
)
