const { gunzipSync } = require('node:zlib')
const { connect } = require('seneca-registry')
const { startService } = require('../../support/service')
const { ask, refusal } = require('./ask')

let service, registry
beforeAll(async () => {
  service = await startService(['--max-age', '1m'])
  registry = await connect({ store: service.url, timeout: '20s' })
})
afterEach(() => registry.clear({ all: true }))
afterAll(() => registry.close())

const on = (method, key, headers, body) =>
  ask(service, `${method} /v1/keys/${key}`, { headers, body })
const get = (key, headers) => on('GET', key, headers)
const put = (key, body, headers) => on('PUT', key, headers, body)
const JSON_TYPE = 'application/json'

const records = Array.from({ length: 4000 }, (_, id) => ({ id, name: `n${id}`, tags: ['a'] }))
const spaced = JSON.stringify(records).replace(/[,:]/g, '$& ')

describe('a PUT keeps its bytes and type, and is natural through other doors', () => {
  test.each([
    ['text/plain; charset=utf-8', 'héllo\r\n', 'héllo\r\n', 'text'],
    ['text/csv', '\ufeffa,b', '\ufeffa,b', 'text'],
    ['image/svg+xml', '<svg/>', '<svg/>', 'text'],
    ['text/plain', '', '', 'text'],
    ['text/plain; charset=latin1', Buffer.from([0xe9]), '6Q==', 'base64'],
    ['image/png', Buffer.from([0x89, 0x50, 0, 0xff]), 'iVAA/w==', 'base64'],
    ['application/octet-stream', '', '', 'base64'],
    [JSON_TYPE, '{"a":[1,null]}', { a: [1, null] }, 'json'],
    [JSON_TYPE, '"text"', 'text', 'json'],
    [JSON_TYPE, 'null', null, 'json'],
    [JSON_TYPE, '\ufeff{ "b": 1.10,\r\n\t"2": "\\u00e9 " }\n', { b: 1.1, 2: 'é ' }, 'json'],
    ['application/problem+json', JSON.stringify(records, null, 2), records, 'json'],
    [JSON_TYPE, spaced, records, 'json'],
    [JSON_TYPE, '{"id":12345678901234567890}', '{"id":12345678901234567890}', 'text'],
    [JSON_TYPE, '{"a":1,"a":2}', '{"a":1,"a":2}', 'text'],
    [JSON_TYPE, '1e999', '1e999', 'text'],
  ])('%s, case %#', async (type, body, value, form) => {
    const written = await put('k', body, { 'content-type': type })
    expect([written.status, written.headers['registry-form']]).toEqual([204, form])
    expect(await registry.get('k')).toEqual(value)
    const { bytes, headers } = await get('k')
    expect(bytes.toString('latin1')).toBe(Buffer.from(body).toString('latin1'))
    expect(headers).toMatchObject({ 'content-type': type, etag: written.headers.etag })
  })
})

test('the stored form is the documented one', async () => {
  await put('plain', 'a=b', { 'content-type': 'application/x-www-form-urlencoded' })
  await put('json', '[1]', { 'content-type': JSON_TYPE })
  await put('png', Buffer.from([255]), { 'content-type': 'image/png', 'content-language': 'de' })
  const { entries } = await registry.entries()
  expect(entries.map(({ value, meta }) => [value, meta])).toEqual([
    [[1], undefined],
    ['a=b', undefined],
    ['/w==', { http: { type: 'image/png', language: 'de', form: 'base64' } }],
  ])
  // As this release writes it, so that every later one reads it.
  await registry.set('laid', { a: 1.1 }, { meta: { http: { layout: 'Y1BgYFAw1DM0YFBg4AIA' } } })
  expect((await get('laid')).text).toBe('{ "a": 1.10 }\n')
})

