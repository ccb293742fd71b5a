const os = require('node:os')
const { runInThisContext } = require('node:vm')
const registryPlugin = require('seneca-registry')
const discovery = require('seneca-registry/discovery')
const natsTransport = require('seneca-registry/nats')
const { announcementOf } = require('../../dist/plugin/routing/announcement')
const { choose } = require('../../dist/plugin/routing/choice')
const { Routes } = require('../../dist/plugin/routing/routes')
const { freePort, until } = require('../support/processes')
const { natsService, ready, SENECAS, unwrap } = require('../support/seneca')
const { describeWith, startNats } = require('../support/servers')
const { closeAfterEach, code, sharedTree } = require('../support/trees')

const keep = closeAfterEach()
const failure = (promise) => promise.then(() => Promise.reject(new Error('It worked.')), unwrap)
const LOOPBACK = { host: '127.0.0.1', port: 0 }

function instance(name, store, options = {}, senecaOptions = {}) {
  const seneca = keep(SENECAS[name](senecaOptions))
  seneca.use(registryPlugin, { store }).use(discovery, { drain: 0, ...options })
  // Seneca 4 comes with no transport.
  return name === 'Seneca 4' ? seneca.use(require('seneca-transport')) : seneca
}

describe.each([
  ['Seneca 3', { type: 'web' }],
  ['Seneca 3', { type: 'tcp' }],
  ['Seneca 3, legacy: false', { type: 'web' }],
  ['Seneca 4', { type: 'web' }],
  ['Seneca 4', { type: 'tcp', path: null }],
])('%s over %j', (name, transport) => {
  let tree, calls
  beforeEach(() => {
    tree = sharedTree()
    calls = []
  })
  const consumer = () => instance(name, tree.store())

  function provider(from, pin = 'role:shop,cmd:*') {
    const seneca = instance(name, tree.store())
    for (const cmd of ['get', 'pay', 'fail']) {
      seneca.add({ role: 'shop', cmd }, (message, reply) => {
        calls.push(`${from} ${cmd}`)
        if (cmd !== 'fail') return reply({ from, n: message.n })
        const refused = { code: 'ECONNREFUSED', syscall: 'connect' }
        reply(Object.assign(new Error('The database is down'), refused))
      })
    }
    return ready(seneca.listen({ ...transport, ...LOOPBACK, pin }))
  }

  test('takes providers in turn, cmd:get included, and follows them as they go', async () => {
    const [a, b, caller] = await Promise.all([provider('a'), provider('b'), ready(consumer())])
    const replies = []
    for (let n = 0; n < 4; n++) replies.push(await caller.post('role:shop,cmd:get', { n }))
    expect(replies.map(({ n }) => n)).toEqual([0, 1, 2, 3])
    expect(replies.map(({ from }) => from).join('')).toMatch(/^(abab|baba)$/)
    await a.close()
    for (const n of [0, 1])
      expect(await caller.post('role:shop,cmd:pay', { n })).toEqual({ from: 'b', n })
    await b.close()
    const error = await failure(caller.post('role:shop,cmd:get,card:4111'))
    expect(error).toEqual(code('unavailable', /^No provider for "role:shop,cmd:get"\./))
  })

  test('the most specific pattern wins, be it a pin or a local action', async () => {
    const caller = consumer()
    await Promise.all([
      provider('wide', { role: 'shop' }),
      provider('narrow', ['role:shop,cmd:pay']),
    ])
    await ready(caller)
    expect((await caller.post('role:shop,cmd:pay')).from).toBe('narrow')
    expect((await caller.post('role:shop,cmd:get')).from).toBe('wide')
    caller.add('role:shop', function (message, reply) {
      this.prior(message, (error, prior) => reply(error, { from: 'local', prior }))
    })
    expect((await caller.post('role:shop,cmd:pay')).from).toBe('narrow')
    expect(await caller.post('role:shop,cmd:get')).toEqual({ from: 'local', prior: null })
  })

  test('tries another provider only when the message was not delivered', async () => {
    const [caller] = await Promise.all([ready(consumer()), provider('a'), provider('b')])
    await expect(caller.post('role:shop,cmd:fail')).rejects.toThrow('The database is down')
    expect(calls).toHaveLength(1)
    // Neither a loop between the two, nor a timeout.
    await expect(caller.post('role:shop,cmd:none')).rejects.toThrow('has no action')

    const dead = { type: transport.type, host: '127.0.0.1', port: await freePort() }
    const registry = caller.export('registry/client')
    await registry.register('shop', { ...dead, pins: ['role:shop,cmd:*', 'role:gone'] })
    for (let n = 0; n < 3; n++) caller.act('role:shop,cmd:pay')
    await until(() => expect(calls).toHaveLength(4))
    expect(await failure(caller.post('role:gone'))).toEqual(code('unavailable', /ECONNREFUSED/))
  })

  test('an action can pass the message that it got on to another provider', async () => {
    await provider('b', ['role:shop,cmd:pay', 'role:bank'])
    const front = consumer().add('role:shop,cmd:order', function (message, reply) {
      this.act('role:shop,cmd:pay', message, reply)
    })
    await ready(front.listen({ ...transport, ...LOOPBACK, pin: 'role:shop' }))
    const caller = await ready(consumer())
    expect(await caller.post('role:shop,cmd:order,n:1')).toEqual({ from: 'b', n: 1 })
  })

  test("a service that took over a dead provider's port refuses its messages", async () => {
    const [caller] = await Promise.all([ready(consumer()), provider('a')])
    const registry = caller.export('registry/client')
    const [{ value }] = await registry.discover('shop')
    await registry.register('dead', { ...value, pins: ['role:dead'] })
    await expect(caller.post('role:dead')).rejects.toThrow('another instance has its address')
  })

  test('a listener with forward is a gateway', async () => {
    await provider('a')
    const address = { ...transport, ...LOOPBACK, port: await freePort() }
    const gateway = await ready(consumer().listen({ ...address, forward: true }))
    const caller = await ready(instance(name, 'memory:').client({ ...address, pin: 'role:shop' }))
    expect(await caller.post('role:shop,cmd:pay')).toEqual({ from: 'a' })
    await caller.close()
    await gateway.close()
  })

  test('a plugin can call a provider while it starts', async () => {
    await provider('a')
    const caller = consumer().use(function needy() {
      this.init(function (done) {
        this.fix('role:shop').act('cmd:pay', done)
      })
    })
    await ready(caller)
    expect(calls).toEqual(['a pay'])
  })
})

