const { connect } = require('seneca-registry')
const { ROOT, run } = require('../package/project')
const { startPeer } = require('../support/peers')
const { sleep, tempFolder, until } = require('../support/processes')
const { startRedis } = require('../support/redis')
const { describeWith, startConsul, startNats } = require('../support/servers')
const { startService } = require('../support/service')
const { buildRelease, hasRelease } = require('./build')
const { brokenTypes } = require('./declarations')

const TTL = 2000
const ANY_NUMBER = expect.any(Number)
const CODEC = { format: 'v8', compress: true, secret: 'a secret of the test' }
const DIRECTIONS = [
  ['released', 'current'],
  ['current', 'released'],
]

/** The global set-up reports a clone that lacks the release. */
const describeWithRelease = hasRelease() ? describe : describe.skip

const roots = { current: ROOT }
const peers = []
let trees = 0
afterEach(() => Promise.all(peers.splice(0).map((peer) => peer.kill())))

/** A process of each of these versions, on a part of the store that no other test uses. */
function meet(versions, store, options) {
  const namespace = `tree-${++trees}`
  const started = versions.map((each) => startPeer({ store, namespace, ...options }, roots[each]))
  peers.push(...started)
  return started
}

/** What must hold between two processes that reach one tree through `storeUrl()`. */
function testTogether(versions, storeUrl) {
  test('the second reads and changes what the first wrote', async () => {
    const [first, second] = meet(versions, storeUrl())
    await first.setMany([
      { key: 'text', value: 'é 😀' },
      { key: 'a/b', value: { list: [1, null] }, meta: { owner: 'first' } },
      { key: 'a/lasting', value: 1, ttl: '1h' },
      { key: 'brief', value: true, ttl: 300 },
    ])
    await until(async () => !(await second.has('brief')))
    const { entries } = await second.entries()
    expect(entries).toEqual([
      { key: 'a/b', value: { list: [1, null] }, meta: { owner: 'first' }, version: ANY_NUMBER },
      { key: 'a/lasting', value: 1, expiresAt: ANY_NUMBER, version: ANY_NUMBER },
      { key: 'text', value: 'é 😀', version: ANY_NUMBER },
    ])
    expect((await first.entries()).entries).toEqual(entries)

    const { version } = entries[2]
    expect(await second.cas('text', version, 'new')).toMatchObject({ ok: true })
    expect(await first.cas('text', version, 'late')).toEqual({ ok: false })
    expect([await second.incr('a/lasting'), await first.incr('a/lasting')]).toEqual([2, 3])
    expect(await second.txn({ ops: [{ cmd: 'remove', key: 'a', recurse: true }] })).toBe(true)
    expect(await first.getMany(['text', 'a/b'])).toEqual([
      { key: 'text', value: 'new' },
      { key: 'a/b' },
    ])
    await expect(second.incr('text')).rejects.toMatchObject({ code: 'invalid_value' })
  })

  test('the second decodes what the first encrypted', async () => {
    const [first, second] = meet(versions, storeUrl(), { codec: CODEC })
    const value = { text: 'long '.repeat(100) }
    await first.set('secret', value)
    expect(await second.take('secret')).toEqual(value)
  })

  test("the second keeps the first's instance while it lives, and drops it once dead", async () => {
    const [first, second] = meet(versions, storeUrl())
    await second.follow('mail')
    await first.register('mail', { port: 25 }, { id: 'a', ttl: TTL })
    await sleep(1.5 * TTL)
    expect(await second.discover('mail')).toEqual([{ id: 'a', value: { port: 25 } }])
    expect(await second.list('', { recurse: true })).toEqual([
      'services',
      'services/mail',
      'services/mail/a',
    ])
    expect(await second.seen('mail')).toEqual(['join a'])
    await first.kill()
    await until(async () => expect(await second.seen('mail')).toEqual(['join a', 'leave a']))
    expect(await second.discover('mail')).toEqual([])
  })

  test("the second calls the first's Seneca service, until that is dead", async () => {
    const [first, second] = meet(versions, storeUrl())
    await first.provide('role:shop', { open: true }, { ttl: TTL })
    expect(await second.post('role:shop,cmd:hours')).toEqual({ open: true })
    expect(await second.list('', { recurse: true })).toHaveLength(3)
    await first.kill()
    await until(() => expect(second.post('role:shop,cmd:hours')).rejects.toThrow('No provider for'))
  })

  test("the second also calls the first's service where one of its own version has the pin", async () => {
    const [first, rival, second] = meet([...versions, versions[1]], storeUrl())
    await rival.provide('role:shop', { from: 'rival' })
    expect(await second.post('role:shop')).toEqual({ from: 'rival' })
    await first.provide('role:shop', { from: 'first' }, { service: 'another' })
    await until(async () => expect(await second.post('role:shop')).toEqual({ from: 'first' }))
  })

  test("the second respects the first's lock, and has a greater token after it", async () => {
    const [first, second] = meet(versions, storeUrl())
    const tokens = [await first.lock('job', { ttl: TTL })]
    await expect(second.lock('job', { wait: 1.5 * TTL })).rejects.toMatchObject({ held: true })
    expect(await first.isHeld('job')).toBe(true)
    await first.release('job')
    tokens.push(await second.lock('job'))
    await second.release('job')
    tokens.push(await first.lock('job', { ttl: TTL }))
    await first.kill()
    tokens.push(await second.lock('job'))
    expect(tokens).toEqual([...new Set(tokens)].sort((a, b) => a - b))
  })
}

