// What a stranger gets from a `web` or `tcp` port.
const { once } = require('node:events')
const net = require('node:net')
const { inspect } = require('node:util')
const registryPlugin = require('seneca-registry')
const discovery = require('seneca-registry/discovery')
const { listenConfig } = require('../routing/join')
const { freePort, until } = require('../support/processes')
const { ready, SENECAS } = require('../support/seneca')
const { closeAfterEach } = require('../support/trees')

const [DEFAULT, NEWER, FOUR] = Object.keys(SENECAS)
const WAYS = [
  [DEFAULT, 'web'],
  [DEFAULT, 'tcp'],
  [NEWER, 'web'],
  [FOUR, 'web'],
  [FOUR, 'tcp'],
]
const GET = { role: 'registry', cmd: 'get', key: 'db/password' }
const keep = closeAfterEach()

/** Sends a message as it is, and gives the text of the answer. */
async function send(type, port, message, id = `id${Math.random()}/tx`) {
  const json = typeof message === 'string' ? message : JSON.stringify(message)
  if (type === 'web') {
    const headers = { 'seneca-id': id, 'seneca-origin': 'x', connection: 'close' }
    const url = `http://127.0.0.1:${port}/act`
    return (await fetch(url, { method: 'POST', headers, body: json })).text()
  }
  const socket = net.connect(port, '127.0.0.1')
  socket.write(`{"kind":"act","id":"${id}","origin":"x","sync":true,"act":${json}}\n`)
  const [line] = await once(socket, 'data').finally(() => socket.destroy())
  const { res, error } = JSON.parse(line)
  return JSON.stringify(error ?? res)
}

