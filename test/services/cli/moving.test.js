// Copies and backups: encrypted values, history, and what only a running process can own.
const { connect } = require('seneca-registry')
const { sleep, tempFolder } = require('../../support/processes')
const { startRedis } = require('../../support/redis')
const { describeWith, startConsul, startNats } = require('../../support/servers')
const { configured, fileWith, startService } = require('../../support/service')
const { closeAfterEach, code } = require('../../support/trees')
const { expectError, newUser } = require('./run')

const keep = closeAfterEach()
const open = async (options) => keep(await connect(options))
const file = () => `sqlite:${tempFolder()}/tree.db`
const config = (options, flag = '--config') => [flag, fileWith(options)]
const run = (...args) => newUser().run(args)
const ok = expect.objectContaining({ status: 0 })
const codec = { secret: 'the secret of the source', format: 'v8', compress: true }
const history = { '**': 200 }

describe('an encrypted value', () => {
  const SECRET = { at: new Date(0), text: 'x'.repeat(500) }
  async function twoNamespaces() {
    const store = file()
    const [live, staging] = await Promise.all(
      ['live', 'staging'].map((namespace) => open({ store, namespace, codec })),
    )
    await live.set('password', SECRET)
    await staging.set('password', 'S')
    return {
      store,
      staging,
      copy: ['copy', store, store, '--namespace', 'live', '--to-namespace', 'staging'],
    }
  }

  test('is not copied to where it would be unreadable', async () => {
    const { staging, copy } = await twoNamespaces()
    expectError(
      await run(...copy),
      /"live\/password" would be unreadable.*--config.*Nothing was written/,
    )
    expectError(
      await run(...copy, ...config({ codec: { secret: 'quite another secret' } })),
      /secret is wrong/,
    )
    expect((await run(...copy, '--skip-unreadable')).err).toMatch(/Copied 0 keys. Skipped 1 key/)
    expect(await staging.get('password')).toBe('S')
  })

  test('is encrypted again by copy and by import, given the secret', async () => {
    const { store, staging, copy } = await twoNamespaces()
    expect(await run(...copy, ...config({ codec: { secret: codec.secret } }))).toEqual(ok)
    expect(await staging.get('password')).toEqual(SECRET)

    const backup = fileWith(
      (await run('export', '--store', store, '--namespace', 'live')).out,
      'b.jsonl',
    )
    const restore = ['import', backup, '--store', store, '--namespace', 'staging', '--key', 'old']
    expectError(await run(...restore), /unreadable as "staging\/old\/password"/)
    expect(await run(...restore, ...config({ codec }))).toEqual(ok)
    expect(await staging.get('old/password')).toEqual(SECRET)
  })

  test('is not replaced by one under another secret, or by a plain one', async () => {
    const to = file()
    const registry = await open({ store: to, codec })
    await registry.set('password', 'good')
    for (const [options, cause] of [
      [{}, /not encrypted/],
      [{ codec: { secret: 'quite another secret' } }, /secret is wrong/],
    ]) {
      const from = file()
      await (await open({ store: from, ...options })).set('password', 'bad')
      expectError(await run('copy', from, to, ...config({ codec })), cause)
    }
    expect(await registry.get('password')).toBe('good')
  })

  test.each([
    ['another secret', { codec }],
    ['none', {}],
  ])("gets the destination's own secret, where the source has %s", async (_, options) => {
    const [from, to, own] = [file(), file(), { codec: { secret: 'the secret of the destination' } }]
    await (await open({ store: from, ...options })).set('password', 'P')
    expect(await run('copy', from, to, ...config(options), ...config(own, '--to-config'))).toEqual(
      ok,
    )
    expect(await (await open({ store: to, ...own })).get('password')).toBe('P')
  })
})

