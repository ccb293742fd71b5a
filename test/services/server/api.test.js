const { once } = require('node:events')
const http = require('node:http')
const net = require('node:net')
const { COMMAND_NAMES } = require('../../../dist/plugin/commands/table')
const { until } = require('../../support/processes')
const { configured, startService } = require('../../support/service')
const { ask, metric, refusal } = require('./ask')

const SAMPLE_KEY = 'sample'

let service
beforeAll(
  async () =>
    (service = await startService([
      '--max-body',
      '1000000',
      '--max-streams',
      '2',
      ...configured({ history: { [SAMPLE_KEY]: 2 } }),
    ])),
)
afterEach(async () => {
  await run('clear', { all: true })
  await until(async () => expect(await metric(service, 'registry_watchers')).toBe(0))
})

const run = (cmd, body, headers) => ask(service, `POST /v1/commands/${cmd}`, { body, headers })

async function openStream(query) {
  const [response] = await once(
    http.get(`${service.url}/v1/watch?${query}`, { agent: false }),
    'response',
  )
  let text = ''
  response.setEncoding('utf8').on('data', (chunk) => (text += chunk))
  const events = () =>
    [...text.matchAll(/^(?:event: (\w+)\n)?data: (.*)\n\n/gm)].map(([, name, data]) => ({
      name,
      ...JSON.parse(data),
    }))
  return { response, events }
}

test('a command answers with its reply, or an error with its status', async () => {
  expect((await run('set', { key: 'a/b', value: null })).json).toEqual({})
  expect((await run('get', { key: 'a/b' })).json).toEqual({ value: null })
  expect((await run('list')).json).toEqual({ keys: ['a'] })
  expect(await refusal(run('incr', { key: 'a/b' }))).toBe('400 invalid_value')
  expect(await refusal(run('nothing'))).toBe('404 invalid_argument')
  expect(await refusal(run('clear?key=a', { all: true }))).toBe('400 invalid_argument')
  expect(await refusal(run('get', Buffer.from('{"key":"\xff"}', 'latin1')))).toBe(
    '400 invalid_argument',
  )
})

test('a number is stored as it was sent, or refused', async () => {
  const set = (number) => run('set', `{"key":"n","value":[${number}]}`)
  for (const number of [
    '12345678901234567890',
    '9007199254740993',
    '0.12345678901234567891',
    '1e-999',
  ])
    expect(await refusal(set(number))).toBe('400 invalid_value')
  expect((await run('count')).json).toEqual({ count: 0 })
  for (const json of [
    '9007199254740992',
    '0.30000000000000004',
    '1e+300',
    '"\\"12345678901234567890"',
  ]) {
    await set(json)
    expect((await run('get', { key: 'n' })).text).toBe(`{"value":[${json}]}\n`)
  }
})

test('a query that gives two expiries is refused', async () => {
  expect(await refusal(ask(service, 'PUT /v1/keys/a?ttl=0&ttl=1h'))).toBe('400 invalid_argument')
})

test('a batch runs in order, and one refused call fails no other', async () => {
  const { text } = await run('incr', [{ key: 'n' }, 7, { key: 'n' }])
  expect(
    text
      .trim()
      .split('\n')
      .map((line) => JSON.parse(line)),
  ).toEqual([
    { id: 0, reply: { value: 1 } },
    { id: 1, error: expect.objectContaining({ code: 'invalid_argument' }) },
    { id: 2, reply: { value: 2 } },
  ])
  for (const batch of [[], Array(10_001).fill({ key: 'n' })])
    expect(await refusal(run('incr', batch))).toBe('400 invalid_argument')
})

test('a body over the limit is refused, before it is sent where its length is known', async () => {
  const body = JSON.stringify({ key: 'a', value: 1, pad: 'x'.repeat(3_000_000) })
  const chunked = { 'transfer-encoding': 'chunked', connection: 'keep-alive' }
  expect(await refusal(run('set', body, chunked))).toBe('413 too_large')
  const headers = { expect: '100-continue', 'content-length': 10 ** 10 }
  const request = http.request(`${service.url}/act`, { method: 'POST', headers, agent: false })
  expect((await once(request, 'response'))[0].statusCode).toBe(413)
  request.destroy()
  expect(await refusal(run('count', {}, { pad: 'x'.repeat(40_000) }))).toBe('431 too_large')
  expect((await run('count')).json).toEqual({ count: 0 })
})

