const { createHash } = require('node:crypto')
const fs = require('node:fs')
const { connect } = require('seneca-registry')
const { until } = require('../../support/processes')
const { describeWith, startConsul, startNats } = require('../../support/servers')
const { configured, fileWith, launchServe, startService } = require('../../support/service')
const { closeAfterEach, code } = require('../../support/trees')
const { ask, bearer, logOf, refusal } = require('./ask')

const keep = closeAfterEach()
const hashed = (token) => `sha256:${createHash('sha256').update(token).digest('hex')}`
const BILLING = { token: 'b-secret', read: ['config/billing'], write: ['services/billing'] }
const as = async (service, token, options) =>
  keep(await connect({ store: service.url, http: { token }, ...options }))
const DENIED = code('denied')

describe('a service with tokens', () => {
  let service, admin
  beforeAll(async () => {
    const tokens = fileWith({ billing: BILLING, ops: { token: hashed('o-secret'), write: ['/'] } })
    const config = configured({ namespace: 'in/side', history: { 'config/**': 5 } })
    service = await startService([
      '--tokens',
      tokens,
      '--token',
      'full',
      '--read-token',
      'reader',
      ...config,
    ])
    admin = await connect({ store: service.url, http: { token: 'o-secret' } })
    const keys = [
      'config',
      'config/billing/db',
      'config/billing2/db',
      'config/shop/db',
      'services/shop/1',
    ]
    await admin.setMany(keys.map((key) => ({ key, value: key })))
  })
  afterAll(() => admin.close())

  test('a right covers whole segments, and a list from above shows only those', async () => {
    const billing = await as(service, 'b-secret')
    expect(await billing.get('config/billing/db')).toBe('config/billing/db')
    for (const key of ['config', 'config/billing2/db', 'missing'])
      await expect(billing.get(key)).rejects.toEqual(DENIED)
    expect(await billing.list('', { recurse: true })).toEqual([
      'config',
      'config/billing',
      'config/billing/db',
    ])
    expect(await billing.call('list', { key: 'config', limit: 1 })).toEqual({ keys: ['billing'] })
    expect(await billing.count()).toBe(1)
    await expect(billing.list('config/shop')).rejects.toEqual(
      code('denied', /may not read "config\/shop"/),
    )
    await expect(billing.remove('services', { recurse: true })).rejects.toEqual(
      code('denied', /may not write "services"/),
    )
  })

  test('a txn may check what its token may read, and history says who wrote', async () => {
    const billing = await as(service, 'b-secret')
    const checks = [{ key: 'config/billing/none', version: 0 }]
    expect(await billing.txn({ checks, ops: [{ cmd: 'remove', key: 'services/billing/x' }] })).toBe(
      true,
    )
    expect(await billing.history('config/billing/db')).toMatchObject([{ by: 'ops' }])
    expect((await billing.rollback('config/billing/db', { dryRun: true })).removed).toBe(1)
    await expect(billing.rollback('config/billing/db')).rejects.toEqual(DENIED)
  })

  test.each([
    'GET /v1/keys/config/shop/db',
    'PUT /v1/keys/config/billing/db',
    'DELETE /v1/keys/services?recurse',
    'GET /v1/watch?key=config/shop',
    'GET /v1/sd/prometheus?service=shop',
    'PUT /v1/drained/shop/1',
    'GET /metrics',
  ])('%s is denied', async (line) => {
    expect(await refusal(ask(service, line, { headers: bearer('b-secret') }))).toBe('403 denied')
  })

  test('each token learns its own rights, and a hash is no token', async () => {
    const access = async (token) =>
      (await ask(service, 'GET /v1/access', { headers: bearer(token) })).json
    expect(await access('b-secret')).toEqual({
      write: true,
      name: 'billing',
      rights: { read: ['config/billing', 'services/billing'], write: ['services/billing'] },
    })
    expect([await access('full'), await access('reader')]).toEqual([
      { write: true },
      { write: false },
    ])
    expect((await access(hashed('o-secret'))).error.code).toBe('denied')
    const { headers } = await ask(service, 'GET /v1/keys/config/billing/db', {
      headers: bearer('b-secret'),
    })
    expect(headers).toMatchObject({
      vary: 'Accept-Encoding, Authorization',
      'cache-control': 'private, no-cache',
    })
  })

  test('a watch from above sees only its own', async () => {
    const seen = []
    await (await as(service, 'b-secret')).watch('', ({ key }) => seen.push(key), { initial: true })
    for (const key of ['config/billing2/x', 'config/billing/x'])
      await admin.set(key, 1, { ttl: '1m' })
    await until(() => expect(seen).toEqual(['config/billing/db', 'config/billing/x']))
    await admin.removeMany(['config/billing2/x', 'config/billing/x'])
  })
})