describe.each(WAYS)('on %s over %s', (version, type) => {
  function instance() {
    const seneca = SENECAS[version]()
    if (version !== FOUR) return keep(seneca)
    // seneca-transport closes its listeners on Seneca 3's pattern.
    keep({ close: () => seneca.post('role:seneca,cmd:close').then(() => seneca.close()) })
    return seneca.use(require('seneca-transport'))
  }

  async function start(plugins, ...listens) {
    const seneca = instance()
    seneca.use(registryPlugin, { codec: { secret: 'a secret of the test' } })
    if (plugins === 'discovery') seneca.use(discovery, { drain: 0 })
    seneca
      .add('role:shop,cmd:price', (_, reply) => reply({ price: 450 }))
      .add('role:shop,cmd:nested', function (_, reply) {
        this.act({ ...GET, id$: 'inner/tx' }, (error, { value }) => reply({ size: value.length }))
      })
      .add('role:admin,cmd:wipe', (_, reply) => reply({ wiped: true }))
      .add('admin:wipe', (_, reply) => reply({ wiped: true }))
      .add('aim:vault,cmd:open', (_, reply) => reply({ wiped: true }))
    const asks = []
    for (const listen of listens) {
      const port = await freePort()
      seneca.listen({ ...listenConfig(type), port, ...listen })
      asks.push((...message) => send(type, port, ...message))
    }
    await ready(seneca)
    const registry = seneca.export('registry/client')
    await registry.set(GET.key, 'hunter2')
    return { seneca, registry, ask: asks[0], asks }
  }

  describe.each(['registry alone', 'discovery'])('with %s', (plugins) => {
    test('only a listener whose pin names the registry, or that has none, reaches it', async () => {
      const closed = ['role:shop', 'role:*', 'role:reg*', 'cmd:get', 'role:registry,cmd:has']
      const open = ['role:registry', 'role:registry,cmd:get', undefined]
      const { asks } = await start(
        plugins,
        ...[...closed, ...open].map((pin) => (pin ? { pin } : {})),
      )
      const answers = await Promise.all(asks.map((ask) => ask(GET)))
      expect(answers.map((text) => /hunter2|must name 'role:registry'/.exec(text)?.[0])).toEqual([
        ...closed.map(() => "must name 'role:registry'"),
        ...open.map(() => 'hunter2'),
      ])
    })

    test('no field or id leads round the pin', async () => {
      const { seneca, registry, ask } = await start(plugins, { pin: 'role:shop' })
      const prior$ = seneca.find(GET).id
      const price = { role: 'shop', cmd: 'price', key: GET.key }
      expect(await ask({ role: 'shop', cmd: 'nested' })).toContain('"size":7')
      for (const attempt of [
        [{ ...price, prior$ }],
        [`{"role":"shop","cmd":"price","key":"db/password","__proto__":{"prior$":"${prior$}"}}`],
        [price, 'inner/tx'],
      ])
        expect(await ask(...attempt)).toContain('"price":450')
      for (const message of [
        { ...GET, role: ['registry'] },
        { sys: 'registry', to: ['a/b'], message: GET },
        { role: 'registry', cmd: 'clear', all: true, fatal$: true },
      ])
        expect(await ask(message)).toContain('"declined":true')
      expect(await registry.get(GET.key)).toBe('hunter2')
    })

    test.each([[{ pin: 'role:shop' }], [{}]])(
      "Seneca's own actions are closed to %j",
      async (listen) => {
        const { ask } = await start(plugins, listen)
        for (const message of [
          { role: 'options', cmd: 'get' },
          { role: 'seneca', get: 'options' },
          { sys: 'seneca', get: 'options' },
          { role: 'seneca', stats: true, get: 'options' },
          { role: 'seneca', cmd: 'close' },
          { role: 'transport', cmd: 'listen', config: listenConfig(type) },
        ])
          expect(await ask(message)).toMatch(/No action here|No matching action/)
        expect(await ask({ role: 'shop', cmd: 'price' })).toContain('450')
      },
    )
  })

  test('with the registry alone, its other actions and a ping answer as Seneca has it', async () => {
    const { ask } = await start('registry alone', { pin: 'role:shop' })
    expect(await ask({ role: 'admin', cmd: 'wipe' })).toContain('wiped')
    expect(await ask({ [version === FOUR ? 'sys' : 'role']: 'seneca', cmd: 'ping' })).toContain(
      'uptime',
    )
  })

  test('with discovery, it serves its pins and nothing else', async () => {
    const { seneca, asks } = await start('discovery', { pin: 'role:shop' }, {})
    const heard = []
    seneca.sub('role:admin', (message) => heard.push(message))
    seneca.sub('role:registry,info:change', (message) => heard.push(message))
    for (const message of [
      { role: 'admin', cmd: 'wipe' },
      { role: 'shop', admin: 'wipe' },
      { role: 'shop', aim: 'vault', cmd: 'open' },
      { role: 'shop', cmd: ['price'] },
      { role: 'shop', cmd: { toString: 1 } },
    ])
      expect(await asks[0](message)).toContain('No action here')
    await asks[1]({ role: 'registry', info: 'change', key: 'forged' })
    expect(heard).toEqual([])
    expect(await asks[1]({ role: 'admin', cmd: 'wipe' })).toContain('wiped')
  })

  test('a listener that began before the plugin was loaded does not reach the registry', async () => {
    const seneca = instance()
    const port = await freePort()
    seneca.add('role:shop', (_, reply) => reply({ price: 450 }))
    await ready(seneca.listen({ ...listenConfig(type), port, pin: 'role:shop' }))
    await ready(seneca.use(registryPlugin).use(discovery, { drain: 0 }))
    expect(await send(type, port, GET)).toContain("must name 'role:registry'")
    expect(await send(type, port, { role: 'shop' })).toContain('450')
  })
})

