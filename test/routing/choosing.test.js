const { failure } = require('../faults/probes')
const { sleep, until } = require('../support/processes')
const { ready, unwrap } = require('../support/seneca')
const { ask, describeWays, GET, shares } = require('./fleet')
const { DEFAULT, NEWER } = require('./join')

const reaches = (caller, names, fields) =>
  until(async () => expect(Object.keys(await shares(caller, 12, fields)).sort()).toEqual(names))

describeWays('A caller', (fleet) => {
  const { type } = fleet

  test('shares calls by weight, tags and key', async () => {
    const [caller, , , green] = await Promise.all([
      fleet.caller(),
      fleet.provider('big', { announce: { weight: 9, tags: ['blue'] } }),
      fleet.provider('small', { announce: { tags: ['blue', 'canary'] } }),
      fleet.provider('green', { announce: { weight: 0, tags: ['green'] } }),
    ])
    expect(await shares(caller, 50)).toEqual({ big: 45, small: 5 })
    expect((await shares(caller, 300, {}, 16)).small).toBeLessThan(60)
    const tagged = (...tags) => shares(caller, 4, { route$: { tags } })
    expect(await tagged('canary', 'blue')).toEqual({ small: 4 })
    expect(await tagged('green')).toEqual({ green: 4 })
    expect(await tagged('green', 'blue')).toEqual({ unavailable: 4 })
    expect(green.got.filter((message) => 'route$' in message)).toEqual([])
    for (const key of ['a', 'b', 7])
      expect(Object.values(await shares(caller, 12, { route$: { key } }, 4))).toEqual([12])
  })

  test('prefers its own zone while a provider there is healthy', async () => {
    let isWell = true
    const [caller] = await Promise.all([
      fleet.caller({ zone: 'eu' }),
      fleet.provider('near', { options: { zone: 'eu', check: () => isWell, checkEvery: 20 } }),
      fleet.provider('far', { announce: { zone: 'us' } }),
    ])
    expect(await shares(caller, 20, {}, 4)).toEqual({ near: 20 })
    isWell = false
    await reaches(caller, ['far'])
    isWell = true
    await reaches(caller, ['near'])
  })

  test('keeps away from a drained instance, whatever its renewals', async () => {
    const [caller, registry, a] = await Promise.all([
      fleet.caller(),
      fleet.registry(),
      fleet.provider('a', { options: { ttl: 500, service: 'a' } }),
      fleet.provider('b'),
    ])
    const [{ id }] = await registry.discover('a')
    await registry.drain('a', id)
    await reaches(caller, ['b'])
    const before = a.got.length
    for (let i = 0; i < 12; i++, await sleep(100)) await ask(caller)
    expect(a.got).toHaveLength(before)
    await registry.resume('a', id)
    await reaches(caller, ['a', 'b'])
  })

  test('sends to every observer and one other provider, and takes the first reply', async () => {
    const slow = (_, reply) => setTimeout(() => reply({ by: 'slow' }), 300)
    const [caller, ...providers] = await Promise.all([
      fleet.caller(),
      fleet.provider('fast', { model: 'observe' }),
      fleet.provider('slow', { model: 'observe', action: slow, pin: GET }),
      fleet.provider('slow', { action: slow }),
      fleet.provider('slow', { action: slow }),
    ])
    const expectCounts = async (counts) => {
      const seen = () => expect(providers.map(({ got }) => got.length)).toEqual(counts)
      await until(seen)
      await sleep(400)
      seen()
    }
    expect([await ask(caller), await ask(caller)]).toEqual(['fast', 'fast'])
    await expectCounts([2, 2, 1, 1])
    // An observer that sends a message itself is one of those who get it.
    await Promise.all([ask(providers[0]), ask(providers[0])])
    await expectCounts([4, 4, 2, 2])
  })

  test('waits for a provider for as long as it is told to', async () => {
    const [patient, brief] = await Promise.all(['1m', 50].map((wait) => fleet.caller({ wait })))
    const answer = ask(patient)
    expect([await ask(brief), await ask(patient, { timeout$: 400 })]).toEqual([
      'unavailable',
      'unavailable',
    ])
    await fleet.provider('late')
    expect(await answer).toBe('late')
  })

  test("gets an action's error, with its own text in orig, and ejects nobody", async () => {
    function action({ how }, reply) {
      if (how === 'fail') this.fail('declined', { card: 1 })
      reply(how ? Object.assign(new Error('Card declined.'), { code: 'declined' }) : { by: 'a' })
    }
    for (const version of type === 'tcp' ? [fleet.version] : [DEFAULT, NEWER]) {
      const [caller, provider] = await Promise.all([
        fleet.caller(),
        fleet.provider('a', { action, version }),
      ])
      const error = await failure(caller.post(GET, { how: 'reply' }))
      expect([error.orig.message, error.orig.code]).toEqual(['Card declined.', 'declined'])
      const { orig } = await failure(caller.post(GET, { how: 'fail', route$: { retry: 2 } }))
      expect([orig.code, orig.details.card, provider.got.length]).toEqual(['declined', 1, 2])
      const other = await fleet.provider('b')
      expect(await shares(caller, 4)).toEqual({ a: 2, b: 2 })
      await Promise.all([provider.close(), other.close()])
    }
  })

  test('sends custom data, the transaction and any text', async () => {
    const action = ({ text }, reply, { custom, tx }) => reply({ text, user: custom.user, tx })
    const version =
      type === 'web' ? [DEFAULT, NEWER].find((each) => each !== fleet.version) : undefined
    const [caller] = await Promise.all([fleet.caller(), fleet.provider('a', { action, version })])
    const text = 'é\u2028\n'.repeat(50_000)
    const reply = await caller.post(GET, { text, custom$: { user: 'u' }, id$: 'm/TX' })
    expect({ ...reply, text: reply.text === text }).toEqual({ text: true, user: 'u', tx: 'TX' })
  })
})

describeWays(
  'The options of routing',
  (fleet) => {
    test('a strategy may be a function, which must give a provider', async () => {
      const strategy = (providers, { want }) => providers.find(({ tags }) => tags.includes(want))
      const [caller] = await Promise.all([
        fleet.caller({ strategy }),
        ...['a', 'b'].map((name) => fleet.provider(name, { announce: { tags: [name] } })),
      ])
      expect(await shares(caller, 4, { want: 'b' })).toEqual({ b: 4 })
      expect(await ask(caller, { want: 'c' })).toBe('invalid_argument')
    })

    test.each([
      [{ tag: 'a' }, /Unknown option "route\$.tag"/],
      [{ tags: 'a' }, /"route\$.tags" must be a list/],
      [{ retry: -1 }, /"route\$.retry" must be a whole number/],
      [{ key: {} }, /"route\$.key" must be text/],
    ])('route$: %j is refused', async (route$, message) => {
      const error = unwrap(await failure((await fleet.caller()).post(GET, { route$ })))
      expect([error.code, error.message]).toEqual([
        'invalid_argument',
        expect.stringMatching(message),
      ])
    })

    test('the gateway allows a discovered pin, and no other', async () => {
      const seneca = fleet
        .instance()
        .use(require('@seneca/gateway'), { allow: { 'aim:shop': true } })
      await Promise.all([
        ready(seneca),
        ...['aim:shop', 'aim:admin'].map((pin) => fleet.provider(pin, { pin })),
      ])
      const handle = seneca.export('gateway/handler')
      expect((await handle({ aim: 'shop', get: 'it' })).out.by).toBe('aim:shop')
      expect((await handle({ aim: 'admin', get: 'it' })).out.code).toBe('not-allowed')
    })
  },
  [[NEWER, 'web']],
)
