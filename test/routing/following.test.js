const registryPlugin = require('seneca-registry')
const discovery = require('seneca-registry/discovery')
const natsPlugin = require('seneca-registry/nats')
const { startPeer } = require('../support/peers')
const { freePort, sleep, until } = require('../support/processes')
const { portOf, startProxy } = require('../support/proxy')
const { ready, SENECAS, unwrap } = require('../support/seneca')
const { startNats } = require('../support/servers')
const { describeShared } = require('../support/shared-stores')
const { closeAfterEach } = require('../support/trees')

const keep = closeAfterEach()
let trees = 0
let namespace
beforeEach(() => (namespace = `tree-${++trees}`))

function instance(store, options, registry) {
  const seneca = keep(SENECAS['Seneca 3, legacy: false']())
  seneca.use(registryPlugin, { store, namespace, ...registry })
  return seneca.use(discovery, { drain: 0, ...options })
}

function provider(store, pin, from, options, registry) {
  const seneca = instance(store, options, registry).add(pin, (_, reply) => reply({ from }))
  return ready(seneca.listen({ pin, host: '127.0.0.1', port: 0 }))
}

/** One with none of our plugins. Gives the function that announces it by a plain write. */
async function plainProvider(pin) {
  const address = { type: 'web', host: '127.0.0.1', port: await freePort() }
  const seneca = keep(SENECAS['Seneca 3, legacy: false']())
  await ready(seneca.add(pin, (_, reply) => reply({ from: 'by hand' })).listen(address))
  return async (store) => {
    const registry = keep(await registryPlugin.connect({ store, namespace }))
    await registry.set('services/other/1', { ...address, pins: [pin] })
  }
}

const answer = (caller, message) =>
  caller.post(message).then(
    ({ from }) => from,
    (error) => unwrap(error).message,
  )

describeShared(
  (store, name) => {
    test('an instance hears only of the services that it calls', async () => {
      const proxy = await startProxy(portOf(store()))
      await Promise.all(['cart', 'cart-admin'].map((role) => provider(store(), { role }, role)))
      const caller = await ready(instance(proxy.before(store())))
      expect(await answer(caller, 'role:cart')).toBe('cart')

      const other = keep(await registryPlugin.connect({ store: store(), namespace }))
      const [{ value }] = await other.discover('cart-admin')
      const large = { ...value, padding: 'x'.repeat(20_000) }
      await sleep(500)
      const before = proxy.bytes
      for (let i = 0; i < 3; i++) {
        const { stop } = await other.register('cart-admin', large)
        await sleep(100)
        await stop()
      }
      expect(proxy.bytes - before).toBeLessThan(10_000)
      expect(await answer(caller, 'role:cart-admin')).toBe('cart-admin')
      expect(await other.list('services')).toEqual(['cart', 'cart-admin'])
      expect(await other.count()).toBe(2)
    })

    test('a more specific pin wins, also one that comes later under another name', async () => {
      await provider(store(), 'role:tax', 'general')
      const caller = await ready(instance(store()))
      expect(await answer(caller, 'role:tax,country:ie')).toBe('general')
      const irish = await provider(store(), 'role:tax,country:ie', 'irish', { service: 'ie' })
      await until(async () => (await answer(caller, 'role:tax,country:ie')) === 'irish', 2000)
      await irish.close()
      await until(async () => (await answer(caller, 'role:tax,country:ie')) === 'general', 2000)
    })

    test('an announcement that a program wrote by itself is found at the first call', async () => {
      const announce = await plainProvider('role:byHand')
      const caller = await ready(instance(store()))
      await announce(store())
      // A service tells of it by a watch, which takes a moment.
      if (name !== 'Consul') await sleep(500)
      expect(await answer(caller, 'role:byHand')).toBe('by hand')
    })

    test('it is also found where another service had its pin before', async () => {
      const announce = await plainProvider('role:moved')
      const former = await provider(store(), 'role:moved', 'former', { service: 'former' })
      await former.close()
      const caller = await ready(instance(store()))
      expect(await answer(caller, 'role:moved')).toMatch(/^No provider/)
      await announce(store())
      await until(async () => (await answer(caller, 'role:moved')) === 'by hand', 2000)
    })

    test('providers are found again after all of services was removed', async () => {
      const shop = await provider(store(), 'role:shop', 'shop', { ttl: 1500 })
      const registry = shop.export('registry/client')
      await registry.remove('services', { recurse: true })
      await until(async () => (await registry.count()) === 1)
      const caller = await ready(instance(store()))
      expect(await answer(caller, 'role:shop')).toBe('shop')
    })

    test('instances that encrypt find each other', async () => {
      const codec = { secret: 'a secret of the test' }
      await provider(store(), 'role:shop', 'shop', {}, { codec })
      expect(await answer(await ready(instance(store(), {}, { codec })), 'role:shop')).toBe('shop')
    })
  },
  ['Consul', 'memory, over HTTP', 'memory, across NATS'],
)