test('a refusal that the transport cannot send ends no process', async () => {
  const port = await freePort()
  const seneca = keep(SENECAS[NEWER]().use(registryPlugin))
  await ready(seneca.listen({ ...listenConfig('web'), port, pin: 'role:shop' }))
  for (const message of [GET, { sys: 'registry', to: ['a/b'], message: GET }]) {
    const request = {
      method: 'POST',
      headers: { 'seneca-id': 'a/b' },
      body: JSON.stringify(message),
    }
    await fetch(`http://127.0.0.1:${port}/act`, {
      ...request,
      signal: AbortSignal.timeout(200),
    }).catch(() => {})
  }
  expect(await send('web', port, GET)).toContain('"declined":true')
})

test('listeners of a transport that does not tell them apart reach the registry only if each may', async () => {
  let deliver
  const seneca = SENECAS[NEWER]().use(registryPlugin)
  seneca.use(function pigeon() {
    deliver = (message) =>
      new Promise((done) =>
        seneca.act({ ...message, id$: seneca.idgen(), remote$: true }, (...all) => done(all)),
      )
    this.add('role:transport,hook:listen,type:pigeon', (_, reply) => reply())
  })
  await ready(keep(seneca.listen({ type: 'pigeon', pin: 'role:registry' })))
  expect((await deliver(GET))[0]).toBeFalsy()
  await ready(seneca.listen({ type: 'pigeon', pin: 'role:shop' }))
  expect((await deliver(GET))[0]).toMatchObject({ declined: true })
})

test.each(Object.keys(SENECAS))("on %s, a subscriber's failure logs no value", async (version) => {
  const logged = []
  const seneca = keep(SENECAS[version]().use(registryPlugin, { watch: ['db'] }))
  seneca.on('log', (entry) => entry.err && logged.push(inspect(entry, { depth: 5 })))
  seneca.sub('role:registry,info:change', () => {
    throw new Error('broken')
  })
  await (await ready(seneca)).post('role:registry,cmd:set,key:db/a,value:hunter2')
  await until(() => expect(logged.join()).toContain('sub_inward_action_failed'))
  expect(logged.join()).not.toContain('hunter2')
})

test.each([
  [false, { forward: true }, /needs registry\/discovery/],
  [true, { forward: 'yes' }, /must be true or false/],
  [true, { forward: true, model: 'observe', pin: 'role:shop' }, /for an observer/],
])('with discovery %s, a listen with %j is refused', async (hasDiscovery, config, message) => {
  const seneca = keep(SENECAS[NEWER]().use(registryPlugin))
  await ready(hasDiscovery ? seneca.use(discovery, { drain: 0 }) : seneca)
  const listen = { role: 'transport', hook: 'listen', ...listenConfig('web'), ...config }
  await expect(seneca.post(listen)).rejects.toThrow(message)
})

test.each(Object.keys(SENECAS))(
  "on %s, no credential stands in Seneca's options",
  async (version) => {
    const login = { nats: { pass: 'hunter2', user: 'u' }, url: 'nats://u:hunter2@127.0.0.1:1' }
    const seneca = SENECAS[version]({
      plugin: {
        registry: { codec: { secret: ['hunter2, sixteen bytes'] } },
        registry$b: { consul: { token: 'hunter2' } },
      },
      plugins: [
        {
          name: 'registry',
          tag: 'b',
          define: registryPlugin,
          options: { http: { token: 'hunter2' } },
        },
      ],
      transport: { nats: login },
    })
    const options = {
      mounts: { far: 'http://hunter2@127.0.0.1:1' },
      consul: { token: 'hunter2' },
      redis: { password: 'hunter2' },
    }
    await ready(
      keep(seneca.use(registryPlugin, options).use(require('seneca-registry/nats'), login)),
    )
    const shown = [seneca.options(), seneca.export('options'), seneca.find_plugin('registry').args]
    expect(inspect(shown, { depth: 6 })).not.toContain('hunter2')
    expect(options.consul).toEqual({ token: 'hunter2' })
    const far = seneca.export('registry/client').get('far/a')
    await expect(far).rejects.toMatchObject({ code: 'unavailable' })
  },
)
