const { connect } = require('seneca-registry')
const { makeCertificates } = require('../../support/certificates')
const { freePort } = require('../../support/processes')
const { startRedis } = require('../../support/redis')
const { describeWith } = require('../../support/servers')
const { documentedRules, failure, keysOf, observe, open } = require('./clients')

const SECRET = 's3cret/p@ss'

describe('Redis options', () => {
  test.each([
    ['redis://127.0.0.1/app', {}, /database number/],
    [`redis://:${SECRET}@127.0.0.1`, {}, /host:port/],
    ['redis://127.0.0.1:0', {}, /port from 1/],
    ['redis://127.0.0.1?tre=a', {}, /Unknown option "store.tre"/],
    ['redis://127.0.0.1?tree=a}b', {}, /"store.tree" must be/],
    ['redis://127.0.0.1', { pasword: SECRET }, /Unknown option "redis.pasword"/],
    ['memory:', { password: 5 }, /"redis.password" must be text/],
    ['redis://127.0.0.1', { servers: ['a b'] }, /host:port/],
    ['redis://127.0.0.1', { sentinelPassword: SECRET }, /need redis.sentinel/],
    ['redis://127.0.0.1', { ca: '-----BEGIN' }, /rediss:/],
    ['rediss://127.0.0.1', { ca: '/etc/ca.pem' }, /not a file name/],
    ['rediss://127.0.0.1', { cert: '-----BEGIN' }, /together/],
    ['rediss://127.0.0.1', { cert: '-----BEGIN', key: `-----BEGIN${SECRET}` }, /and its key/],
  ])('%s with %j is refused at start', async (store, redis, message) => {
    const error = await failure(connect({ store, redis }))
    expect(error).toMatchObject({
      code: 'invalid_argument',
      message: expect.stringMatching(message),
    })
    expect(error.message).not.toContain('s3cret')
  })
})

describeWith('redis-server')('Redis passwords and ACLs', () => {
  let redis
  beforeAll(async () => (redis = await startRedis(`requirepass ${SECRET}`)))
  beforeEach(() => redis.send('FLUSHALL'))

  async function userWith(username, rules) {
    await redis.send('ACL', 'SETUSER', username, 'reset', 'on', '>pw', ...rules)
    return open(`redis://${username}:pw@${redis.address}/2`)
  }

  test('a password comes from the URL or the options', async () => {
    await (await open(`redis://:${encodeURIComponent(SECRET)}@${redis.address}`)).set('a', 1)
    const registry = await open(`redis://:old@${redis.address}`, { redis: { password: SECRET } })
    expect(await registry.get('a')).toBe(1)
  })

  test.each([{}, { password: 's3cret-not' }, { username: 'nobody', password: SECRET }])(
    '%j is denied, and no secret is shown',
    async (login) => {
      const registry = await open(redis.url, { redis: login })
      const calls = [registry.get('a'), registry.set('b', 1), registry.watch('c', () => {})]
      for (const error of await Promise.all(calls.map(failure))) {
        expect(error.code).toBe('denied')
        expect(error.stack).not.toContain('s3cret')
      }
    },
  )

  test('a server without HELLO is unsupported, and its echo of the password is dropped', async () => {
    const old = await startRedis('rename-command HELLO ""')
    const error = await failure((await open(old.url, { redis: { password: SECRET } })).get('a'))
    expect(error.code).toBe('unsupported')
    expect(error.message).not.toContain('s3cret')
  })

  test('the documented rules are enough for a writer and for a reader', async () => {
    await redis.send('ACL', 'LOG', 'RESET')
    const writer = await userWith('registry', documentedRules('registry'))
    const reader = await userWith('reader', documentedRules('reader'))
    const seen = await Promise.all([observe(reader, ''), observe(writer, '')])
    await writer.set('a/b', 1, { ttl: '1h' })
    await writer.incr('n')
    await writer.remove('a', { recurse: true })
    for (const each of seen) await each.reaches({ n: 1 })
    expect(await reader.list('')).toEqual(['n'])
    expect(await redis.send('ACL', 'LOG')).toEqual([])

    expect((await failure(reader.set('n', 2))).code).toBe('denied')
    const stranger = await open(`redis://registry:pw@${redis.address}?tree=other`)
    expect((await failure(stranger.get('n'))).code).toBe('denied')
  })

  test('with any one rule missing, a commit is denied whole or made whole', async () => {
    const rules = documentedRules('registry')
    const admin = await open(`${redis.url}/2`, { redis: { password: SECRET } })
    const ops = [
      { cmd: 'set', key: 'new', value: 1, ttl: '1h' },
      { cmd: 'remove', key: 'old', recurse: true },
    ]
    const outcomes = new Set()
    for (const missing of rules) {
      await redis.send('FLUSHALL')
      await admin.set('old/child', 1)
      const registry = await userWith(
        'partial',
        rules.filter((rule) => rule !== missing),
      )
      const outcome = await registry.call('txn', { ops }).then(
        () => 'done',
        (error) => error.code,
      )
      outcomes.add(outcome)
      const found = [await admin.list(''), await admin.has('new'), await admin.has('old/child')]
      const wanted = outcome === 'done' ? [['new'], true, false] : [['old'], false, true]
      expect({ missing, found }).toEqual({ missing, found: wanted })
    }
    expect([...outcomes].sort()).toEqual(['denied', 'done'])
  })
})

describeWith('redis-server')('Redis over TLS', () => {
  let redis, url, ca, own, foreign
  beforeAll(async () => {
    const made = makeCertificates(['DNS:redis.test'])
    const port = await freePort()
    redis = await startRedis(`tls-port ${port}
      tls-cert-file ${made.server.certFile}
      tls-key-file ${made.server.keyFile}
      tls-ca-cert-file ${made.caFile}`)
    url = `rediss://127.0.0.1:${port}`
    ca = made.ca
    own = { ca, servername: 'redis.test', cert: made.client.cert, key: made.client.key }
    foreign = makeCertificates()
  })

  test('reads, writes and watches with a client certificate', async () => {
    const registry = await open(url, { redis: { ...own, ca: new TextEncoder().encode(ca) } })
    const seen = await observe(registry, '')
    await registry.set('a', 1)
    await seen.reaches({ a: 1 })
    expect(await redis.send('HEXISTS', keysOf().entries, 'a')).toBe(1)
  })

  test('a missing or foreign client certificate is denied', async () => {
    for (const { cert, key } of [{}, foreign.client]) {
      const registry = await open(url, { redis: { ...own, cert, key } })
      for (let i = 0; i < 20; i++) {
        const error = await failure(registry.set('b', 1))
        expect(error).toMatchObject({
          code: 'denied',
          message: expect.stringMatching(/redis.cert/),
        })
      }
    }
  })

  test('a server that cannot be trusted is not used', async () => {
    for (const change of [{ ca: foreign.ca }, { ca: undefined }, { servername: undefined }]) {
      const error = await failure((await open(url, { redis: { ...own, ...change } })).set('b', 1))
      expect(error).toMatchObject({
        code: 'unavailable',
        message: expect.stringMatching(/redis.ca/),
      })
    }
  })

  test('redis:// on a TLS port names the remedy', async () => {
    const error = await failure((await open(url.replace('rediss', 'redis'))).set('b', 1))
    expect(error).toMatchObject({ code: 'unavailable', message: expect.stringMatching(/rediss:/) })
  })
})
