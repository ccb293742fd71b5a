const fs = require('node:fs')
const path = require('node:path')
const { Sockets } = require('../../../dist/plugin/backends/nats/sockets')
const { connect } = require('seneca-registry')
const { connectForTest, failure, follow, launchReplica } = require('../../faults/probes')
const { makeCertificates } = require('../../support/certificates')
const { tempFolder, until } = require('../../support/processes')
const { describeWith, startNats } = require('../../support/servers')
const { makeOperator } = require('./operator')
const { servicesForTest } = require('./services')

const open = connectForTest()
const { plainClient, serve } = servicesForTest()

async function expectWorking(url, nats) {
  const registry = await open(url, { nats })
  const view = await follow(registry, 'a')
  await registry.set('a', url)
  await view.reaches({ a: url })
}

async function expectRefused(url, nats, code, pattern = /./) {
  const registry = await open(url, { nats })
  for (const call of [registry.get('a'), registry.set('a', 1), follow(registry, 'a')].map(
    failure,
  )) {
    const error = await call
    expect([error.code, error.message]).toEqual([code, expect.stringMatching(pattern)])
    expect(error.stack).not.toContain('secret')
  }
}

describeWith('nats-server')('NATS credentials', () => {
  test('a token, in the options or the URL', async () => {
    const { url, address } = await startNats('authorization { token: "secret" }')
    await serve(url, {}, { token: 'secret' })
    await expectWorking(url, { token: 'secret' })
    await expectWorking(`nats://secret@${address}`)
    await expectRefused(`nats://wrong-secret@${address}`, undefined, 'denied')
    await expectRefused(url, undefined, 'denied')
    const [exitCode] = await launchReplica(url).ended
    expect(exitCode).not.toBe(0)
  })

  test('a user and a password, in the options or the URL', async () => {
    const { url, address } = await startNats('authorization { user: me, password: "secret/@:" }')
    await serve(url, {}, { user: 'me', pass: 'secret/@:' })
    await expectWorking(`nats://me:secret%2F%40:@${address}`)
    await expectRefused(url, { user: 'me', pass: 'wrong-secret' }, 'denied')
  })

  test('a credentials file, which is read again at each connection', async () => {
    const { config, credsFile } = makeOperator()
    const { url } = await startNats(config)
    await serve(url, {}, { credsFile })
    await expectWorking(url, { credsFile })

    const rotated = path.join(tempFolder(), 'rotated.creds')
    await expectRefused(url, { credsFile: rotated }, 'invalid_argument', /nats\.credsFile/)
    fs.writeFileSync(rotated, 'secret')
    await expectRefused(url, { credsFile: rotated }, 'invalid_argument', /nats\.credsFile/)
    fs.copyFileSync(makeOperator().credsFile, rotated)
    const registry = await open(url, { nats: { credsFile: rotated } })
    expect((await failure(registry.get('a'))).code).toBe('denied')
    fs.copyFileSync(credsFile, rotated)
    expect(await until(() => registry.get('a'))).toBe(url)
  })

  describe('TLS', () => {
    function startSecure({ server, caFile }) {
      const files = `cert_file: "${server.certFile}", key_file: "${server.keyFile}", ca_file: "${caFile}"`
      return startNats(`tls { ${files}, verify: true, timeout: 20 }`)
    }
    const inline = ({ ca, client: { cert, key } }) => ({ ca, cert, key })

    test('with a client certificate, as PEM or as files', async () => {
      const pki = makeCertificates(['IP:127.0.0.1'])
      const other = makeCertificates()
      const { url } = await startSecure(pki)
      await serve(url, {}, { tls: inline(pki) })
      const { certFile, keyFile } = pki.client
      await expectWorking(url, { tls: { caFile: pki.caFile, certFile, keyFile } })

      for (const tls of [{ ca: pki.ca }, { ...inline(other), ca: pki.ca }]) {
        const registry = await open(url, { nats: { tls } })
        // The server's reset may overtake the alert that gives its reason.
        await until(async () => (await failure(registry.set('a', 1))).code === 'denied')
      }
      await expectRefused(
        url,
        { tls: { ...inline(pki), ca: other.ca } },
        'unavailable',
        /nats\.tls/,
      )
      await expectRefused(
        url,
        { tls: { caFile: `${pki.caFile}.gone` } },
        'unavailable',
        /nats\.tls/,
      )
    })

    test('a write just after its socket was dropped throws nothing at the process', async () => {
      const pki = makeCertificates(['IP:127.0.0.1'])
      const { url } = await startSecure(pki)
      const sockets = new Sockets()
      const tls = { ...inline(pki), checkServerIdentity: () => undefined }
      const connection = await sockets.collect(() =>
        require('nats').connect({ servers: url, reconnect: false, tls }),
      )
      sockets.drop()
      await new Promise(process.nextTick)
      if (!connection.isClosed()) connection.publish('a')
      await new Promise(process.nextTick)
      await connection.close()
      await new Promise((resolve) => setTimeout(resolve, 50))
      expect(connection.isClosed()).toBe(true)
    })

    test('a certificate for another name is not trusted', async () => {
      const pki = makeCertificates(['DNS:localhost'])
      const { url } = await startSecure(pki)
      await expectRefused(url, { tls: inline(pki) }, 'unavailable', /ALTNAME/)
      const tls = { ...inline(pki), servername: 'localhost' }
      await serve(url, {}, { tls })
      await expectWorking(url, { tls })
    })

    test('is never given up for plain text', async () => {
      const { url } = await startNats()
      await serve(url)
      await expectRefused(url, { tls: {} }, 'unavailable', /nats\.tls/)
    })
  })
})