describeWith(
  'consul',
  'redis-server',
  'nats-server',
)('copy takes history along', () => {
  const KEYS = ['config/host', 'config/gone', 'config/long']
  async function fill(registry) {
    for (let i = 0; i < 120; i++) await registry.set('config/host', `db-${i}`, { meta: { i } })
    for (const letter of 'abc') await registry.set('config/long', letter.repeat(5000))
    await registry.set('config/gone', 1)
    await registry.remove('config/gone')
  }
  const pasts = (registry) => Promise.all(KEYS.map((key) => registry.history(key)))
  const serving = async (...flags) => startService([...configured({ history }), ...flags])
  const STORES = {
    SQLite: file,
    Consul: async () => (await startConsul()).url,
    Redis: async () => (await startRedis()).url,
    'a service': async () => (await serving()).url,
    async 'a service on NATS'() {
      const { url } = await startNats()
      return serving('--nats', url).then(() => url)
    },
  }

  test.each(Object.keys(STORES))('to %s and back, where rollback then works', async (name) => {
    const [from, to, back] = [file(), await STORES[name](), file()]
    const source = await open({ store: from, history })
    await fill(source)
    expect((await run('copy', from, to)).err).toMatch(
      /Copied 2 keys.\nCopied the history of 3 keys.\n$/,
    )
    const copied = await open(to)
    expect(await pasts(copied)).toEqual(await pasts(source))

    // A later copy brings what has happened since.
    await source.set('config/host', 'newest')
    await source.set('config/host', 'newer still')
    expect(await run('copy', from, to)).toEqual(ok)
    expect(await run('copy', to, back)).toEqual(ok)
    expect(await pasts(await open(back))).toEqual(await pasts(source))

    for (const key of KEYS) await copied.rollback(key)
    expect((await copied.getMany(KEYS)).map(({ value }) => value)).toEqual([
      'newest',
      1,
      'b'.repeat(5000),
    ])
  })

  test('from mounts, to another namespace, encrypted again', async () => {
    const [to, options] = [
      file(),
      { store: file(), mounts: { config: file() }, namespace: 'live', codec, history },
    ]
    const source = await open(options)
    await fill(source)
    expect(await run('copy', '--to', to, '--to-namespace', 'staging', ...config(options))).toEqual(
      ok,
    )
    expect(await pasts(await open({ store: to, namespace: 'staging', codec }))).toEqual(
      await pasts(source),
    )
  })

  test("the destination's own history stays, and its option holds", async () => {
    const [from, to] = [file(), file()]
    const own = { history: { 'config/host': 5, 'config/long': 5, 'config/gone': 0 } }
    await fill(await open({ store: from, history }))
    const copied = await open({ store: to, ...own })
    await copied.set('config/long', 'its own')
    const { err } = await run('copy', from, to, ...config(own, '--to-config'))
    expect(err).toMatch(/history of 1 key. For 2 keys, the destination has a history of its own/)
    const [host, gone, long] = await pasts(copied)
    expect([host.length, gone, long.map(({ value }) => value[0])]).toEqual([5, [], ['c', 'i']])
  })

  test('after an earlier copy without it', async () => {
    const [from, to] = [file(), file()]
    const source = await open({ store: from, history })
    await fill(source)
    await run('copy', from, to, '--no-history')
    await source.set('config/host', 'newest')
    await run('copy', from, to, ...config({ history }))
    expect(await pasts(await open(to))).toEqual(await pasts(source))
  })

  test('but not from a service with a codec', async () => {
    const service = await startService(configured({ history, codec: { secret: codec.secret } }))
    const copy = () => run('copy', service.url, file())
    expect(await copy()).toEqual(ok)
    await (await open(service.url)).set('a', 1)
    expectError(await copy(), /cannot move through a codec.*--no-history/)
  })

  test('a destination that cannot take it gets nothing, unless with --no-history', async () => {
    const from = file()
    await fill(await open({ store: from, history }))
    const tokens = fileWith({ narrow: { token: 'narrow-token', write: ['config'] } })
    const services = [
      await serving('--tokens', tokens),
      await startService(),
      await startService(configured({ history, codec: { secret: codec.secret } })),
    ]
    for (const [i, cause] of [
      /may not write the whole tree/,
      /only with the option "history"/,
      /through a codec/,
    ].entries()) {
      const copy = ['copy', from, services[i].url, '--to-token', 'narrow-token']
      const copied = await open({ store: services[i].url, http: { token: 'narrow-token' } })
      const refusal = await run(...copy)
      expectError(refusal, cause)
      expect([await copied.count('config'), refusal.err]).toEqual([
        0,
        expect.stringContaining('--no-history'),
      ])
      expect(await run(...copy, '--no-history')).toEqual(ok)
      expect(await copied.count('config')).toBe(2)
    }
  })

  test.each([
    [{ id: 'r1', at: 1 }],
    [{ id: 'c1' }],
    [{ id: 'c1', at: 1, json: '{' }],
    [{ id: 'c1', at: 1, json: '1', meta: '[]' }],
    [{ id: 'c1', at: 1, print: 'x' }],
  ])('importHistory refuses the row %j', async (row) => {
    const registry = await open({ history })
    const given = { key: 'k', history: { keep: 5, keepRemoved: 1e9, rows: [row] } }
    await expect(registry.call('importHistory', given)).rejects.toEqual(code('invalid_argument'))
    expect(await registry.history('k')).toEqual([])
  })
})

