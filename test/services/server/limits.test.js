const { once } = require('node:events')
const fs = require('node:fs')
const http = require('node:http')
const net = require('node:net')
const path = require('node:path')
const { replyJson } = require('../../../dist/services/server/exchange')
const { tempFolder, until } = require('../../support/processes')
const { startService } = require('../../support/service')
const { ask, metric, refusal } = require('./ask')

const built = (file) => JSON.stringify(path.resolve(__dirname, '../../../dist', file))

/** `code` runs inside the service, as its `--config`. */
function serviceWith(code) {
  const file = path.join(tempFolder(), 'options.cjs')
  fs.writeFileSync(file, code)
  return startService(['--config', file])
}

/** A service on memory whose reads go through `read`, the source of a function. */
const serviceReading = (read, timeout = '1m') =>
  serviceWith(`
    const inner = new (require(${built('plugin/stores/memory')}).MemoryStore)()
    const store = { read: (keys) => (${read})(keys, () => inner.read(keys)) }
    for (const name of ['scan', 'commit', 'watch', 'close']) store[name] = inner[name].bind(inner)
    module.exports = { store, timeout: '${timeout}' }`)

/** All that the service says to these bytes, until it hangs up. */
async function answerTo(service, text) {
  const socket = net.connect(service.port, '127.0.0.1')
  socket.write(text)
  return Buffer.concat(await socket.toArray()).toString()
}

test.each([
  ['headersTimeout', 'PUT /v1/keys/a HTTP/1.1\r\nhost: localhost\r\n'],
  ['requestTimeout', 'PUT /v1/keys/a HTTP/1.1\r\nhost: localhost\r\ncontent-length: 9\r\n\r\nhalf'],
])('a request that outlasts the %s gets 408, and writes nothing', async (limit, text) => {
  const service = await serviceWith(`
    const { LIMITS } = require(${built('services/server/http-listener')})
    Object.assign(LIMITS, { headersTimeout: 1000, requestTimeout: 0, ${limit}: 1000 })
    exports.store = 'memory:'`)
  const [head, body] = (await answerTo(service, text)).split('\r\n\r\n')
  expect(head).toMatch(/^HTTP\/1.1 408 /)
  expect(JSON.parse(body).error.code).toBe('unavailable')
  expect(await refusal(ask(service, 'GET /v1/keys/a'))).toBe('404 not_found')
})

test('bodies beyond the room for all get 503, and the room comes back however they end', async () => {
  const size = 15 * 2 ** 20
  const service = await startService([], { NODE_OPTIONS: '--max-old-space-size=656' })
  const blanks = Buffer.alloc(size, ' ')
  // Four fit in that heap's 66 MiB for requests, and five do not.
  async function crowd() {
    const uploads = Array.from({ length: 5 }, () => {
      const options = { method: 'POST', agent: false, headers: { connection: 'keep-alive' } }
      const request = http.request(`${service.url}/v1/commands/count`, options)
      const answer = new Promise((resolve) => request.on('response', resolve).on('error', resolve))
      request.write(blanks)
      return { request, answer }
    })
    const first = await Promise.race(uploads.map(({ answer }) => answer))
    expect([first.statusCode, first.headers['retry-after']]).toEqual([503, '1'])
    return uploads
  }

  for (const { request } of await crowd()) request.destroy()
  await until(async () => (await metric(service, 'registry_http_connections')) === 1)
  const uploads = await crowd()
  for (const { request } of uploads) request.end('{}')
  const answers = await Promise.all(uploads.map(({ answer }) => answer))
  // Two may meet the limit in one turn.
  expect(answers.filter(({ statusCode }) => statusCode === 200).length).toBeGreaterThanOrEqual(3)
  for (const { request } of uploads) request.destroy()
  const again = () => ask(service, 'POST /v1/commands/count', { body: `${blanks}{}` })
  for (const { status } of await Promise.all([1, 2, 3, 4].map(again))) expect(status).toBe(200)
})

test('a batch asks a slow store for only some of its reads at a time', async () => {
  const service = await serviceReading(
    `(keys, read) => keys[0] === 'slow' ? new Promise(() => {}) : read()`,
  )
  const request = http.request(`${service.url}/v1/commands/get`, { method: 'POST', agent: false })
  request.on('error', () => {}).end(JSON.stringify(Array(1000).fill({ key: 'slow' })))
  await until(async () => (await metric(service, 'registry_pending_calls')) >= 256)
  expect(await metric(service, 'registry_pending_calls')).toBe(256)
  request.destroy()
})

test('with the store silent, the reads of a batch do not wait their deadlines out in turn', async () => {
  const service = await serviceReading('() => new Promise(() => {})', '2500ms')
  const { text } = await ask(service, 'POST /v1/commands/get', {
    body: Array(10_000).fill({ key: 'a' }),
  })
  expect(text.match(/"code":"unavailable"/g)).toHaveLength(10_000)
})

test('a batch that keeps the processor busy lets other requests in, and ends with its caller', async () => {
  const service = await serviceReading(`(keys, read) => {
    if (keys[0] === 'slow') Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 50)
    return read()
  }`)
  const request = http.request(`${service.url}/v1/commands/get`, { method: 'POST', agent: false })
  request.on('error', () => {}).end(JSON.stringify(Array(10_000).fill({ key: 'slow' })))
  const [response] = await once(request, 'response')
  expect((await ask(service, 'GET /health')).status).toBe(200)
  response.destroy()
  await until(async () => /commands.*status="200"/.test((await ask(service, 'GET /metrics')).text))
})

test('a reply that no string can hold is too large, and not a failure of the service', () => {
  expect(() => replyJson({ toJSON: () => 'x'.repeat(2 ** 30) })).toThrow(
    expect.objectContaining({ code: 'too_large' }),
  )
})