test('the file is followed: a broken one keeps the rights, and a revoked token loses its watches', async () => {
  const yaml = (read) =>
    `billing:\n  token: b-secret\n  read:\n    - ${read}\nother: { token: 007, read: [a] }\n`
  const file = fileWith(yaml('a'), 'tokens.yaml')
  const service = await startService(['--tokens', file])
  const status = async (key, token = 'b-secret') =>
    (await ask(service, `GET /v1/keys/${key}`, { headers: bearer(token) })).status
  const watch = (token, key) =>
    fetch(`${service.url}/v1/watch?key=${key}`, { headers: bearer(token) })
  const [narrowed, untouched] = await Promise.all([watch('b-secret', 'a'), watch('007', 'a')])

  fs.writeFileSync(file, 'billing: { token: "b-secret\n')
  await until(() =>
    expect(logOf(service).at(-1)).toMatchObject({
      event: 'tokens_unusable',
      message: expect.stringMatching(/line \d/),
    }),
  )
  expect([await status('a'), await status('b')]).toEqual([404, 403])

  fs.writeFileSync(file, yaml('b'))
  expect(await narrowed.text()).toMatch(/event: failed\ndata: .*"denied"/)
  expect([await status('a'), await status('b')]).toEqual([403, 404])
  expect((await ask(service, 'GET /metrics', { headers: bearer('007') })).status).toBe(403)

  fs.writeFileSync(file, '# nobody\n')
  expect((await untouched.text()).match(/event: failed/g)).toHaveLength(1)
  expect([await status('b'), await status('b', '')]).toEqual([401, 401])
  expect(service.process.output).not.toContain('b-secret')
})

test('a broken file fails the start, and shows no token', async () => {
  const child = launchServe([
    '--store',
    'memory:',
    '--port',
    '0',
    '--tokens',
    fileWith('{ "a": { "token": s3cret } }'),
  ])
  expect((await child.ended)[0]).toBe(2)
  expect(child.output).toMatch(/^seneca-registry: --tokens \S+, line 1: It is not valid JSON/)
  expect(child.output).not.toContain('s3cret')
})

describe('the file', () => {
  const { digestOf, parseTokens } = require('../../../dist/services/server/rights/tokens-file')
  test.each([
    ['', /must be an object/],
    ['s3cret: { read: [a] }', /needs a name and a token/],
    ['a: { token: s3cret, reads: [a] }', /unknown field/],
    ['a: { token: s3cret, read: a }', /must be a list/],
    ['a: { token: s3cret, read: [a/**] }', /no glob/],
    ['a: { token: s3cret, read: [a/../b] }', /"\.\." segment/],
    ['a:\n  token: s3cret\n  write:\n    -\n', /For the whole tree/],
    ['a: { token: "" }', /1 to 4096/],
    ['a: { token: "sha256:s3cret" }', /64 hex digits/],
    [`a: { token: "${hashed('')}" }`, /not empty/],
    [
      `a: { token: s3cret }\nb: { token: "${hashed('s3cret')}" }`,
      /line 2: "b" has a token that is already in use/,
    ],
    ['a: { token: of-a-flag }', /already in use/],
    ['"--token": { token: s3cret }', /A name has/],
  ])('%j is refused', async (text, message) => {
    const error = await parseTokens('t.yaml', text, [digestOf('of-a-flag')]).catch(
      (thrown) => thrown,
    )
    expect(error).toEqual(code('invalid_argument', message))
    expect(error.message).not.toContain('s3cret')
  })
})

describeWith('consul', 'nats-server')('on Consul, with a NATS that is trusted', () => {
  test('a narrow token registers on a lease, and the start says that NATS is not covered', async () => {
    const [consul, nats] = await Promise.all([startConsul(), startNats()])
    const service = await startService([
      '--store',
      consul.url,
      '--nats',
      nats.url,
      '--nats-trusted',
      '--tokens',
      fileWith({ billing: BILLING }),
    ])
    await until(() =>
      expect(service.process.output).toMatch(/nats +nats:.*\n +Callers there need no token/),
    )
    const [billing, anyone] = [await as(service, 'b-secret'), keep(await connect(nats.url))]
    const warn = jest.spyOn(console, 'warn')
    const registration = await billing.register('billing', { port: 1 }, { id: 'a', ttl: '5s' })
    expect((await (await consul.api('kv/services/billing/a')).json())[0].Session).toEqual(
      expect.any(String),
    )
    await anyone.set('services/shop/1', { port: 2 })
    expect(await billing.discover('billing')).toEqual([{ id: 'a', value: { port: 1 } }])
    expect(await billing.list('services')).toEqual(['billing'])
    await expect(billing.register('shop', {})).rejects.toEqual(DENIED)
    expect(
      (await ask(service, 'PUT /v1/drained/billing/a', { headers: bearer('b-secret') })).status,
    ).toBe(200)
    await registration.stop()
    expect(warn).not.toHaveBeenCalled()
  })
})