describeWithRelease('beside the release', () => {
  beforeAll(async () => (roots.released = await buildRelease()), 600_000)

  describe.each([
    ['Consul', ['consul'], startConsul],
    ['Redis', ['redis-server'], startRedis],
    ['SQLite', [], () => ({ url: `sqlite:${tempFolder()}/tree.db` })],
  ])('on one %s', (_, needs, start) => {
    describeWith(...needs)('store', () => {
      let server
      beforeAll(async () => (server = await start()))
      describe.each(DIRECTIONS)('%s first, %s second', (...versions) =>
        testTogether(versions, () => server.url),
      )

      test('the release reads and changes a key that has timestamps and idle', async () => {
        const namespace = `tree-${++trees}`
        const [released] = meet(['released'], server.url, { namespace })
        const current = await connect({ store: server.url, namespace, timestamps: true })
        await current.set('a', 1, { idle: '1h', meta: { own: true } })
        expect(await released.info('a')).toMatchObject({ value: 1, meta: { own: true } })
        await released.incr('a')
        const { meta, ...rest } = await current.info('a').finally(() => current.close())
        expect(meta).toEqual({ own: true })
        expect(rest).toMatchObject({ value: 2, idle: 3_600_000, createdAt: ANY_NUMBER })
      })

      test('the release never sees history, and what it writes shows there', async () => {
        const store =
          server.url +
          (server.url.startsWith('sqlite') ? '2' : `${needs[0] === 'consul' ? '/' : '?tree='}own`)
        const released = startPeer({ store }, roots.released)
        const current = startPeer({ store, history: { '**': 5 } })
        peers.push(released, current)
        await released.set('a/b', 'old')
        await current.set('a/b', 'long '.repeat(50))
        expect(await released.list('', { recurse: true })).toEqual(['a', 'a/b'])
        expect((await released.entries()).entries).toHaveLength(1)
        await released.remove('a/b')
        expect((await current.history('a/b')).map(({ unrecorded }) => unrecorded)).toEqual([
          true,
          undefined,
          true,
        ])
        await current.rollback('a', { recurse: true })
        expect(await released.get('a/b')).toBe('long '.repeat(50))
      })
    })
  })

  describe.each(DIRECTIONS)('%s clients of a %s service', (client, server) => {
    describe('over HTTP', () => {
      let service
      beforeAll(async () => (service = await startService([], {}, roots[server])))
      testTogether([client, client], () => service.url)
    })

    describeWith('nats-server')('across NATS', () => {
      let nats
      beforeAll(async () => {
        nats = await startNats()
        await startService(['--nats', nats.url], {}, roots[server])
      })
      testTogether([client, client], () => nats.url)
    })
  })

  describeWith('nats-server').each(DIRECTIONS)(
    'a %s client and a %s listener on NATS',
    (...versions) => {
      test('carry messages, batches and errors, also beside an observer', async () => {
        const { url } = await startNats()
        const [client, listener, observer] = meet([...versions, 'current'], 'memory:')
        await Promise.all([
          client.callOnNats(url, 'role:shop'),
          listener.listenOnNats(url, 'role:shop', 'it'),
        ])
        const get = (item) => ({ role: 'shop', cmd: 'get', item, custom$: { user: 'a' } })
        const items = [1, { a: [2] }, 'x'.repeat(1_500_000), 4]
        const itemsBack = async () => (await client.postAll(items.map(get))).map(({ item }) => item)
        expect(await client.post(get(0))).toEqual({ item: 0, by: 'it', n: 1 })
        expect(await itemsBack()).toEqual(items)
        await expect(client.post({ ...get(), fail: 'sold_out' })).rejects.toMatchObject({
          code: 'sold_out',
        })

        await observer.listenOnNats(url, 'role:shop', 'observer', 'observe')
        for (let i = 0; i < 10; i++) await client.post(get(i))
        await until(async () =>
          expect([await listener.answered(), await observer.answered()]).toEqual([15, 10]),
        )
      })
    },
  )

  describeWith('nats-server')('a released client', () => {
    test('reaches the listener with the most specific pin', async () => {
      const { url } = await startNats()
      const [client, card, bank] = meet(['released', 'current', 'current'], 'memory:')
      await card.listenOnNats(url, 'role:pay,via:card', 'card')
      await bank.listenOnNats(url, 'role:pay,via:bank', 'bank')
      await client.callOnNats(url, 'role:pay')
      for (let i = 0; i < 10; i++) {
        const replies = await client.postAll(
          ['card', 'bank'].map((via) => ({ role: 'pay', cmd: 'do', via })),
        )
        expect(replies.map(({ by }) => by)).toEqual(['card', 'bank'])
      }
    })
  })

  describeWith('nats-server').each(['web', 'nats'])('routed over %s', (type) => {
    async function fleet(versions) {
      const listen = {
        type,
        pin: 'role:shop',
        ...(type === 'nats' && { url: (await startNats()).url }),
      }
      const [caller, operator, ...providers] = meet(
        [versions[0], 'current', ...versions.slice(1)],
        `sqlite:${tempFolder()}/tree.db`,
      )
      await providers[0].provideOn(listen, { by: 'a' })
      const [{ id }] = await operator.discover('shop')
      await providers[1].provideOn(listen, { by: 'b' })
      const reaches = (names) =>
        until(async () => {
          const seen = new Set()
          for (let i = 0; i < 30; i++) seen.add((await caller.post('role:shop,cmd:buy')).by)
          expect([...seen].sort()).toEqual(names)
        })
      await reaches(['a', 'b'])
      return { caller, operator, first: providers[0], id, reaches }
    }

    test('a released caller keeps away from an instance that is sick or drained', async () => {
      const { caller, operator, first, id, reaches } = await fleet([
        'released',
        'current',
        'current',
      ])
      for (const [away, back] of [
        [() => first.setSick(true), () => first.setSick(false)],
        [() => operator.drain('shop', id), () => operator.resume('shop', id)],
      ]) {
        await away()
        await reaches(['b'])
        expect(await caller.discover('shop')).toHaveLength(1)
        await back()
        await reaches(['a', 'b'])
      }
    })

    test('a current caller shares its calls with a released provider', async () => {
      const { operator, id, reaches } = await fleet(['current', 'released', 'current'])
      await operator.drain('shop', id)
      await reaches(['b'])
    })
  })

  test("today's types serve a program that was written for the release", () => {
    const { checked, broken } = brokenTypes(roots.released, ROOT, `${tempFolder()}/program.cts`)
    expect(broken).toEqual([])
    expect(checked).toBeGreaterThan(100)
  })

  describeWith('nats-server')('the recorded surface', () => {
    test("is the release's own", async () => {
      const args = [require.resolve('./surface'), roots.released]
      expect(JSON.parse(await run(process.execPath, args, ROOT))).toEqual(
        require('../fixtures/surface-1.0.json'),
      )
    })
  })
})
