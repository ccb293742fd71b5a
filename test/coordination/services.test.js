const { connect } = require('seneca-registry')
const { until } = require('../support/processes')
const { natsService } = require('../support/seneca')
const { describeWith, startNats } = require('../support/servers')
const { closeAfterEach, code, sharedTree } = require('../support/trees')

const keep = closeAfterEach()

test('an instance is found until it stops, or its client closes', async () => {
  const tree = sharedTree()
  const [owner, other] = [keep(await tree.connect()), keep(await tree.connect())]
  await other.set('services/shop', 'no instance')
  await other.set('services/shop/a/note', 'no instance')
  const first = await owner.register('shop', { port: 1 }, { id: 'a' })
  const second = await owner.register('shop', null)
  expect(await other.discover('shop')).toEqual(
    expect.arrayContaining([
      { id: 'a', value: { port: 1 } },
      { id: second.id, value: null },
    ]),
  )
  await first.stop()
  expect(await other.discover('shop')).toEqual([{ id: second.id, value: null }])
  const late = owner.register('shop', 3).catch((error) => error)
  await owner.close()
  expect(await late).toEqual(code('closed'))
  expect(await other.discover('shop')).toEqual([])
})

test('the live form tells of joins, updates and leaves, and of no renewal', async () => {
  const registry = keep(await connect())
  const value = { port: 1 }
  const { stop } = await registry.register('shop', value, { id: 'a', ttl: '1500ms' })
  value.port = 'changed by its owner'
  const seen = []
  const live = await registry.watchService('shop', (change) => seen.push(change))
  expect(live.instances).toEqual([{ id: 'a', value: { port: 1 } }])
  const { expiresAt } = await registry.info('services/shop/a')
  await until(async () => (await registry.info('services/shop/a')).expiresAt > expiresAt)
  await stop()
  await registry.set('services/shop/b', 1)
  await registry.set('services/shop/b', 2, { ttl: 200 })
  await until(() => seen.length >= 5)
  expect(seen).toEqual([
    { type: 'join', id: 'a', value: { port: 1 } },
    { type: 'leave', id: 'a', value: { port: 1 } },
    { type: 'join', id: 'b', value: 1 },
    { type: 'update', id: 'b', value: 2 },
    { type: 'leave', id: 'b', value: 2, reason: 'expired' },
  ])
})

test.each([
  [['', 1], code('invalid_key', /service name is empty/)],
  [['a/b', 1], code('invalid_key', /one segment/)],
  [['a', 1, { id: '..' }], code('invalid_key')],
  [['a', 1, { ttl: 0 }], code('invalid_argument', /100 ms or more/)],
  [['a', 1, { tll: 5 }], code('invalid_argument', /Unknown option "register.tll"/)],
  [['a', undefined], code('invalid_value')],
])('register refuses %j', async (args, error) => {
  const registry = keep(await connect())
  await expect(registry.register(...args)).rejects.toEqual(error)
  expect(await registry.count()).toBe(0)
})

describeWith('nats-server')('across NATS', () => {
  test('an instance comes back by itself to a store that restarted empty', async () => {
    const { url } = await startNats()
    const first = keep(await natsService(url))
    const registry = keep(await connect(url))
    const onError = jest.fn()
    await registry.register('shop', 'here', { id: 'a', ttl: '1s', onError })
    await first.close()
    await until(() => onError.mock.calls.length > 0)
    keep(await natsService(url))
    await until(async () =>
      expect(await registry.discover('shop')).toEqual([{ id: 'a', value: 'here' }]),
    )
    expect(onError).toHaveBeenCalledTimes(1)
  })
})
