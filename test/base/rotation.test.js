// Credentials that change while a process runs, on every store and transport.
const fs = require('node:fs')
const path = require('node:path')
const { servicesForTest } = require('../backends/nats/services')
const { connectForTest, failure, follow, outputOf, runScript } = require('../faults/probes')
const { logOf } = require('../services/server/ask')
const { makeCertificates } = require('../support/certificates')
const { freePort, tempFolder, until } = require('../support/processes')
const { startRedis } = require('../support/redis')
const { consulTls, describeWith, startConsul, startNats } = require('../support/servers')
const { startService } = require('../support/service')

const open = connectForTest()

/** Certificates whose files are written over by those of a new authority. */
function rotatingCertificates() {
  const first = makeCertificates()
  let now = first
  return {
    ...first,
    options: { ca: () => now.ca, cert: async () => now.client.cert, key: () => now.client.key },
    rotate() {
      now = makeCertificates()
      fs.writeFileSync(first.caFile, now.ca)
      for (const side of ['server', 'client'])
        for (const part of ['cert', 'key'])
          fs.writeFileSync(first[side][`${part}File`], now[side][part])
    },
  }
}

async function restart(server) {
  await server.stop()
  await server.start()
}

async function expectToOutlive(registry, rotate) {
  const view = await follow(registry, 'a')
  await registry.set('a', 1)
  await rotate()
  await until(() => registry.set('a', 2))
  await view.reaches({ a: 2 })
}

describeWith('consul')('Consul', () => {
  const MASTER = 'master-secret'
  let consul, pki, issue, revoke

  beforeAll(async () => {
    pki = rotatingCertificates()
    consul = await startConsul({
      acl: { enabled: true, default_policy: 'deny', tokens: { master: MASTER } },
      ...(await consulTls(pki)),
    })
    const put = async (route, body) =>
      (await consul.api(route, { method: 'PUT', body: JSON.stringify(body) })).json()
    await until(() =>
      put('acl/policy', { Name: 'kv', Rules: 'key_prefix "" { policy = "write" }' }),
    )
    issue = () => put('acl/token', { Policies: [{ Name: 'kv' }] })
    revoke = ({ AccessorID }) => consul.api(`acl/token/${AccessorID}`, { method: 'DELETE' })
  })

  test.each([
    ['function', (read) => read],
    ['async function', (read) => async () => read()],
  ])('fails no call when the token of a %s is replaced', async (name, wrap) => {
    let token = await issue()
    const options = { consul: { token: wrap(() => token.SecretID) } }
    const registry = await open(`${consul.url}/${name}`, options)
    const view = await follow(registry, 'n')
    for (let n = 1; n <= 3; n++) {
      const old = token
      token = await issue()
      await revoke(old)
      expect(await registry.incr('n')).toBe(n)
      await view.reaches({ n })
    }
  })

  test('reads the token file again, and keeps its token while the file is empty', async () => {
    const [file, old, next] = [path.join(tempFolder(), 'token'), await issue(), await issue()]
    fs.writeFileSync(file, `${old.SecretID}\n`)
    const script = `
      const { writeFileSync } = require('node:fs')
      const registry = await connect({ store: '${consul.url}', timeout: '30s' })
      const counts = [await registry.incr('file')]
      writeFileSync('${file}', '')
      await new Promise((done) => setTimeout(done, 1100))
      counts.push(await registry.incr('file'))
      writeFileSync('${file}', '${next.SecretID}')
      const revocation = { method: 'DELETE', headers: { 'x-consul-token': '${MASTER}' } }
      await fetch('${consul.http}/v1/acl/token/${old.AccessorID}', revocation)
      console.log(...counts, await registry.incr('file'))
      await registry.close()`
    const child = runScript(script, { CONSUL_HTTP_TOKEN: '', CONSUL_HTTP_TOKEN_FILE: file })
    expect(await outputOf(child)).toBe('1 2 3')
  })

  test.each([
    ['throws', () => JSON.parse('{')],
    ['rejects', () => Promise.reject(new Error('The vault is sealed'))],
    ['hangs', () => new Promise(() => {})],
    ['gives nothing', () => undefined],
  ])('keeps the last token while its function %s', async (name, broken) => {
    let [read, calls] = [() => MASTER, 0]
    const registry = await open(consul.url, { consul: { token: () => (calls++, read()) } })
    read = broken
    await until(async () => (await registry.set('last', 1), calls > 1))
    await registry.set('last', 2)

    const never = await open(consul.url, { consul: { token: broken }, timeout: 500 })
    const code = name === 'gives nothing' ? 'invalid_argument' : 'unavailable'
    expect(await failure(never.get('last'))).toMatchObject({ code })
  })

  test('follows new certificates, from functions and from files', async () => {
    const url = `consul+https://127.0.0.1:${consul.ports.https}`
    const service = await startService(['--store', `${url}/files`], {
      CONSUL_HTTP_TOKEN: MASTER,
      CONSUL_CACERT: pki.caFile,
      CONSUL_CLIENT_CERT: pki.client.certFile,
      CONSUL_CLIENT_KEY: pki.client.keyFile,
    })
    const direct = await open(url, { consul: { token: MASTER, ...pki.options } })
    await expectToOutlive(await open(service.url), () =>
      expectToOutlive(direct, () => (pki.rotate(), restart(consul))),
    )
  })
})

