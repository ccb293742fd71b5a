const natsTransport = require('seneca-registry/nats')
const { connectForTest } = require('../../faults/probes')
const { freePort, printed, sleep, tempFolder, until } = require('../../support/processes')
const { ready, SENECAS } = require('../../support/seneca')
const { describeWith, startNats } = require('../../support/servers')
const { servicesForTest } = require('./services')

const open = connectForTest()
const { keep, serve } = servicesForTest()

async function startCluster() {
  const ports = [await freePort(), await freePort(), await freePort()]
  const routes = ports.map((port) => `"nats://127.0.0.1:${port}"`)
  const nodes = await Promise.all(
    ports.map((port) =>
      startNats(`lame_duck_grace_period: "2s", lame_duck_duration: "30s"
        cluster { name: c, listen: "127.0.0.1:${port}", pool_size: -1, routes: [${routes}] }`),
    ),
  )
  for (const node of nodes) await printed(node.process, /(Route connection created[^]*){2}/)
  await sleep(500)
  return nodes
}

async function retire({ process }) {
  process.kill('SIGUSR2')
  await process.ended
}

/** Keeps these calls going while `during` runs, and gives the errors. */
async function errorsOf(calls, during) {
  const errors = []
  let isOn = true
  const callers = calls.map(async (call) => {
    while (isOn)
      await call().then(
        () => sleep(5),
        (error) => errors.push(error.message),
      )
  })
  await during().finally(() => (isOn = false))
  await Promise.all(callers)
  return errors
}

describeWith('nats-server')('When servers leave by lame duck mode', () => {
  test('no registry call fails, none runs twice, and no watcher goes stale', async () => {
    const nodes = await startCluster()
    await serve(nodes[0].url, { store: `sqlite:${tempFolder()}/tree.db` })
    const registry = await open(nodes[1].url)
    const [notices, large] = [[], 'x'.repeat(400_000)]
    let [count, heard] = [0, 0]
    const onStale = (stale) => notices.push(stale)
    await registry.watch('n', ({ value }) => (heard = value), { onStale })
    const entries = ['a', 'b', 'c'].map((key) => ({ key, value: large }))
    const calls = [
      async () => expect(await registry.incr('n')).toBe(++count),
      () => registry.setMany(entries).then(() => sleep(200)),
      () => registry.getMany(['a', 'b', 'c']).then(() => sleep(200)),
      async () => (await registry.watch('other', () => {})).stop(),
    ]
    const errors = await errorsOf(calls, async () => {
      await sleep(1200)
      for (const node of nodes.slice(0, 2)) await retire(node)
      await sleep(300)
    })
    expect([errors, notices]).toEqual([[], []])
    await until(() => expect(heard).toBe(count))
  })

  test('an action that outlasts both servers is answered, and an observer misses nothing', async () => {
    const nodes = await startCluster()
    const on = ({ url }) =>
      keep(SENECAS['Seneca 3, legacy: false']({ timeout: 60_000 }).use(natsTransport, { url }))
    const counts = { consume: 0, observe: 0 }
    let answerSlow
    for (const model of Object.keys(counts)) {
      const seneca = on(nodes[0]).add('aim:shop,do:count', (_, reply) => (counts[model]++, reply()))
      if (model === 'consume') seneca.add('aim:shop,do:wait', (_, reply) => (answerSlow = reply))
      await ready(seneca.listen({ type: 'nats', pin: 'aim:shop', model }))
    }
    const caller = await ready(on(nodes[1]).client({ type: 'nats', pin: 'aim:shop' }))
    const slow = caller.post('aim:shop,do:wait')
    await until(() => answerSlow !== undefined)
    let sent = 0
    const errors = await errorsOf([() => (sent++, caller.post('aim:shop,do:count'))], async () => {
      for (const node of nodes.slice(0, 2)) await retire(node)
    })
    answerSlow({ done: true })
    expect([errors, await slow]).toEqual([[], { done: true }])
    await until(() => expect(counts).toEqual({ consume: sent, observe: sent }))
  })

  test('a lone server serves until it ends', async () => {
    const server = await startNats('lame_duck_grace_period: "20s", lame_duck_duration: "30s"')
    await serve(server.url)
    const registry = await open(server.url)
    await registry.set('n', 0)
    server.process.kill('SIGUSR2')
    expect(await errorsOf([() => registry.incr('n')], () => sleep(1000))).toEqual([])
    await server.stop()
    await server.start()
    await until(() => registry.incr('n'))
  })
})
