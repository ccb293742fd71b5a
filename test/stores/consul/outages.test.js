const http = require('node:http')
const net = require('node:net')
const {
  connectForTest,
  failure,
  follow,
  leaderOf,
  outputOf,
  runScript,
} = require('../../faults/probes')
const { makeCertificates } = require('../../support/certificates')
const { freePort, printed, until } = require('../../support/processes')
const { describeWith, startConsul, startConsulCluster } = require('../../support/servers')

const open = connectForTest()
const codes = (calls) => Promise.all(calls.map(async (call) => (await failure(call)).code))

/** Serves on a free port for the length of `use`, which gets the address and the open sockets. */
async function serving(server, use) {
  const sockets = new Set()
  server.on('connection', (socket) => sockets.add(socket.on('error', () => {})))
  const port = await freePort()
  await new Promise((resolve) => server.listen(port, '127.0.0.1', resolve))
  try {
    await use(`127.0.0.1:${port}`)
  } finally {
    server.close()
    for (const socket of sockets) socket.destroy()
  }
}

describeWith('consul')('Consul in trouble', () => {
  let consul, pki
  beforeAll(async () => {
    pki = makeCertificates()
    consul = await startConsul({
      ports: { https: await freePort() },
      cert_file: pki.server.certFile,
      key_file: pki.server.keyFile,
      limits: { txn_max_req_len: 65_536, kv_max_value_size: 65_536 },
    })
  })
  afterEach(() => consul.resume())

  test('killed: calls are unavailable, and all recovers when it is back', async () => {
    const registry = await open(consul.url)
    await registry.set('killed/kept', 1)
    await registry.set('killed/lease', 1, { ttl: '1h' })
    const view = await follow(registry, 'killed')
    await registry.expire('killed/lease', 1500)
    const { expiresAt } = await registry.info('killed/lease')
    await consul.stop()
    await until(() => view.stale)
    const known = { ...view.state }

    const lateStarter = await open(consul.url)
    for (const each of [registry, lateStarter]) {
      const calls = [each.get('a'), each.list(), each.set('killed/no', 1), each.incr('killed/n')]
      expect(await codes([...calls, each.watch('a', () => {})])).toEqual(
        Array(5).fill('unavailable'),
      )
    }
    await until(() => Date.now() > (expiresAt ?? 0) + 100)
    expect(view.state).toEqual(known)

    await consul.start()
    await lateStarter.set('killed/new', 2)
    await view.reaches({ 'killed/kept': 1, 'killed/new': 2 })
    await until(async () => (await consul.api('kv/killed/lease')).status === 404)
  })

  test('paused: calls end at their deadline, and only a sent write is unknown', async () => {
    const registry = await open(consul.url, { timeout: 1000 })
    await until(() => registry.set('paused/a', 1))
    consul.pause()
    const calls = [
      registry.get('paused/a'),
      registry.list('paused/none'),
      registry.incr('paused/n'),
    ]
    const lease = registry.set('paused/lease', 1, { ttl: 2000 })
    expect(await codes([...calls, lease])).toEqual([
      ...Array(3).fill('unavailable'),
      'outcome_unknown',
    ])
    consul.resume()
    expect(await until(() => registry.get('paused/a'))).toBe(1)
    expect(await until(() => registry.get('paused/n'))).toBeUndefined()
  })

  test('calls beyond limits.pendingCalls are refused while it is paused', async () => {
    const registry = await open(consul.url, { limits: { pendingCalls: 10 } })
    consul.pause()
    const waiting = Array.from({ length: 10 }, (_, i) => registry.set(`pending/${i}`, i))
    expect(await codes([registry.set('pending/more', 1)])).toEqual(['unavailable'])
    consul.resume()
    await Promise.all(waiting)
    expect(await registry.count('pending')).toBe(10)
  })

  test('reads, writes and watches move past an agent that is down', async () => {
    const dead = `127.0.0.1:${await freePort()}`
    await (await open(`consul://${dead},${consul.address}`)).set('agents/a', 1)
    const listed = () => open(`consul://${dead}`, { consul: { servers: [consul.address] } })
    expect(await (await listed()).get('agents/a')).toBe(1)
    expect((await follow(await listed(), 'agents')).state).toEqual({ 'agents/a': 1 })
  })

  test('a write moves past an agent that never completes its connection', () =>
    serving(net.createServer(), async (silent) => {
      const url = `consul+https://${silent},127.0.0.1:${consul.ports.https}`
      const registry = await open(url, { consul: { ca: pki.ca }, timeout: '5s' })
      await registry.set('silent/a', 1)
      expect(await registry.get('silent/a')).toBe(1)
    }))

  /** A TCP proxy in front of Consul. While `cut.next` is set, it breaks off the next answer. */
  function proxy(cut) {
    return net.createServer((client) => {
      const upstream = net.connect(consul.ports.http, '127.0.0.1').on('error', () => {})
      client.on('close', () => upstream.destroy()).pipe(upstream)
      upstream.on('data', (chunk) => {
        if (!cut.next) return client.write(chunk)
        client.end(cut.next(chunk))
        cut.next = undefined
      })
    })
  }

  test.each([
    ['is lost', () => ''],
    ['breaks off', (chunk) => chunk.subarray(0, -5)],
  ])('when an answer %s, a read is repeated and a write is not', async (name, damage) => {
    const cut = {}
    const direct = await open(consul.url)
    await serving(proxy(cut), async (address) => {
      const registry = await open(`consul://${address},${consul.address}`)
      await registry.set(name, 'first')
      cut.next = damage
      expect(await registry.get(name)).toBe('first')
      cut.next = damage
      expect(await failure(registry.set(name, 'lease', { ttl: 500 }))).toMatchObject({
        code: 'outcome_unknown',
        message: expect.stringContaining('broke off'),
      })
      // It took effect, and its writer deletes it in time all the same.
      await until(async () => (await consul.api(`kv/${name}`)).status === 404)
      expect(await direct.has(name)).toBe(false)
    })
  })

  test('a write over a lowered limit fails alone', async () => {
    const registry = await open(consul.url)
    const sizes = Array.from({ length: 40 }, (_, i) => (i === 17 ? 100_000 : 5000))
    const writes = sizes.map((size, i) => registry.set(`sizes/${i}`, 'x'.repeat(size)))
    expect((await Promise.allSettled(writes)).map(({ reason }) => reason?.code)).toEqual(
      sizes.map((size) => (size > 5000 ? 'too_large' : undefined)),
    )
    expect(await registry.count('sizes')).toBe(39)
  })

  test.each(['up', 'paused'])(
    'nothing keeps a process alive after close, with Consul %s',
    async (state) => {
      const child = runScript(`
      const registry = await connect({ store: '${consul.url}', timeout: '3s' })
      await registry.set('exit/a', 1, { ttl: '1h' })
      await registry.watch('exit', () => {})
      console.log('watching')
      await new Promise((resolve) => process.stdin.on('end', resolve).resume())
      await registry.set('exit/b', 1).catch(() => {})
      await registry.close()
      setTimeout(() => console.log(process.getActiveResourcesInfo()), 2000).unref()`)
      await printed(child, /watching/)
      if (state === 'paused') consul.pause()
      child.stdin.end()
      expect(await outputOf(child)).toBe('watching')
    },
  )
})

