const { connect } = require('seneca-registry')
const { startPeer } = require('../support/peers')
const { sleep, until } = require('../support/processes')
const { portOf, startProxy } = require('../support/proxy')
const { describeWith, startConsulCluster, startNats } = require('../support/servers')
const { startService } = require('../support/service')
const { describeShared } = require('../support/shared-stores')
const { closeAfterEach } = require('../support/trees')

const TTL = 5000
const keep = closeAfterEach()

/** Holds a lock and a registration through `fault`, and for a whole ttl after it. */
async function expectToOutlive(store, observed, fault) {
  const [owner, other] = [keep(await connect(store)), keep(await connect(observed))]
  const changes = []
  await other.watchService('mail', ({ type }) => changes.push(type))
  await owner.register('mail', 1, { ttl: TTL, onError() {} })
  const lock = await owner.lock('job', { ttl: TTL })
  await fault(owner)
  await sleep(TTL + 500)
  expect([lock.signal.reason, changes]).toEqual([undefined, ['join']])
  expect(await other.discover('mail')).toHaveLength(1)
}

/** What the request of a lock's write, and of a lease's renewal, looks like on each wire. */
const REQUESTS = {
  Consul: [/^PUT \/v1\/txn/, /check\/pass/],
  Redis: [/"claim"/, /~\d+ 5000/],
  'memory, over HTTP': [/commands\/cas/, /commands\/renew/],
}

describeShared((store, name) => {
  test.each(REQUESTS[name])('a lock and a registration outlive the loss of %s', async (request) => {
    const proxy = await startProxy(portOf(store()))
    await expectToOutlive(proxy.before(store()), store(), async () => {
      proxy.lose(request)
      await until(proxy.hasLost)
    })
  })
}, Object.keys(REQUESTS))

describeShared(
  (store) => {
    test('calls on a silent server end by their timeout, though the clock steps back', async () => {
      const proxy = await startProxy(portOf(store()))
      const peer = startPeer({ store: proxy.before(store()), timeout: '1s' })
      keep({ close: peer.kill })
      await peer.set('a', 1)
      proxy.cut()
      const calls = []
      for (let i = 0; i < 12; i++, await sleep(20))
        calls.push(peer.set(`k${i % 8}`, i).catch(({ code }) => code))
      await peer.stepClock(-3_600_000)
      for (const code of await Promise.all(calls)) expect(code).toMatch(/unavailable|unknown/)
    }, 20_000)
  },
  ['Consul', 'Redis', 'memory, over HTTP', 'memory, across NATS'],
)

describeWith('nats-server')('across NATS', () => {
  test('a lock and a registration outlive requests that no service answers', async () => {
    const { url } = await startNats()
    const service = await startService(['--nats', url])
    await expectToOutlive(url, url, async () => {
      await sleep(TTL / 3 - 300)
      service.pause()
      await sleep(1000)
      service.resume()
    })
  })
})

describeWith('consul', 'nats-server')('with two Consul agents', () => {
  let nodes
  beforeAll(async () => (nodes = await startConsulCluster(2)))

  /** Agents of which the first can freeze, while Consul keeps its leader. */
  async function agents() {
    const first = await startProxy(nodes[0].ports.http)
    return { first, url: `consul://${first.address},${nodes[1].address}` }
  }

  test('a lock and a registration outlive the first one', async () => {
    const { first, url } = await agents()
    await expectToOutlive(url, nodes[1].url, first.cut)
  })

  test('they do while other calls hang on it', async () => {
    const { first, url } = await agents()
    await expectToOutlive(url, nodes[1].url, async (owner) => {
      await sleep(TTL / 3 - 300)
      first.cut()
      for (let i = 0; i < 8; i++, await sleep(10))
        for (const call of [owner.set(`k${i}`, i), owner.get(`other${i}`)]) call.catch(() => {})
    })
  })

  test('they do through a service', async () => {
    const [{ first, url }, nats] = [await agents(), await startNats()]
    await startService(['--store', url, '--nats', nats.url])
    await expectToOutlive(nats.url, nodes[1].url, first.cut)
  })
})
