const { SpanKind, SpanStatusCode } = require('@opentelemetry/api')
const nats = require('nats')
const { DEFAULT, NEWER } = require('../routing/join')
const { launch, printed, tempFolder, until } = require('../support/processes')
const { describeWith, startConsul, startNats } = require('../support/servers')
const { startService } = require('../support/service')

const TOKEN = 'secret-token'
const traced = (options = {}) => ({
  NODE_OPTIONS: `--require ${JSON.stringify(require.resolve('./sdk'))}`,
  INSTRUMENT: JSON.stringify(options),
})

describeWith('consul', 'nats-server')('with the OpenTelemetry SDK in each process', () => {
  let bus, service, http
  const running = new Map()
  beforeAll(async () => {
    const consul = await startConsul()
    bus = (await startNats()).url
    const args = ['--store', consul.url, '--nats', bus, '--nats-trusted', '--token', TOKEN]
    service = await startService(args, traced({ keys: true }))
    http = `http://${TOKEN}@${service.address}`
  })
  beforeEach(() => (service.process.output = ''))
  afterEach(async () => {
    const all = [service.process, ...running.values()].map(({ output }) => output).join()
    await Promise.all([...running.values()].map((child) => child.stop()))
    running.clear()
    expect(all).not.toMatch(/secret|password/)
  })

  async function start(name, plan, env = traced()) {
    const args = [require.resolve('./programs'), name, JSON.stringify(plan)]
    const child = launch(process.execPath, args, { env: { ...process.env, ...env } })
    running.set(name, child)
    await printed(child, /^done$/m, 60_000)
    return child
  }

  const spans = () =>
    [['service', service.process], ...running].flatMap(([where, { output }]) =>
      [...output.matchAll(/^span (.*)\n/gm)].map(([, json]) => ({ where, ...JSON.parse(json) })),
    )
  const named = (name) => spans().find((span) => span.name === name)
  /** What stands below a span, a line for each, in the order of their ends. */
  const below = ({ spanId }, indent = '') =>
    spans()
      .filter(({ parent }) => parent === spanId)
      .flatMap((span) => [`${indent}${span.where}: ${span.name}`, ...below(span, `${indent} `)])
  const expectBelow = (name, lines) => until(() => expect(below(named(name))).toEqual(lines))

  let fleets = 0
  /** So that no test meets another's dead provider. Gives a new number. */
  async function clearServices() {
    const body = JSON.stringify({ key: 'services', recurse: true })
    const headers = { authorization: `Bearer ${TOKEN}` }
    await fetch(`${service.url}/v1/commands/remove`, { method: 'POST', headers, body })
    return ++fleets
  }

  test.each([
    [DEFAULT, 'web', 'nats'],
    [NEWER, 'web', 'http'],
    [DEFAULT, 'tcp', 'http'],
    [NEWER, 'tcp', 'nats'],
    [DEFAULT, 'nats', 'nats'],
    ['Seneca 4', 'nats', 'http'],
  ])(
    'on %s over %s, and %s to the service, one trace has caller, provider, service and store',
    async (version, type, door) => {
      const fleet = await clearServices()
      const plan = { version, type, url: bus, store: door === 'nats' ? bus : http }
      const orders = [1, 2, 3, 4].map((n) => `${fleet}-${n}`)
      await start('provider', plan)
      const caller = await start('caller', { ...plan, orders: [...orders, 'bad'] })

      for (const n of orders) {
        await until(() => {
          const { traceId, ...order } = named(`order ${n}`)
          // The first call to a pin also reads its providers.
          const lines = below(order).filter((line) => !/(entries|list|get)$/.test(line))
          expect(lines).toEqual([
            expect.stringMatching(/^caller: (role:shop|seneca)$/),
            ' provider: cmd:order,role:shop',
            '  provider: registry set',
            `   provider: ${door} set`,
            '    service: registry set',
            '     service: consul set',
            `caller: after ${n}`,
          ])
          const own = spans().filter((span) => span.traceId === traceId)
          const find = (where, name) => own.find((s) => s.where === where && s.name.includes(name))
          expect(find('service', 'registry set')).toMatchObject({
            kind: SpanKind.SERVER,
            attributes: { 'registry.key': `orders/${n}`, 'registry.door': door },
          })
          expect(find('provider', 'registry').attributes).toEqual({ 'registry.command': 'set' })
          expect(find('caller', 'role:shop').attributes['seneca.provider']).toContain(type)
        })
      }
      const { traceId } = named('order bad')
      const failed = () => spans().filter((s) => s.traceId === traceId && /role:shop/.test(s.name))
      await until(() =>
        expect(failed().map(({ status }) => status.code)).toEqual(
          Array(2).fill(SpanStatusCode.ERROR),
        ),
      )
      expect(caller.output.match(/^custom own own$/gm)).toHaveLength(orders.length)
    },
  )

  test("a provider that does not trace still answers, and leaves nothing in the caller's custom", async () => {
    await clearServices()
    const plan = { version: NEWER, type: 'web', store: bus }
    await start('provider', plan, {})
    const caller = await start('caller', { ...plan, orders: [1] })
    expect(caller.output).toMatch(/^custom own,\$trace own$/m)
  })

  test('a plain NATS client of Seneca carries the context of messages and of commands', async () => {
    await clearServices()
    await start('provider', { version: DEFAULT, type: 'nats', url: bus, store: 'memory:' })
    await start('natsClient', { url: bus })
    await expectBelow('job', [
      'natsClient: role:shop',
      ' provider: cmd:order,role:shop',
      '  provider: registry set',
      'natsClient: role:registry',
      ' service: registry has',
      '  service: consul has',
    ])
  })

  test('a client shows which store each call reached, and no renewal', async () => {
    const mounts = { local: `sqlite:${tempFolder()}/tree.db` }
    await start('client', { store: bus, mounts, cache: {} })
    await expectBelow('cached', [
      'client: registry get',
      ' client: nats info',
      '  service: registry info',
      '   service: consul info',
      'client: registry get',
      'client: registry get',
    ])
    await expectBelow('mounted', ['client: registry set', ' client: sqlite set'])
    expect(named('sqlite set').attributes['registry.mount']).toBe('local')
    const refused = spans().find(({ parent }) => parent === named('refused').spanId)
    expect([refused.status.code, refused.attributes['error.type']]).toEqual([
      SpanStatusCode.ERROR,
      'invalid_value',
    ])
    // Writes to one key share a trip, and each still reaches the service in its own trace.
    for (const n of [1, 2, 3])
      await until(() => expect(below(named(`incr ${n}`)).join()).toMatch('service: registry incr'))
    expect(named('registry lease')).toBeDefined()
    const own = spans().filter(({ where }) => where === 'client')
    expect(own.filter(({ name }) => name === 'registry has')).toHaveLength(1)
    expect(spans().filter(({ name }) => /renew/.test(name))).toEqual([])
  })

  test('with requireParent, a call outside any span makes none', async () => {
    await start('client', { store: bus }, traced({ requireParent: true }))
    const own = spans().filter(({ where }) => where === 'client')
    expect(own.filter(({ name }) => /has/.test(name))).toEqual([])
    expect(below(named('mounted'))[0]).toBe('client: registry set')
  })

  test("any client can send W3C's headers, and a malformed one fails no call", async () => {
    const connection = await nats.connect({ servers: bus })
    const doors = {
      http: async (headers, key) => {
        const init = { headers: { ...headers, authorization: `Bearer ${TOKEN}` } }
        expect((await fetch(`${service.url}/v1/keys/${key}`, init)).status).toBe(404)
      },
      nats: async (fields, key) => {
        const headers = nats.headers()
        for (const field of Object.entries(fields)) headers.set(...field)
        const options = { headers, timeout: 20_000 }
        const reply = await connection.request('registry.has', JSON.stringify({ key }), options)
        expect(reply.json()).toEqual({ found: false })
      },
    }
    const [traceId, parent] = ['a'.repeat(32), 'b'.repeat(16)]
    const spanOf = (key) =>
      until(() => spans().find(({ attributes }) => attributes['registry.key'] === key) ?? false)
    try {
      for (const [door, call] of Object.entries(doors)) {
        await call({ traceparent: `00-${traceId}-${parent}-01`, tracestate: 'shop=1' }, door)
        expect(await spanOf(door)).toMatchObject({ traceId, parent, state: 'shop=1' })
        for (const [i, bad] of [
          'x',
          `00-${'0'.repeat(32)}-${parent}-01`,
          'a'.repeat(600),
        ].entries()) {
          await call({ traceparent: bad }, `${door}/${i}`)
          expect((await spanOf(`${door}/${i}`)).parent).toBeUndefined()
        }
      }
    } finally {
      await connection.close()
    }
  })
})
