// One list of behaviours, over Seneca's own `web` and over `nats`.
const gateway = require('@seneca/gateway')
const entity = require('seneca-entity')
const natsTransport = require('seneca-registry/nats')
const { servicesForTest } = require('../../../backends/nats/services')
const { failure } = require('../../../faults/probes')
const { freePort, until } = require('../../../support/processes')
const { ready, SENECAS, unwrap } = require('../../../support/seneca')
const { describeWith, startNats } = require('../../../support/servers')

const [DEFAULT_3, NEW_3, FOUR] = Object.keys(SENECAS)

/** Their `web` is that of seneca-transport. */
const OLDER_WEB = [DEFAULT_3, FOUR]
const EVERY_WEB = [DEFAULT_3, NEW_3, FOUR]

/** What `web` itself gets wrong, and where. Each of these is expected to fail there. */
const WRONG_ON_WEB = {
  'meta.custom comes back': [OLDER_WEB, 'it goes one way only'],
  'the provider knows the parents': [OLDER_WEB, 'none are sent'],
  'an error keeps its code, message and details': [OLDER_WEB, 'it becomes "Response Error: 500"'],
  "the caller's timeout outlasts the provider's": [OLDER_WEB, 'it is not sent'],
  '@seneca/gateway works in front': [OLDER_WEB, 'seneca-transport hides the utilities it calls'],
  'a message outside the pin is refused': [EVERY_WEB, 'listen ignores its pin'],
  "Seneca's own actions are out of reach": [EVERY_WEB, 'any action is reached'],
}

const { keep } = servicesForTest()

