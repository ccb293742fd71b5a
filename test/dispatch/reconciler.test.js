const { connect } = require('seneca-registry')
const { closeAfterEach, code, sharedTree } = require('../support/trees')

const keep = closeAfterEach()
// The module is loaded afresh for this file, and takes its clock from the fake one.
beforeAll(() => jest.useFakeTimers({ doNotFake: ['nextTick', 'setImmediate'] }))
afterAll(() => jest.useRealTimers())
const pass = (seconds) => jest.advanceTimersByTimeAsync(seconds * 1000)

/** A store whose watches can go deaf, or be refused, or be told anything. */
function unreliableTree() {
  const tree = sharedTree()
  const link = { isDeaf: false, isDown: false, sinks: [], bytes: 0 }
  const unlessDeaf =
    (sink, name) =>
    (...args) =>
      link.isDeaf || sink[name](...args)
  link.store = tree.store({
    watch(key, sink) {
      if (link.isDown) throw new Error('down')
      link.sinks.push(sink)
      return tree.memory.watch(key, {
        reset: (entries) => ((link.bytes += JSON.stringify(entries).length), sink.reset(entries)),
        set: unlessDeaf(sink, 'set'),
        remove: unlessDeaf(sink, 'remove'),
      })
    },
  })
  return link
}

test.each([
  ['a store', (store) => ({ store })],
  ['a store behind a cache', (store) => ({ store, cache: {} })],
  ['a mount below the watched key', (store) => ({ mounts: { 'a/m': store } })],
])('changes that %s never reported still reach a watcher', async (_, optionsFor) => {
  const link = unreliableTree()
  const registry = keep(await connect(optionsFor(link.store)))
  await registry.set('a/m/gone', 1)
  const mirror = await registry.mirror('a')
  link.isDeaf = true
  await registry.remove('a/m/gone')
  await registry.set('a/m/new', 1)
  expect(mirror.keys()).toEqual(['m/gone'])
  await pass(18)
  expect([mirror.keys(), mirror.stale]).toEqual([['m/new'], false])
})

test('sync makes a mirror true at once', async () => {
  const link = unreliableTree()
  const registry = keep(await connect({ store: link.store }))
  const mirror = await registry.mirror('a')
  link.isDeaf = true
  await registry.set('a/b', 1)
  await mirror.sync()
  expect(mirror.keys()).toEqual(['b'])
  link.isDown = true
  await expect(mirror.sync()).rejects.toEqual(code('unavailable'))
})

test('a watcher that cannot be compared with its store is stale until it can', async () => {
  const link = unreliableTree()
  const registry = keep(await connect({ store: link.store }))
  const mirror = await registry.mirror('a')
  link.isDeaf = link.isDown = true
  await registry.set('a/b', 1)
  await pass(18)
  expect([mirror.keys(), mirror.stale]).toEqual([[], true])
  link.isDown = false
  await pass(3)
  expect([mirror.keys(), mirror.stale]).toEqual([['b'], false])
})

test('all watches of a client together read under 50 bytes a second', async () => {
  const link = unreliableTree()
  const registry = keep(await connect({ store: link.store }))
  for (let branch = 0; branch < 5; branch++) {
    for (let i = 0; i < 20; i++) await registry.set(`${branch}/${i}`, 'x'.repeat(150))
    await registry.mirror(branch)
  }
  link.bytes = 0
  await pass(3600)
  expect(link.bytes / 3600).toBeLessThan(50)
  expect(link.bytes / 3600).toBeGreaterThan(10)
})

test('a malformed entry costs no other change', async () => {
  const link = unreliableTree()
  const registry = keep(await connect({ store: link.store }))
  const errors = []
  const mirror = await registry.mirror('a', { onError: (error) => errors.push(error.code) })
  link.sinks[0].reset([
    { key: 'a/bad', version: 1 },
    { key: 'a/good', version: 2, json: '1' },
  ])
  await pass(0)
  expect([mirror.keys(), errors]).toEqual([['good'], ['corrupt']])
})

test('a report that fails leaves the watcher stale until it has read the store again', async () => {
  const link = unreliableTree()
  const registry = keep(await connect({ store: link.store }))
  const mirror = await registry.mirror('a')
  link.isDeaf = true
  await registry.set('a/b', 1)
  link.sinks[0].set({ json: '1', version: 1 })
  await pass(0)
  expect(mirror.stale).toBe(true)
  await pass(3)
  expect([mirror.keys(), mirror.stale]).toEqual([['b'], false])
})
