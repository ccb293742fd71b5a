const { once } = require('node:events')
const fs = require('node:fs')
const http = require('node:http')
const path = require('node:path')
const { connect } = require('seneca-registry')
const { storeName } = require('../../../dist/services/server/store-name')
const { freePort, tempFolder, until } = require('../../support/processes')
const { describeWith, startConsul, startNats } = require('../../support/servers')
const { launchServe, startService } = require('../../support/service')
const { ask, logOf, refusal } = require('./ask')

async function failureOf(args, env) {
  const child = launchServe(['--store', 'memory:', '--port', '0', ...args], env)
  expect((await child.ended)[0]).toBe(2)
  return child.output
}

const healthIs = (service, status, report) =>
  until(async () => {
    const answer = await ask(service, 'GET /health')
    expect([answer.status, answer.json]).toEqual([status, report])
  })

test.each([
  [['--host', '0.0.0.0'], {}, /needs a token/],
  [[], { REGISTRY_TOKEN: '' }, /REGISTRY_TOKEN/],
  [['--read-token', 'r'], {}, /needs a --token/],
  [['--port', '70000'], {}, /--port must be/],
  [['--allow-host', 'https://a.test'], {}, /--allow-host takes a name/],
  [['--tls-cert', __filename, '--tls-key', __filename], {}, /PEM certificate/],
  [['--nats', '127.0.0.1:1'], {}, /--nats: The URL of a server must look like/],
  [['--nats', 'nats://127.0.0.1:1', '--store', 'nats://127.0.0.1:1'], {}, /call itself/],
])('serve %j %j refuses to start', async (args, env, message) => {
  expect(await failureOf(args, env)).toMatch(message)
})

test('a codec whose values are not JSON is refused', async () => {
  const file = path.join(tempFolder(), 'options.json')
  fs.writeFileSync(file, '{ "codec": { "format": "v8" } }')
  expect(await failureOf(['--config', file])).toMatch(/speaks JSON/)
})

test('a mounted store that is down makes /health 503', async () => {
  const file = path.join(tempFolder(), 'options.json')
  const mounts = { far: `http://127.0.0.1:${await freePort()}` }
  fs.writeFileSync(file, JSON.stringify({ store: 'memory:', mounts }))
  await healthIs(await startService(['--config', file]), 503, { ok: false, store: 'unavailable' })
})

test.each([
  ['redis://me:p@ss@a.test:1/0?password=x', 'redis://a.test:1/0'],
  ['own:me:secret@a.test#secret', 'own:a.test'],
  ['sqlite:///home/me@work/a?.db', 'sqlite:///home/me@work/a?.db'],
])('%s is shown as %s', (url, name) => expect(storeName(url)).toBe(name))

test('a port in use is named, and SIGTERM finishes a request and ends a stream', async () => {
  const service = await startService()
  expect(await failureOf(['--port', String(service.port)])).toMatch(/is in use/)

  const [stream] = await once(http.get(`${service.url}/v1/watch`, { agent: false }), 'response')
  const headers = { expect: '100-continue', 'content-length': 4, connection: 'keep-alive' }
  const upload = http.request(`${service.url}/v1/keys/a`, { method: 'PUT', headers, agent: false })
  await once(upload, 'continue')
  const ended = service.stop('SIGTERM')
  await once(stream.resume(), 'end')
  await expect(ask(service, 'GET /health')).rejects.toMatchObject({ code: 'ECONNREFUSED' })
  service.process.kill('SIGTERM')
  const [response] = await once(upload.end('late'), 'response')
  expect([response.statusCode, response.headers.connection]).toEqual([204, 'close'])
  expect(await ended).toEqual([0, null])
})

