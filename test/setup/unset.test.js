const registryPlugin = require('seneca-registry')
const discovery = require('seneca-registry/discovery')
const natsTransport = require('seneca-registry/nats')
const { ready, SENECAS, unwrap } = require('../support/seneca')
const { closeAfterEach, code } = require('../support/trees')

const { connect } = registryPlugin
const keep = closeAfterEach()
const unset = (name) => code('invalid_argument', new RegExp(`${name}.* as from an unset variable`))

describe.each([undefined, null, ''])('%j in place of', (value) => {
  test.each([
    ['argument of connect', () => value],
    ['"store"', () => ({ store: value })],
    ['"namespace"', () => ({ namespace: value })],
    ['"mounts"', () => ({ mounts: value })],
    ['"codec.secret"', () => ({ codec: { secret: value } })],
    ['"redis.tree"', () => ({ redis: { tree: value } })],
    ['"consul.dc"', () => ({ consul: { dc: value } })],
    ['"consul.socketPath"', () => ({ consul: { socketPath: value } })],
  ])('the %s is refused', (name, options) =>
    expect(connect(options())).rejects.toEqual(unset(name)),
  )

  test.each([
    ['key', (registry) => registry.clear({ key: value })],
    ['key', (registry) => registry.rollback(value, { recurse: true })],
    ['key', (registry) => registry.purge(value, { recurse: true })],
    ['to', (registry) => registry.rollback('a', { to: value })],
    ['change', (registry) => registry.rollback('a', { change: value })],
    ['settings', (registry) => registry.settings(value, { a: 0 })],
  ])('a %s changes nothing', async (name, call) => {
    const registry = keep(await connect({ namespace: 'shop', history: { '**': 5 } }))
    await registry.set('a', 1)
    await expect(call(registry)).rejects.toEqual(unset(name))
    expect([await registry.get('a'), (await registry.history('a')).length]).toEqual([1, 1])
  })
})

test.each([
  'consul:///shop',
  'redis://',
  'nats://',
  'http://',
  'redis://h?tree=',
  'consul://h?dc=',
])('the URL %s lacks a part', (url) => expect(connect(url)).rejects.toEqual(unset('')))

test('what is left out keeps its meaning, and "/" names the root', async () => {
  for (const registry of [keep(await connect()), keep(await connect({ namespace: '/' }))]) {
    await registry.set('a', 1)
    for (const key of [undefined, ''])
      await expect(registry.clear({ key, all: true })).rejects.toEqual(unset('key'))
    await expect(registry.clear({ key: '/' })).rejects.toEqual(
      code('invalid_argument', /all: true/),
    )
    expect(await registry.clear({ key: '/', all: true, count: true })).toBe(1)
  }
  const inside = keep(await connect({ namespace: 'shop' }))
  await inside.set('a', 1)
  expect(await inside.clear({ count: true })).toBe(1)
})

describe.each(Object.keys(SENECAS))('on %s', (version) => {
  const failureOf = (prepare) =>
    new Promise((resolve) => {
      const seneca = SENECAS[version]({ debug: { undead: true } })
      prepare(seneca.error((error) => resolve(`${error.message} ${unwrap(error).message}`)))
    })

  test.each([
    [registryPlugin, 'store'],
    [registryPlugin, 'namespace'],
    [natsTransport, 'url'],
  ])('an undefined option fails the start: %#', async (plugin, name) => {
    const failure = await failureOf((seneca) => seneca.use(plugin, { [name]: undefined }))
    expect(failure).toContain(`"${name}" is empty`)
  })

  test('clear with an undefined key is refused as a message too', async () => {
    const seneca = keep(await ready(SENECAS[version]().use(registryPlugin, { namespace: 'shop' })))
    await seneca.post('role:registry,cmd:set,key:a,value:1')
    const error = await seneca.post('role:registry,cmd:clear', { key: undefined }).catch(unwrap)
    expect(error).toEqual(unset('key'))
    expect(await seneca.post('role:registry,cmd:get,key:a')).toEqual({ value: 1 })
  })

  test.each(['listen', 'client'])('%s refuses an unset pin or URL', async (method) => {
    const seneca = keep(await ready(SENECAS[version]().use(natsTransport)))
    for (const config of [
      { pin: undefined },
      { pins: ['role:a', ''] },
      { type: 'nats', url: undefined },
    ])
      expect(() => seneca[method](config)).toThrow(/as from an unset variable/)
  })

  test.each(['listen', 'client'])('a nats %s refuses a host in place of a URL', async (method) => {
    const config = { type: 'nats', pin: 'role:a', host: 'nats.invalid' }
    const failure = await failureOf((seneca) => seneca.use(natsTransport)[method](config))
    expect(failure).toContain('takes no "host"')
  })
})

test.each([
  [{ weight: -1 }, '"listen.weight" must be'],
  [{ weight: 2, announce: { weight: 3 } }, '"weight" is also in "announce"'],
  [{ tags: ['a'], announce: false }, '"tags" cannot be honoured'],
  [{ path: '/a b' }, 'No caller could use the listener'],
])('a listener with %j fails to start', async (options, text) => {
  const seneca = keep(SENECAS['Seneca 3']({ debug: { undead: true } }))
  const failure = new Promise((resolve) => seneca.error(resolve))
  seneca.use(registryPlugin).use(discovery, { drain: 0 })
  seneca.listen({ pin: 'role:a', host: '127.0.0.1', port: 0, ...options })
  expect(unwrap(await failure).message).toContain(text)
})
