const fs = require('node:fs')
const { connectForTest, launchReplica, startReplica } = require('../../faults/probes')
const { servicesForTest } = require('../../backends/nats/services')
const { printed, sleep, tempFolder, until } = require('../../support/processes')
const { portOf, startProxy } = require('../../support/proxy')
const { startRedis } = require('../../support/redis')
const { describeWith, startConsul, startNats } = require('../../support/servers')
const { configured, launchServe, startService } = require('../../support/service')
const { sharedTree } = require('../../support/trees')

const open = connectForTest()
const { serve } = servicesForTest()
const newFile = () => `sqlite:${tempFolder()}/tree.db`

describeWith(
  'nats-server',
  'consul',
  'redis-server',
)('two services on one subject', () => {
  let nats, redis, url
  let subjects = 0
  beforeAll(async () => ([nats, redis] = await Promise.all([startNats(), startRedis()])))
  beforeEach(() => (url = `${nats.url}/s${subjects++}`))

  async function expectRefusal(options, cause = /does not share the store/) {
    const child = launchServe([...configured(options), '--port', '0', '--nats', url])
    expect((await child.ended)[0]).not.toBe(0)
    expect(child.output).toMatch(cause)
    expect(child.output).toMatch('the tree would split')
  }
  const join = (options) => startService([...configured(options), '--nats', url])
  const listens = async (service) => (await (await fetch(`${service.url}/health`)).json()).nats
  const expectJoin = async (options) => expect(await listens(await join(options))).toBe('ok')

  test('share one SQLite file, but not a copy of it', async () => {
    const [store, copy] = [newFile(), newFile()]
    await serve(url, { store })
    await (await open(url)).set('a', 1)
    for (const end of ['', '-wal']) fs.copyFileSync(store.slice(7) + end, copy.slice(7) + end)
    await expectRefusal({ store: copy })
    await expectRefusal({ store: newFile() })
    await expectJoin({ store })
  })

  test('need the same namespace, tree and mounts', async () => {
    const options = { store: redis.url, namespace: 'app', mounts: { m: newFile() } }
    await serve(url, options)
    await expectRefusal({ ...options, namespace: 'other' }, /or the namespace/)
    await expectRefusal({ ...options, store: `${redis.url}?tree=other` })
    await expectRefusal({ ...options, mounts: { m: newFile() } }, /does not share the mount "m"/)
    await expectRefusal({ ...options, mounts: {} }, /other mounts/)
    await expectJoin(options)
  })

  test('may stand on a service, or on a store of your own, and leave no mark', async () => {
    const [behind, elsewhere] = await Promise.all([startService(), startService()])
    await serve(url, { store: behind.url })
    await expectRefusal({ store: elsewhere.url })
    await expectJoin({ store: behind.url })
    expect(await (await open(behind.url)).list('')).toEqual([])

    const tree = sharedTree()
    const commit = jest.spyOn(tree.memory, 'commit')
    for (let i = 0; i < 2; i++) await serve(`${url}/own`, { store: tree.store() })
    expect([commit.mock.calls.length, tree.memory.stats().keys]).toEqual([2, 0])
  })

  test('that may not write a mark compare where their Consul is', async () => {
    const acl = { enabled: true, default_policy: 'deny', tokens: { master: 'master' } }
    const narrowOn = async (consul) => {
      const put = async (route, body) =>
        (await consul.api(route, { method: 'PUT', body: JSON.stringify(body) })).json()
      const rule = { Name: 'app', Rules: 'key_prefix "app/" { policy = "write" }' }
      const ID = await until(async () => (await put('acl/policy', rule)).ID ?? false)
      const token = (await put('acl/token', { Policies: [{ ID }] })).SecretID
      return { store: consul.url, consul: { token } }
    }
    const [one, other] = await Promise.all([0, 1].map(() => startConsul({ acl }).then(narrowOn)))
    await serve(url, one)
    await expectRefusal(other)
    await expectJoin(one)
    await expectJoin({ ...one, consul: { token: 'master' } })
  })

  test('that may only read wait until they see an entry in common', async () => {
    await redis.send('ACL', 'SETUSER', 'reader', 'on', '>pw', '%R~*', '&*', '+@all')
    const store = `redis://reader:pw@${redis.address}?tree=read`
    await serve(url, { store })
    const second = await join({ store })
    expect(await listens(second)).toBe('unavailable')
    await printed(second.process, /no entry in common/)
    await (await open(`${redis.url}?tree=read`)).set('a', 1)
    await until(async () => (await listens(second)) === 'ok')
  })

  test('a copy does not pass for the tree where it cannot take the mark', async () => {
    const copy = await startRedis()
    const store = (server, login = '') => `redis://${login}${server.address}?tree=copied`
    await serve(url, { store: store(redis) })
    await (await open(url)).set('a', 1)
    await copy.send('REPLICAOF', '127.0.0.1', redis.port)
    await until(async () => /link_status:up/.test(await copy.send('INFO', 'replication')))
    await copy.send('REPLICAOF', 'NO', 'ONE')
    await copy.send('ACL', 'SETUSER', 'reader', 'on', '>pw', '%R~*', '&*', '+@all')
    await expectRefusal({ store: store(copy, 'reader:pw@') })
    await copy.send('CONFIG', 'SET', 'maxmemory', 1)
    const full = await join({ store: store(copy) })
    expect(await listens(full)).toBe('unavailable')
    await printed(full.process, /maxmemory/)
    await full.stop()
  })

  test('a newcomer waits while the first cannot read its store', async () => {
    const proxy = await startProxy(portOf(redis.url))
    await serve(url, { store: proxy.before(redis.url) })
    proxy.cut()
    const second = await join({ store: redis.url })
    expect(await listens(second)).toBe('unavailable')
    await printed(second.process, /waits until both are known to hold the same tree/)
    proxy.mend()
    await until(async () => (await listens(second)) === 'ok')
  })

  test('of two that start together, one goes on', async () => {
    const children = [0, 1].map(() => launchReplica(url, { store: newFile() }))
    const fates = () => children.map(({ output }) => /^listening|would split/m.exec(output)?.[0])
    await until(() => expect(fates().sort()).toEqual(['listening', 'would split']))
  })

  test('the younger gives way where they meet only later', async () => {
    const frozen = await startReplica(url, { store: newFile() })
    const registry = await open(url, { timeout: '2s' })
    await registry.set('tree', 'first')
    frozen.kill('SIGSTOP')
    const second = await join({ store: newFile() })
    frozen.kill('SIGCONT')
    await printed(second.process, /the tree would split/)
    await sleep(200)
    for (let i = 0; i < 40; i++) expect(await registry.get('tree')).toBe('first')
  })
})