test('a stream tells what is there, that it is ready, and each change', async () => {
  await run('set', { key: 'a/1', value: 'two\n\nlines' })
  const { response, events } = await openStream('key=a&key=..&initial=true')
  const bare = await openStream('values=false')
  await run('set', { key: 'apple', value: 1 })
  await run('expire', { key: 'a/1', ttl: 1 })
  await until(() =>
    expect(events().at(-1)).toEqual({ watch: 0, type: 'remove', key: 'a/1', reason: 'expired' }),
  )
  expect(events().slice(0, 3)).toEqual([
    { watch: 0, type: 'set', key: 'a/1', value: 'two\n\nlines', version: expect.any(Number) },
    { name: 'ready', watch: 0 },
    { name: 'failed', watch: 1, error: expect.objectContaining({ code: 'invalid_key' }) },
  ])
  await until(() =>
    expect(bare.events()[1]).toEqual({
      watch: 0,
      type: 'set',
      key: 'apple',
      version: expect.any(Number),
    }),
  )

  expect(await refusal(ask(service, 'GET /v1/watch'))).toBe('503 unavailable')
  for (const each of [response, bare.response]) each.destroy()
  await until(async () =>
    expect(await refusal(ask(service, 'GET /v1/watch?key=..'))).toBe('400 invalid_key'),
  )
  const body = { keys: Array(1001).fill('a') }
  expect(await refusal(ask(service, 'POST /v1/watch', { body }))).toBe('413 too_large')
})

test('a stream that is not read gets merged changes, and the last state', async () => {
  const { response, events } = await openStream('key=n')
  response.pause()
  const value = 'x'.repeat(400_000)
  // More than the sockets' buffers hold.
  for (let i = 0; i < 40; i++) await run('set', { key: 'n/pad', value: value + i })
  await run('incr', Array(10_000).fill({ key: 'n' }))
  await once(response.resume(), 'data')
  await until(() => expect(events().at(-1).value).toBe(10_000))
  expect(events().length).toBeLessThan(1200)
  response.destroy()
})

test('streams that were pipelined on a connection end with it', async () => {
  const socket = net.connect(service.port, '127.0.0.1')
  socket.write('GET /v1/watch HTTP/1.1\r\nHost: localhost\r\n\r\n'.repeat(2))
  await until(async () => expect(await metric(service, 'registry_http_streams')).toBe(2))
  socket.destroy()
  await until(async () => expect(await metric(service, 'registry_http_streams')).toBe(0))
})

test('a health check may be HTTP/1.0 with no Host', async () => {
  const socket = net.connect(service.port, '127.0.0.1')
  socket.write('GET /health HTTP/1.0\r\n\r\n')
  expect(String(await once(socket, 'data'))).toMatch(/^HTTP\/1.1 200/)
  socket.destroy()
})

test('connections beyond the limit are dropped, and counted', async () => {
  const small = await startService(['--max-connections', '2'])
  const held = [1, 2].map(() => net.connect(small.port, '127.0.0.1'))
  await Promise.all(held.map((socket) => once(socket, 'connect')))
  await expect(ask(small, 'GET /health')).rejects.toMatchObject({ code: 'ECONNRESET' })
  for (const socket of held) socket.destroy()
  await until(async () => (await metric(small, 'registry_http_dropped_connections_total')) >= 1)
})

test('metrics count calls and requests, under labels that callers cannot grow', async () => {
  await run('take', { key: 'a' })
  await run('take', { key: '..' })
  await run('invented')
  await run('set', { key: 'a', value: 1 })
  const { text } = await ask(service, 'GET /metrics')
  expect(text.split('\n')).toEqual(
    expect.arrayContaining([
      'registry_calls_total{door="http",cmd="take",code="ok"} 1',
      'registry_calls_total{door="http",cmd="take",code="invalid_key"} 1',
      'registry_call_duration_seconds_count{cmd="take"} 2',
      'registry_keys 1',
      'registry_up 1',
    ]),
  )
  expect(text).not.toContain('invented')
})

test('the OpenAPI document has every command, and tells the truth of what each requires', async () => {
  const { json: document, text } = await ask(service, 'GET /v1/openapi.json')
  for (const [, pointer] of text.matchAll(/"\$ref":"#\/(.*?)"/g))
    expect(document).toHaveProperty(pointer.split('/'))
  const sample = {
    key: SAMPLE_KEY,
    value: 1,
    version: 0,
    ttl: '1h',
    lease: 'a',
    keys: [],
    entries: [],
    ops: [],
    history: { keep: 1, keepRemoved: 1, rows: [] },
  }
  for (const cmd of COMMAND_NAMES) {
    const { requestBody, responses } = document.paths[`/v1/commands/${cmd}`].post
    const { required = [] } = requestBody.content['application/json'].schema
    const argsOf = (names) => ({
      ...(cmd === 'clear' && { all: true }),
      ...Object.fromEntries(names.map((name) => [name, sample[name]])),
    })
    for (const name of required)
      expect([
        cmd,
        name,
        (await run(cmd, argsOf(required.filter((each) => each !== name)))).status,
      ]).toEqual([cmd, name, 400])
    const { status, json } = await run(cmd, argsOf(required))
    const reply = responses[200].content['application/json'].schema
    expect([cmd, status]).toEqual([cmd, 200])
    expect(Object.keys(json)).toEqual(expect.arrayContaining(reply.required ?? []))
    expect(Object.keys(reply.properties ?? json)).toEqual(expect.arrayContaining(Object.keys(json)))
  }
})
