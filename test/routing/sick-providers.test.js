// Providers in processes of their own, beside a caller in this one.
const { once } = require('node:events')
const net = require('node:net')
const { freePort, launch, printed, sleep, tempFolder, until } = require('../support/processes')
const { ready, SENECAS } = require('../support/seneca')
const { describeWith, startNats } = require('../support/servers')
const { closeAfterEach } = require('../support/trees')
const { ask, shares } = require('./fleet')
const { DEFAULT, join, WAYS } = require('./join')

const keep = closeAfterEach()

describeWith('nats-server').each(WAYS)('On %s over %s', (version, type) => {
  let store, url
  beforeAll(async () => (url = type === 'nats' ? (await startNats()).url : undefined))
  beforeEach(() => (store = `sqlite:${tempFolder()}/tree.db`))

  function run(args) {
    const child = launch(process.execPath, args)
    keep({ close: () => child.stop() })
    return child
  }
  async function provider(name, more) {
    const plan = JSON.stringify({ name, version, type, store, url, ...more })
    const child = run([require.resolve('./programs/worker'), plan])
    await printed(child, more?.workers ? /ready[^]*ready/ : /ready/)
    return child
  }
  const caller = () => ready(keep(join({ version, type, store, url })))
  const announce = (seneca, port) =>
    seneca
      .export('registry/client')
      .register('shop', { pins: ['role:shop'], type, host: '127.0.0.1', port })
  const knows = (seneca, count) =>
    until(async () => {
      expect(await seneca.export('registry/client').discover('shop')).toHaveLength(count)
      // Another process's writes reach a SQLite watch a moment after they can be read.
      await sleep(300)
    })

  /** The outcomes of calls made 20 times a second, until `work` has ended. */
  async function under(seneca, work, fields) {
    const calls = []
    const timer = setInterval(() => calls.push(ask(seneca, { ...fields })), 50)
    await work().finally(() => clearInterval(timer))
    return Promise.all(calls)
  }

  test('a provider that hangs is avoided, retried past if asked, and comes back', async () => {
    const [seneca, careful, keyed, hung] = await Promise.all([
      caller(),
      caller(),
      caller(),
      provider('hung', { hangs: true }),
      provider('good'),
    ])
    await knows(seneca, 2)
    let key = 0
    const byKey = []
    /** Waits until keys have left the hung provider. That takes longer after a slow answer from the other. */
    async function keysLeave() {
      let hasTimedOut = false
      await until(async () => {
        const calls = Array.from({ length: 20 }, () =>
          ask(keyed, { timeout$: 10_000, route$: { key: key++ } }),
        )
        for (const call of calls) call.then((outcome) => (hasTimedOut ||= outcome !== 'good'))
        byKey.push(...calls)
        return Promise.race([Promise.all(calls), sleep(400, false)])
      })
      return hasTimedOut ? 'after a timeout' : 'in time'
    }
    const [keys, plain, retried] = await Promise.all([
      keysLeave(),
      under(seneca, () => sleep(2500), { timeout$: 2000 }),
      under(careful, () => sleep(2500), { timeout$: 3000, route$: { retry: 1 } }),
    ])
    const failed = plain.filter((each) => each !== 'good')
    expect([failed[0], new Set(retried)]).toEqual(['action_timeout', new Set(['good'])])
    expect(failed.length).toBeLessThan(plain.length / 5)
    const sticky = await Promise.all(byKey)
    expect([keys, new Set(sticky.slice(-20))]).toEqual(['in time', new Set(['good'])])
    expect(sticky).toContain('action_timeout')
    hung.kill('SIGUSR2')
    await until(async () => (await ask(seneca, { timeout$: 2000 })) === 'hung')
  })

  test('a provider that closes under traffic ends by itself, and no routed call fails', async () => {
    const port = await freePort()
    const slow = {
      takes: 100,
      options: { drain: 300 },
      listen: { port },
      seneca: { close_delay: 600_000 },
    }
    const [seneca, leaving] = await Promise.all([
      caller(),
      provider('leaving', slow),
      provider('staying'),
    ])
    const plain = SENECAS[DEFAULT]({ timeout: 1000 }).use(
      require('seneca-registry/nats'),
      url ? { url } : {},
    )
    await ready(keep(plain).client({ type, host: '127.0.0.1', port, pin: 'role:shop' }))
    await knows(seneca, 2)
    const stop = async () => {
      await sleep(500)
      expect(await leaving.stop('SIGTERM')).toEqual([0, null])
    }
    let routed
    await under(plain, async () => (routed = await under(seneca, stop)))
    expect(new Set(routed)).toEqual(new Set(['leaving', 'staying']))
  })

  if (type === 'nats') return

  test('a cluster worker that shares its port closes, and no call fails', async () => {
    const plan = {
      workers: 2,
      takes: 20,
      options: { drain: 500 },
      listen: { port: await freePort() },
      seneca: { close_delay: 600_000 },
    }
    // Two callers, so that each worker has a tcp connection.
    const [primary, ...callers] = await Promise.all([provider('', plan), caller(), caller()])
    await knows(callers[0], 2)
    const outcomes = new Set()
    let isOver = false
    const load = callers.map(async (seneca) => {
      while (!isOver)
        for (const each of Object.keys(await shares(seneca, 8, {}, 8))) outcomes.add(each)
    })
    try {
      await until(() => outcomes.size >= 2)
      primary.kill('SIGUSR2')
      await printed(primary, /a worker ended with 0/)
    } finally {
      isOver = true
      await Promise.all(load)
    }
    expect([...outcomes].sort()).toEqual(['worker 1', 'worker 2'])
    primary.kill('SIGUSR2')
    await printed(primary, /ended with 0[^]*ended with 0/)
  })

  test('a port that accepts and resets is ejected, and alone it is still tried', async () => {
    let hits = 0
    const server = keep(
      net.createServer((socket) => socket.once('data', () => (hits++, socket.resetAndDestroy()))),
    )
    await once(server.listen(0, '127.0.0.1'), 'listening')
    const seneca = await caller()
    await announce(seneca, server.address().port)
    await knows(seneca, 1)
    expect([await shares(seneca, 2), hits]).toEqual([{ outcome_unknown: 2 }, 2])
    expect([await ask(seneca, { route$: { retry: 2 } }), hits]).toEqual(['outcome_unknown', 5])
    await provider('good')
    await knows(seneca, 2)
    expect((await shares(seneca, 100)).good).toBeGreaterThanOrEqual(99)
  })

  test('a machine that drops connections fails no call', async () => {
    const port = await freePort()
    const listen = `require('net').createServer().listen({ host: '127.0.0.1', port: ${port}, backlog: 1 }, () => console.log('up'))`
    const hole = run(['-e', listen])
    const [seneca] = await Promise.all([caller(), provider('good'), printed(hole, /up/)])
    // A stopped process with a full queue drops every further SYN.
    hole.kill('SIGSTOP')
    const fillers = Array.from({ length: 6 }, () =>
      net.connect(port, '127.0.0.1').on('error', () => {}),
    )
    keep({ close: () => fillers.forEach((socket) => socket.destroy()) })
    await announce(seneca, port)
    await knows(seneca, 2)
    expect(fillers.at(-1).connecting).toBe(true)
    expect(await shares(seneca, 20, {}, 4)).toEqual({ good: 20 })
  })

  if (type !== 'web') return

  test('a connection is kept, and given up before the provider would', async () => {
    const port = await freePort()
    const ends = []
    const proxy = keep(
      net.createServer((near) => {
        const far = net.connect(port, '127.0.0.1')
        const end = { by: undefined }
        ends.push(end)
        for (const [by, socket] of Object.entries({ caller: near, provider: far }))
          socket.on('error', () => {}).once('end', () => (end.by ??= by))
        near.pipe(far).pipe(near)
      }),
    )
    await once(proxy.listen(0, '127.0.0.1'), 'listening')
    const listen = { port, announce: { port: proxy.address().port } }
    const [seneca] = await Promise.all([caller(), provider('it', { listen })])
    await knows(seneca, 1)
    expect(await shares(seneca, 10)).toEqual({ it: 10 })
    await until(() => expect(ends).toEqual([{ by: 'caller' }]))
  })
})
