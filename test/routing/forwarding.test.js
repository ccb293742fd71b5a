// Which instance runs a message: never one that only has the provider's address, and a gateway only if asked.
const net = require('node:net')
const natsTransport = require('seneca-registry/nats')
const { freePort, until } = require('../support/processes')
const { ready, SENECAS, unwrap } = require('../support/seneca')
const { sharedTree } = require('../support/trees')
const { ask, describeWays, GET, shares } = require('./fleet')
const { join, listenConfig, NEWER, WAYS } = require('./join')

describeWays('a listener', (fleet) => {
  /** An instance with this listen, and a plain client of it. */
  async function through(listen) {
    const config = { ...listenConfig(fleet.type), port: await freePort(), ...listen }
    await ready(fleet.instance().listen(config))
    const client = fleet.keep(SENECAS[fleet.version]({ timeout: 5000 }))
    if (fleet.type === 'tcp' && fleet.version === NEWER) client.use(require('seneca-transport'))
    await ready(
      client
        .use(natsTransport, fleet.url ? { url: fleet.url } : {})
        .client({ ...config, pin: 'role:*' }),
    )
    return (message) =>
      client.post(message).then(
        (reply) => reply.by ?? 'refused',
        () => 'refused',
      )
  }
  const onWeb = { type: 'web' }

  test.each([[{ pin: 'role:shop', announce: false }], [{}]])(
    '%j forwards nothing',
    async (listen) => {
      const provider = await fleet.provider('shop', onWeb)
      expect(await (await through(listen))(GET)).toBe('refused')
      expect(provider.got).toEqual([])
    },
  )

  test('with forward, it passes on what is within its pins', async () => {
    await fleet.provider('shop', onWeb)
    const others = [
      await fleet.provider('pay', { ...onWeb, pin: 'role:pay' }),
      await fleet.provider('vault', { ...onWeb, pin: 'sys:vault,cmd:open' }),
    ]
    const post = await through({ pin: 'role:shop', forward: true, announce: false })
    expect(await post(GET)).toBe('shop')
    expect(await post('role:pay,cmd:charge')).toBe('refused')
    expect(await post('role:shop,sys:vault,cmd:open')).toBe('refused')
    expect(others.flatMap(({ got }) => got)).toEqual([])
  })

  test('two that forward do not pass a message to each other', async () => {
    const gateway = () =>
      ready(
        fleet.instance().listen({ ...listenConfig(fleet.type), pin: 'role:shop', forward: true }),
      )
    await Promise.all([gateway(), gateway()])
    const caller = await fleet.caller()
    expect(await ask(caller)).toBe('unavailable')
    await fleet.provider('shop')
    await until(async () => expect(await shares(caller, 12)).toEqual({ shop: 12 }))
  })
})

describeWays("where another process has a dead provider's address", (fleet) => {
  /** Gives the address of a provider that is gone, and whose announcement is still there. */
  async function deadProvider(listen) {
    const registry = await fleet.registry()
    const port = await freePort()
    const provider = await fleet.provider('dead', { port, ...listen })
    const [{ key, value }] = (await registry.entries('services')).entries
    await provider.close()
    await registry.set(key, value)
    return { ...listenConfig(fleet.type), port, pin: 'role:shop' }
  }

  const STRANGERS = {
    'of another tree': () => join({ ...fleet, store: sharedTree().store(), options: { drain: 0 } }),
    'with no discovery': () => {
      const seneca = SENECAS[fleet.version]()
      if (fleet.type === 'nats') return seneca.use(natsTransport, { url: fleet.url })
      return fleet.type === 'tcp' && fleet.version === NEWER
        ? seneca.use(require('seneca-transport'))
        : seneca
    },
  }

  test.each(Object.keys(STRANGERS))('one %s runs nothing, and the call goes on', async (kind) => {
    const address = await deadProvider()
    const stranger = fleet.keep(STRANGERS[kind]())
    let ran = 0
    stranger.add('role:shop', (_, reply) => reply({ by: `stranger ${++ran}` }))
    await ready(stranger.listen(address))
    const caller = await fleet.caller()
    const error = unwrap(await caller.post(GET).catch((error) => error))
    expect([error.code, error.message]).toEqual([
      'unavailable',
      expect.stringMatching(/nother instance has/),
    ])
    await fleet.provider('live')
    expect(await shares(await fleet.caller(), 10)).toEqual({ live: 10 })
    expect(ran).toBe(0)
  })

  if (fleet.type === 'nats') return

  test("no reply of a stranger's catch-all passes for the provider's", async () => {
    const address = await deadProvider()
    const stranger = fleet.keep(STRANGERS['with no discovery']())
    await ready(stranger.add({}, (_, reply) => reply({ by: 'stranger' })).listen(address))
    await fleet.provider('live')
    expect(await shares(await fleet.caller(), 10, { default$: { by: 'default' } })).toEqual({
      live: 10,
    })
  })

  test('one of the same tree takes the calls that it could have been sent, and no others', async () => {
    const { port } = await deadProvider({ announce: { tags: ['canary'] } })
    const heir = await fleet.provider('heir', { port })
    const caller = await fleet.caller()
    expect(await ask(caller, { route$: { tags: ['canary'] } })).toBe('unavailable')
    expect(heir.got).toEqual([])
    expect(await shares(caller, 4)).toEqual({ heir: 4 })
  })
})

describeWays(
  'providers behind one balancer',
  (fleet) => {
    test("take each other's calls, also while the registry cannot be read", async () => {
      const ports = [await freePort(), await freePort()]
      let turn = 0
      const balancer = net.createServer((socket) => {
        const onward = net.connect(ports[turn++ % 2], '127.0.0.1')
        for (const each of [socket, onward]) each.on('error', () => {})
        socket.pipe(onward).pipe(socket)
      })
      await new Promise((resolve) => balancer.listen(0, '127.0.0.1', resolve))
      const announce = { host: '127.0.0.1', port: balancer.unref().address().port }
      for (const port of ports) await fleet.provider('either', { port, announce })
      const caller = await fleet.caller()
      fleet.memory().read = () => {
        throw new Error('down')
      }
      expect(await shares(caller, 40, {}, 4)).toEqual({ either: 40 })
    })
  },
  WAYS.filter(([, type]) => type !== 'nats'),
)