describe.each(Object.keys(SENECAS))('%s', (name) => {
  test.each([false, true])('wrap and prior stay local, with direct priors %s', async (direct) => {
    const tree = sharedTree()
    const server = instance(name, tree.store()).add('role:shop', (_, reply) => reply({ far: true }))
    await ready(server.listen({ ...LOOPBACK, pin: 'role:shop' }))
    const caller = await ready(instance(name, tree.store(), {}, { prior: { direct } }))
    caller.add('role:shop,cmd:near', function (message, reply) {
      this.prior(message, (error, prior) => reply(error, { prior: prior ?? null }))
    })
    caller.wrap('role:shop', function (message, reply) {
      this.prior(message, (error, inner) => reply(error, { inner }))
    })
    expect(caller.list('role:shop')).toEqual([{ role: 'shop', cmd: 'near' }])
    expect(await caller.post('role:shop,cmd:near')).toEqual({ inner: { prior: null } })
    expect(await caller.post('role:shop,cmd:far')).toEqual({ far: true })
  })

  test('announces each listen with a pin, and nothing secret', async () => {
    const tree = sharedTree()
    const seneca = await ready(
      instance(name, tree.store())
        .listen({ ...LOOPBACK, pin: { role: 'shop', cmd: '*' }, headers: { token: 'secret' } })
        .listen({ ...LOOPBACK, pin: 'role:mapped', announce: { host: 'localhost', port: 81 } })
        .listen({ ...LOOPBACK, pin: 'role:private', announce: false })
        .listen(LOOPBACK),
    )
    const registry = keep(await tree.connect())
    const web = { type: 'web', path: '/act', protocol: 'http', envelope: true }
    expect((await registry.entries('services')).entries.map(({ value }) => value)).toEqual([
      { ...web, pins: ['role:mapped'], host: 'localhost', port: 81 },
      { ...web, pins: ['role:shop,cmd:*'], host: '127.0.0.1', port: expect.any(Number) },
    ])
    expect(await registry.list('services')).toEqual(['mapped', 'shop'])
    const [{ value }] = await registry.discover('shop')
    await new Promise((resolve) => seneca.close(resolve))
    expect(await registry.count()).toBe(0)
    await expect(fetch(`http://127.0.0.1:${value.port}`)).rejects.toThrow('fetch failed')
  })

  test("leaves Seneca's own ways alone, and passes over what is no announcement", async () => {
    const seneca = await ready(instance(name, 'memory:'))
    const registry = seneca.export('registry/client')
    const address = { type: 'web', host: '127.0.0.1', port: await freePort() }
    for (const value of [
      'text',
      { pins: ['role:x'], type: 'web' },
      { ...address, pins: ['role:x'], host: 'user@127.0.0.1' },
      { ...address, pins: ['', '{{[', 'word', 7, 'role:seneca'] },
    ])
      await registry.register('odd', value)
    await registry.register('odd', { pins: ['role:pigeon'], type: 'pigeon' })
    expect(await failure(seneca.post('role:x'))).toEqual(code('unavailable', /^No provider for/))
    expect((await failure(seneca.post('role:seneca,cmd:x'))).message).toMatch(/^No provider for/)
    expect((await failure(seneca.post('role:pigeon'))).message).toMatch(/no transport.*"pigeon"/)
    expect(await seneca.post({ role: 'x', default$: { a: 1 } })).toEqual({ a: 1 })
    expect([seneca.has('role:x'), seneca.has('role:registry,cmd:get')]).toEqual([false, true])
  })
})

