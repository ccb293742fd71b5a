const net = require('node:net')
const fc = require('fast-check')
const { connect } = require('seneca-registry')
const { COMMAND_NAMES } = require('../../../dist/plugin/commands/table')
const { startService } = require('../../support/service')
const { ask, logOf } = require('./ask')

const seed = Number(process.env.SEED ?? 20_101)
const check = (numRuns, ...property) => fc.assert(fc.asyncProperty(...property), { seed, numRuns })

let service, registry
beforeAll(async () => {
  service = await startService()
  registry = await connect({ store: service.url, timeout: '20s' })
})
afterEach(() => expect(logOf(service).filter(({ level }) => level === 'error')).toEqual([]))
afterAll(() => registry.close())

/** Whatever the request, the answer is good or a clear refusal, and a refusal changes nothing. */
async function expectSound(send) {
  await registry.txn({
    ops: [
      { cmd: 'remove', key: 'a', recurse: true },
      { cmd: 'set', key: 'a', value: 1 },
    ],
  })
  const before = await registry.entries()
  const { status, text } = await send()
  if (status < 400) return
  expect(status).toBeLessThan(500)
  expect(JSON.parse(text).error).toEqual({
    code: expect.any(String),
    message: expect.stringMatching(/^[ -\uffff]+\.$/),
  })
  expect(await registry.entries()).toEqual(before)
}

/** Sends bytes, ends its side, and gives the first answer. */
function sendRaw(bytes) {
  return new Promise((resolve) => {
    let answer = ''
    const socket = net.connect(service.port, '127.0.0.1').on('error', () => {})
    socket.on('data', (chunk) => (answer += chunk)).end(bytes)
    socket.on('close', () =>
      resolve({
        status: Number(answer.slice(9, 12)),
        text: answer.split('\r\n\r\n')[1]?.split('\n')[0],
      }),
    )
  })
}

function rawRequest(line, type, body) {
  const head = `${line} HTTP/1.1\r\nHost: localhost\r\nContent-Type: ${type}\r\n`
  return Buffer.from(`${head}Content-Length: ${body.length}\r\n\r\n${body}`)
}

const PAIR = '[{"cmd":"set","key":"a/x","value":1},{"cmd":"set","key":"a/y","value":2}]'
const WHOLE = [
  rawRequest('PUT /v1/keys/a/x', 'text/plain', 'a whole value'),
  rawRequest('PUT /v1/keys/a/x', 'application/json', '{"a":[1,2,3]}'),
  rawRequest('POST /v1/commands/txn', 'application/json', `{"ops":${PAIR}}`),
  rawRequest('POST /v1/commands/setMany', 'application/json', `{"entries":${PAIR}}`),
  rawRequest('POST /act', 'application/json', `{"role":"registry","cmd":"txn","ops":${PAIR}}`),
]

test('a request that breaks off writes nothing', () =>
  check(150, fc.constantFrom(...WHOLE), fc.nat(), async (whole, missing) => {
    await registry.clear({ all: true })
    const { status } = await sendRaw(whole.subarray(0, -1 - (missing % (whole.length - 1))))
    expect([status, await registry.count()]).toEqual([400, 0])
  }))

test('a request with damaged bytes is served whole, or refused clearly', () => {
  const flips = fc.array(fc.tuple(fc.nat(), fc.nat(255)), { minLength: 1, maxLength: 3 })
  return check(400, fc.constantFrom(...WHOLE), flips, async (whole, changes) => {
    const bytes = Buffer.from(whole)
    for (const [at, byte] of changes) bytes[at % bytes.length] = byte
    await expectSound(() => sendRaw(bytes))
  })
})

const odd = fc.oneof(
  fc.jsonValue({ maxDepth: 2 }),
  fc.string({ unit: 'binary' }),
  fc.constantFrom('a', 'a/b', '..', '', 0, -1, 1e308, '1h', true, 'set', 'remove', { toString: 1 }),
)
const FIELDS =
  'key value ttl keepTtl meta recurse limit cursor match from to version by cmd priority reads'
const fields = fc.dictionary(fc.constantFrom(...FIELDS.split(' '), '__proto__', 'meta$'), odd, {
  maxKeys: 4,
})
const plausible = fields.map((given) => ({ cmd: 'set', key: 'a/b', value: 1, ...given }))

test('any arguments to any command are served, or refused clearly', () => {
  const list = fc.oneof(odd, fc.array(fc.oneof(plausible, plausible, odd), { maxLength: 3 }))
  const lists = fc.dictionary(fc.constantFrom('keys', 'entries', 'ops', 'checks'), list)
  return check(
    400,
    fc.constantFrom(...COMMAND_NAMES),
    plausible,
    lists,
    fc.boolean(),
    (cmd, given, more, act) => {
      const body = { ...given, ...more, role: 'registry', cmd, meta$: undefined }
      return expectSound(() =>
        ask(service, act ? 'POST /act' : `POST /v1/commands/${cmd}`, { body }),
      )
    },
  )
})

test('any headers and path on a key are served, or refused clearly', () => {
  const names =
    'if-match if-none-match range if-range content-type accept-encoding registry-ttl registry-meta-a origin'
  const texts = fc.oneof(
    fc.string(),
    fc.constantFrom('*', 'bytes=-0', 'bytes=9-1', 'W/"', '"1"', 'application/json', '\xff'),
  )
  const headers = fc.dictionary(fc.constantFrom(...names.split(' ')), texts, { maxKeys: 2 })
  const path = fc.oneof(fc.constant('a'), fc.stringMatching(/^[a/.%?=&+0-9EF]{0,10}$/))
  return check(
    400,
    fc.constantFrom('GET', 'PUT', 'DELETE'),
    path,
    headers,
    (method, key, given) => {
      const body = method === 'PUT' ? 'text' : undefined
      return expectSound(() => ask(service, `${method} /v1/keys/${key}`, { headers: given, body }))
    },
  )
})

test('whatever a PUT accepts, a GET gives back to the byte', () => {
  const space = fc.constantFrom('', '', ' ', '\r\n', '\t')
  const spaced = fc
    .tuple(fc.jsonValue({ stringUnit: 'binary' }), space, space)
    .map(([value, indent, end]) => [
      `${end}${JSON.stringify(value, null, indent)}${end}`,
      'application/json',
    ])
  const types = fc.constantFrom('text/plain', 'image/png', 'application/yaml')
  const other = fc.tuple(fc.oneof(fc.uint8Array(), fc.string({ unit: 'binary' })), types)
  return check(300, fc.oneof(spaced, other), async ([content, type]) => {
    const body = Buffer.from(content)
    const { status } = await ask(service, 'PUT /v1/keys/b', {
      body,
      headers: { 'content-type': type },
    })
    const { bytes, headers } = await ask(service, 'GET /v1/keys/b')
    expect([status, bytes.toString('hex'), headers['content-type']]).toEqual([
      204,
      body.toString('hex'),
      type,
    ])
    if (type === 'application/json')
      expect(JSON.stringify(await registry.get('b'))).toBe(JSON.stringify(JSON.parse(content)))
  })
})
