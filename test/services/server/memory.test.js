// Legal calls that would need more than the service's heap of 256 MB, were they all served at once.
const fs = require('node:fs')
const { connect: connectToNats } = require('nats')
const { connect } = require('seneca-registry')
const { toHeaders } = require('../../backends/nats/services')
const { connectForTest, failure, follow } = require('../../faults/probes')
const { tempFolder, until } = require('../../support/processes')
const { startRedis } = require('../../support/redis')
const { describeWith, startConsul, startNats } = require('../../support/servers')
const { ask, logOf, metric, refusal } = require('./ask')
const { LARGE, stall, startSmallService, tally, times } = require('./heavy')

const FILES = times(120, (i) => `files/${i}`)
const open = connectForTest()
const clientOf = (url) => open(url, { timeout: '120s' })

describeWith('consul', 'nats-server', 'redis-server').each([
  ['memory', () => ({ url: 'memory:' })],
  ['SQLite', () => ({ url: `sqlite:${tempFolder()}/tree.db` })],
  ['Redis', startRedis],
  ['Consul', startConsul],
])('A small service on %s', (name, start) => {
  let store, service, nats
  const on = (names) => (names.includes(name) ? test : () => {})

  beforeAll(async () => {
    // NATS drops a client that is 64 MiB behind, as this one may be on a busy machine.
    ;[store, nats] = await Promise.all([start(), startNats('max_pending: 512MB')])
    const config = `${tempFolder()}/options.json`
    fs.writeFileSync(config, JSON.stringify({ store: store.url, timeout: '100s' }))
    service = await startSmallService(['--config', config, '--nats', nats.url, '--sweep', '0'])
    const writer = await connect({ store: service.url, timeout: '120s' })
    for (const key of FILES) await writer.set(key, LARGE)
    await writer.close()
  })
  afterAll(() => Promise.all([service, nats, store].map((each) => each.stop?.())))
  afterEach(() =>
    until(async () =>
      expect(await metric(service, 'registry_budget_used_bytes')).toBeLessThan(1e5),
    ),
  )

  test('serves 700 large gets at once', async () => {
    const registry = await clientOf(nats.url)
    const get = async (i) => expect((await registry.get(FILES[i % 120])).length).toBe(LARGE.length)
    expect(await tally(times(700, get))).toEqual({ ok: 700 })
  })

  test('refuses a read that is too large, and serves its keys and its pages', async () => {
    for (const registry of [await clientOf(service.url), await clientOf(nats.url)]) {
      const reads = [registry.getMany(times(400, () => FILES[0])), registry.entries('files')]
      expect(await tally(reads)).toEqual({ too_large: 2 })
    }
    const registry = await clientOf(nats.url)
    expect((await failure(registry.watch('files', () => {}))).code).toBe('too_large')
    expect([await registry.count(), (await registry.list('files')).length]).toEqual([120, 120])
    expect(await registry.getMany(['files', FILES[0]])).toMatchObject([{}, { value: LARGE }])
    const pages = times(6, (i) => registry.entries('files', { limit: 25, reverse: i % 2 === 0 }))
    for (const { entries } of await Promise.all(pages)) expect(entries).toHaveLength(25)
  })

  on(['memory'])('goes on beside callers that never read', async () => {
    const registry = await clientOf(nats.url)
    const sockets = [
      ...times(5, () => stall(service, 'POST /v1/commands/getMany', { keys: FILES.slice(90) })),
      ...times(5, () =>
        stall(
          service,
          'POST /v1/commands/get',
          FILES.map((key) => ({ key })),
        ),
      ),
      ...times(30, () => stall(service, 'GET /v1/watch?key=hot')),
    ]
    for (let i = 0; i < 100; i++) {
      await registry.set('hot', `${i}${LARGE}`)
      expect(await registry.has('hot')).toBe(true)
    }
    await registry.remove('hot')
    for (const socket of sockets) socket.destroy()
  })

  on(['Consul'])('takes a flood of large writes', async () => {
    const registry = await clientOf(nats.url)
    expect(await tally(times(200, (i) => registry.set(`flood/${i}`, LARGE)))).toEqual({ ok: 200 })
    await registry.remove('flood', { recurse: true })
  })

  on(['Redis'])(
    'ends a watch whose branch outgrows it, which resumes once that shrinks',
    async () => {
      const writer = await clientOf(store.url)
      const views = [await follow(await clientOf(service.url), 'grows')]
      views.push(await follow(await clientOf(nats.url), 'grows'))
      for (let i = 0; i < 90; i++) await writer.set(`grows/${i}`, LARGE)
      for (const view of views) await until(() => view.stale)
      await writer.remove('grows', { recurse: true })
      for (const view of views) await view.reaches({})
    },
  )

  on(['memory'])('gives 100 watchers 10,000 keys each', async () => {
    const registry = await clientOf(nats.url)
    await registry.setMany(times(10_000, (i) => ({ key: `w/${i}`, value: 'v'.repeat(100) })))
    const plain = await connectToNats({ servers: nats.address })
    const headers = toHeaders({ 'Registry-Mode': 'call' })
    const first = () =>
      plain.request('registry.watch', '{"key":"w"}', { headers, timeout: 120_000 })
    const replies = await Promise.all(times(100, first)).finally(() => plain.close())
    for (const reply of replies) expect(reply.headers.get('Registry-Part')).toBe('1/2')
  })

  on(['memory'])('outlives slow watchers of a wide branch that keeps changing', async () => {
    const registry = await clientOf(nats.url)
    const write = (round) =>
      registry.setMany(
        times(10_000, (i) => ({ key: `churn/${i}`, value: `${round}`.padEnd(1000) })),
      )
    const sockets = []
    for (let round = 0; round < 30; round++) {
      await write(round)
      sockets.push(...times(3, () => stall(service, 'GET /v1/watch?key=churn&initial=1')))
    }
    expect(await registry.get('churn/9999')).toMatch(/^29 /)
    for (const socket of sockets) socket.destroy()
    await registry.remove('churn', { recurse: true })
  })

  on(['Consul'])('pages through more names than it could hold', async () => {
    const writer = await clientOf(store.url)
    const keyOf = (i) => `long/${String(i).padStart(5, '0')}${'n'.repeat(990)}`
    for (let at = 0; at < 22_000; at += 2000)
      await writer.setMany(times(2000, (i) => ({ key: keyOf(at + i), value: at + i })))
    const registry = await clientOf(nats.url)
    const valuesOf = ({ entries }) => entries.map(({ value }) => value)
    const first = await registry.entries('long', { limit: 2 })
    const second = await registry.entries('long', { limit: 2, cursor: first.cursor })
    const last = await registry.entries('long', { limit: 2, reverse: true })
    expect([first, second, last].flatMap(valuesOf)).toEqual([0, 1, 2, 3, 21_999, 21_998])
    await writer.remove('long', { recurse: true })
  })

  on(['memory'])('weighs JSON by what it becomes in the heap', async () => {
    const registry = await clientOf(nats.url)
    const value = times(160_000, () => ({}))
    const entries = times(30, (i) => ({ key: `parts/${i}`, value }))
    const body = JSON.stringify({ entries })
    expect(await refusal(ask(service, 'POST /v1/commands/setMany', { body }))).toBe('413 too_large')
    await registry.set('parts/0', value)
    expect((await failure(registry.getMany(times(30, () => 'parts/0')))).code).toBe('too_large')
  })

  on(['Consul', 'Redis'])('sweeps more than it could read at once', async () => {
    const writer = await connect(store.url)
    await writer.set('zz/expired', 1, { ttl: 1500 }).finally(() => writer.close())
    const sweeper = await startSmallService([
      '--store',
      store.url,
      '--sweep',
      '1s',
      '--log-level',
      'debug',
    ])
    const counts = () =>
      logOf(sweeper).flatMap(({ event, count }) => (event === 'swept' ? count : []))
    await until(() => expect(counts().at(-1)).toBe(FILES.length))
    await sweeper.stop()
  })
})