test('a burst of first messages over tcp causes no warning of a leak', async () => {
  const tree = sharedTree()
  const server = instance('Seneca 3', tree.store()).add('role:shop', (_, reply) => reply({}))
  await ready(server.listen({ ...LOOPBACK, type: 'tcp', pin: 'role:shop' }))
  const caller = await ready(instance('Seneca 3', tree.store()))
  // Jest gives a test a copy of `process`, which gets no warning.
  const warn = jest.spyOn(runInThisContext('process'), 'emitWarning')
  await Promise.all(Array.from({ length: 32 }, () => caller.post('role:shop')))
  expect(warn).not.toHaveBeenCalled()
  warn.mockRestore()
})

test('the close hooks of past providers do not pile up', async () => {
  const tree = sharedTree()
  const closed = jest.fn()
  const server = instance('Seneca 3', tree.store()).add('role:shop', (_, reply) => reply({}))
  await ready(server.listen({ ...LOOPBACK, type: 'tcp', pin: 'role:shop' }))
  const caller = await ready(instance('Seneca 3', tree.store({ close: closed })))
  const registry = caller.export('registry/client')
  const [{ value }] = await registry.discover('shop')
  for (let n = 0; n < 40; n++) {
    const copy = await registry.register('copy', { ...value, pins: [`role:shop,n:${n}`] })
    await caller.post({ role: 'shop', n })
    await copy.stop()
  }
  await caller.close()
  expect(closed).toHaveBeenCalledTimes(1)
})