describeShared(
  (store, name) => {
    async function callerOfPeer(peerStore = store()) {
      const peer = startPeer({ store: peerStore, namespace })
      keep({ close: peer.kill })
      await peer.provide('role:shop', { from: 'peer' }, { ttl: 1000, drain: 1000 })
      const caller = await ready(instance(store()))
      expect(await answer(caller, 'role:shop')).toBe('peer')
      const live = await caller.export('registry/client').watchService('shop')
      const hasLeft = () => until(() => live.instances.length === 0).then(() => sleep(400))
      return { peer, caller, hasLeft }
    }

    test('a lone provider that blocks past its ttl is still called, until it is dead', async () => {
      const { peer, caller, hasLeft } = await callerOfPeer()
      peer.signal('SIGSTOP')
      await hasLeft()
      const answering = answer(caller, 'role:shop')
      await sleep(100)
      peer.signal('SIGCONT')
      expect(await answering).toBe('peer')
      await peer.kill()
      await until(async () => expect(await answer(caller, 'role:shop')).toMatch(/^No provider for/))
    })

    test('a provider that closes goes at once, though it still answers', async () => {
      const { peer, caller, hasLeft } = await callerOfPeer()
      peer.closeSeneca().catch(() => {})
      await hasLeft()
      expect(await answer(caller, 'role:shop')).toMatch(/^No provider for/)
    })

    if (name === 'SQLite') return
    test('a provider whose requests to the store are lost is the last choice', async () => {
      const proxy = await startProxy(portOf(store()))
      const { caller, hasLeft } = await callerOfPeer(proxy.before(store()))
      proxy.up = false
      await hasLeft()
      expect(await answer(caller, 'role:shop')).toBe('peer')
      const sound = await provider(store(), 'role:shop', 'sound')
      await until(async () => (await answer(caller, 'role:shop')) === 'sound')
      for (let i = 0; i < 4; i++) expect(await answer(caller, 'role:shop')).toBe('sound')
      await sound.close()
      await until(async () => (await answer(caller, 'role:shop')) === 'peer')
    })
  },
  ['SQLite', 'Redis', 'Consul', 'two replicas on Consul, across NATS'],
)

describeShared(
  (store) => {
    test('a doubted provider that answers with an outage of its own is still called', async () => {
      const proxy = await startProxy(portOf(store()))
      const { url } = await startNats()
      const shop = instance(proxy.before(store()), { ttl: 1000 }, { timeout: 300 }).use(natsPlugin)
      shop.add('role:shop,cmd:hello', (_, reply) => reply({ from: 'shop' }))
      shop.add(
        'role:shop,cmd:stock',
        (_, reply) => void shop.export('registry/client').get('stock').catch(reply),
      )
      await ready(shop.listen({ type: 'nats', url, pin: 'role:shop' }))
      const caller = await ready(instance(store()).use(natsPlugin))
      expect(await answer(caller, 'role:shop,cmd:hello')).toBe('shop')
      const live = await caller.export('registry/client').watchService('shop')
      proxy.up = false
      await until(() => live.instances.length === 0).then(() => sleep(400))
      expect(await answer(caller, 'role:shop,cmd:stock')).toMatch(/Nothing changed/)
      expect(await answer(caller, 'role:shop,cmd:hello')).toBe('shop')
      proxy.mend()
    })
  },
  ['memory, across NATS'],
)