describeWith('nats-server')('NATS subject permissions', () => {
  const READS = ['get', 'list', 'has', 'info', 'getMany', 'entries', 'count', 'watch', 'session.*']
  const USERS = {
    service: {
      subscribe: ['registry.>', '_INBOX.>'],
      publish: ['registry.service.hello', '_INBOX.>'],
    },
    reader: { subscribe: ['_INBOX.>'], publish: READS.map((name) => `registry.${name}`) },
    deaf: { subscribe: ['elsewhere'], publish: ['registry.>'] },
    anything: {},
  }
  const as = (user) => ({ user, pass: 'secret' })
  let server
  beforeAll(async () => {
    const users = Object.entries(USERS).map(([user, permissions]) => ({
      user,
      password: 'secret',
      permissions,
    }))
    server = await startNats(`authorization { users: ${JSON.stringify(users)} }`)
  })

  test('make a user read-only, also for batches and large calls', async () => {
    await serve(server.url, {}, as('service'))
    const writer = await open(server.url, { nats: as('anything') })
    const reader = await open(server.url, { nats: as('reader') })
    const large = [1, 2, 3, 4].map((i) => ({ key: `large/${i}`, value: 'x'.repeat(400_000) }))
    const view = await follow(reader, 'a')
    await writer.set('a', 1)
    await view.reaches({ a: 1 })

    const outcomes = await Promise.allSettled([
      reader.get('a'),
      reader.set('b', 1),
      reader.set('c', 1),
      reader.has('a'),
      reader.incr('d'),
      reader.setMany(large),
    ])
    expect(outcomes.map(({ value, reason }) => reason?.code ?? value)).toEqual([
      1,
      'denied',
      'denied',
      true,
      'denied',
      'denied',
    ])
    expect(outcomes[1].reason.message).toContain('publish on registry.set')
    expect(await writer.list()).toEqual(['a'])
    await writer.setMany(large)
    expect(await reader.getMany(large.map(({ key }) => key))).toEqual(large)
  })

  test('a reader cannot write through the body or the reply subject', async () => {
    await serve(server.url, {}, as('anything'))
    await serve(`${server.url}/other`, { namespace: 'team' }, as('anything'))
    const [here, other] = await Promise.all(
      [server.url, `${server.url}/other`].map((url) => open(url, { nats: as('anything') })),
    )
    await Promise.all([here.set('a', 1), other.set('a', 1)])
    const reader = await plainClient(server, as('reader'))
    expect(await reader.ask('registry.get', { cmd: 'remove', key: 'a' })).toEqual({ value: 1 })
    for (const reply of ['registry.removeMany', 'other.removeMany', 'other.clear']) {
      reader.publish('registry.list', '{}', { reply })
    }
    await reader.ask('registry.list', {})
    expect([await here.get('a'), await other.get('a')]).toEqual([1, 1])
  })

  test('a user who could not hear the answer sends no write', async () => {
    await serve(server.url, {}, as('service'))
    await expectRefused(server.url, as('deaf'), 'denied', /inbox/)
    expect(await (await open(server.url, { nats: as('reader') })).list()).toEqual([])
  })
})

test.each([
  ['nats://127.0.0.1:1?token=secret', undefined, /takes no query/],
  ['nats://secret@127.0.0.1:1/a b', undefined, /must be a subject/],
  ['nats://127.0.0.1:1', { password: 'secret' }, /Unknown option "nats.password"/],
  ['nats://127.0.0.1:1', { authenticator: 'secret' }, /"nats.authenticator" must be a function/],
  ['nats://127.0.0.1:1', { servers: ['nats://me:secret@127.0.0.1:1'] }, /must be host:port/],
])('%s with %j fails at start, and shows no secret', async (store, nats, expected) => {
  const { code, message } = await failure(connect({ store, nats }))
  expect([code, message]).toEqual(['invalid_argument', expect.stringMatching(expected)])
  expect(message).not.toContain('secret')
})