test('an expired provider is forgotten once it fails, or another has long stood in or has its port', () => {
  jest.useFakeTimers()
  try {
    const routes = new Routes({ util: require('seneca').util }, 10_000)
    const at = (port) => ({ pins: ['role:shop'], type: 'web', host: '127.0.0.1', port })
    const chosen = () => [...routes.find({ role: 'shop' }).consumers.keys()]
    const keys = () => chosen().map(({ key }) => key)
    for (const [i, key] of ['left', 'expired', 'dead'].entries()) routes.set(key, at(i + 1))
    routes.set('left', undefined)
    for (const key of ['expired', 'dead']) routes.doubt(key)
    routes.failed(chosen().find(({ key }) => key === 'dead'))
    jest.advanceTimersByTime(600_000)
    expect(keys()).toEqual(['expired'])
    routes.set('new', at(4))
    expect(keys()).toEqual(['expired', 'new'])
    const [route] = routes.find({ role: 'shop' }).consumers.values()
    const next = () => choose(chosen(), route, {}, {}).key
    expect([next(), next()]).toEqual(['new', 'new'])
    jest.advanceTimersByTime(60_000)
    expect(keys()).toEqual(['new'])
    routes.doubt('new')
    routes.set('heir', at(4))
    expect(keys()).toEqual(['heir'])
  } finally {
    jest.useRealTimers()
  }
})

test('a listener on every interface is announced by an outward address', () => {
  const interfaces = jest.spyOn(os, 'networkInterfaces').mockReturnValue({
    lo: [{ address: '127.0.0.1', family: 'IPv4', internal: true }],
    eth0: [
      { address: 'fe80::1', family: 'IPv6', internal: false },
      { address: '192.0.2.7', family: 'IPv4', internal: false },
    ],
  })
  const listening = { config: { type: 'tcp', pin: 'a:1' }, result: { host: '0.0.0.0', port: 9 } }
  expect(announcementOf(listening, {}).host).toBe('192.0.2.7')
  expect(announcementOf(listening, { host: 'shop' }).host).toBe('shop')
  expect(() => announcementOf({ ...listening, result: {} }, {})).toThrow(/no port to announce/)
  interfaces.mockRestore()
})

describeWith('nats-server')('with NATS', () => {
  test.each(Object.keys(SENECAS))('%s routes over it, and announces no token', async (name) => {
    const nats = await startNats('authorization { token: "s3cret" }')
    const url = `nats://s3cret@${nats.address}`
    const tree = sharedTree()
    const server = instance(name, tree.store()).use(natsTransport)
    server.add('role:shop,cmd:get', ({ n }, reply) => reply({ n }))
    await ready(server.listen({ type: 'nats', url, pin: 'role:shop,cmd:*' }))
    const caller = await ready(instance(name, tree.store()).use(natsTransport, { url }))
    expect(await caller.post('role:shop,cmd:get,n:1')).toEqual({ n: 1 })
    const [{ value }] = await caller.export('registry/client').discover('shop')
    expect(value).toEqual({ pins: ['role:shop,cmd:*'], type: 'nats', url: nats.url })
  })

  test('routes outlast a registry that is down at start, and one that restarts empty', async () => {
    const { url } = await startNats()
    const server = instance('Seneca 3', url, { ttl: '3s' })
    server.add('role:shop', (_, reply) => reply({ ok: true }))
    await ready(server.listen({ ...LOOPBACK, pin: 'role:shop' }))
    const caller = await ready(instance('Seneca 3', url))
    expect((await failure(caller.post('role:shop'))).message).toMatch(/registry cannot be reached/)
    const first = keep(await natsService(url))
    await until(() => caller.post('role:shop'))

    const services = await caller.export('registry/client').watchService('shop')
    await first.close()
    await until(() => services.stale)
    expect(await caller.post('role:shop')).toEqual({ ok: true })
    const second = keep(await natsService(url)).export('registry/client')
    do expect(await caller.post('role:shop')).toEqual({ ok: true })
    while (services.stale || (await second.count()) === 0)
  })
})

test.each([
  [{ tll: 1 }, /Unknown option "discovery.tll"/],
  [{ ttl: 0 }, /"ttl" must be 100 ms or more/],
  [{ host: 'a b' }, /"discovery.host" must be a host name/],
  [{}, /use\('registry'\) first/],
])('the plugin refuses to start with %j and no registry', async (options, message) => {
  await expect(discovery.call(keep(SENECAS['Seneca 3']()), options)).rejects.toThrow(message)
})
