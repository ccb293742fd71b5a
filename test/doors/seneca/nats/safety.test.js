const entity = require('seneca-entity')
const registry = require('seneca-registry')
const natsTransport = require('seneca-registry/nats')
const { failure } = require('../../../faults/probes')
const { ready, SENECAS } = require('../../../support/seneca')
const { describeWith } = require('../../../support/servers')
const { busForTest, outcome, tally } = require('./bus')

describeWith('nats-server')('A listener on NATS', () => {
  const bus = busForTest()
  const NO_PIN = 'seneca.pin.-'

  test.each(Object.keys(SENECAS))(
    "keeps Seneca's own actions out of reach, on %s",
    async (name) => {
      const seneca = bus.keep(SENECAS[name]().use(natsTransport, { url: bus.urlOf() }))
      let started = 0
      seneca.use(function shop() {
        this.add('init:shop', (_, reply) => (started++, reply()))
      })
      const pins = ['role:x', 'role:*', 'sys:*', 'x:1', 'role:seneca', 'sys:seneca', 'role:options']
      await ready(seneca.listen({ type: 'nats' }).listen({ type: 'nats', pin: pins }))
      const plain = await bus.plain()
      const own = seneca.list().filter(({ role, sys, init }) => role ?? sys ?? init)
      expect(own.length).toBeGreaterThan(8)
      const reached = []
      seneca.on('act-in', (message) => reached.push(message))
      const inArrays = (pattern) =>
        Object.fromEntries(Object.entries(pattern).map(([k, v]) => [k, [v]]))
      for (const pattern of [...own, ...own.map(inArrays)]) {
        const [role, cmd] = [pattern.role, pattern.cmd].map((each) =>
          each?.at && !each.map ? each : '-',
        )
        const starts = [NO_PIN, 'seneca.pin.role:%2A', 'seneca.pin.sys:%2A', 'seneca.pin.x:1']
        const subjects = [
          ...starts.map((start) => `${start}.${role}.${cmd}`),
          `x.${cmd}`,
          `${role}.${cmd}`,
        ]
        for (const subject of subjects) {
          const code = await outcome(plain.ask(subject, { ...pattern, x: 1 }))
          expect([subject, code]).toEqual([subject, expect.stringMatching(/503|invalid_argument/)])
        }
      }
      expect([reached, started]).toEqual([[], 1])
    },
  )

  test('lets no body reach an action of another family', async () => {
    const actions = ['role:shop,cmd:price', 'aim:admin,do:wipe', 'sys:user,cmd:list', 'do:wipe']
    const listener = await bus.listener('it', 'role:shop', { actions })
    const other = await bus.listener('other', 'aim:admin,do:wipe')
    const plain = await bus.plain()
    for (const [subject, body] of [
      ['shop.price', { aim: 'admin', do: 'wipe' }],
      ['shop.list', { sys: 'user' }],
      ['shop.none', { do: 'wipe' }],
      ['seneca.pin.role:shop.shop.none', { role: 'shop', cmd: 'none', do: 'wipe' }],
      ['seneca.pin.role:shop.shop.-', { role: 'shop', do: 'wipe' }],
      ['seneca.pin.role:shop.shop.-', { role: 'shop', aim: 'admin', do: 'wipe' }],
      ['seneca.pin.role:shop.shop.-', { role: 'shop', cmd: 'price' }],
      ['seneca.pin.role:shop.shop.-', { role: 'shop', cmd: ['price'] }],
      ['seneca.pin.role:shop.shop.list', { sys: 'user', cmd: 'list' }],
    ])
      expect([body, await outcome(plain.ask(subject, body))]).toEqual([body, 'invalid_argument'])
    expect([listener.got, other.got]).toEqual([[], []])
  })

  test('takes no array or object for a value of its pin', async () => {
    const listener = await bus.listener('it', 'role:pay,via:c*', { actions: 'role:pay' })
    const plain = await bus.plain()
    for (const via of [['bank'], {}, 'bank', null])
      expect(await outcome(plain.ask('pay.charge', { via }))).toBe('unavailable')
    expect(listener.got).toEqual([])
  })

  test('lets no entity name another base than its message', async () => {
    const seneca = await ready(bus.instance().use(entity))
    await ready(seneca.listen({ type: 'nats', pin: 'sys:entity,base:shop' }))
    await seneca.entity('secret/user').save$({ id$: 'a' })
    const plain = await bus.plain()
    const list = (qent) =>
      plain.ask('seneca.pin.base:shop,sys:entity.-.list', {
        ...{ sys: 'entity', cmd: 'list', base: 'shop', name: 'user', q: {} },
        qent,
      })
    expect((await list({ entity$: '-/secret/user' })).error.code).toBe('invalid_argument')
    const native = { sys: 'entity', base: 'shop', cmd: 'native' }
    expect(await outcome(plain.ask('seneca.pin.base:shop,sys:entity.-.native', native))).toBe(
      'invalid_argument',
    )
    const private$ = { canon: { base: 'secret', name: 'user' } }
    expect(await list({ entity$: '-/shop/user', private$, private$_$: private$ })).toEqual([])
  })

  test('is steered by the header Seneca-Meta alone, and only by what that may hold', async () => {
    const seneca = bus.instance().add('role:a,cmd:who', (message, reply, meta) => {
      const { fatal, gate, dflt, custom, tx } = meta
      reply({ steered: Boolean(fatal || gate || dflt || custom.admin), tx, n: message.n })
    })
    await ready(seneca.listen({ type: 'nats', pin: 'role:a' }))
    const plain = await bus.plain()
    const ask = (body, meta) => plain.ask('a.who', body, meta && { 'Seneca-Meta': meta })
    const body = {
      fatal$: true,
      gate$: true,
      custom$: { admin: 1 },
      meta$: { custom: { admin: 1 } },
    }
    expect((await ask(body)).steered).toBe(false)
    const meta = '{"id":"m/TX","fatal":true,"dflt":{},"custom":{"__proto__":{"admin":1}}}'
    // Nor does an id that was used before fetch the reply to that message.
    for (const n of [1, 2]) expect(await ask({ n }, meta)).toEqual({ steered: false, tx: 'TX', n })
    for (const bad of [
      '{',
      '7',
      '{"id":7}',
      '{"custom":[]}',
      '{"parents":[null]}',
      '{"parents":[["a",1]]}',
      '{"timeout":-1}',
    ])
      expect([bad, await outcome(ask({}, bad))]).toEqual([bad, 'invalid_argument'])
  })

  test('is sent no message that it would have to drop or change', async () => {
    await bus.listener('it', 'aim:web')
    const caller = await bus.client('aim:web')
    for (const fields of [{ role: 'transport' }, { route$: { tags: ['a'] } }])
      expect(await outcome(caller.post('aim:web', fields))).toBe('invalid_argument')
  })

  test('is not harmed by what is no news of pins', async () => {
    await bus.listener('it', 'role:a')
    const plain = await bus.plain()
    const pins = [
      null,
      7,
      { pin: [] },
      { pin: { a: {} } },
      { pin: { role: 'a', cmd: 'b' }, age: 'x' },
    ]
    for (const body of [
      '',
      '{',
      'null',
      JSON.stringify({ pins, gone: [{ pin: { role: 'a' } }, 1] }),
    ])
      plain.publish('seneca.pins.news', body)
    const caller = await bus.client('role:a')
    expect(await tally(() => caller.post('role:a,cmd:b'))).toEqual(['it'])
  })

  test('gets the meta of a registry command, and its own error comes back', async () => {
    const service = await ready(bus.instance().use(registry))
    service.add('role:registry,cmd:set', function (message, reply, { custom }) {
      custom.checked = true
      if (custom.user === 'admin') this.prior(message, reply)
      else reply(Object.assign(new Error('Not you.'), { code: 'no_right', details: { a: 1 } }))
    })
    await ready(service.listen({ type: 'nats', pin: 'role:registry' }))
    const caller = await bus.client('role:registry')
    const set = (custom$) => caller.post('role:registry,cmd:set,key:a,value:1', { custom$ })
    expect(await failure(set({ user: 'guest' }))).toMatchObject({
      code: 'no_right',
      details: { a: 1 },
    })
    const admin = { user: 'admin' }
    await set(admin)
    expect([admin.checked, await service.post('role:registry,cmd:get,key:a')]).toEqual([
      true,
      { value: 1 },
    ])
  })

  test('gets what JSON can hold of meta.custom, up to a limit', async () => {
    const seneca = bus
      .instance()
      .add('role:a', (_, reply, { custom }) => reply({ has: Object.keys(custom) }))
    await ready(seneca.listen({ type: 'nats', pin: 'role:a' }))
    const caller = await bus.client('role:a')
    const post = (custom$) => caller.post('role:a,cmd:b', { custom$ })
    const circle = {}
    circle.self = circle
    expect(await post({ circle, big: 1n, user: 'a' })).toEqual({ has: ['user'] })
    const sizes = [400_000, 400_000, 600_000, 1]
    const replies = sizes.map((size) => post({ text: 'x'.repeat(size) }).catch(({ code }) => code))
    const fine = { has: ['text'] }
    expect(await Promise.all(replies)).toEqual([fine, fine, 'too_large', fine])
  })
})
