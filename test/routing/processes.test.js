const path = require('node:path')
const { launch, printed, sleep, until } = require('../support/processes')
const { natsService, ready, SENECAS, unwrap } = require('../support/seneca')
const { describeWith, startConsul, startNats } = require('../support/servers')
const { closeAfterEach } = require('../support/trees')

const keep = closeAfterEach()
const TTL = 2000

function run(program, plan, options) {
  const file = path.join(__dirname, 'programs', program)
  const child = launch(process.execPath, [file, JSON.stringify(plan)], options)
  keep({ close: () => child.stop() })
  return child
}

function withProcesses(startStore, transports) {
  let store, natsUrl, stopStore
  beforeAll(async () => ({ store, natsUrl, stopStore } = await startStore()))
  afterAll(() => stopStore?.())

  async function provider(name, seneca, listen, options) {
    const url = listen.type === 'nats' ? natsUrl : undefined
    const child = run('provider.js', { name, seneca, store, options, listen: { ...listen, url } })
    await printed(child, /ready/)
    return child
  }

  function consumer(version) {
    const seneca = keep(SENECAS[version]())
      .use(require('seneca-registry'), { store })
      .use(require('seneca-registry/discovery'))
      .use(require('seneca-registry/nats'))
    return ready(version === 'Seneca 4' ? seneca.use(require('seneca-transport')) : seneca)
  }

  test('a killed provider is out of every route within its ttl and a second', async () => {
    const [version, listen] = transports[0]
    const start = (name, pin) => provider(name, version, { ...listen, pin }, { ttl: TTL })
    const [victim] = await Promise.all([
      start('victim', ['role:shop', 'role:only']),
      start('survivor', 'role:shop'),
    ])
    const callers = await Promise.all([consumer(version), consumer(version)])
    const answer = (caller) => caller.post('role:shop,cmd:get')
    for (const caller of callers) await until(async () => (await answer(caller)).name === 'victim')

    const killedAt = Date.now()
    await victim.stop('SIGKILL')
    await Promise.all(
      callers.map(async (caller) => {
        const refusal = () => caller.post('role:only').catch(unwrap)
        await until(async () => /^No provider/.test((await refusal()).message))
        for (let i = 0; i < 4; i++) expect(await answer(caller)).toEqual({ name: 'survivor' })
        await until(async () => /^No provider for/.test((await refusal()).message))
      }),
    )
    expect(Date.now() - killedAt).toBeLessThan(TTL + 1000)
  })

  test.each(transports)('a rolling restart fails no call: %s, %j', async (version, listen) => {
    const start = (name) => provider(name, version, listen, { drain: 500 })
    const caller = await consumer(version)
    // What the killed providers of the test before left behind.
    await caller.export('registry/client').remove('services', { recurse: true })
    const old = await Promise.all([start('old 1'), start('old 2')])
    await until(() => caller.post('role:shop,cmd:get'))

    const [answered, failures] = [new Set(), []]
    let calling = true
    const load = Array.from({ length: 32 }, async () => {
      while (calling) {
        await caller.post('role:shop,cmd:get').then(
          ({ name }) => answered.add(name),
          (error) => (failures.push(error.message), sleep(10)),
        )
      }
    })
    try {
      await until(() => answered.size === 2)
      for (const [i, child] of old.entries()) {
        // Exit code 0, by itself: nothing is left open.
        const [ended] = await Promise.all([child.stop('SIGTERM'), start(`new ${i}`)])
        expect(ended).toEqual([0, null])
        await until(() => answered.has(`new ${i}`))
      }
    } finally {
      calling = false
      await Promise.all(load)
    }
    expect(failures).toEqual([])
  })

  test('of eight contenders, one killed and one paused, none gets a stale write in', async () => {
    const stdio = ['ignore', 'pipe', 'pipe', 'ipc']
    const children = Array.from({ length: 8 }, () =>
      run('contender.js', { store, ttl: TTL }, { stdio }),
    )
    const [granted, accepted, refused, holders] = [[], [], [], new Set()]
    const faults = []
    let paused

    function holding(child, { token }) {
      granted.push(token)
      holders.add(child)
      const fault = faults.shift()
      if (fault) child.kill(fault)
      if (fault === 'SIGSTOP') paused = { child, token }
      return fault !== 'SIGKILL'
    }
    /** The resource: it takes no token older than the newest that it has seen. */
    function write(_child, { token, aborted }) {
      if (token < (accepted.at(-1) ?? 0)) refused.push({ token, aborted })
      else accepted.push(token)
      return true
    }
    for (const child of children) {
      child.on('message', (message) => {
        if ({ holding, write }[message.type](child, message)) child.send('go', () => {})
      })
    }

    await until(() => holders.size === 8, 60_000)
    faults.push('SIGKILL', 'SIGSTOP')
    await until(() => paused !== undefined && accepted.at(-1) > paused.token)
    paused.child.kill('SIGCONT')
    await until(() => refused.length > 0)
    const sofar = accepted.length
    await until(() => accepted.length > sofar + 10)

    expect(granted).toEqual([...new Set(granted)].sort((a, b) => a - b))
    expect(refused).toEqual([{ token: paused.token, aborted: true }])
    expect(accepted).not.toContain(paused.token)
    expect(children.filter((child) => child.exitCode !== null)).toEqual([])
  })
}

describeWith('consul')('on Consul', () => {
  withProcesses(
    async () => ({ store: (await startConsul()).url }),
    [
      ['Seneca 3', { type: 'tcp' }],
      ['Seneca 4', { type: 'web' }],
    ],
  )
})

describeWith('nats-server')('across NATS', () => {
  withProcesses(async () => {
    const { url } = await startNats()
    const service = await natsService(url)
    return { store: url, natsUrl: url, stopStore: () => service.close() }
  }, [
    ['Seneca 3, legacy: false', { type: 'web' }],
    ['Seneca 3', { type: 'nats' }],
  ])
})