test('meta that no longer fits its value, or that no header can carry, does no harm', async () => {
  await put('n', ' 1.0\n', { 'content-type': JSON_TYPE })
  await registry.incr('n')
  expect((await get('n')).text).toBe('2')
  const http = { type: 'a\r\nx-more: 1', form: 'base64', layout: 7 }
  await registry.set('k', 'not base64', { meta: { http, 'a b': 'c', n: 1, bad: '\n', ok: 'é' } })
  const { text, headers } = await get('k')
  expect([text, headers['content-type']]).toEqual(['not base64', 'text/plain; charset=utf-8'])
  expect(Object.keys(headers).filter((name) => /meta|more/.test(name))).toEqual([
    'registry-meta-ok',
  ])
  await registry.set('k', '\ud800')
  expect((await get('k')).json).toBe('\ud800')
})

test('metadata headers and a TTL are kept', async () => {
  const owner = Buffer.from('Zoë').toString('latin1')
  const headers = { 'registry-meta-owner': owner, 'content-disposition': 'attachment' }
  await put('a?ttl=1h', 'x', headers)
  await put('b', 'x', { 'registry-ttl': '1h' })
  await put('c?idle=1h', 'x')
  expect((await registry.info('c')).idle).toBe(3_600_000)
  const { meta, expiresAt, version } = await registry.info('a')
  expect(meta.owner).toBe('Zoë')
  expect((await registry.info('b')).expiresAt).toBeGreaterThan(Date.now() + 3_000_000)
  const head = await on('HEAD', 'a')
  expect(head.headers).toMatchObject({
    ...headers,
    'content-length': '1',
    'registry-expires-at': String(expiresAt),
    'registry-version': String(version),
  })
  expect(head.text).toBe('')
})

test('keys are exact', async () => {
  const key = 'a b/?#%*+é/__proto__'
  await put(key.split('/').map(encodeURIComponent).join('/'), 'x')
  expect(await registry.get(key)).toBe('x')
  expect((await get(encodeURIComponent(key))).text).toBe('x')
})

test.each([
  ['GET', 'missing', {}, undefined, '404 not_found'],
  ['GET', '', {}, undefined, '400 invalid_key'],
  ['PUT', 'a/../b', {}, 'x', '400 invalid_key'],
  ['PUT', 'a%00', {}, 'x', '400 invalid_key'],
  ['PUT', '100%', {}, 'x', '400 invalid_argument'],
  ['PUT', 'a?tll=5s', {}, 'x', '400 invalid_argument'],
  ['PUT', 'a?ttl=', {}, 'x', '400 invalid_argument'],
  ['PUT', 'a', { 'content-type': JSON_TYPE }, '{"a":', '400 invalid_value'],
  ['PUT', 'a', { 'content-type': JSON_TYPE }, '['.repeat(1e5) + ']'.repeat(1e5), '413 too_large'],
  ['PUT', 'a', { 'content-encoding': 'gzip' }, 'x', '415 invalid_argument'],
  ['PUT', 'a', { 'content-range': 'bytes 0-0/9' }, 'x', '400 invalid_argument'],
  ['PUT', 'a', { 'registry-meta-http': 'x' }, 'x', '400 invalid_argument'],
  ['PUT', 'a', { 'registry-meta-a': 'x'.repeat(9000) }, 'x', '413 too_large'],
  ['PUT', 'a', { 'if-match': '17' }, 'x', '400 invalid_argument'],
  ['PUT', 'a', { 'if-match': '*' }, 'x', '412 precondition_failed'],
  ['PUT', 'a', {}, 'x'.repeat(600_000), '413 too_large'],
  ['POST', 'a', {}, 'x', '405 invalid_argument'],
])(
  '%s %s is refused, and nothing is written: case %#',
  async (method, key, headers, body, expected) => {
    expect(await refusal(on(method, key, headers, body))).toBe(expected)
    expect(await registry.count()).toBe(0)
  },
)

