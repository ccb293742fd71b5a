const { connect } = require('seneca-registry')
const { describeWith, startConsul } = require('../../support/servers')
const { closeAfterEach } = require('../../support/trees')

const keep = closeAfterEach()
const LARGE = 'x'.repeat(450_000)

describeWith('consul')('a write over a leased key', () => {
  let consul
  beforeAll(async () => (consul = await startConsul()))

  const WRITES = {
    set: [(registry, key) => registry.set(key, 2), 2],
    'a large set': [(registry, key) => registry.set(key, LARGE), LARGE],
    setMany: [
      (registry, key) => registry.setMany([key, 'other'].map((key) => ({ key, value: 2 }))),
      2,
    ],
    incr: [(registry, key) => registry.incr(key), 2],
    expire: [(registry, key) => registry.expire(key, 0), 1],
    txn: [(registry, key) => registry.txn({ ops: [{ cmd: 'set', key, value: 2 }] }), 2],
    cas: [
      async (registry, key, version) =>
        expect((await registry.cas(key, version, 2)).version).toBe(
          (await registry.info(key)).version,
        ),
      2,
    ],
  }

  describe.each([{}, { history: { '**': 5 } }])('with %j', (options) => {
    test.each(Object.keys(WRITES))('by %s outlives the lease', async (name) => {
      const [write, value] = WRITES[name]
      const registry = keep(await connect({ store: consul.url, timeout: '30s', ...options }))
      const [key, sibling] = ['services/mail/1', 'services/mail/2']
      const { lease, version } = await registry.call('lease', { key, value: 1, ttl: '1m' })
      await registry.call('lease', { key: sibling, value: 1, ttl: '1m', lease })
      await write(registry, key, version)
      await consul.api(`session/destroy/${lease.split('.')[1]}`, { method: 'PUT' })
      expect(await registry.getMany([key, sibling])).toEqual([{ key, value }, { key: sibling }])
    })
  })

  test('a txn that sets it and then removes it leaves nothing', async () => {
    const registry = keep(await connect(consul.url))
    await registry.call('lease', { key: 'k', value: 1, ttl: '1m' })
    expect(
      await registry.txn({
        ops: [
          { cmd: 'set', key: 'k', value: 2 },
          { cmd: 'remove', key: 'k' },
        ],
      }),
    ).toBe(true)
    expect(await registry.has('k')).toBe(false)
  })
})