describeWith('redis-server')('Redis', () => {
  test('logs in with the current user and password', async () => {
    const redis = await startRedis('requirepass admin')
    const addUser = (name) =>
      redis.send('ACL', 'SETUSER', name, 'on', `>${name}-pw`, '~*', '&*', '+@all')
    let user = 'first'
    await addUser(user)
    const options = { username: () => user, password: async () => `${user}-pw` }
    await expectToOutlive(await open(redis.url, { redis: options }), async () => {
      await addUser('second')
      user = 'second'
      await redis.send('ACL', 'DELUSER', 'first')
    })
  })

  test('connects with the current certificates', async () => {
    const [pki, port] = [rotatingCertificates(), await freePort()]
    const redis = await startRedis(`tls-port ${port}
      tls-cert-file ${pki.server.certFile}
      tls-key-file ${pki.server.keyFile}
      tls-ca-cert-file ${pki.caFile}`)
    const registry = await open(`rediss://127.0.0.1:${port}`, { redis: pki.options })
    await expectToOutlive(registry, () => (pki.rotate(), restart(redis)))
  })
})

describeWith('nats-server')('NATS', () => {
  const { serve } = servicesForTest()

  test('connects with the current token and certificates', async () => {
    const [pki, folder] = [rotatingCertificates(), tempFolder()]
    let token = 'first'
    const writeToken = () => fs.writeFileSync(`${folder}/token.conf`, `token: ${token}`)
    writeToken()
    const nats = await startNats(`
      authorization { include "../${path.basename(folder)}/token.conf" }
      tls { cert_file: "${pki.server.certFile}", key_file: "${pki.server.keyFile}"
        ca_file: "${pki.caFile}", verify: true, timeout: 20 }`)
    const { certFile, keyFile } = pki.client
    await serve(
      nats.url,
      {},
      { token: () => token, tls: { caFile: pki.caFile, certFile, keyFile } },
    )
    const registry = await open(nats.url, { nats: { token: async () => token, tls: pki.options } })
    await expectToOutlive(registry, () => {
      token = 'second'
      writeToken()
      pki.rotate()
      return restart(nats)
    })
  })
})

describe('the service', () => {
  test('serves a new certificate, and the last good one while its files do not fit', async () => {
    const pki = rotatingCertificates()
    const { certFile, keyFile } = pki.server
    const service = await startService(['--tls-cert', certFile, '--tls-key', keyFile])
    const logs = (event) => until(() => logOf(service).some((line) => line.event === event))
    const trusting = (http) => open(service.url, { http })
    const unused = [await trusting({ caFile: pki.caFile }), await trusting({ ca: pki.options.ca })]

    fs.writeFileSync(keyFile, pki.client.key)
    await logs('tls_unusable')
    await (await trusting({ ca: pki.ca })).set('a', 1)
    pki.rotate()
    await logs('tls_renewed')
    for (const registry of unused) expect(await registry.get('a')).toBe(1)
    expect((await failure((await trusting({ ca: pki.ca })).get('a'))).code).toBe('unavailable')
  })

  test('is sent a refused write again, once its client has a new token', async () => {
    const service = await startService([], { REGISTRY_TOKEN: 'second' })
    let token = 'first'
    const registry = await open(service.url, { http: { token: async () => token } })
    expect((await failure(registry.incr('n'))).code).toBe('denied')
    token = 'second'
    expect(await registry.incr('n')).toBe(1)
  })
})