test('ETags guard reads, writes and removals', async () => {
  const created = await put('k', 'one', { 'if-none-match': '*' })
  const { etag } = created.headers
  expect(created.status).toBe(201)
  expect((await put('k', 'again', { 'if-none-match': '*' })).status).toBe(412)
  expect((await get('k', { 'if-none-match': `"other", W/${etag}` })).status).toBe(304)
  expect((await put('k', 'two', { 'if-match': `W/${etag}` })).status).toBe(412)

  const rivals = await Promise.all(
    [...'abcdefgh'].map((text) => put('k', text, { 'if-match': etag })),
  )
  expect(rivals.map(({ status }) => status).sort()).toEqual([204, ...Array(7).fill(412)])
  expect((await get('k', { 'if-none-match': etag })).status).toBe(200)
  expect((await on('DELETE', 'k', { 'if-match': etag })).status).toBe(412)
  const winner = rivals.find(({ status }) => status === 204).headers.etag
  expect((await on('DELETE', 'k', { 'if-match': winner })).status).toBe(204)
  expect(await registry.has('k')).toBe(false)
})

test('DELETE takes the children only with recurse', async () => {
  await registry.setMany(['app', 'app/a', 'apple'].map((key) => ({ key, value: 1 })))
  await on('DELETE', 'app?recurse=false')
  expect(await registry.list('', { recurse: true })).toEqual(['app', 'apple', 'app/a'])
  await on('DELETE', 'app?recurse')
  expect(await registry.list()).toEqual(['apple'])
})

test.each([
  [{ range: 'bytes=2-4' }, 206, '234', 'bytes 2-4/10'],
  [{ range: 'bytes=7-' }, 206, '789', 'bytes 7-9/10'],
  [{ range: 'bytes=-2' }, 206, '89', 'bytes 8-9/10'],
  [{ range: 'bytes=8-99' }, 206, '89', 'bytes 8-9/10'],
  [{ range: 'bytes=0-1,4-5' }, 200, '0123456789', undefined],
  [{ range: 'bytes=2-4', 'if-range': '"old"' }, 200, '0123456789', undefined],
  [{ range: 'bytes=10-' }, 416, expect.stringContaining('10 bytes'), 'bytes */10'],
])('the range %j', async (asked, ...expected) => {
  await put('k', '0123456789')
  const { status, text, headers } = await get('k', asked)
  expect([status, text, headers['content-range']]).toEqual(expected)
})

test('gzip has an ETag of its own, which still guards a write', async () => {
  const body = 'registry '.repeat(1000)
  const { etag } = (await put('k', body)).headers
  const { bytes, headers } = await get('k', { 'accept-encoding': 'br, gzip' })
  expect(gunzipSync(bytes).toString()).toBe(body)
  expect(headers).toMatchObject({ 'content-encoding': 'gzip', vary: 'Accept-Encoding' })
  expect(headers.etag).not.toBe(etag)
  expect((await get('k', { 'accept-encoding': 'gzip;q=0, *' })).text).toBe(body)
  expect((await put('k', 'new', { 'if-match': headers.etag })).status).toBe(204)
})

test('Cache-Control never outlives the key', async () => {
  const policyFor = async (ttl) => {
    await registry.set('k', 1, { ttl })
    return (await get('k')).headers['cache-control']
  }
  expect(await policyFor(0)).toBe('s-maxage=60, max-age=0, must-revalidate')
  expect(Number(/s-maxage=(\d+)/.exec(await policyFor('30s'))[1])).toBeLessThan(30)
  expect(await policyFor(1990)).toMatch(/^no-(cache|store)$/)
})

test('only a GET spends a budget of reads, and it is never cached', async () => {
  await registry.set('k', 'once', { reads: 1 })
  await on('HEAD', 'k')
  await put('k', 'other', { 'if-none-match': '*' })
  const { text, headers } = await get('k')
  expect([text, headers['cache-control'], (await get('k')).status]).toEqual([
    'once',
    'no-store',
    404,
  ])
})

test('stored HTML is sandboxed', async () => {
  await put('page', '<script>1</script>', { 'content-type': 'text/html' })
  expect((await get('page')).headers).toMatchObject({
    'x-content-type-options': 'nosniff',
    'content-security-policy': expect.stringMatching(/^sandbox;/),
  })
})
