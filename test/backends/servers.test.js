const { connect } = require('seneca-registry')
const { tempFolder, until } = require('../support/processes')
const { startRedis } = require('../support/redis')
const { describeWith, startConsul, startNats } = require('../support/servers')
const { startService } = require('../support/service')
const { closeAfterEach } = require('../support/trees')

const keep = closeAfterEach()

const SERVERS = {
  Consul: startConsul,
  Redis: () => startRedis(),
  HTTP: startService,
  async NATS() {
    const nats = await startNats()
    await startService(['--nats', nats.url])
    return nats
  },
}

async function expectCacheToFollow(store) {
  const cached = keep(await connect({ store, cache: { ttl: '1h' }, timeout: '30s' }))
  const other = keep(await connect({ store, timeout: '30s' }))
  for (const write of [
    () => other.set('a/b', 1),
    () => other.incr('a/b'),
    () => other.remove('a', { recurse: true }),
  ]) {
    await write()
    const value = await other.get('a/b')
    await until(async () => {
      await cached.stats({ reset: true })
      expect([await cached.get('a/b'), (await cached.stats()).hits]).toEqual([value, 1])
    })
  }
}

describeWith('consul', 'nats-server', 'redis-server').each(Object.keys(SERVERS))(
  'on %s',
  (name) => {
    let server
    beforeAll(async () => (server = await SERVERS[name]()))

    test('a cache follows another writer', () => expectCacheToFollow(server.url))

    test('onStatus tells an idle client of an outage and its end, once each', async () => {
      const heard = []
      const onStatus = (status, { mount, error }) => heard.push([status, mount, error?.code])
      const registry = keep(await connect({ mounts: { far: server.url }, onStatus, timeout: '3s' }))
      await registry.has('far/a')
      await server.stop()
      await until(() => expect(heard).toEqual([['down', 'far', 'unavailable']]))
      await server.start()
      await until(() => expect(heard.slice(1)).toEqual([['up', 'far', undefined]]), 60_000)
    })
  },
)

test('on SQLite, a cache follows another writer', () =>
  expectCacheToFollow(`sqlite:${tempFolder()}/a.db`))
