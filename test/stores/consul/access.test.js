const fs = require('node:fs')
const path = require('node:path')
const { connect } = require('seneca-registry')
const { connectForTest, failure, follow, outputOf, runScript } = require('../../faults/probes')
const { makeCertificates } = require('../../support/certificates')
const { tempFolder, until } = require('../../support/processes')
const { consulTls, describeWith, startConsul } = require('../../support/servers')

const MASTER = 'master-secret'
const open = connectForTest()

describeWith('consul')('Consul with ACLs and TLS', () => {
  let consul, pki, admin, secureUrl, tls

  beforeAll(async () => {
    pki = makeCertificates(['IP:127.0.0.1', 'DNS:server.east.consul'])
    consul = await startConsul({
      datacenter: 'east',
      primary_datacenter: 'east',
      acl: { enabled: true, default_policy: 'deny', tokens: { master: MASTER } },
      ...(await consulTls(pki)),
    })
    secureUrl = `consul+https://127.0.0.1:${consul.ports.https}`
    tls = { token: MASTER, ca: pki.ca, cert: pki.client.cert, key: pki.client.key }
    admin = await connect({ store: consul.url, consul: { token: MASTER }, timeout: '30s' })
    await admin.setMany(
      ['mine/a', 'shared/a', 'secret/a'].map((key) => ({ key, value: `value of ${key}` })),
    )
  })
  afterAll(() => admin.close())

  let policies = 0
  async function makeToken(rules) {
    const put = async (route, body) => {
      const response = await consul.api(route, { method: 'PUT', body: JSON.stringify(body) })
      if (!response.ok) throw new Error(await response.text())
      return response.json()
    }
    const { ID } = await until(() => put('acl/policy', { Name: `p${++policies}`, Rules: rules }))
    return put('acl/token', { Policies: [{ ID }] })
  }

  async function openWith(rules, url = consul.url) {
    return open(url, { consul: { token: (await makeToken(rules)).SecretID } })
  }

  const LIMITED = 'key_prefix "mine/" { policy = "write" } key_prefix "shared/" { policy = "read" }'

  test.each([
    ['a wrong token', 'wrong-secret'],
    ['no token', ''],
  ])('%s is denied on every kind of call, and is not shown', async (_, token) => {
    const registry = await open(consul.url, { consul: { token } })
    for (const call of [
      () => registry.get('mine/a'),
      () => registry.get('mine/missing'),
      () => registry.getMany(['mine/a', 'mine/missing']),
      () => registry.list('mine'),
      () => registry.list(),
      () => registry.entries('mine', { limit: 1 }),
      () => registry.set('mine/a', 1),
      () => registry.set('mine/a', 'x'.repeat(450_000)),
      () => registry.incr('mine/n'),
      () => registry.remove('mine', { recurse: true }),
      () => registry.watch('mine', () => {}),
    ]) {
      const { code, message } = await failure(call())
      expect([String(call), code]).toEqual([String(call), 'denied'])
      expect(message).toMatch(/CONSUL_HTTP_TOKEN/)
      expect(message).not.toMatch(/wrong-secret/)
    }
    expect(await admin.get('mine/a')).toBe('value of mine/a')
  })

  test('a refused write never fails its neighbours', async () => {
    const registry = await openWith(LIMITED)
    const keys = Array.from({ length: 300 }, (_, i) => `${i % 7 ? 'mine' : 'shared'}/many/${i}`)
    const outcomes = await Promise.allSettled(keys.map((key) => registry.set(key, 1)))
    expect(outcomes.map(({ reason }) => reason?.code)).toEqual(
      keys.map((key) => (key.startsWith('mine') ? undefined : 'denied')),
    )
    expect(outcomes[7].reason.message).toContain('"shared/many/7"')
    expect([await admin.count('mine/many'), await admin.count('shared/many')]).toEqual([257, 0])
  })

  test('a refused read never fails its neighbours, and never reads as missing', async () => {
    const registry = await openWith(LIMITED)
    const keys = ['mine/a', 'secret/a', 'mine/missing', 'secret/missing', 'shared/a']
    const outcomes = await Promise.allSettled(keys.map((key) => registry.get(key)))
    expect(outcomes.map(({ value, reason }) => reason?.code ?? value)).toEqual([
      'value of mine/a',
      'denied',
      undefined,
      'denied',
      'value of shared/a',
    ])
    expect((await failure(registry.list('secret'))).code).toBe('denied')
    expect(await registry.list('shared/empty')).toEqual([])
    expect(await registry.list()).toEqual(['mine', 'shared'])
  })

  test('a txn with one refused op writes nothing', async () => {
    const registry = await openWith(LIMITED)
    const ops = ['mine/t', 'shared/t'].map((key) => ({ cmd: 'set', key, value: 1 }))
    expect((await failure(registry.txn({ ops }))).code).toBe('denied')
    expect(await admin.has('mine/t')).toBe(false)
  })

  test('a txn may check the version of a key that is only readable, unless that is 0', async () => {
    const registry = await openWith(LIMITED)
    const ops = [{ cmd: 'set', key: 'mine/checked', value: 1 }]
    const { version } = await registry.info('shared/a')
    expect(await registry.txn({ checks: [{ key: 'shared/a', version }], ops })).toBe(true)
    const checks = [{ key: 'shared/none', version: 0 }]
    expect((await failure(registry.txn({ checks, ops }))).code).toBe('denied')
  })

  test('the policy in the docs allows every command under its prefix', async () => {
    const registry = await openWith('key_prefix "app/" { policy = "write" }', `${consul.url}/app`)
    const view = await follow(registry)
    expect(await registry.list()).toEqual([])
    expect(await registry.incr('a/n')).toBe(1)
    expect(await registry.getMany(['a/n', 'b'])).toEqual([{ key: 'a/n', value: 1 }, { key: 'b' }])
    await view.reaches({ 'a/n': 1 })
    await registry.remove('a', { recurse: true })
    await registry.clear({ all: true })
    await view.reaches({})
  })

  test('a watcher that may not write still hears of an expiry', async () => {
    const view = await follow(await openWith(LIMITED), 'shared/lease')
    const writer = await open(consul.url, { consul: { token: MASTER } })
    await writer.set('shared/lease', 1, { ttl: '1h' })
    await view.reaches({ 'shared/lease': 1 })
    await writer.expire('shared/lease', 300)
    await writer.close()
    await view.reaches({})
    expect((await consul.api('kv/shared/lease')).status).toBe(200)
  })

  test('a watcher whose token is deleted goes stale, and keeps what it knew', async () => {
    const { SecretID, AccessorID } = await makeToken(LIMITED)
    const view = await follow(await open(consul.url, { consul: { token: SecretID } }), 'mine/w')
    await admin.set('mine/w/a', 1)
    await view.reaches({ 'mine/w/a': 1 })
    await consul.api(`acl/token/${AccessorID}`, { method: 'DELETE' })
    await admin.set('mine/w/b', 2)
    await until(() => view.stale)
    expect(view.state).toMatchObject({ 'mine/w/a': 1 })
  })

  test('the datacenter comes from the URL or the options', async () => {
    const here = await open(`${consul.url}?dc=east`, { consul: { token: MASTER } })
    expect(await here.get('mine/a')).toBe('value of mine/a')
    const elsewhere = await open(consul.url, {
      consul: { token: MASTER, dc: 'west' },
      timeout: '3s',
    })
    for (const call of [elsewhere.get('mine/a'), elsewhere.set('mine/b', 1)].map(failure)) {
      expect(await call).toMatchObject({
        code: 'unavailable',
        message: expect.stringContaining('No path to datacenter'),
      })
    }
  })

  test('TLS with a client certificate carries reads, writes and watches', async () => {
    const registry = await open(secureUrl, { consul: { ...tls, servername: 'server.east.consul' } })
    const view = await follow(registry, 'tls')
    await registry.set('tls/a', 1)
    expect(await registry.get('tls/a')).toBe(1)
    await view.reaches({ 'tls/a': 1 })
  })

  test('the usual variables give the token and the certificates', async () => {
    const tokenFile = path.join(tempFolder(), 'token')
    fs.writeFileSync(tokenFile, `${MASTER}\n`)
    const script = `
      const registry = await connect({ store: '${secureUrl}', timeout: '30s' })
      console.log(await registry.get('mine/a'))
      await registry.close()`
    for (const token of [{ CONSUL_HTTP_TOKEN: MASTER }, { CONSUL_HTTP_TOKEN_FILE: tokenFile }]) {
      const child = runScript(script, {
        CONSUL_HTTP_TOKEN: '',
        CONSUL_CACERT: pki.caFile,
        CONSUL_CLIENT_CERT: pki.client.certFile,
        CONSUL_CLIENT_KEY: pki.client.keyFile,
        ...token,
      })
      expect(await outputOf(child)).toBe('value of mine/a')
    }
  })

  test('a missing or foreign client certificate is denied', async () => {
    const { cert, key } = makeCertificates().client
    for (const client of [
      { cert, key },
      { cert: undefined, key: undefined },
    ]) {
      const registry = await open(secureUrl, { consul: { ...tls, ...client } })
      // The server's reset may overtake the alert that gives its reason.
      for (const call of [() => registry.get('mine/a'), () => registry.set('mine/a', 1)]) {
        await until(async () => (await failure(call())).code === 'denied')
      }
    }
  })

  test('a server that cannot be trusted gets no write', async () => {
    for (const [url, options] of [
      [secureUrl, { ...tls, ca: makeCertificates().ca }],
      [secureUrl, { ...tls, servername: 'other.example' }],
      [`consul+https://${consul.address}`, tls],
    ]) {
      const registry = await open(url, { consul: options })
      const { code, message } = await failure(registry.set('tls/b', 1))
      expect([code, message]).toEqual(['unavailable', expect.stringMatching(/^TLS .* consul\.ca/)])
    }
  })

  test('a key that does not fit its certificate fails at start', async () => {
    for (const key of [pki.server.key, undefined]) {
      const { code, message } = await failure(open(secureUrl, { consul: { ...tls, key } }))
      expect([code, message]).toEqual(['invalid_argument', expect.stringContaining('consul.key')])
    }
  })
})

test.each([
  ['consul://secret@127.0.0.1:1', undefined, /takes no credentials/],
  ['consul://127.0.0.1:1?token=secret', undefined, /Unknown option "store.token"/],
  ['consul://127.0.0.1:1', { token: 'secret\n' }, /"consul.token" must be printable/],
  ['consul+https://127.0.0.1:1', { ca: '/etc/secret.pem' }, /not a file name/],
  ['consul://127.0.0.1:1', { ca: '-----BEGIN secret' }, /need a consul\+https/],
  ['consul://127.0.0.1:1', { servers: ['127.0.0.1:99999'] }, /must be host:port/],
])('%s with %j fails at start, and shows no secret', async (store, consul, expected) => {
  const { code, message } = await failure(connect({ store, consul }))
  expect([code, message]).toEqual(['invalid_argument', expect.stringMatching(expected)])
  expect(message).not.toContain('secret')
})
