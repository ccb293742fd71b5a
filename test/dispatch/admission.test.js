const { Budget, connectWithin, Tree } = require('../../dist/plugin/internal')
const { closeAfterEach, sharedTree } = require('../support/trees')

const keep = closeAfterEach()
const ORIGIN = { door: 'test', mayWrite: true }
const slowly = (memory) => async (keys) => (await new Promise(setImmediate), memory.read(keys))

// A pool's own timer keeps no process alive.
let alive
beforeAll(() => (alive = setInterval(() => {}, 1000)))
afterAll(() => clearInterval(alive))

/** It has room for four calls on each store. */
async function smallService(options) {
  const budget = new Budget(32 * 1024 * 1024)
  const dispatcher = Tree.dispatcherOf(keep(await connectWithin(options, budget)))
  return { budget, call: async (name, args) => dispatcher.call(name, args, ORIGIN) }
}

test('writes that wait for room still start in order', async () => {
  const { memory, store } = sharedTree()
  const { call } = await smallService({ store: store({ read: slowly(memory) }) })
  const sets = []
  for (let value = 0; value < 60; value++) {
    sets.push(call('set', { key: `k${value % 6}`, value, keepTtl: value < 50 }))
    if (value % 20 === 0) await new Promise(setImmediate)
  }
  await Promise.all(sets)
  const { entries } = await call('entries', {})
  expect(entries.map(({ value }) => value)).toEqual([54, 55, 56, 57, 58, 59])
})

test('calls that hang on one mount hold up none on another', async () => {
  const { memory, store } = sharedTree()
  const mounts = { dead: store({ read: () => new Promise(() => {}) }) }
  const options = { store: store({ read: slowly(memory) }), mounts, timeout: 500 }
  const { call } = await smallService(options)
  let failed = 0
  const hung = Array.from({ length: 20 }, () =>
    call('get', { key: 'dead/a' }).catch(() => failed++),
  )
  await Promise.all(Array.from({ length: 20 }, () => call('get', { key: 'a' })))
  expect(failed).toBe(0)
  await Promise.all(hung)
  expect(failed).toBe(20)
})

test('while replies fill their share, a scan waits and a call about one key does not', async () => {
  const { budget, call } = await smallService({ store: sharedTree().store() })
  const unread = budget.replies.hold().resize(budget.replies.size + 1)
  const order = []
  const scan = call('list', {}).then(() => order.push('list'))
  await call('incr', { key: 'n' }).then(() => order.push('incr'))
  unread.release()
  await scan
  expect(order).toEqual(['incr', 'list'])
})
