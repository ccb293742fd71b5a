const path = require('node:path')
const { connect } = require('seneca-registry')
const { connectForTest, failure, follow } = require('../../faults/probes')
const { sleep, tempFolder, until } = require('../../support/processes')
const { startProxy } = require('../../support/proxy')
const { describeWith, startConsul } = require('../../support/servers')
const { NAME_RULES, startGateway } = require('./gateway')

const open = connectForTest()

async function expectWorking(registry) {
  const view = await follow(registry, 'works')
  await registry.set('works/a', 1)
  await registry.register('mail', { port: 25 })
  expect([await registry.get('works/a'), await registry.list('works')]).toEqual([1, ['a']])
  expect(await registry.discover('mail')).toHaveLength(1)
  await view.reaches({ 'works/a': 1 })
}

describeWith('consul')('Consul that takes only GET from this client', () => {
  const MASTER = 'master-secret'
  let consul, writer, token

  beforeAll(async () => {
    const socket = path.join(tempFolder(), 'consul.sock')
    consul = await startConsul({
      acl: { enabled: true, default_policy: 'deny', tokens: { master: MASTER } },
      addresses: { http: `127.0.0.1 unix://${socket}` },
    })
    const put = async (route, body) =>
      (await consul.api(route, { method: 'PUT', body: JSON.stringify(body) })).json()
    const Rules = 'key_prefix "" { policy = "write" } key_prefix "secret/" { policy = "deny" }'
    const { ID } = await until(() => put('acl/policy', { Name: 'most', Rules }))
    token = (await put('acl/token', { Policies: [{ ID }] })).SecretID
    const options = { token: MASTER, socketPath: socket }
    writer = await connect({ store: 'consul://', consul: options, timeout: '30s' })
    const keys = ['app/a', 'app/b/c', 'app/x:y ', 'secret/a']
    await writer.setMany(keys.map((key) => ({ key, value: key })))
  })
  afterAll(() => writer.close())

  const behind = async (refusal, rule) => {
    const answer = ({ method }, name) => (method === 'GET' ? rule?.(name) : refusal)
    return open((await startGateway(consul, { answer })).url, { consul: { token } })
  }

  test.each([
    ['by its own setting', [403, 'Access is restricted']],
    ['by a gateway', [405, '<html>Not Allowed</html>']],
    ['and refuses names as 1.21.5 does', [403, 'Access is restricted'], NAME_RULES['1.21.5']],
  ])('%s, answers every read', async (_, ...how) => {
    const keys = ['app/a', 'app', 'app/x:y ', 'né']
    const values = ['app/a', undefined, 'app/x:y ', undefined]
    for (const [read, expected] of [
      [(r) => Promise.all(keys.map((key) => r.get(key))), values],
      [async (r) => (await r.getMany(keys)).map(({ value }) => value), values],
      [(r) => r.list('none'), []],
      [(r) => r.count('app/x:y '), 1],
      [async (r) => (await r.entries('app', { limit: 2 })).entries.length, 2],
      [async (r) => (await follow(r, 'none')).state, {}],
      [async (r) => (await failure(r.getMany(['app/a', 'secret/a']))).code, 'denied'],
      [async (r) => (await failure(r.list('secret/none'))).code, 'denied'],
    ]) {
      expect([String(read), await read(await behind(...how))]).toEqual([String(read), expected])
    }
    expect(await failure((await behind(...how)).set('app/a', 1))).toMatchObject({
      code: 'denied',
      message: expect.stringContaining('allow_write_http_from'),
    })
  })

  test('never shows half of a transaction', async () => {
    const reader = await behind([403, 'Access is restricted'])
    const keys = ['pair/a', 'pair/b', 'pair/c', 'pair/d', 'pair/e', 'pair/f']
    let isWriting = true
    const writing = (async () => {
      for (let value = 0; isWriting; value++)
        await writer.txn({ ops: keys.map((key) => ({ cmd: 'set', key, value })) })
    })()
    try {
      for (let i = 0; i < 40; i++)
        expect(new Set((await reader.getMany(keys)).map(({ value }) => value)).size).toBe(1)
    } finally {
      isWriting = false
      await writing
    }
  })

  test('is recognised with the real setting', async () => {
    const real = await startConsul({ http_config: { allow_write_http_from: ['127.0.0.2/32'] } })
    const registry = await open(real.url)
    expect(await registry.getMany(['a', 'b'])).toEqual([{ key: 'a' }, { key: 'b' }])
    expect((await failure(registry.set('a', 1))).message).toContain('allow_write_http_from')
  })
})