describe.each([{}, { codec }, { namespace: 'eu' }])(
  'locks and registrations, with %j,',
  (options) => {
    const prefix = options.namespace ? 'eu/' : ''
    async function running() {
      const store = file()
      const registry = await open({ store, history, ...options })
      await registry.set('config/services/mail/host', 'kept', { ttl: '1h' })
      await registry.set('services/mail/by-hand', { port: 1 }, { ttl: '30d' })
      const lock = await registry.lock('job', { ttl: '5m' })
      const instance = await registry.register('mail', { port: 25 }, { ttl: '5m' })
      const sick = await registry.register('mail', { port: 26 }, { ttl: '5m', check: () => false })
      let election
      await new Promise((lead) => (election = registry.elect('boss', lead, { ttl: '5m' })))
      const stop = async () =>
        Promise.all([lock.release(), instance.stop(), sick.stop(), (await election).stop()])
      return { store, registry, stop }
    }
    const LASTING = ['config/services/mail/host', 'services/mail/by-hand']
    const keysIn = async (store) =>
      (await (await open(store)).entries()).entries.map(({ key }) => key.slice(prefix.length))

    test('are in no backup or copy, and no backup brings them back', async () => {
      const { store, stop } = await running()
      const [backup, whole] = [
        await run('export', '--store', store),
        await run('export', '--store', store, '--include-live'),
      ]
      expect(backup.err).toMatch(/Exported 2 keys. Left out 4 keys of locks and registrations/)
      expect((await run('export', '--format', 'json', '--lossy', '--store', store)).err).toMatch(
        /Exported 2 keys. Left out 4/,
      )
      expect((await run('export', '--namespace', `${prefix}locks`, '--store', store)).err).toMatch(
        /Exported 0 keys/,
      )
      const to = file()
      expect((await run('copy', store, to)).err).toMatch(
        /Copied 2 keys. Left out 4 .*\nCopied the history of 2 keys/,
      )
      await stop()
      const restore = ['import', fileWith(whole.out, 'b.jsonl'), '--store', store]
      expect((await run(...restore)).err).toMatch(/Imported 2 keys. Left out 4/)
      expect([await keysIn(store), await keysIn(to)]).toEqual([LASTING, LASTING])
      await run(...restore, '--include-live')
      expect(await keysIn(store)).toHaveLength(6)
    })

    test('are left alone by --prune and by rollback', async () => {
      const { store, registry, stop } = await running()
      const before = await keysIn(store)
      const settings = fileWith({ mail: { 'by-hand': 2 } })
      const pruning = await run(
        'import',
        settings,
        '--key',
        `${prefix}services`,
        '--prune',
        '--store',
        store,
      )
      expect(pruning.err).toMatch(/Removed 0 keys/)
      expect((await registry.rollback('locks/job')).left).toEqual([
        { key: 'locks/job', reason: 'live' },
      ])
      const moment = Date.now()
      const { left } = await registry.rollback('/', { recurse: true, to: moment - 60_000 })
      expect(left.map(({ reason }) => reason)).toEqual(Array(4).fill('live'))
      expect(await keysIn(store)).toEqual(before.filter((key) => !LASTING.includes(key)))
      await sleep(5)
      await stop()
      await registry.rollback('/', { recurse: true, to: moment - 1 })
      expect(await keysIn(store)).toEqual(LASTING)
    })
  },
)
