const entity = require('seneca-entity')
const { withFaults } = require('seneca-registry/testing')
const { sleep, until } = require('../support/processes')
const { ready, unwrap } = require('../support/seneca')
const { describeWith, startConsul } = require('../support/servers')
const { startService } = require('../support/service')
const { closeAfterEach, code } = require('../support/trees')
const { ask, describeWays, GET, shares } = require('./fleet')
const { DEFAULT, join, listenConfig, NEWER } = require('./join')

const SHOP = 'sys:entity,base:shop'
const local = (_, reply) => reply({ by: 'local' })
const save = (seneca, id$, kind = 'shop/item') =>
  seneca
    .entity(kind)
    .save$({ id$ })
    .then(
      () => 'saved',
      (error) => unwrap(error).code,
    )
const idsIn = async (seneca, base = 'shop') =>
  (await seneca.post({ sys: 'entity', cmd: 'list', base, name: 'item', local$: true })).map(
    ({ id }) => id,
  )

describeWays(
  'a pin beside a local action',
  (fleet) => {
    const withEntities = (options, listen) => {
      const seneca = fleet.instance(options).use(entity)
      return ready(listen ? seneca.listen({ ...listenConfig(fleet.type), ...listen }) : seneca)
    }

    test('an entity is saved at its provider, and refused while that is away', async () => {
      const [store, caller] = await Promise.all([withEntities({}, { pin: SHOP }), withEntities()])
      await until(() => caller.find(`${SHOP},cmd:save`).pattern === 'base:shop,sys:entity')
      expect([await save(caller, 'a'), await save(caller, 'b', 'own/item')]).toEqual([
        'saved',
        'saved',
      ])
      expect([await idsIn(store), await idsIn(caller, 'own')]).toEqual([['a'], ['b']])

      await store.close()
      expect(await save(caller, 'c')).toBe('unavailable')
      const next = await withEntities({}, { pin: SHOP })
      await until(async () => expect(await save(caller, 'd')).toBe('saved'))
      expect([await idsIn(caller), await idsIn(next)]).toEqual([[], ['d']])
    })

    test.each(['sys:entity', 'sys:entity,cmd:*', 'sys:entity,base:sh*'])(
      'the pin %s takes entities from the memory store',
      async (pin) => {
        const store = await withEntities({}, { pin })
        const caller = await withEntities()
        expect([await save(caller, 'a'), await save(store, 'b')]).toEqual(['saved', 'saved'])
        expect([await idsIn(caller), await idsIn(store)]).toEqual([[], ['a', 'b']])
      },
    )

    test('no entity is saved in memory before the registry has been read', async () => {
      const store = await withFaults('memory:', { down: true })
      const caller = await ready(fleet.instance({}, {}, { store }).use(entity))
      expect(await save(caller, 'a')).toBe('unavailable')
      store.setFaults({})
      await until(async () => expect(await save(caller, 'b')).toBe('saved'))
      expect(await idsIn(caller)).toEqual(['b'])
    })

    test('neither a more general provider nor an observer takes the entity of one that is away', async () => {
      const general = await withEntities({}, { pin: 'sys:entity,cmd:save,name:item' })
      const store = await withEntities({}, { pin: `${SHOP},name:item,cmd:save` })
      const observer = await withEntities({}, { pin: SHOP, model: 'observe' })
      const caller = await withEntities()
      await store.close()
      expect(await save(caller, 'a')).toBe('unavailable')
      expect([await idsIn(general), await idsIn(observer)]).toEqual([[], []])
    })

    test('a provider keeps its own entities, also before its listener runs', async () => {
      const first = await withEntities({}, { pin: SHOP })
      const seeding = fleet.instance().use(entity)
      seeding.use(function seed() {
        this.init(function (done) {
          void save(this, 'seed').then(() => done())
        })
      })
      await ready(seeding.listen({ ...listenConfig(fleet.type), pin: SHOP }))
      await save(seeding, 'later')
      expect([await idsIn(first), await idsIn(seeding)]).toEqual([[], ['seed', 'later']])
    })

    test('the local action keeps other messages and its priors', async () => {
      await fleet.provider('far', { pin: GET })
      const caller = await ready(fleet.instance().add('role:shop', local))
      caller.add(`${GET},near:true`, function (message, reply) {
        this.prior(message, reply)
      })
      expect([await ask(caller), await ask(caller, { near: true })]).toEqual(['far', 'local'])
      expect(await caller.post('role:shop,cmd:other')).toEqual({ by: 'local' })
    })

    test.each([
      ['a general action', 'role:shop'],
      ['a catch-all', {}],
    ])('%s never stands in for a provider that has gone', async (_, pattern) => {
      const far = await fleet.provider('far', { pin: GET })
      const caller = await ready((await fleet.caller()).add(pattern, local))
      expect(await ask(caller)).toBe('far')
      await far.close()
      await expect(
        caller.post(GET).catch((error) => Promise.reject(unwrap(error))),
      ).rejects.toEqual(code('unavailable', /"cmd:get,role:shop" has had one/))
      expect(await ask(caller, { default$: { by: 'default' } })).toBe('default')
      expect(await ask(caller, { local$: true })).toBe('local')
    })

    test('with the option wait, the message gets to the next provider', async () => {
      const far = await fleet.provider('far', { pin: GET })
      const caller = await ready(fleet.instance({ wait: '20s' }).add('role:shop', local))
      await far.close()
      const asked = ask(caller)
      await sleep(50)
      await fleet.provider('next', { pin: GET })
      expect(await asked).toBe('next')
    })

    test('a new caller knows the pin of a sick provider', async () => {
      await fleet.provider('sick', { pin: GET, options: { check: () => false } })
      expect(await ask(await ready(fleet.instance().add('role:shop', local)))).toBe('unavailable')
    })

    test("the local action wins over an equal pin, over an observer, and with prefer: 'local'", async () => {
      await fleet.provider('far', { pin: GET })
      await fleet.provider('observer', { pin: `${GET},loud:true`, model: 'observe' })
      const equal = await ready(fleet.instance().add(GET, local))
      const stubborn = await ready(fleet.instance({ prefer: 'local' }).add('role:shop', local))
      expect([await ask(equal), await ask(equal, { loud: true }), await ask(stubborn)]).toEqual(
        Array(3).fill('local'),
      )
    })

    test('weight, tags and zone count beside announce too', async () => {
      await fleet.provider('usual')
      await fleet.provider('canary', { weight: 0.25, tags: ['canary'], zone: 'b' })
      const caller = await fleet.caller({ strategy: 'round-robin' })
      expect(await shares(caller, 50)).toEqual({ usual: 40, canary: 10 })
      expect(await shares(caller, 5, { route$: { tags: ['canary'] } })).toEqual({ canary: 5 })
      expect(await shares(await fleet.caller({ zone: 'b' }), 5)).toEqual({ canary: 5 })
    })
  },
  [
    [DEFAULT, 'web'],
    [NEWER, 'nats'],
  ],
)

