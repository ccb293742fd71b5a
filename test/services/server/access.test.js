const net = require('node:net')
const { pipeline } = require('node:stream')
const tls = require('node:tls')
const { connect } = require('seneca-registry')
const { COMMANDS } = require('../../../dist/plugin/commands/table')
const { Access } = require('../../../dist/services/server/access')
const { makeCertificates } = require('../../support/certificates')
const { freePort, until } = require('../../support/processes')
const { startService } = require('../../support/service')
const { ask, bearer, logOf, refusal } = require('./ask')

const [FULL, READER] = ['full-s3cret', 'reader-s3cret']

let service
beforeAll(async () => {
  const args = ['--read-token', READER, '--allow-host', 'Registry.test', '--log-level', 'debug']
  service = await startService(args, { REGISTRY_TOKEN: FULL })
})

const as = (token, line, body) => ask(service, line, { body, headers: bearer(token) })

test('every documented route but /health needs the token, and so does an unknown one', async () => {
  const { paths } = (await as(READER, 'GET /v1/openapi.json')).json
  const lines = Object.entries(paths).flatMap(([path, methods]) =>
    ['get', 'put', 'post', 'delete']
      .filter((method) => methods[method] && path !== '/health')
      .map((method) => `${method.toUpperCase()} ${path.replace('{key}', 'a')}`),
  )
  expect(lines.length).toBeGreaterThan(25)
  for (const line of [...lines, 'GET /other', 'GET /console/../metrics']) {
    expect([line, await refusal(ask(service, line))]).toEqual([line, '401 denied'])
    expect([line, await refusal(as(`${FULL}x`, line))]).toEqual([line, '401 denied'])
  }
  for (const path of ['/health', '/', '/console/main.mjs'])
    expect((await ask(service, `GET ${path}`)).status).toBe(200)
})

test('the read-only token writes through no door', async () => {
  await as(FULL, 'PUT /v1/keys/a', 'kept')
  const sample = Object.entries({ key: 'a', value: 1, all: true })
  for (const cmd of Object.keys(COMMANDS).filter((name) => COMMANDS[name].writes)) {
    const args = Object.fromEntries(sample.filter(([name]) => name in COMMANDS[cmd].takes))
    expect(await refusal(as(READER, `POST /v1/commands/${cmd}`, args))).toBe('403 denied')
    expect((await as(READER, `POST /v1/commands/${cmd}`, [args])).json.error.code).toBe('denied')
    expect(await refusal(as(READER, 'POST /act', { role: 'registry', cmd, ...args }))).toBe(
      '403 denied',
    )
  }
  for (const line of ['PUT /v1/keys/a', 'DELETE /v1/keys/a'])
    expect(await refusal(as(READER, line))).toBe('403 denied')
  expect(await refusal(as(READER, 'POST /v1/commands/stats', { reset: 1 }))).toBe('403 denied')
  const { text, headers } = await as(READER, 'GET /v1/keys/a')
  expect([text, headers['cache-control']]).toEqual(['kept', 'private, no-cache'])
  expect((await as(READER, 'GET /v1/access')).json).toEqual({ write: false })
})

test.each([
  [{ host: 'localhost:1' }, 200],
  [{ host: '[::1]:1' }, 200],
  [{ host: 'registry.test', origin: 'https://registry.test' }, 200],
  [{ host: 'other.test' }, 403],
  [{ host: 'localhost.other.test' }, 403],
  [{ host: '192.0.2.1' }, 403],
  [{ origin: 'http://other.test' }, 403],
  [{ origin: 'http://127.0.0.1:1' }, 403],
  [{ origin: 'null' }, 403],
])('the headers %j give %i', async (site, status) => {
  const headers = { ...site, ...bearer(FULL) }
  expect((await ask(service, 'POST /v1/commands/count', { headers })).status).toBe(status)
})

// Not as a process, because the tests listen on loopback only.
test('beyond loopback any address is the service’s own, and still no unknown name', () => {
  const access = new Access({ address: '0.0.0.0', hostNames: [], token: FULL })
  expect(() => access.checkSite({ host: '192.0.2.1:10101' })).not.toThrow()
  expect(() => access.checkSite({ host: 'other.test' })).toThrow(/--allow-host/)
})

test('the log is JSON, with no key, value or token', async () => {
  await as(FULL, 'PUT /v1/keys/s3cret-key', 's3cret value')
  await as(FULL, 'POST /v1/commands/set', '{"value": s3cret}')
  await as(FULL, 'POST /v1/commands/set', { key: 'a', value: 1, ttl: 's3cret' })
  await as('wrong-s3cret', 'PATCH /s3cret?token=s3cret')
  const last = await until(() => logOf(service).find(({ method }) => method === 'PATCH') ?? false)
  expect(last).toMatchObject({ level: 'warn', event: 'request', route: 'other', status: 401 })
  expect(service.process.output).not.toContain('s3cret')
})

async function outcome(options) {
  const registry = await connect({ timeout: '20s', ...options })
  const watched = registry.watch('a', () => {}).then(() => 'ok')
  const results = await Promise.allSettled([registry.set('a', 1).then(() => 'ok'), watched])
  await registry.close()
  expect(results.map(({ reason }) => reason?.message).join()).not.toContain('s3cret')
  return results.map(({ value, reason }) => value ?? reason.code).join(' ')
}

test('the http store takes a token as an option or in its URL', async () => {
  const { url, address } = service
  expect(await outcome({ store: `http://${FULL}@${address}` })).toBe('ok ok')
  expect(await outcome({ store: url, http: { token: READER } })).toBe('denied ok')
  expect(await outcome({ store: `http://user:wrong-s3cret@${address}` })).toBe('denied denied')
  expect(await outcome({ store: url })).toBe('denied denied')
})

test('with TLS, a write goes only to a service that the client trusts', async () => {
  const { ca, caFile, server } = makeCertificates()
  const { url, address } = await startService([
    '--tls-cert',
    server.certFile,
    '--tls-key',
    server.keyFile,
  ])
  expect(url).toMatch(/^https:/)
  expect(await outcome({ store: url, http: { ca } })).toBe('ok ok')
  expect(await outcome({ store: url, http: { caFile } })).toBe('ok ok')
  expect(await outcome({ store: url })).toBe('unavailable unavailable')
  expect(await outcome({ store: url, http: { ca, servername: 'other.test' } })).toBe(
    'unavailable unavailable',
  )
  expect(await outcome({ store: `http://${address}` })).toMatch(/ unavailable$/)
})

test('the http store gives a client certificate to a proxy that asks for one', async () => {
  const { ca, server, client } = makeCertificates()
  const proxy = tls.createServer({ ...server, ca, requestCert: true }, (near) => {
    const far = net.connect(service.port, '127.0.0.1')
    pipeline(near, far, near, () => {})
  })
  const port = await freePort()
  proxy.listen(port, '127.0.0.1').unref()
  const store = `https://${FULL}@127.0.0.1:${port}`
  expect(await outcome({ store, http: { ca, cert: client.cert, key: client.key } })).toBe('ok ok')
  expect(await outcome({ store, http: { ca } })).toBe('denied denied')
  proxy.close()
})
