const registry = require('seneca-registry')
const natsTransport = require('seneca-registry/nats')
const { failure } = require('../../../faults/probes')
const { ready, SENECAS, unwrap } = require('../../../support/seneca')
const { describeWith, startNats } = require('../../../support/servers')
const { servicesForTest } = require('../../../backends/nats/services')

const { keep, plainClient } = servicesForTest()

describeWith('nats-server')('listen and client with type nats', () => {
  let server
  beforeAll(async () => (server = await startNats()))

  describe.each(Object.keys(SENECAS))('on %s', (version) => {
    const instance = () => keep(SENECAS[version]().use(natsTransport, { url: server.url }))
    const client = (pin) => ready(instance().client({ type: 'nats', pin }))
    const errorOf = async (call) => unwrap(await failure(call))

    function shop(pin, name) {
      const echo = ({ role, cmd, item }, reply) => reply({ role, cmd, item, name })
      const seneca = instance()
      for (const cmd of ['get', 'set', 'getAll']) seneca.add({ role: 'shop', cmd }, echo)
      seneca.add('role:shed,cmd:get', echo)
      seneca.add('role:shop,cmd:give', ({ item }, reply) => reply(null, item))
      seneca.add('role:shop,cmd:fail', ({ code }, reply) =>
        reply(Object.assign(new Error('Out of stock.'), { code })),
      )
      return ready(seneca.listen({ type: 'nats', pin }))
    }

    test.each(['role:registry', 'role:registry,cmd:*'])(
      'the registry works with the pin %s',
      async (pin) => {
        await ready(instance().use(registry).listen({ type: 'nats', pin, url: server.url }))
        const seneca = await client(pin)
        expect(await seneca.post('role:registry,cmd:set,key:a/b', { value: { n$: 1 } })).toBeNull()
        expect(await seneca.post('role:registry,cmd:get,key:a/b')).toEqual({ value: { n$: 1 } })
        expect(await seneca.post('role:registry,cmd:get,key:none')).toEqual({ value: undefined })
        const listed = await new Promise((resolve) =>
          seneca.act('role:registry,cmd:list,key:a', (error, reply) => resolve(error ?? reply)),
        )
        expect(listed).toEqual({ keys: ['b'] })
        expect((await errorOf(seneca.post('role:registry,cmd:incr,key:a/b'))).code).toBe(
          'invalid_value',
        )
        expect((await errorOf(seneca.post('role:registry,cmd:get'))).code).toBe('invalid_key')
      },
    )

    test('one instance may listen twice for its registry', async () => {
      const pins = ['role:registry,cmd:set', 'role:registry,cmd:get']
      const service = instance().use(registry)
      for (const pin of pins) service.listen({ type: 'nats', pin })
      await ready(service)
      const seneca = await client('role:registry')
      await seneca.post('role:registry,cmd:set,key:a,value:1')
      expect(await seneca.post('role:registry,cmd:get,key:a')).toEqual({ value: 1 })
      expect((await errorOf(seneca.post('role:registry,cmd:remove,key:a'))).code).toBe(
        'unavailable',
      )
    })

    test.each([
      ['role:shop', ['shop.get', 'shop.set', 'shop.getAll']],
      ['role:shop,cmd:*', ['shop.get', 'shop.set', 'shop.getAll']],
      ['role:shop,cmd:get', ['shop.get']],
      ['role:shop,cmd:get*', ['shop.get', 'shop.getAll']],
      ['role:sh*,cmd:get', ['shop.get', 'shed.get']],
      ['role:*,cmd:*', ['shop.get', 'shop.set', 'shop.getAll', 'shed.get']],
      [
        ['role:shop,cmd:set', { role: 'shed' }],
        ['shop.set', 'shed.get'],
      ],
    ])('the pin %j carries %j and no more', async (pin, carried) => {
      await shop(pin)
      const [seneca, plain] = await Promise.all([client(pin), plainClient(server)])
      for (const subject of ['shop.get', 'shop.set', 'shop.getAll', 'shed.get', 'seneca.stats']) {
        const [role, cmd] = subject.split('.')
        const message = { role, cmd, item: 'é' }
        if (carried.includes(subject)) {
          expect(await seneca.post(message)).toEqual(message)
          expect(await plain.ask(subject, { item: 'é' })).toEqual(message)
        } else
          expect([subject, (await failure(plain.ask(subject, {}))).code]).toEqual([subject, '503'])
      }
    })

    test('replies and errors of any role survive, alone or in a batch', async () => {
      await shop('role:shop')
      const seneca = await client('role:shop')
      const items = [
        {},
        [1, 2],
        { error: { code: 'only data' } },
        null,
        { big: 'x'.repeat(2_000_000) },
      ]
      const give = (item) => seneca.post({ role: 'shop', cmd: 'give', item })
      for (const item of items) expect(await give(item)).toEqual(item)
      expect(await Promise.all(items.map(give))).toEqual(items)
      for (const code of ['sold_out', 'closed']) {
        const error = await errorOf(seneca.post({ role: 'shop', cmd: 'fail', code }))
        expect([error.code, error.message]).toEqual([
          code,
          expect.stringContaining('Out of stock.'),
        ])
      }
      for (const cmd of ['unknown', 'a.b', 'a b', '>', undefined]) {
        expect((await errorOf(seneca.post({ role: 'shop', cmd }))).code).toBe('invalid_argument')
      }
    })

    test('no field that steers Seneca crosses in a message or a reply', async () => {
      const plain = await plainClient(server)
      const answer = (request) => JSON.stringify({ got: request.json(), meta$: { error: true } })
      plain.subscribe('echo.*', { callback: (_, request) => request.respond(answer(request)) })
      await plain.flush()
      const seneca = await client('role:echo')
      expect(await seneca.post('role:echo,cmd:it,a:1,secret$:2')).toEqual({ got: { a: 1 } })
    })

    test('listeners share the calls, and each call has one taker', async () => {
      const shops = await Promise.all([shop('role:shop', 'a'), shop('role:shop', 'b')])
      let taken = 0
      for (const each of shops) each.sub('role:shop,cmd:get', () => taken++)
      const seneca = await client('role:shop')
      const names = new Set()
      for (let i = 0; i < 40; i++) names.add((await seneca.post('role:shop,cmd:get')).name)
      expect([[...names].sort(), taken]).toEqual([['a', 'b'], 40])
    })
  })
})
