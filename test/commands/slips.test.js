const registryPlugin = require('seneca-registry')
const natsTransport = require('seneca-registry/nats')
const { COMMANDS } = require('../../dist/plugin/commands/table')
const { ready, SENECAS, unwrap } = require('../support/seneca')
const { describeWith, startNats } = require('../support/servers')
const { startService } = require('../support/service')
const { closeAfterEach, code } = require('../support/trees')

const { connect } = registryPlugin
const keep = closeAfterEach()
const set = (more) => ({ key: 'f/doc', value: 2, ...more })
const op = (more) => ({ ops: [{ cmd: 'set', ...set(more) }] })

const SLIPS = [
  ['dryRun', 'remove', { key: 'f', recurse: true, dryRun: true }],
  ['dry_run', 'remove', { key: 'f', recurse: true, dry_run: true }],
  ['match', 'clear', { key: 'f', match: 'f/*.tmp' }],
  ['prefix', 'clear', { prefix: 'g', all: true }],
  ['path', 'clear', { path: 'g', all: true }],
  ['pattern', 'clear', { key: 'f', pattern: '*.tmp' }],
  ['kye', 'clear', { kye: 'g', all: true }],
  ['recursive', 'remove', { key: 'f/doc', recursive: true }],
  ['check', 'txn', { check: [{ key: 'f/doc', version: 0 }], ...op() }],
  ['version', 'txn', op({ version: 0 })],
  ['colour', 'txn', op({ colour: 'red' })],
  ['value', 'txn', { ops: [{ cmd: 'remove', key: 'f/doc', value: 7 }] }],
  ['exists', 'txn', { checks: [{ key: 'g', version: 0, exists: true }], ...op() }],
  ['keepTtl', 'setMany', { entries: [set(), set({ keepTtl: true })] }],
  ['ttl', 'setMany', { entries: [set()], ttl: '1h' }],
  ...[
    'version',
    'tll',
    'tt',
    'ttll',
    'TTL',
    'keep_ttl',
    'expiresIn',
    'ttlSeconds',
    'ifVersion',
  ].map((field) => [field, 'set', set({ [field]: 5 })]),
]
const BY_RIGHT = {
  tx: 1,
  id: 2,
  user: 'ada',
  tenant: 't',
  traceId: 'x',
  url: '/',
  data: {},
  total: 3,
  prefix: 'p',
}

describeWith('nats-server')('a field that looks like an argument', () => {
  let nats, service
  beforeAll(async () => {
    nats = await startNats()
    service = await startService(['--nats', nats.url])
  })

  const orThrow = ({ error, ...reply }) => (error ? Promise.reject(error) : reply)
  const post = async (path, body) =>
    orThrow(
      await (
        await fetch(service.url + path, { method: 'POST', body: JSON.stringify(body) })
      ).json(),
    )
  const acting = async (seneca) => {
    keep(await ready(seneca))
    return (cmd, args) =>
      seneca
        .post({ role: 'registry', cmd, ...args })
        .catch((error) => Promise.reject(unwrap(error)))
  }
  const DOORS = {
    ...Object.fromEntries(
      Object.entries(SENECAS).map(([name, make]) => [
        name,
        () => acting(make().use(registryPlugin, { store: service.url })),
      ]),
    ),
    'a Seneca client on NATS': () =>
      acting(
        SENECAS['Seneca 3']()
          .use(natsTransport)
          .client({ type: 'nats', pin: 'role:registry', url: nats.url }),
      ),
    async call() {
      const registry = keep(await connect(service.url))
      return (cmd, args) => registry.call(cmd, args)
    },
    'an HTTP command': () => (cmd, args) => post(`/v1/commands/${cmd}`, args),
    '/act': () => (cmd, args) => post('/act', { role: 'registry', cmd, ...args }),
    async 'a plain NATS request'() {
      const connection = keep(await require('nats').connect({ servers: nats.url }))
      return async (cmd, args) =>
        orThrow(
          (
            await connection.request(`registry.${cmd}`, JSON.stringify(args), { timeout: 20_000 })
          ).json(),
        )
    },
  }

  test.each(Object.keys(DOORS))('is refused by %s, and other fields pass', async (door) => {
    const [send, registry] = [await DOORS[door](), keep(await connect(service.url))]
    await registry.set('f/doc', 1)
    const before = await registry.entries()
    for (const [field, cmd, args] of SLIPS)
      await expect(send(cmd, args)).rejects.toEqual(
        code('invalid_argument', new RegExp(`"${field}"`)),
      )
    expect(await registry.entries()).toEqual(before)
    await send('set', set(BY_RIGHT))
    await send('remove', { key: 'none', call: 1, path: '/' })
    expect(await send('get', { key: 'f/doc', value: undefined, ...BY_RIGHT })).toEqual({ value: 2 })
  })

  test('so is an unknown field of a watch, and a ttl in the header of a command', async () => {
    await expect(post('/v1/watch', { key: 'a', intial: true })).rejects.toEqual(
      code('invalid_argument', /"intial"/),
    )
    const request = {
      method: 'POST',
      body: JSON.stringify(set()),
      headers: { 'registry-ttl': '1h' },
    }
    expect((await fetch(`${service.url}/v1/commands/set`, request)).status).toBe(400)
  })

  test.each(Object.keys(SENECAS).slice(0, 2))(
    'an undefined key is refused across the web transport of %s',
    async (version) => {
      const registry = keep(await connect(service.url))
      await registry.set('kept', 1)
      const address = { pin: 'role:registry', host: '127.0.0.1', port: service.port }
      const send = await acting(SENECAS[version]().use(natsTransport).client(address))
      await expect(send('clear', { key: undefined, all: true })).rejects.toThrow(/unset variable/)
      expect(await send('list', { key: undefined })).toEqual({ keys: await registry.list() })
      expect(await registry.get('kept')).toBe(1)
    },
  )

  test('a duration in a URL or a header needs its unit', async () => {
    const put = async (query, headers) =>
      (await fetch(`${service.url}/v1/keys/d${query}`, { method: 'PUT', body: 'x', headers }))
        .status
    expect([
      await put('?ttl=60'),
      await put('?idle=60'),
      await put('', { 'registry-ttl': '60' }),
    ]).toEqual([400, 400, 400])
    expect([await put('?ttl=0'), await put('?ttl=1h30m'), await put('?idle=1h%2030m')]).toEqual([
      204, 204, 204,
    ])
    expect((await keep(await connect(service.url)).info('d', { peek: true })).idle).toBe(5_400_000)
  })
})

test("each command refuses every other command's arguments", async () => {
  const registry = keep(await connect())
  const every = new Set(Object.values(COMMANDS).flatMap(({ takes }) => Object.keys(takes)))
  for (const [name, { takes }] of Object.entries(COMMANDS))
    for (const field of [...every].filter((each) => !(each in takes)))
      await expect(registry.call(name, { [field]: 1 })).rejects.toEqual(
        code('invalid_argument', new RegExp(`^${name} has no argument "${field}"`)),
      )
})