describeWith('consul')('A Consul cluster', () => {
  test('calls made after the leader died wait for the next one', async () => {
    const nodes = await startConsulCluster(3)
    const leader = await leaderOf(nodes)
    const registry = await open(`consul://${nodes.map(({ address }) => address)}`)
    await registry.set('a', 1)
    const view = await follow(registry)
    await leader.stop()
    // Until a server has noticed, it may still forward a write on its broken connection.
    const survivors = nodes.filter((node) => node !== leader)
    await Promise.all(survivors.map((node) => node.api('kv/a?consistent')))
    const calls = [registry.get('a'), registry.incr('n'), registry.set('b', 2), registry.count('a')]
    expect(await Promise.all(calls)).toEqual([1, 1, undefined, 1])
    await view.reaches({ a: 1, n: 1, b: 2 })
    await Promise.all(survivors.map((node) => node.stop()))
  })
})

test.each([404, 200, 503])('a web server that answers %d is not taken for Consul', (status) =>
  serving(
    http.createServer((_, response) => response.writeHead(status).end('<html>')),
    async (address) => {
      const registry = await open(`consul://${address}`)
      expect(await codes([registry.get('a'), registry.list()])).toEqual([
        'unavailable',
        'unavailable',
      ])
      // A lone set and several at once go by different routes.
      for (const keys of [['a'], ['a', 'b']]) {
        for (const code of await codes(keys.map((key) => registry.set(key, 1))))
          expect(code).toBe(status === 404 ? 'unavailable' : 'outcome_unknown')
      }
    },
  ),
)