describeWith('consul')('Consul', () => {
  let consul, socketPath
  beforeAll(async () => {
    socketPath = path.join(tempFolder(), 'consul.sock')
    consul = await startConsul({ addresses: { http: `127.0.0.1 unix://${socketPath}` } })
  })

  test.each(['/team a/consul', 'team a/consul/'])('is reached below %j', async (basePath) => {
    const { url } = await startGateway(consul, { basePath: '/team%20a/consul' })
    await expectWorking(await open(`${url}/${basePath[0] === '/'}`, { consul: { basePath } }))
    expect((await failure((await open(url)).get('a'))).code).toBe('unavailable')
  })

  test('is reached on a unix socket', async () => {
    await expectWorking(await open('consul:///socket', { consul: { socketPath } }))
    const gone = await open('consul://', { consul: { socketPath: `${socketPath}.gone` } })
    expect(await failure(gone.set('a', 1))).toMatchObject({
      code: 'unavailable',
      message: expect.stringMatching(/sock\.gone cannot be reached \(ENOENT/),
    })
  })

  test.each([
    ['a 504', (response) => response.writeHead(504).end('upstream request timeout')],
    ['a reset', (response) => response.destroy()],
  ])('behind a gateway that cuts with %s, is asked to wait less', async (name, cut) => {
    const gateway = await startGateway(consul, { cutAfter: 1500, cut })
    const [registry, writer] = [await open(gateway.url), await open(consul.url)]
    await writer.set(`${name}/a`, 1)
    const notices = []
    const mirror = await registry.mirror(name)
    await registry.watch(name, () => {}, { onStale: (stale) => notices.push(stale) })
    const shortWaits = () => gateway.seen.filter(({ path }) => /wait=1\d{3}ms/.test(path)).length
    await until(() => shortWaits() >= 6)
    const { cuts } = gateway
    await until(() => shortWaits() >= 10)
    await writer.set(`${name}/a`, 2)
    await until(() => mirror.get('a') === 2)
    expect([notices, gateway.cuts]).toEqual([[], cuts])
  })

  test('whose agent falls silent, is left by watches when calls leave it', async () => {
    const proxy = await startProxy(consul.ports.http)
    const url = `consul://${proxy.address},${consul.address}/silent`
    const [registry, writer] = [
      await open(url, { timeout: 3000 }),
      await open(`${consul.url}/silent`),
    ]
    await writer.setMany(['deep/flags/a', 'deep/flags/b'].map((key) => ({ key, value: 1 })))
    await writer.remove('deep/flags/b')
    const view = await follow(registry, 'deep/flags')
    await sleep(1500)
    proxy.cut()
    await writer.set('deep/flags/a', 2)
    expect(await registry.get('deep/flags/a')).toBe(2)
    // Well before a silence is noticed by itself.
    await view.reaches({ 'deep/flags/a': 2 }, 5000)
    await sleep(1500)
    await writer.remove('deep', { recurse: true })
    await view.reaches({}, 5000)
  })
})

test.each([
  ['consul://', { basePath: 'https://gateway/consul' }, /a path such as/],
  ['consul://', { basePath: '/a/../b' }, /a path such as/],
  ['consul://a,b', { socketPath: '/run/consul.sock' }, /reaches one agent/],
])('%s with %j is refused', async (store, consul, message) => {
  await expect(connect({ store, consul })).rejects.toThrow(message)
})