describeWith('consul')('a new caller', () => {
  const keep = closeAfterEach()

  test('a caller on Consul finds the entities of a provider that registered through a service', async () => {
    const { url } = await startConsul()
    const instance = (store) =>
      keep(join({ version: NEWER, type: 'web', store, options: { drain: 0 } })).use(entity)
    const service = await startService(['--store', url])
    const provider = await ready(
      instance(service.url).listen({ ...listenConfig('web'), pin: SHOP }),
    )
    const [caller, other] = [await ready(instance(url)), await ready(instance(url))]
    expect([await save(caller, 'a'), await save(other, 'b', 'own/item')]).toEqual([
      'saved',
      'saved',
    ])
    expect([await idsIn(provider), await idsIn(other, 'own')]).toEqual([['a'], ['b']])
  })

  test.each([
    ['Consul', async () => (await startConsul()).url],
    ['a service', async () => (await startService()).url],
  ])(
    'knows the pin of a provider that is away from the outline on %s, but not that of an observer',
    async (_, start) => {
      const store = await start()
      const instance = () =>
        keep(join({ version: NEWER, type: 'web', store, options: { drain: 0 } }))
      await ready(instance())
      const listen = (more) =>
        ready(
          instance()
            .add('role:shop', local)
            .listen({ ...listenConfig('web'), ...more }),
        )
      await (await listen({ pin: GET })).close()
      await (await listen({ pin: 'role:shop,cmd:other', model: 'observe' })).close()
      const caller = await ready(instance().add('role:shop', local))
      expect(await ask(caller)).toBe('unavailable')
      expect(await caller.post('role:shop,cmd:other')).toEqual({ by: 'local' })
    },
  )
})
