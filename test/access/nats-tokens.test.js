const fs = require('node:fs')
const nats = require('nats')
const { connect } = require('seneca-registry')
const natsTransport = require('seneca-registry/nats')
const { newUser } = require('../services/cli/run')
const { tempFolder, until } = require('../support/processes')
const { ready, SENECAS } = require('../support/seneca')
const { describeWith, startNats } = require('../support/servers')
const { fileWith, launchServe, startService } = require('../support/service')
const { closeAfterEach, code } = require('../support/trees')

const keep = closeAfterEach()
const BILLING = { token: 'b-secret', read: ['config/billing'], write: ['data/billing'] }

describeWith('nats-server')('a service with tokens, on NATS', () => {
  let bus
  let services = 0
  beforeAll(async () => (bus = await startNats()))

  async function serve(...more) {
    const subject = `tree${++services}`
    const [url, audit] = [`${bus.url}/${subject}`, `${tempFolder()}/audit`]
    const tokens = fileWith({ billing: BILLING })
    const flags = ['--token', 'full', '--read-token', 'reader', '--tokens', tokens]
    await startService(['--nats', url, '--audit', audit, ...flags, ...more])
    return {
      url,
      subject,
      grant: (entries) => fs.writeFileSync(tokens, JSON.stringify(entries)),
      as: async (serviceToken) => keep(await connect({ store: url, nats: { serviceToken } })),
      audited: () => fs.readFileSync(audit, 'utf8').trim().split('\n').map(JSON.parse),
    }
  }

  test.each([
    [undefined, /needs a token.*nats\.serviceToken/],
    ['wrong', /does not know this token/],
  ])('refuses every kind of call with the token %s', async (token, message) => {
    const { as, audited } = await serve()
    const [admin, stranger] = [await as('full'), await as(token)]
    await admin.set('a', 1)
    const large = Array.from({ length: 9 }, (_, i) => ({
      key: `k${i}`,
      value: 'x'.repeat(300_000),
    }))
    const outcomes = await Promise.allSettled([
      stranger.get('a'),
      stranger.get('b'),
      stranger.setMany(large),
      stranger.watch('', () => {}),
      stranger.clear({ all: true }),
    ])
    expect(outcomes.map(({ reason }) => reason)).toEqual(
      outcomes.map(() => code('denied', message)),
    )
    await admin.setMany(large)
    expect(await admin.count()).toBe(10)
    expect(audited()).toContainEqual(
      expect.objectContaining({ door: 'nats', token: null, command: 'clear', outcome: 'denied' }),
    )
  })

  test('gives each token its rights, and names it in the audit', async () => {
    const { as, audited } = await serve()
    const [admin, billing, reader] = await Promise.all(['full', 'b-secret', 'reader'].map(as))
    await admin.setMany(['config/billing/a', 'config/shop/a'].map((key) => ({ key, value: 1 })))
    await billing.set('data/billing/a', 1)
    expect(await billing.list('config')).toEqual(['billing'])
    await expect(billing.get('config/shop/a')).rejects.toEqual(code('denied', /may not read/))
    await expect(reader.set('a', 1)).rejects.toEqual(code('denied', /only read/))
    expect(
      audited().map(({ token, command, outcome }) => `${token} ${command} ${outcome}`),
    ).toEqual([
      '--token setMany ok',
      'billing set ok',
      'billing get denied',
      '--read-token set denied',
    ])
  })

  test('ends the watches of a token whose rights change', async () => {
    const { as, grant } = await serve()
    const [admin, billing] = [await as('full'), await as('b-secret')]
    const seen = []
    const watch = await billing.watch('config', ({ type, key }) => seen.push(`${type} ${key}`))
    await admin.setMany(['config/shop/a', 'config/billing/a'].map((key) => ({ key, value: 1 })))
    await until(() => expect(seen).toEqual(['set config/billing/a']))
    grant({ billing: { ...BILLING, read: ['config/shop'] } })
    await until(() =>
      expect(seen.slice(1).sort()).toEqual(['remove config/billing/a', 'set config/shop/a']),
    )
    grant({})
    await until(() => expect(billing.has('config/shop/a')).rejects.toEqual(code('denied')))
    await until(() => watch.stale)
    await admin.set('config/shop/b', 1)
    await admin.get('config/shop/b')
    expect(seen).toHaveLength(3)
  })

  test('a token from a function rotates with no failed call', async () => {
    const { as, grant } = await serve()
    let token = 'b-secret'
    const billing = await as(async () => token)
    await billing.set('data/billing/a', 1)
    grant({ billing: { ...BILLING, token: 'next' } })
    const probe = await as('next')
    await until(
      async () => (
        await billing.has('data/billing/a').catch(() => {}),
        probe.has('data/billing/a')
      ),
    )
    token = 'next'
    expect(await billing.incr('data/billing/a')).toBe(2)
  })

  test('takes the header from a plain client, and shows no key in its statistics', async () => {
    const { subject } = await serve()
    const connection = keep(await nats.connect({ servers: bus.address }))
    const ask = async (name, body, token) => {
      const headers = nats.headers()
      if (token) headers.set('Authorization', `Bearer ${token}`)
      return (
        await connection.request(name, JSON.stringify(body), { headers, timeout: 20_000 })
      ).json()
    }
    expect(await ask(`${subject}.set`, { key: 'a', value: 1 }, 'full')).toEqual({})
    expect((await ask(`${subject}.get`, { key: 'a' })).error.code).toBe('denied')
    expect((await ask(`${subject}.get`, { key: 'a', $probe: true }, 'b-secret')).error.code).toBe(
      'denied',
    )
    const replies = await connection.requestMany('$SRV.STATS', '', { maxWait: 1000 })
    const stats = []
    for await (const reply of replies) stats.push(...reply.json().endpoints)
    expect(stats.find((each) => each.subject === `${subject}.*`).last_error).toBe('denied')
  })

  test("a Seneca client sends it with the registry's messages alone", async () => {
    const { url } = await serve()
    const connection = keep(await nats.connect({ servers: bus.address }))
    connection.subscribe('shop.*', {
      callback: (_, message) =>
        message.respond(JSON.stringify({ got: message.headers.get('Authorization') })),
    })
    await connection.flush()
    const seneca = keep(
      SENECAS['Seneca 3']().use(natsTransport, { url, nats: { serviceToken: 'full' } }),
    )
    await ready(seneca.client({ type: 'nats', pin: ['role:registry', 'role:shop'] }))
    expect(await seneca.post('role:registry,cmd:incr,key:n')).toEqual({ value: 1 })
    expect(await seneca.post('role:shop,cmd:get')).toEqual({ got: '' })
    const listen = { role: 'transport', hook: 'listen', type: 'nats', nats: { serviceToken: 'x' } }
    await expect(seneca.post(listen)).rejects.toThrow(/is for clients/)
  })

  test('the command line gives --token to it', async () => {
    const { url } = await serve()
    const run = (env) => newUser().run(['set', 'a', '1', '--store', url], { env })
    expect((await run({})).err).toMatch(/needs a token/)
    expect((await run({ REGISTRY_TOKEN: 'full' })).err).toBe('')
  })

  test('asks for none with --nats-trusted', async () => {
    const { as } = await serve('--nats-trusted')
    expect(await (await as(undefined)).incr('n')).toBe(1)
    const alone = launchServe(['--store', 'memory:', '--port', '0', '--nats-trusted'])
    await alone.ended
    expect(alone.output).toMatch(/--nats-trusted needs --nats/)
  })
})
