const registryPlugin = require('seneca-registry')
const { until } = require('../support/processes')
const { ready, SENECAS, unwrap } = require('../support/seneca')
const { closeAfterEach } = require('../support/trees')
const { ask, describeWays, GET } = require('./fleet')

const keep = closeAfterEach()
const failureOf = (call) => call.then(() => 'no failure', unwrap)
const coded = (code, message = 'No.') => Object.assign(new Error(message), { code })
const failedBy = (code, text) => ({
  code: 'action_failed',
  cause: expect.objectContaining({ code, message: expect.stringContaining(text) }),
})

describeWays('An action that ran', (fleet) => {
  test('gives action_failed where its own message found no provider', async () => {
    const action = function (_, reply) {
      this.act('role:mail,cmd:send', reply)
    }
    const providers = [await fleet.provider('a', { action }), await fleet.provider('b', { action })]
    const caller = await fleet.caller()
    const error = await failureOf(caller.post(GET, { route$: { retry: 1 } }))
    expect(error).toMatchObject(failedBy('unavailable', 'No provider for "role:mail,cmd:send"'))
    expect(error.cause).toBeInstanceOf(Error)
    expect(providers.flatMap(({ got }) => got)).toHaveLength(1)
    expect((await failureOf(caller.post('role:mail,cmd:send'))).code).toBe('unavailable')
  })

  test('keeps only the codes that an undelivered message cannot have', async () => {
    await fleet.provider('a', { action: ({ code }, reply) => reply(coded(code)) })
    const caller = await fleet.caller()
    for (const code of ['invalid_argument', 'denied', 'too_large', 'unsupported'])
      expect(await failureOf(caller.post(GET, { code }))).toMatchObject(failedBy(code, 'No.'))
    for (const code of ['outcome_unknown', 'card_declined', 'full'])
      expect(await ask(caller, { code })).toBe(code)
  })

  test('is not taken for a missing one by its text, or by the refusal that it met', async () => {
    const observer = (name, action) => fleet.provider(name, { model: 'observe', action })
    await fleet.provider('mail', { pin: 'role:mail,cmd:send' })
    const registry = await fleet.registry()
    const [{ id, value }] = await registry.discover('mail')
    await registry.set(`services/mail/${id}`, { ...value, pins: ['role:mail'] })
    await observer('slow', (_, reply) => setTimeout(() => reply({ by: 'slow' }), 3000))
    await observer('quick', function ({ nests }, reply) {
      if (nests) this.act('role:mail,cmd:none', reply)
      else reply(coded('own', 'The instance that got it has no action for it.'))
    })
    const caller = await fleet.caller()
    expect([await ask(caller), await ask(caller, { nests: true })]).toEqual([
      'own',
      'action_failed',
    ])
  })
})

describeWays(
  'A provider with none of our plugins',
  (fleet) => {
    test('cannot say that its action did not run', async () => {
      const plain = keep(
        SENECAS[fleet.version]().add(GET, (_, reply) => reply(coded('unavailable'))),
      )
      const listen = { type: 'web', host: '127.0.0.1', port: 0 }
      const { port } = await new Promise((resolve) =>
        plain.listen(listen, (_, out) => resolve(out)),
      )
      await (await fleet.registry()).set('services/shop/plain', { ...listen, port, pins: [GET] })
      const caller = await fleet.caller()
      await until(async () =>
        expect(await failureOf(caller.post(GET))).toMatchObject(failedBy('unavailable', 'No.')),
      )
    })
  },
  [['Seneca 3, legacy: false', 'web']],
)

test.each(Object.keys(SENECAS))('on %s, a local caller is told the same', async (version) => {
  const seneca = keep(SENECAS[version]().use(registryPlugin))
  seneca.message('role:orders,cmd:place', async function () {
    await this.post('role:registry,cmd:set,key:charged,value:1')
    await this.post('role:registry,cmd:get', { key: '..' })
  })
  await ready(seneca)
  expect(await failureOf(seneca.post('role:orders,cmd:place'))).toMatchObject(
    failedBy('invalid_key', '..'),
  )
  const own = await failureOf(seneca.post('role:registry,cmd:get', { key: '..' }))
  expect(own.code).toBe('invalid_key')
})

test.each(Object.keys(SENECAS))(
  "on %s, Seneca's refusal of an inner message is too",
  async (version) => {
    const seneca = keep(SENECAS[version]().use(registryPlugin))
    seneca.add({ role: 'mail', to: String }, (_, reply) => reply())
    seneca.add('role:mail', function (message, reply) {
      this.prior(message, reply)
    })
    seneca.message('role:orders', async function ({ next }) {
      await this.post({ role: next })
    })
    await ready(seneca)
    for (const [next, code] of Object.entries({ none: 'act_not_found', mail: 'act_invalid_msg' })) {
      expect((await failureOf(seneca.post({ role: next }))).code).toBe(code)
      expect(await failureOf(seneca.post('role:orders', { next }))).toMatchObject(
        failedBy(code, ''),
      )
    }
  },
)
