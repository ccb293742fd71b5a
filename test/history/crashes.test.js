// A writer stops before each of its steps in turn. What it leaves must tell one story.
const { Keyv } = require('keyv')
const { connect } = require('seneca-registry')
const { keyvStore } = require('seneca-registry/keyv')
const { closeAfterEach, sharedTree } = require('../support/trees')

const history = { 'c/**': 3 }
const keep = closeAfterEach()
const LARGE = 'x'.repeat(400_000)
const KEYS = Array.from({ length: 34 }, (_, i) => `c/app/${i}`)
const valueFor = (key) => key.repeat(key.endsWith('3') ? 20 : 1)
const ENTRIES = KEYS.map((key) => ({ key, value: valueFor(key) }))

/** Each gives the store to a live client, and to one that dies after so many writes. */
const STORES = {
  'a store of your own'() {
    const tree = sharedTree()
    return (lives = () => true) =>
      tree.store({
        commit(...args) {
          if (!lives()) throw new Error('dead')
          return tree.memory.commit(...args)
        },
      })
  },
  Keyv() {
    const map = new Map()
    return (lives = () => true) => {
      const mortal =
        (method) =>
        (...args) =>
          lives() ? map[method](...args) : Promise.reject(new Error('dead'))
      const adapter = {
        get: (name) => map.get(name),
        set: mortal('set'),
        delete: mortal('delete'),
        clear() {},
        entries: () => map.entries(),
      }
      return keyvStore(new Keyv({ store: adapter, throwOnErrors: true }))
    }
  },
}

async function atEachStep(newStore, { prepare, act, check }) {
  const outcomes = new Set()
  for (let steps = 0, isWhole = false; !isWhole; steps += steps < 8 ? 1 : 5) {
    const storeFor = newStore()
    const first = await connect({ store: storeFor(), history })
    await prepare(first, storeFor).finally(() => first.close())
    let left = Infinity
    const doomed = await connect({ store: storeFor(() => left-- > 0), history, timeout: 20_000 })
    await doomed.has('c/none')
    left = steps
    const isAcknowledged = await act(doomed).then(
      () => true,
      () => false,
    )
    isWhole = left >= 0
    await doomed.close().catch(() => {})
    const heir = keep(await connect({ store: storeFor(), history }))
    const happened = await check(heir)
    if (isAcknowledged) expect(happened).toBe(true)
    outcomes.add(happened)
  }
  expect([...outcomes].sort()).toEqual([false, true])
}

const storyOf = async (registry, key) =>
  (await registry.history(key)).map(({ value, unrecorded }) =>
    unrecorded ? ['unrecorded', value] : value,
  )

const UNDOING_A_REMOVAL = {
  async prepare(registry) {
    await registry.setMany(ENTRIES)
    await registry.remove('c', { recurse: true })
  },
  act: (registry) => registry.rollback('c', { recurse: true }),
}

describe('on a store of your own', () => {
  const run = (plan) => atEachStep(STORES['a store of your own'], plan)

  test('a value too large to share a commit with its record, over one that nobody recorded', () =>
    run({
      prepare: async (_, storeFor) =>
        keep(await connect({ store: storeFor() })).set('c/a', `old${LARGE}`),
      act: (registry) => registry.set('c/a', `new${LARGE}`),
      async check(registry) {
        const happened = (await registry.get('c/a')).startsWith('new')
        await registry.set('c/a', 'later')
        const story = JSON.stringify(await storyOf(registry, 'c/a')).replaceAll(LARGE, '')
        expect(JSON.parse(story)).toEqual([
          'later',
          ...(happened ? ['new'] : []),
          ['unrecorded', 'old'],
        ])
        return happened
      },
    }))

  test('the removal of a branch', () =>
    run({
      prepare: async (_, storeFor) => keep(await connect({ store: storeFor() })).setMany(ENTRIES),
      act: (registry) => registry.remove('c', { recurse: true }),
      async check(registry) {
        const happened = (await registry.count()) === 0
        for (const { key, value } of ENTRIES)
          expect(await storyOf(registry, key)).toEqual([
            ...(happened ? [undefined] : []),
            ['unrecorded', value],
          ])
        if (happened) await registry.rollback('c', { recurse: true })
        expect(await registry.getMany(KEYS)).toEqual(ENTRIES)
        return happened
      },
    }))

  test('a rollback, which the same call then finishes, and one more undoes whole', () =>
    run({
      ...UNDOING_A_REMOVAL,
      async check(registry) {
        const happened = (await registry.count()) === KEYS.length
        if (!happened) await registry.rollback('c', { recurse: true })
        expect(await registry.getMany(KEYS)).toEqual(ENTRIES)
        expect((await registry.rollback('c', { recurse: true })).removed).toBe(KEYS.length)
        return happened
      },
    }))

  test('a rollback, which its change finishes after another write', () =>
    run({
      ...UNDOING_A_REMOVAL,
      async check(registry) {
        const happened = (await registry.count()) === KEYS.length
        await registry.set('c/other', 1)
        const { id } = (await registry.history(KEYS[0])).find(({ type }) => type === 'remove')
        expect((await registry.rollback('c', { recurse: true, change: id })).left).toEqual([])
        const ids = await Promise.all(KEYS.map(async (key) => (await registry.history(key))[0].id))
        expect([await registry.count(), new Set(ids).size]).toEqual([KEYS.length + 1, 1])
        return happened
      },
    }))

  test('the rollback of a txn, which is atomic', () =>
    run({
      prepare: (registry) =>
        registry.txn({ ops: ENTRIES.slice(0, 32).map((entry) => ({ cmd: 'set', ...entry })) }),
      act: (registry) => registry.rollback('c', { recurse: true }),
      async check(registry) {
        const count = await registry.count()
        expect([0, 32]).toContain(count)
        expect(await storyOf(registry, KEYS[3])).toEqual([
          ...(count === 0 ? [undefined] : []),
          ENTRIES[3].value,
        ])
        return count === 0
      },
    }))
})

test('on Keyv, which has no transactions, a write and its record', () =>
  atEachStep(STORES.Keyv, {
    prepare: (registry) => registry.set('c/a', 'old'.repeat(50)),
    act: (registry) => registry.set('c/a', 'new'.repeat(50)),
    async check(registry) {
      const happened = (await registry.get('c/a')).startsWith('new')
      expect(await storyOf(registry, 'c/a')).toEqual([
        ...(happened ? ['new'.repeat(50)] : []),
        'old'.repeat(50),
      ])
      return happened
    },
  }))
