const { connect } = require('seneca-registry')
const { sleep, tempFolder, until } = require('../support/processes')
const { startRedis } = require('../support/redis')
const { describeWith, startConsul, startNats } = require('../support/servers')
const { startService } = require('../support/service')
const { closeAfterEach, code, sharedTree } = require('../support/trees')

const keep = closeAfterEach()
const TTL = 1500

async function acrossNats() {
  const { url } = await startNats()
  await startService(['--nats', url])
  return url
}

describeWith('consul', 'nats-server', 'redis-server').each([
  ['a store with no leases', () => sharedTree().store()],
  ['SQLite', () => `sqlite:${tempFolder()}/tree.db`],
  ['Redis', async () => (await startRedis()).url],
  ['Consul', async () => (await startConsul()).url],
  ['a service across NATS', acrossNats],
])('The health of an instance on %s', (_, start) => {
  let store, own, other
  let trees = 0
  beforeAll(async () => (store = await start()))
  beforeEach(async () => {
    const options = { store, namespace: `tree-${++trees}` }
    ;[own, other] = (await Promise.all([connect(options), connect(options)])).map(keep)
  })
  const all = () => other.discover('mail', { all: true })
  const comesTo = (health, reason) =>
    until(async () => {
      expect(await all()).toEqual([{ id: expect.any(String), value: 'v', health, reason }])
      expect(await other.discover('mail')).toHaveLength(health === 'healthy' ? 1 : 0)
    })

  test('follows its check, with the reason', async () => {
    let check = () => Promise.reject(new Error('No database.'))
    const events = []
    await other.watchService('mail', ({ type }) => events.push(type))
    const me = await own.register('mail', 'v', { check: () => check(), checkEvery: 20, ttl: TTL })
    expect(await all()).toEqual([{ id: me.id, value: 'v', health: 'sick', reason: 'No database.' }])
    check = () => undefined
    await comesTo('healthy')
    await until(() => expect(events).toEqual(['join']))
    check = () => false
    await comesTo('sick', 'The check gave false.')
    await until(() => expect(events).toEqual(['join', 'leave']))
    await me.stop()
    expect(await other.count()).toBe(0)
  })

  test('is drained until it is resumed, through renewals, sickness and a restart', async () => {
    let isWell = true
    const options = { id: 'one', ttl: TTL, check: () => isWell, checkEvery: 20 }
    const me = await own.register('mail', 'v', options)
    expect([await other.drain('mail', 'one'), await other.drain('mail', 'two')]).toEqual([
      true,
      false,
    ])
    for (let i = 0; i < 20; i++, await sleep(TTL / 10))
      expect(await other.has('services/mail/one')).toBe(false)
    await comesTo('drained')
    isWell = false
    await comesTo('drained', 'The check gave false.')
    await other.resume('mail', 'one')
    await comesTo('sick', 'The check gave false.')
    await other.drain('mail', 'one')
    await me.stop()
    isWell = true
    await own.register('mail', 'v', options)
    expect(await all()).toMatchObject([{ health: 'drained' }])
    await other.resume('mail', 'one')
    expect(await other.discover('mail')).toEqual([{ id: 'one', value: 'v' }])
    await sleep(TTL + 1000)
    expect((await other.entries()).entries.map(({ key }) => key)).toEqual(['services/mail/one'])
  })

  test('stays away when its check passes again after a drain', async () => {
    let isWell = false
    const options = { ttl: '1h', check: () => isWell, checkEvery: 20 }
    const me = await own.register('mail', 'v', options)
    await other.drain('mail', me.id)
    isWell = true
    await comesTo('drained')
    expect(await other.has(`services/mail/${me.id}`)).toBe(false)
    await other.resume('mail', me.id)
    await comesTo('healthy')
  })

  test('is not brought back by a resume once it has stopped', async () => {
    const me = await own.register('mail', 'v', { id: 'one' })
    await other.drain('mail', 'one')
    await me.stop()
    await other.resume('mail', 'one')
    expect(await other.count()).toBe(0)
  })

  test('leaves nothing behind when it stops just after a drain', async () => {
    const me = await own.register('mail', 'v')
    await other.drain('mail', me.id)
    await me.stop()
    expect(await other.count()).toBe(0)
  })
})

test('a check that hangs makes its instance sick, and is told so', async () => {
  const registry = keep(await connect())
  const signals = []
  await registry.register('mail', 1, { check: (signal) => new Promise(() => signals.push(signal)) })
  expect(await registry.discover('mail', { all: true })).toMatchObject([
    { health: 'sick', reason: 'The check gave no answer in 2000 ms.' },
  ])
  expect(signals[0].aborted).toBe(true)
})

test('discover takes tags, and a key that is written by hand can be drained', async () => {
  const registry = keep(await connect())
  await registry.register('mail', { tags: ['a', 'b'] }, { id: 'both' })
  await registry.set('services/mail/one', { tags: ['a'] }, { meta: { by: 'hand' } })
  const ids = async (...tags) => (await registry.discover('mail', { tags })).map(({ id }) => id)
  expect([await ids('a'), await ids('b', 'a'), await ids('c')]).toEqual([
    ['both', 'one'],
    ['both'],
    [],
  ])
  const live = await registry.watchService('mail')
  await registry.drain('mail', 'one')
  // As an instance of version 1.0 does.
  await registry.set('services/mail/one', { tags: ['a'] }, { meta: { by: 'hand' } })
  await until(() => expect(live.instances).toHaveLength(1))
  expect(await ids('a')).toEqual(['both'])
  await registry.drain('mail', 'one')
  await registry.resume('mail', 'one')
  const { meta, expiresAt } = await registry.info('services/mail/one')
  expect([meta, expiresAt]).toEqual([{ by: 'hand' }, undefined])
})

test.each([
  [{ check: true }, 'invalid_argument', /"register.check" must be a function/],
  [{ checkEvery: 100 }, 'invalid_argument', /needs the option "check"/],
  [{ catalog: true }, 'unsupported', /"catalog" needs a consul/],
])('register refuses %j', async (options, name, message) => {
  await expect(keep(await connect()).register('a', 1, options)).rejects.toEqual(code(name, message))
})
