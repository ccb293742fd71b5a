const { connectForTest, failure, follow } = require('../../faults/probes')
const { logOf } = require('../../services/server/ask')
const { sleep, until } = require('../../support/processes')
const { portOf, startProxy } = require('../../support/proxy')
const { startRedis } = require('../../support/redis')
const { ready } = require('../../support/seneca')
const { describeWith, startConsul, startNats } = require('../../support/servers')
const { startService } = require('../../support/service')
const { servicesForTest } = require('./services')

const open = connectForTest()
const { serve } = servicesForTest()
const times = (length, make) => Promise.all(Array.from({ length }, (_, i) => make(i)))

describeWith(
  'consul',
  'nats-server',
  'redis-server',
)('A replica that has lost its store', () => {
  let nats
  beforeAll(async () => (nats = await startNats()))

  test('leaves calls, watchers and locks to the other, and comes back', async () => {
    const [consul, url] = [await startConsul(), `${nats.url}/one`]
    const proxy = await startProxy(consul.ports.http)
    const sick = await startService(['--store', proxy.before(consul.url), '--nats', url])
    const logs = (event) => until(() => logOf(sick).some((line) => line.event === event))
    const clients = await times(4, () => open(url, { timeout: '5s' }))
    // All begin on the one that will fall sick.
    const views = await times(4, (i) => follow(clients[i], 'flags'))
    const locks = await times(4, (i) => clients[i].lock(`job${i}`))
    const healthy = await startService(['--store', consul.url, '--nats', url])

    proxy.cut()
    await logs('nats_aside')
    await sleep(200)
    for (let i = 0; i < 40; i++) await clients[i % 4].set('flags/a', i)
    for (const view of views) await view.reaches({ 'flags/a': 39 })
    // Past the ttl that the locks had at the cut.
    await sleep(8000)
    expect(locks.filter(({ signal }) => signal.aborted)).toEqual([])

    proxy.mend()
    await logs('nats_back')
    await healthy.stop('SIGTERM')
    await clients[0].set('flags/a', 'back')
    for (const view of views) await view.reaches({ 'flags/a': 'back' })
  })

  test('answers at once where all have, and all recover by themselves', async () => {
    const [redis, url] = [await startRedis(), `${nats.url}/all`]
    const proxy = await startProxy(portOf(redis.url))
    await times(2, () => serve(url, { store: proxy.before(redis.url), timeout: '2s' }))
    const registry = await open(url)
    const view = await follow(registry, 'a')
    proxy.cut()
    await until(async () => {
      for (let i = 0; i < 10; i++) {
        const { code, message } = await failure(registry.set('a', 1))
        expect([code, message]).toEqual(['unavailable', expect.stringContaining('lost its store')])
      }
    })
    proxy.mend()
    await until(async () => {
      for (let i = 0; i < 10; i++) await registry.set('a', 2)
    })
    await view.reaches({ a: 2 })
  })

  test.each([
    ['may read only some branches', 'narrow'],
    ['has lost a mount, as the other has', 'mount'],
  ])('leaves calls to one that %s', async (_, name) => {
    const url = `${nats.url}/${name}`
    const acl = { enabled: true, default_policy: 'deny', tokens: { master: 'master' } }
    const [consul, redis] = await Promise.all([startConsul({ acl }), startRedis()])
    const put = async (route, body) =>
      (await consul.api(route, { method: 'PUT', body: JSON.stringify(body) })).json()
    const Rules = 'key_prefix "app/" { policy = "write" }'
    const { ID } = await until(async () => {
      const policy = await put('acl/policy', { Name: 'app', Rules })
      return policy.ID && policy
    })
    const { SecretID } = await put('acl/token', { Policies: [{ ID }] })
    const options =
      name === 'narrow'
        ? { consul: { token: SecretID } }
        : { consul: { token: 'master' }, mounts: { cache: redis.url } }
    const proxy = await startProxy(consul.ports.http)
    for (const store of [consul.url, proxy.before(consul.url)])
      await serve(url, { ...options, store, timeout: '1s' })
    const registry = await open(url, { timeout: '1s' })
    await redis.stop()
    proxy.cut()
    await until(async () => {
      for (let i = 0; i < 20; i++) await registry.set('app/a', i)
    })
    expect(await registry.get('app/a')).toBe(19)
  })

  test('still answers its other pins', async () => {
    const [redis, url] = [await startRedis(), `${nats.url}/pins`]
    const proxy = await startProxy(portOf(redis.url))
    const sick = await serve(`${nats.url}/unused`, { store: proxy.before(redis.url) })
    sick.add('role:shop,cmd:hours', (_, reply) => reply({ open: true }))
    await ready(sick.listen({ type: 'nats', pin: ['role:registry', 'role:shop'], url }))
    const healthy = await serve(url, { store: redis.url })
    await ready(healthy.client({ type: 'nats', pin: 'role:shop', url }))
    const registry = await open(url, { timeout: '1s' })
    proxy.cut()
    await until(async () => {
      for (let i = 0; i < 20; i++) await registry.set('a', i)
    })
    expect(await healthy.post('role:shop,cmd:hours')).toEqual({ open: true })
  })
})
