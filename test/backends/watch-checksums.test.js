const { connectForTest, follow } = require('../faults/probes')
const { until } = require('../support/processes')
const { portOf, startProxy } = require('../support/proxy')
const { describeWith, startNats } = require('../support/servers')
const { configured, startService } = require('../support/service')
const { servicesForTest } = require('./nats/services')

const open = connectForTest()
const { plainClient, serve } = servicesForTest()

describeWith('nats-server')('a watch on a service', () => {
  let nats, service
  beforeAll(async () => {
    nats = await startNats()
    service = await startService([...configured({ namespace: 'outer' }), '--nats', nats.url])
  })

  test('notices a change that was spoilt on its way, and leaves a sound watch alone', async () => {
    const writer = await open(service.url)
    const doors = [service.url, nats.url].map(async (url) => {
      const proxy = await startProxy(portOf(url))
      // The client then takes a new key for an old one, and nothing else tells it so.
      proxy.onData = (data) => {
        const at = data.indexOf('a/new')
        if (at >= 0 && !proxy.hasSpoilt) proxy.hasSpoilt = data.write('a/old', at)
      }
      const staleness = []
      await (await open(url)).watch('a', () => {}, { onStale: (stale) => staleness.push(stale) })
      return { view: await follow(await open(proxy.before(url)), 'a'), staleness }
    })
    const watchers = await Promise.all(doors)
    await writer.set('a/old', 1)
    await writer.set('a/new', 2)
    for (const { view } of watchers) await view.reaches({ 'a/old': 2 })
    for (const { view } of watchers) await view.reaches({ 'a/old': 1, 'a/new': 2 })
    expect(watchers.flatMap(({ staleness }) => staleness)).toEqual([])
  })

  test('gives a plain NATS client only sets at first, though a key goes meanwhile', async () => {
    const [url, proxy] = [`${nats.url}/slow`, await startProxy(portOf(nats.url))]
    const seneca = await serve(proxy.before(url))
    const writer = seneca.export('registry/client')
    await writer.setMany(['b/goes', 'b/stays'].map((key) => ({ key, value: 1 })))
    const plain = await plainClient(nats)
    // The service takes its snapshot, and then waits for NATS to confirm a subscription.
    proxy.delay = 1000
    const opening = plain.ask('slow.watch', { key: 'b' })
    await until(async () => (await writer.stats()).watchers === 1)
    await writer.remove('b/goes')
    proxy.delay = 0
    expect((await opening).changes).toMatchObject([{ type: 'set', key: 'b/stays' }])
  })
})