describeWith('nats-server')('Seneca messages', () => {
  let server
  beforeAll(async () => (server = await startNats()))

  describe.each(
    Object.keys(SENECAS).flatMap((each) => ['web', 'nats'].map((type) => [each, type])),
  )('on %s over %s', (version, type) => {
    function behaviour(name, body) {
      const [versions = [], why] = (type === 'web' && WRONG_ON_WEB[name]) || []
      if (versions.includes(version)) test.failing(`${name} (not on web: ${why})`, body)
      else test(name, body)
    }

    function instance() {
      const seneca = SENECAS[version]().use(natsTransport, { url: server.url })
      if (version !== FOUR || type !== 'web') return keep(seneca)
      // Seneca 4 has no transport, and does not tell seneca-transport to close.
      const closeWeb = () => seneca.post('role:seneca,cmd:close').catch(() => undefined)
      keep({ close: () => closeWeb().then(() => seneca.close()) })
      return seneca.use(require('seneca-transport'))
    }

    /** A provider and its caller. `provide` and `call` set each up before it listens or connects. */
    async function pair({ pin, clientPin = pin, provide, call }) {
      const config = { type, host: '127.0.0.1', port: await freePort() }
      const [provider, caller] = [instance(), instance()]
      provide(provider)
      call?.(caller)
      provider.listen({ ...config, ...(pin && { pin }) })
      // A client with no pin would take the messages by which plugins start.
      if (!clientPin) await ready(caller)
      caller.client({ ...config, ...(clientPin && { pin: clientPin }) })
      await Promise.all([provider, caller].map(ready))
      return { provider, caller }
    }
    const shop = (action, more) =>
      pair({ pin: 'role:shop', provide: (s) => s.add('role:shop,cmd:do', action), ...more })
    const act = (seneca, message) =>
      new Promise((resolve) =>
        seneca.act({ role: 'shop', cmd: 'do', ...message }, (error, reply, meta) =>
          resolve({ error: error && unwrap(error), reply, meta }),
        ),
      )
    const fieldsOf = (seneca, data) => JSON.parse(JSON.stringify(seneca.util.clean(data)))

    for (const [pin, action, message] of [
      ['role:a', 'role:a,get:thing', { role: 'a', get: 'thing' }],
      ['aim:web', 'aim:web,on:user', { aim: 'web', on: 'user', role: 'admin', cmd: 'add' }],
      ['colour:red', 'colour:red', { colour: 'red' }],
      ['cmd:y', 'role:x,cmd:y', { role: 'x', cmd: 'y' }],
      ['tenant:t', 'role:x,cmd:y', { tenant: 't', role: 'x', cmd: 'y' }],
      ['role:x', 'cmd:y', { role: 'x', cmd: 'y' }],
      ['role:x', 'get:thing', { role: 'x', get: 'thing' }],
      ['role:x,cmd:y,v:2', 'role:x', { role: 'x', cmd: 'y', v: 2 }],
      ['role:1,cmd:true', 'role:1,cmd:true', { role: 1, cmd: true }],
      ['via:c*', 'via:card', { via: 'card' }],
      ['role:*,via:*', 'role:x,via:card', { role: 'x', via: 'card' }],
      [['a:1', { b: 2 }], 'b:2', { b: 2 }],
      [{ role: 'a.b', cmd: 'é>' }, { role: 'a.b' }, { role: 'a.b', cmd: 'é>' }],
      [{ host: 'x'.repeat(900) }, 'to:it', { host: 'x'.repeat(900), to: 'it' }],
      ['role:a', 'role:a', { role: 'a', cmd: 'y'.repeat(5000) }],
      [undefined, 'role:a,cmd:b', { role: 'a', cmd: 'b' }],
      [undefined, 'format:hex', { format: 'hex', list: [1, { n$: 2 }] }],
      [undefined, 'cmd:y', { role: 'x', cmd: 'y' }],
    ]) {
      const title = [pin ?? 'none', action].map((each) => JSON.stringify(each).slice(0, 40))
      behaviour(`the pin ${title[0]} leads to the action ${title[1]}`, async () => {
        const provide = (s) => s.add(action, (got, reply) => reply({ got: fieldsOf(s, got) }))
        const { caller } = await pair({ pin, provide })
        expect((await caller.post(message)).got).toEqual(message)
      })
    }

    behaviour('the pin of a listener may have a space, which Seneca allows no client', async () => {
      const provide = (s) => s.add('to:it', ({ role }, reply) => reply({ role }))
      const { caller } = await pair({ pin: { role: 'a b' }, clientPin: 'to:it', provide })
      expect(await caller.post({ role: 'a b', to: 'it' })).toEqual({ role: 'a b' })
    })

    behaviour('an action that is added later is reached', async () => {
      const { provider, caller } = await pair({ provide: () => undefined })
      provider.add('role:late,cmd:do', (_, reply) => reply({ ok: true }))
      expect(await caller.post('role:late,cmd:do')).toEqual({ ok: true })
    })

    behaviour('a reply may be an object or an array', async () => {
      const { caller } = await shop(({ item }, reply) => reply(null, item))
      for (const item of [{ error: { code: 'data' } }, [1, { a: 2 }], { a: { b$: null } }])
        expect(JSON.stringify((await act(caller, { item })).reply)).toBe(JSON.stringify(item))
    })

    behaviour('a reply may be none', async () => {
      const { caller } = await shop((_, reply) => reply())
      expect(await act(caller)).toMatchObject({ error: null, reply: null })
    })

    behaviour('a message needs no callback', async () => {
      const got = []
      const { caller } = await shop(({ n }, reply) => (got.push(n), reply()))
      caller.act('role:shop,cmd:do,n:1')
      await until(() => expect(got).toEqual([1]))
    })

    behaviour('the provider gets meta.custom and the ids', async () => {
      const { caller } = await shop((_, reply, { custom, id, tx }) => reply({ custom, id, tx }))
      const calls = [1, 2, 3].map((n) => ({ custom: { user: `é\r\n${n}` }, id: `m${n}/TX${n}` }))
      const answers = calls.map(({ custom, id }) => act(caller, { custom$: custom, id$: id }))
      expect((await Promise.all(answers)).map(({ reply }) => reply)).toEqual(
        calls.map((call) => ({ ...call, tx: call.id.slice(3) })),
      )
    })

    behaviour('meta.custom comes back', async () => {
      const { caller } = await shop((_, reply, { custom }) => {
        custom.audit = [custom.user]
        reply({ ok: true })
      })
      const { meta } = await act(caller, { custom$: { user: 'a' } })
      expect(meta.custom).toEqual({ user: 'a', audit: ['a'] })
    })

    behaviour('the provider knows the parents', async () => {
      const { caller } = await shop((_, reply, { parents }) => reply({ parents }))
      caller.add('role:front', function (_, reply) {
        this.act('role:shop,cmd:do', reply)
      })
      const { parents } = await caller.post({ role: 'front', id$: 'first/TX' })
      expect(parents.map(([pattern, id]) => [pattern, id])).toEqual([
        ['role:shop', expect.stringMatching(/\/TX$/)],
        ['role:front', 'first/TX'],
      ])
    })

    behaviour('an error keeps its code, message and details', async () => {
      const { caller } = await shop(function ({ how }, reply) {
        if (how === 'fail') this.fail('no_stock', { sku: 'x' })
        reply(
          Object.assign(new Error('no_stock of x'), { code: 'no_stock', details: { sku: 'x' } }),
        )
      })
      for (const how of ['fail', 'reply']) {
        const { error } = await act(caller, { how })
        expect(error.message).toContain('no_stock')
        expect([error.code, error.details.sku]).toEqual(['no_stock', 'x'])
      }
    })

    behaviour("the caller's timeout ends a call", async () => {
      const slow = (_, reply) => setTimeout(() => reply({}), 1500)
      const { caller } = await shop(slow)
      expect((await act(caller, { timeout$: 300 })).error.code).toBe('action_timeout')
    })

    behaviour("the caller's timeout outlasts the provider's", async () => {
      const slow = (_, reply) => setTimeout(() => reply({ ok: true }), 2500)
      const { provider, caller } = await shop(slow)
      provider.options({ timeout: 1000 })
      const { reply } = await act(caller, { timeout$: 20_000 })
      provider.options({ timeout: 30_000 })
      expect(reply).toEqual({ ok: true })
    })

    const withEntities = { call: (s) => s.use(entity) }

    behaviour('entities cross in a message and in a reply', async () => {
      const provide = (s) =>
        s.use(entity).add('role:shop,cmd:do', function ({ item, whole }, reply) {
          const copy = this.make$('shop/copy', { of: item.canon$(), n: item.n })
          reply(whole ? copy : { copy })
        })
      const { caller } = await pair({ pin: 'role:shop', provide, ...withEntities })
      const item = caller.make$('shop/item', { n: 1 })
      const replies = [(await act(caller, { item, whole: true })).reply]
      replies.push((await act(caller, { item })).reply.copy)
      for (const copy of replies)
        expect([copy.canon$(), copy.data$(false)]).toEqual([
          '-/shop/copy',
          { of: '-/shop/item', n: 1 },
        ])
    })

    const remoteStore = () =>
      pair({ pin: 'sys:entity,base:shop', provide: (s) => s.use(entity), ...withEntities })

    behaviour('seneca-entity keeps its data in another instance', async () => {
      const { provider, caller } = await remoteStore()
      const items = caller.entity('shop/item')
      for (const n of [1, 2]) await caller.entity('shop/item').save$({ id$: `i${n}`, n })
      expect((await items.load$('i2')).data$(false)).toEqual({ id: 'i2', n: 2 })
      await items.remove$('i2')
      expect(await items.load$('i2')).toBeNull()
      expect((await provider.entity('shop/item').list$()).map(({ id }) => id)).toEqual(['i1'])
    })

    behaviour('a list of entities is one of entities', async () => {
      const { caller } = await remoteStore()
      for (const n of [1, 2, 3]) await caller.entity('shop/item').save$({ n })
      const list = await caller.entity('shop/item').list$({ sort$: { n: -1 }, limit$: 2 })
      expect(list.map((item) => [item.canon$(), item.n])).toEqual([
        ['-/shop/item', 3],
        ['-/shop/item', 2],
      ])
    })

    // With its default options Seneca 3 loads seneca-transport, so the gateway runs on no transport.
    if (version !== DEFAULT_3) {
      behaviour('@seneca/gateway works in front', async () => {
        const provide = (s) =>
          s.add('aim:shop,get:price', function ({ item }, reply, { custom }) {
            if (!item) this.fail('no_item')
            reply({ price: 5, safe: custom.safe, gateway$: { status: 201 } })
          })
        const call = (s) => s.use(gateway, { allow: { 'aim:shop': true } })
        const ask = (await pair({ pin: 'aim:shop', provide, call })).caller.export(
          'gateway/handler',
        )
        expect(await ask({ aim: 'shop', get: 'price', item: 'a' })).toMatchObject({
          error: false,
          out: { price: 5, safe: false },
          gateway$: { status: 201 },
        })
        expect(await ask({ aim: 'shop', get: 'price' })).toMatchObject({
          error: true,
          out: { code: 'no_item' },
        })
      })
    }

    behaviour('a message outside the pin is refused', async () => {
      const provide = (s) => s.add('role:admin,cmd:wipe', (_, reply) => reply({ wiped: true }))
      const { caller } = await pair({ pin: 'role:shop', clientPin: 'role:admin', provide })
      expect(unwrap(await failure(caller.post('role:admin,cmd:wipe'))).code).toBe('unavailable')
    })

    behaviour("Seneca's own actions are out of reach", async () => {
      const ping = `${version === FOUR ? 'sys' : 'role'}:seneca,cmd:ping`
      const { provider, caller } = await pair({ clientPin: ping, provide: () => undefined })
      expect((await caller.post(ping).catch(() => ({}))).id).not.toBe(provider.id)
    })
  })
})
