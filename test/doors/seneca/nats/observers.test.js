const { sleep, until } = require('../../../support/processes')
const { ready } = require('../../../support/seneca')
const { describeWith } = require('../../../support/servers')
const { busForTest, outcome, tally } = require('./bus')

describeWith('nats-server')("listen with model: 'observe'", () => {
  const bus = busForTest()
  const observer = (name, pin, more) => bus.listener(name, pin, { model: 'observe', ...more })

  async function expectCounts(listeners, counts) {
    const seen = () => expect(listeners.map(({ got }) => got.length)).toEqual(counts)
    await until(seen)
    // A second copy would be on its way by now.
    await sleep(100)
    seen()
  }

  describe.each(['role:cache,cmd:clear', 'role:cache', 'aim:cache'])('of %s', (pin) => {
    const eu = `${pin},zone:eu`

    test('every observer whose pin matches gets a message once, and one consumer', async () => {
      const listeners = await Promise.all([
        ...[pin, pin, eu, [pin, eu, 'zone:eu'], 'zone:eu', `${pin},zone:us`].map((each) =>
          observer('observer', each, { actions: 'zone:*' }).then(async (seneca) => {
            seneca.add(pin, (message, reply) => (seneca.got.push(message), reply()))
            return seneca
          }),
        ),
        observer('no pin', undefined, { actions: pin }),
        bus.listener('general', pin),
        bus.listener('specific', eu),
      ])
      const caller = await bus.client(pin)
      await tally(() => caller.post(eu))
      await expectCounts(listeners, [40, 40, 40, 40, 40, 0, 40, 0, 40])
    })

    test('the first reply wins', async () => {
      const slow = bus
        .instance()
        .add(pin, (_, reply) => setTimeout(() => reply({ by: 'slow' }), 2000))
      await ready(slow.listen({ type: 'nats', pin, model: 'observe' }))
      await observer('fast', pin)
      expect(await outcome((await bus.client(pin)).post(pin))).toBe('fast')
    })

    test('a listener that does not take a message leaves the reply to one that does', async () => {
      const slow = bus
        .instance()
        .add(eu, (_, reply) => setTimeout(() => reply({ by: 'slow' }), 600))
      await ready(slow.listen({ type: 'nats', pin, model: 'observe' }))
      await observer('no action', pin, { actions: 'other:1' })
      await observer('other pin', `${pin},zone:us`)
      await bus.listener('other pin', `${pin},zone:us`)
      expect(await outcome((await bus.client(pin)).post(eu))).toBe('slow')
    })

    test('a message that no observer takes is unavailable', async () => {
      await Promise.all([observer('a', eu), observer('b', eu)])
      const caller = await bus.client(pin, { timeout: 3_600_000 })
      expect(await outcome(caller.post(`${pin},zone:us`))).toBe('unavailable')
    })

    test('a large message and large replies cross', async () => {
      const text = 'x'.repeat(2_500_000)
      const listeners = await Promise.all(
        [1, 2, 3].map((n) => observer(String(n).repeat(2e6), pin)),
      )
      const { by } = await (await bus.client(pin)).post(pin, { text })
      expect([by.length, new Set(by).size]).toEqual([2e6, 1])
      await expectCounts(listeners, [1, 1, 1])
      expect(listeners.every(({ got }) => got[0].text === text)).toBe(true)
    })
  })

  test('an observer of any field gets messages with a role and a cmd', async () => {
    const listeners = [
      await observer('audit', 'audit:true'),
      await bus.listener('shop', 'role:shop'),
    ]
    const caller = await bus.client('role:shop')
    await tally(() => caller.post('role:shop,cmd:buy,audit:true'))
    await expectCounts(listeners, [40, 40])
  })

  test.each([
    ['cmd:price', 'cmd:price'],
    ['role:*', 'role:*'],
    [undefined, 'role:shop'],
  ])('a consumer with the pin %s and the action %s keeps its messages', async (pin, actions) => {
    const listeners = [await bus.listener('consumer', pin, { actions })]
    await observer('other', 'role:shop,via:bank')
    const caller = await bus.client('role:shop')
    expect(await tally(() => caller.post('role:shop,cmd:price'))).toEqual(['consumer'])
    listeners.push(await observer('observer', 'role:shop'))
    await tally(() => caller.post('role:shop,cmd:price'))
    await expectCounts(listeners, [80, 40])
  })

  test('a plain client reaches every observer', async () => {
    const listeners = await Promise.all([1, 2].map(() => observer('it', 'role:cache')))
    const plain = await bus.plain()
    expect(await plain.ask('cache.clear', {})).toEqual({ by: 'it' })
    plain.publish('cache.clear', '{}')
    await expectCounts(listeners, [2, 2])
  })

  test('an observer does not answer for a slow responder that has no pin on the board', async () => {
    await observer('eu', 'role:shop,zone:eu')
    const plain = await bus.plain()
    const answer = (request) =>
      setTimeout(() => request.respond('{"by":"plain"}'), request.string() === '[]' ? 0 : 600)
    plain.subscribe('shop.*', { queue: 'seneca', callback: (_, request) => answer(request) })
    await plain.flush()
    expect(await outcome((await bus.client('role:shop')).post('role:shop,cmd:get'))).toBe('plain')
  })
})
