// Instances that both provide and call, or that have several listeners.
const { failure } = require('../faults/probes')
const { sleep, until } = require('../support/processes')
const { ready } = require('../support/seneca')
const { ask, describeWays, GET, shares } = require('./fleet')
const { DEFAULT, listenConfig, NEWER } = require('./join')

describeWays(
  'An instance',
  (fleet) => {
    const { type } = fleet

    test('that has the action itself goes by route$ as any caller does', async () => {
      const [caller, plain, canary] = await Promise.all([
        fleet.caller(),
        fleet.provider('plain'),
        fleet.provider('canary', { announce: { tags: ['canary'] } }),
      ])
      const tagged = { route$: { tags: ['canary'] } }
      const answers = [ask(plain), ask(plain, tagged), ask(canary, tagged)]
      expect(await Promise.all(answers)).toEqual(['plain', 'canary', 'canary'])
      expect(await ask(plain, { route$: { tags: ['none'] } })).toBe('unavailable')
      expect(await ask(plain, { route$: { bogus: 1 } })).toBe('invalid_argument')
      const ownersBy = (seneca) =>
        Promise.all(Array.from({ length: 40 }, (_, key) => ask(seneca, { route$: { key } })))
      const owners = await ownersBy(caller)
      expect(new Set(owners)).toEqual(new Set(['plain', 'canary']))
      expect([await ownersBy(plain), await ownersBy(canary)]).toEqual([owners, owners])
    })

    test('that observes gets none of its own messages that ask for other tags', async () => {
      const [own] = await Promise.all([
        fleet.provider('own', { model: 'observe' }),
        fleet.provider('eu', { model: 'observe', announce: { tags: ['eu'] } }),
      ])
      expect([await ask(own, { route$: { tags: ['eu'] } }), own.got]).toEqual(['eu', []])
    })

    test.each([
      ['observe', 'observe'],
      ['observe', 'consume'],
      ['consume', 'observe'],
    ])('with listeners that %s and %s gets a message once', async (model, second) => {
      const action = ({ fails }, reply) =>
        setTimeout(() => reply(fails ? new Error('Boom.') : { by: 'it' }), 30)
      const provider = await fleet.provider('it', { model, action })
      await ready(provider.listen({ ...listenConfig(type), pin: GET, model: second }))
      const caller = await fleet.caller()
      expect(await shares(caller, 3)).toEqual({ it: 3 })
      expect((await failure(caller.post(GET, { fails: true }))).orig.message).toBe('Boom.')
      await sleep(100)
      expect(provider.got).toHaveLength(4)
    })

    test('does not wait for a provider once it closes', async () => {
      const options = { wait: '1h' }
      function action(_, reply) {
        this.act('role:missing', { timeout$: 600_000 }, (error) => reply({ by: error.message }))
      }
      const [caller, provider] = await Promise.all([
        fleet.caller(),
        fleet.provider('it', { options, action }),
      ])
      const answer = ask(caller)
      await until(() => expect(provider.got).toHaveLength(1))
      await provider.close()
      expect(await answer).toMatch(/No provider for "role:missing"/)
    })

    if (type === 'nats') return

    /** As a process that crashed leaves it, until its ttl ends. */
    async function announceAgain(registry, service, ttl) {
      const [{ value }] = await registry.discover(service, { all: true })
      await registry.set(`services/${service}/crashed`, value, { ttl })
    }

    test("that observes on a crashed one's port gets each message once", async () => {
      const action = (_, reply) => setTimeout(() => reply({ by: 'it' }), 30)
      const provider = await fleet.provider('it', { model: 'observe', action })
      await announceAgain(await fleet.registry(), 'shop', '1m')
      const caller = await fleet.caller()
      expect([await shares(caller, 3), await shares(provider, 3)]).toEqual([{ it: 3 }, { it: 3 }])
      await sleep(100)
      expect(provider.got).toHaveLength(6)
    })

    test("that is sick on a crashed one's port is the last choice, and then none", async () => {
      const options = { check: () => false, service: 'sick' }
      const [registry, good] = await Promise.all([
        fleet.registry(),
        fleet.provider('good'),
        fleet.provider('sick', { options }),
      ])
      await announceAgain(registry, 'sick', '1m')
      const caller = await fleet.caller()
      expect(await shares(caller, 10)).toEqual({ good: 10 })
      await good.close()
      await registry.expire('services/sick/crashed', 50)
      await until(async () => expect(await ask(caller)).toBe('unavailable'))
    })
  },
  [
    [DEFAULT, 'tcp'],
    [NEWER, 'web'],
    [NEWER, 'nats'],
  ],
)
