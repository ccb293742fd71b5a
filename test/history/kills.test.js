// Real processes on real stores, killed with SIGKILL while they write.
const { connect } = require('seneca-registry')
const { startPeer } = require('../support/peers')
const { describeShared } = require('../support/shared-stores')
const { closeAfterEach } = require('../support/trees')

const keep = closeAfterEach()
const ENTRIES = Array.from({ length: 1500 }, (_, i) => ({ key: `c/${i % 9}/${i}`, value: i }))
const LARGE = 'x'.repeat(400_000)

describeShared(
  (store) => {
    let trees = 0
    async function meet() {
      const options = {
        store: store(),
        namespace: `${++trees}`,
        history: { 'c/**': 50 },
        timeout: '60s',
      }
      const [registry, victim] = [keep(await connect(options)), startPeer(options)]
      await victim.has('c')
      return { registry, victim }
    }

    /** Kills as soon as the work shows. */
    async function killDuring(victim, work, hasBegun) {
      work.catch(() => {})
      while (!(await hasBegun())) await new Promise(setImmediate)
      await victim.kill()
    }

    /** A request that the victim had sent may still be on its way into the store. */
    async function settled(read) {
      for (let last, now = await read(); ; last = now, now = await read()) {
        if (now === last) return now
        await new Promise((resolve) => setTimeout(resolve, 300))
      }
    }

    test('writes, small and large, have their records, and no record lacks its write', async () => {
      const { registry, victim } = await meet()
      async function write() {
        for (let n = 1; ; n++)
          await Promise.all([victim.set('c/small', { n }), victim.set('c/large', { n, LARGE })])
      }
      await killDuring(victim, write(), async () => (await registry.get('c/small'))?.n >= 4)
      for (const key of ['c/small', 'c/large']) {
        const n = await settled(async () => (await registry.get(key)).n)
        const story = (await registry.history(key)).map(
          ({ value, unrecorded }) => unrecorded ?? value.n,
        )
        expect(story).toEqual(Array.from({ length: Math.min(n, 50) }, (_, i) => n - i))
      }
    })

    test('a rollback is finished by the same call', async () => {
      const { registry, victim } = await meet()
      await registry.setMany(ENTRIES)
      await registry.remove('c', { recurse: true })
      await killDuring(victim, victim.rollback('c', { recurse: true }), () =>
        registry.has(ENTRIES[0].key),
      )
      if ((await settled(() => registry.count())) < ENTRIES.length)
        await registry.rollback('c', { recurse: true })
      expect(await registry.getMany(ENTRIES.map(({ key }) => key))).toEqual(ENTRIES)
    })
  },
  ['SQLite', 'Redis', 'Consul'],
)
