const {
  connectForTest,
  failure,
  follow,
  launchReplica,
  outputOf,
  runScript,
  startReplica,
} = require('../../faults/probes')
const { freePort, printed, sleep, until } = require('../../support/processes')
const { portOf, startProxy } = require('../../support/proxy')
const { describeWith, startConsul, startNats } = require('../../support/servers')
const { servicesForTest } = require('./services')

const open = connectForTest()
const { plainClient, serve } = servicesForTest()
const codes = (calls) => Promise.all(calls.map(async (call) => (await failure(call)).code))
/** More than the sockets to a paused server take in. */
const FLOOD = `Array.from({ length: 40 }, (_, i) => registry.set('flood/' + i, 'x'.repeat(500_000)))`

describeWith('nats-server')('NATS in trouble', () => {
  let server
  beforeEach(async () => (server = await startNats()))
  afterEach(() => server.resume())

  test('killed: calls are unavailable, and watchers get what they missed', async () => {
    const tree = (await serve(server.url)).export('registry/client')
    const registry = await open(server.url)
    await registry.setMany(['kept', 'changed', 'gone'].map((key) => ({ key, value: 1 })))
    const view = await follow(registry)
    await server.stop()
    await until(() => view.stale)
    expect(await codes([registry.get('a'), registry.set('b', 1), follow(registry, 'c')])).toEqual(
      Array(3).fill('unavailable'),
    )
    await Promise.all([tree.set('changed', 2), tree.remove('gone')])
    await server.start()
    await view.reaches({ kept: 1, changed: 2 })
    expect(
      view.changes
        .slice(3)
        .map(({ key }) => key)
        .sort(),
    ).toEqual(['changed', 'gone'])
    expect(await registry.list()).toEqual(['changed', 'kept'])
  })

  test("a watch catches up after the loss of one reply, while the service's pulse goes on", async () => {
    const tree = (await serve(server.url)).export('registry/client')
    const proxy = await startProxy(portOf(server.url))
    const view = await follow(await open(proxy.before(server.url)))
    await sleep(100)
    let losses = 1
    proxy.skip = (data) => data.includes('"changes"') && losses-- > 0
    await tree.set('a', 1)
    await until(() => view.changes.length === 1, 10_000)
    expect(losses).toBeLessThan(1)
  })

  test('down at start: the service and the client wait for it', async () => {
    await server.stop()
    await serve(server.url)
    const registry = await open(server.url)
    expect(await codes([registry.set('a', 1)])).toEqual(['unavailable'])
    await server.start()
    expect(await until(() => registry.incr('a'))).toBe(1)
  })

  test('a process that is busy while it connects does not blame the server', async () => {
    await serve(server.url)
    const child = runScript(`
      const registry = await connect({ store: '${server.url}', timeout: '30s' })
      const call = registry.incr('a')
      setImmediate(() => Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 2100))
      console.log(await call)
      await registry.close()`)
    expect(await outputOf(child)).toBe('1')
  })

  test('a client moves past a server that is down', async () => {
    await serve(server.url)
    const registry = await open(`nats://127.0.0.1:${await freePort()}`, {
      nats: { servers: [server.url] },
    })
    expect(await registry.incr('a')).toBe(1)
  })

  test('in a cluster, a client and a service move to a server that they were told of', async () => {
    const ports = [await freePort(), await freePort()]
    const routes = ports.map((port) => `"nats://127.0.0.1:${port}"`)
    const [first, second] = await Promise.all(
      ports.map((port) =>
        startNats(`cluster { name: test, listen: "127.0.0.1:${port}", routes: [${routes}] }`),
      ),
    )
    await serve(first.url)
    const across = await open(second.url)
    await until(() => across.set('a', 1))
    const registry = await open(first.url)
    const view = await follow(registry)
    await first.stop()
    await until(() => registry.set('a', 2))
    await view.reaches({ a: 2 })
  })

  test('paused: a sent write is unknown, and the dead connection is given up', async () => {
    await serve(server.url)
    const registry = await open(server.url, { timeout: 1000, nats: { pingInterval: 300 } })
    await until(() => registry.set('a', 1))
    server.pause()
    const flood = Array.from({ length: 40 }, (_, i) => registry.set(i, 'x'.repeat(500_000)))
    const early = await codes([registry.get('a'), registry.incr('n'), ...flood])
    expect(early.slice(0, 2)).toEqual(['unavailable', 'outcome_unknown'])
    await until(async () => (await failure(registry.set('late', 1))).code === 'unavailable')
    server.resume()
    expect(await until(() => registry.get('a'))).toBe(1)
    expect([undefined, 1]).toContain(await until(() => registry.get('n')))
  })

  test('a service in memory restarts: watchers move to the new truth', async () => {
    const first = await startReplica(server.url)
    const registry = await open(server.url)
    await registry.set('same-version', 'old')
    await registry.set('lost', 1)
    const view = await follow(registry)
    first.kill('SIGSTOP')
    const impatient = await open(server.url, { timeout: 1000 })
    expect(await codes([impatient.set('a', 1)])).toEqual(['outcome_unknown'])
    await first.stop()
    // Until NATS notices the death, it still hands requests to the dead service.
    await until(async () => (await failure(impatient.get('a'))).message.includes('No service'))
    await startReplica(server.url)
    await registry.set('same-version', 'new')
    await view.reaches({ 'same-version': 'new' })
  })

  test('the service forgets the watches of a client that died, and no others', async () => {
    const tree = (await serve(server.url)).export('registry/client')
    const idle = await follow(await open(server.url), 'idle')
    const child = runScript(`
      const registry = await connect({ store: '${server.url}', timeout: '30s' })
      for (const key of ['a', 'b', 'c']) await registry.watch(key, () => {})`)
    await until(async () => (await tree.stats()).watchers === 4)
    await child.stop()
    await until(async () => (await tree.stats()).watchers === 1)
    await tree.set('idle', 1)
    await idle.reaches({ idle: 1 })
  })

  test.each(['up', 'paused', 'killed'])(
    'nothing keeps a process alive after close, with NATS %s',
    async (state) => {
      await serve(server.url)
      const child = runScript(`
      const registry = await connect({ store: '${server.url}', timeout: '2s' })
      await registry.watch('a', () => {})
      console.log('watching')
      await new Promise((resolve) => process.stdin.on('end', resolve).resume())
      const latecomer = await connect({ store: '${server.url}', timeout: 200 })
      await Promise.allSettled([latecomer.get('a'), ...${FLOOD}])
      await Promise.all([registry.close(), latecomer.close()])
      setTimeout(() => console.log(process.getActiveResourcesInfo()), 1000).unref()`)
      await printed(child, /watching/)
      if (state === 'paused') server.pause()
      if (state === 'killed') await server.stop()
      child.stdin.end()
      expect(await outputOf(child)).toBe('watching')
    },
  )

  describeWith('consul')('with two services on a subject', () => {
    let shared
    beforeAll(async () => (shared = { store: (await startConsul()).url }))

    async function expectRefusal(child) {
      await printed(child, /the tree would split/)
      expect((await child.ended)[0]).not.toBe(0)
    }

    test('the second refuses to start if either is in memory', async () => {
      const inMemory = await serve(server.url)
      await Promise.all(
        [{}, shared].map((options) => expectRefusal(launchReplica(server.url, options))),
      )
      await serve(`${server.url}/another/subject`)
      await inMemory.close()
      await serve(server.url, shared)
      await expectRefusal(launchReplica(server.url))
    })

    test('of two in memory that start together, one goes on', async () => {
      const children = [launchReplica(server.url), launchReplica(server.url)]
      await until(() =>
        expect(
          children.map(({ output }) => /^listening|would split/m.exec(output)?.[0]).sort(),
        ).toEqual(['listening', 'would split']),
      )
    })

    test('a newcomer gives way to one that was frozen when it came', async () => {
      const frozen = await startReplica(server.url)
      const registry = await open(server.url)
      await registry.set('tree', 'first')
      frozen.kill('SIGSTOP')
      await serve(server.url)
      frozen.kill('SIGCONT')
      // A call that reaches the newcomer as it hangs up gets no answer, and must not use up the wait.
      const prober = await open(server.url, { timeout: '2s' })
      await until(async () => {
        for (let i = 0; i < 40; i++) expect(await prober.get('tree')).toBe('first')
      })
    })

    test('a monitor or a stray message is no rival', async () => {
      const plain = await plainClient(server)
      plain.subscribe('registry.service.hello', { callback: (_, hello) => hello.respond('null') })
      await plain.flush()
      await serve(server.url)
      expect(await plain.ask('registry.list', {})).toEqual({ keys: [] })
    })

    test('one that is told to stop loses no call', async () => {
      const [leaving] = await Promise.all([
        startReplica(server.url, shared),
        serve(server.url, shared),
      ])
      const registry = await open(server.url)
      const view = await follow(registry, 'calls/0')
      const counts = await Promise.all(
        [0, 1, 2].map(async (caller) => {
          let count = 0
          while (leaving.exitCode === null) {
            expect(await registry.incr(`calls/${caller}`)).toBe(++count)
            if (caller === 0 && count === 20) leaving.kill('SIGTERM')
          }
          return count
        }),
      )
      expect(leaving.exitCode).toBe(0)
      await view.reaches({ 'calls/0': counts[0] })
    })
  })
})
