const { connect } = require('seneca-registry')
const { sleep, until } = require('../support/processes')
const { closeAfterEach, code, sharedTree } = require('../support/trees')

const keep = closeAfterEach()

test('on a store without leases, a registration is written again and again', async () => {
  const tree = sharedTree()
  const registry = keep(await tree.connect())
  const warn = jest.spyOn(console, 'warn')
  await registry.register('mail', 1, { id: 'a', ttl: 900 })
  const { version } = await registry.info('services/mail/a')
  await until(async () => (await registry.info('services/mail/a')).version > version)
  await registry.remove('services/mail/a')
  await until(() => registry.has('services/mail/a'))
  expect(warn).not.toHaveBeenCalled()
  warn.mockRestore()
  const args = { key: 'a', value: 1, ttl: '1s' }
  await expect(registry.call('lease', args)).rejects.toEqual(code('unsupported', /no leases/))
})

test('registrations in two mounted stores each have the lease that their store can give', async () => {
  const registry = keep(await connect({ mounts: { 'services/plain': sharedTree().store() } }))
  for (const service of ['leased', 'plain']) await registry.register(service, 1, { ttl: 900 })
  const versions = async () => (await registry.entries()).entries.map(({ version }) => version)
  const [leased, plain] = await versions()
  await until(async () => (await versions())[1] > plain)
  expect((await versions())[0]).toBe(leased)
})

test('one value that is refused does not fail the others on its lease', async () => {
  const registry = keep(await connect())
  const outcomes = await Promise.allSettled([1n, 2].map((value) => registry.register('a', value)))
  expect(outcomes.map(({ reason }) => reason?.code)).toEqual(['invalid_value', undefined])
  expect(await registry.count()).toBe(1)
})

test('a ttl of over a day is kept, with no lease', async () => {
  const registry = keep(await connect())
  await registry.register('a', 1, { id: 'a', ttl: '2d' })
  expect((await registry.info('services/a/a')).expiresAt).toBeGreaterThan(Date.now() + 1.7e8)
})

test('renew tells which keys were replaced, removed or too near their end', async () => {
  const registry = keep(await connect())
  const keys = []
  for (const [key, ttl] of Object.entries({ kept: '1m', replaced: '1m', gone: '1m', late: '5s' })) {
    const { version } = await registry.call('lease', { key, value: 1, ttl })
    keys.push({ key, version })
  }
  await Promise.all([registry.set('replaced', 2), registry.remove('gone'), sleep(5)])
  const { expiresAt } = await registry.info('kept')
  expect(await registry.call('renew', { keys, ttl: '1m' })).toEqual({
    state: 'renewed',
    lost: [1, 2, 3],
  })
  expect((await registry.info('kept')).expiresAt).toBeGreaterThan(expiresAt)
  expect((await registry.info('replaced')).expiresAt).toBeUndefined()
})

test.each([
  ['lease', { key: 'a', value: 1, ttl: 0 }, /above 0/],
  ['lease', { key: 'a', value: 1, ttl: '1s', lease: '../kv/a' }, /lease must be the name/],
  ['renew', { keys: ['a'], ttl: '1s' }, /keys\[0\]/],
  ['get', { key: 'a', $timeout: 'soon' }, /\$timeout must be/],
])('%s refuses %j', async (name, args, message) => {
  const registry = keep(await connect())
  await expect(registry.call(name, args)).rejects.toEqual(code('invalid_argument', message))
})
