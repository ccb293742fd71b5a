const { connect } = require('seneca-registry')
const { seeded } = require('../../faults/random')
const { startPeer } = require('../../support/peers')
const { sleep, tempFolder } = require('../../support/processes')
const { portOf, startProxy } = require('../../support/proxy')
const { configured, startService } = require('../../support/service')
const { closeAfterEach, sharedTree } = require('../../support/trees')

const keep = closeAfterEach()

/** A cached client each of whose watches is told of one change at a time, when `tell` is called. */
async function laggingPair() {
  const tree = sharedTree()
  const queues = []
  function watch(key, sink) {
    const queue = queues[queues.push([]) - 1]
    const later =
      (name) =>
      (...args) =>
        queue.push(() => sink[name](...args))
    return tree.memory.watch(key, { reset: sink.reset, set: later('set'), remove: later('remove') })
  }
  const cached = keep(await connect({ store: tree.store({ watch }), cache: {} }))
  return { cached, other: keep(await tree.connect()), tell: (i) => queues[i]?.shift()?.() }
}

test('getMany gives only states that the tree has had, however its watches lag', async () => {
  const KEYS = ['x/a', 'x/b', 'y/c', 'z/d']
  const random = seeded(1)
  const { cached, other, tell } = await laggingPair()
  const states = [{}]
  for (let step = 1; step <= 20_000; step++) {
    const keys = random.shuffle(KEYS).slice(0, 1 + random.below(3))
    const kind = random.below(12)
    if (kind === 0) {
      const ops = keys.map((key) =>
        random.below(3) ? { cmd: 'set', key, value: step } : { cmd: 'remove', key },
      )
      await other.txn({ ops })
      states.push({ ...states.at(-1), ...Object.fromEntries(ops.map((op) => [op.key, op.value])) })
    } else if (kind < 6) tell(random.below(3))
    else {
      const found = await cached.getMany(keys)
      const fits = (state) => found.every(({ key, value }) => state[key] === value)
      if (!states.slice(-30).some(fits)) expect(found).toBe('a recent state')
    }
  }
  expect((await cached.stats()).hits).toBeGreaterThan(1000)
})

test('sets of keys that overlap come to be hits', async () => {
  const { cached, other } = await laggingPair()
  await other.setMany([...'abc'].map((key) => ({ key, value: 1 })))
  const sets = [
    ['a', 'b'],
    ['b', 'c'],
    ['a', 'c', 'none'],
    ['b', 'none'],
  ]
  for (const keys of [...sets, ...sets]) await cached.getMany(keys)
  await cached.stats({ reset: true })
  for (const keys of sets) await cached.getMany(keys)
  expect(await cached.stats()).toMatchObject({ hits: 9, misses: 0 })
})

test.each([
  ['an hour behind', -3_600_000],
  ['an hour ahead', 3_600_000],
])("behind a service, a client %s holds a key until the store's expiry", async (_, skew) => {
  const service = await startService(configured({ cache: {} }))
  const proxy = await startProxy(portOf(service.url))
  const peer = startPeer({ store: proxy.before(service.url), cache: {}, timeout: '30s' })
  await peer.stepClock(skew)
  await peer.set('k/lasting', 1)
  const read = () => Promise.all([peer.get('k/a'), peer.getMany(['k/b', 'k/lasting'])])
  await peer.setMany(['k/a', 'k/b'].map((key) => ({ key, value: 1, ttl: 2500 })))
  const setAt = performance.now()
  // The watch must not be what ends them.
  proxy.skip = (data) => data.includes('"remove"')
  for (let i = 0; i < 4; i++) await read()
  expect((await peer.stats()).hits).toBeGreaterThan(0)
  await sleep(setAt + 2510 - performance.now())
  expect(await read()).toEqual([undefined, [{ key: 'k/b' }, { key: 'k/lasting', value: 1 }]])
})

test('a value that a service cannot decode fails alone in a getMany', async () => {
  const store = `sqlite:${tempFolder()}/tree.db`
  const writer = keep(
    await connect({ store, codec: { secret: 'another secret, long enough to be taken' } }),
  )
  await writer.set('k/bad', 1)
  const { url } = await startService(
    configured({ store, codec: { secret: 'the secret of the service, long enough' } }),
  )
  const cached = keep(await connect({ store: url, cache: {} }))
  await cached.set('k/good', 1)
  expect(await cached.getMany(['k/good', 'k/bad'])).toMatchObject([
    { value: 1 },
    { error: { code: 'corrupt' } },
  ])
})