describeWith('consul', 'nats-server')('with Consul and NATS', () => {
  let consul, nats
  beforeAll(async () => ([consul, nats] = await Promise.all([startConsul(), startNats()])))

  test('both doors show one tree, and /health follows both servers', async () => {
    const url = `${nats.url}/acme`
    const service = await startService(['--store', consul.url], { REGISTRY_NATS: url })
    const overNats = await connect({ store: url, timeout: '20s' })
    const overHttp = await connect({ store: service.url, timeout: '20s' })
    const news = []
    await overHttp.watch('a', ({ value }) => news.push(value), {
      onStale: (stale) => news.push(stale),
    })
    await overNats.set('a', 'one')
    await until(() => expect(news).toEqual(['one']))
    await healthIs(service, 200, { ok: true, store: 'ok', nats: 'ok' })

    await nats.stop()
    await healthIs(service, 503, { ok: false, store: 'ok', nats: 'unavailable' })
    await nats.start()
    await consul.stop()
    await healthIs(service, 503, { ok: false, store: 'unavailable', nats: 'ok' })
    expect(await refusal(ask(service, 'GET /v1/keys/a'))).toBe('503 unavailable')
    await until(() => expect(news).toEqual(['one', true]))
    await consul.start()
    await healthIs(service, 200, { ok: true, store: 'ok', nats: 'ok' })
    await until(() => expect(news).toEqual(['one', true, false]))

    expect(logOf(service).map(({ event }) => event)).toEqual(
      expect.arrayContaining(['store_down', 'store_up']),
    )
    expect((await ask(service, 'GET /metrics')).text).toContain(
      'registry_calls_total{door="nats",cmd="set",code="ok"} 1\n',
    )
    await Promise.all([overNats.close(), overHttp.close(), service.stop()])
  })

  test('SIGTERM finishes the calls that wait on the store, through both doors', async () => {
    const service = await startService(['--store', consul.url, '--nats', nats.url])
    const clients = await Promise.all(
      [service.url, nats.url].map((store) => connect({ store, timeout: '20s' })),
    )
    // So that the first health check is not among the pending calls.
    await healthIs(service, 200, { ok: true, store: 'ok', nats: 'ok' })
    consul.pause()
    const writes = Promise.all(clients.map((client, i) => client.set(`late/${i}`, 'x')))
    await until(async () => (await ask(service, 'POST /v1/commands/stats')).json.pending >= 2)
    const ended = service.stop('SIGTERM')
    await until(() => logOf(service).some(({ event }) => event === 'stopping'))
    consul.resume()
    await writes
    expect(await ended).toEqual([0, null])
    expect(await (await consul.api('kv/late/?keys')).json()).toEqual(['late/0', 'late/1'])
    await Promise.all(clients.map((client) => client.close()))
  })

  test('a second service in memory on a subject refuses to start', async () => {
    const first = await startService(['--nats', nats.url])
    expect(await failureOf(['--nats', nats.url])).toMatch(/would split/)
    await first.stop()
  })

  test('the sweep deletes what a dead writer left to expire', async () => {
    const writer = await connect({ store: consul.url, timeout: '20s' })
    await writer.set('orphan', 1, { ttl: 1000 })
    await writer.close()
    await startService(['--store', consul.url, '--sweep', '200ms'])
    await until(async () => expect((await consul.api('kv/orphan')).status).toBe(404))
  })

  test('the sweep of a mount leaves the store above it alone', async () => {
    const writer = await connect({ store: `${consul.url}/mounted`, timeout: '20s' })
    await writer.setMany([
      { key: 'orphan', value: 1, ttl: 1000 },
      { key: 'kept', value: 1 },
    ])
    await writer.close()
    const file = path.join(tempFolder(), 'options.json')
    const mounts = { far: `${consul.url}/mounted` }
    fs.writeFileSync(file, JSON.stringify({ store: 'memory:', mounts }))
    const service = await startService([
      '--config',
      file,
      '--sweep',
      '200ms',
      '--log-level',
      'debug',
    ])
    await ask(service, 'PUT /v1/keys/near')
    await until(async () => expect((await consul.api('kv/mounted/orphan')).status).toBe(404))
    await until(() => expect(logOf(service).at(-1)).toMatchObject({ event: 'swept', count: 1 }))
  })
})
