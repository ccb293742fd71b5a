const { connect } = require('seneca-registry')
const { withFaults } = require('seneca-registry/testing')
const { closeAfterEach, sharedTree } = require('../support/trees')

const history = { 'c/**': 100 }
const keep = closeAfterEach()
const entriesOf = (count) => Array.from({ length: count }, (_, i) => ({ key: `c/${i}`, value: i }))
const valuesOf = async (registry, key) =>
  (await registry.history(key)).map(({ value, unrecorded }) => (unrecorded ? 'unrecorded' : value))

/** Two clients. `intrude` has the second act just before the first's call of the store that `when` picks. */
async function pair() {
  const tree = sharedTree()
  let trap
  const trapped =
    (method) =>
    async (argument, ...rest) => {
      if (trap?.when(method, argument)) {
        const { act } = trap
        trap = undefined
        await act()
      }
      return tree.memory[method](argument, ...rest)
    }
  const store = tree.store({
    read: trapped('read'),
    scan: trapped('scan'),
    commit: trapped('commit'),
  })
  const [registry, other] = await Promise.all(
    [store, tree.store()].map((store) => connect({ store, history })),
  )
  return {
    registry: keep(registry),
    other: keep(other),
    intrude: (when, act) => (trap = { when, act }),
  }
}

const MOMENTS = {
  'while it lists the keys': (method, { key }) => method === 'scan' && key === 'c',
  'while it reads them': (method, keys) =>
    method === 'read' && keys.some((key) => key.endsWith('c/1')),
  'just before it writes': (method, { writes }) =>
    method === 'commit' && writes.some(({ key }) => key === 'c/1'),
}

describe.each([3, 40])('in a branch of %i keys', (count) => {
  test.each(Object.keys(MOMENTS))('a rollback leaves a write that comes %s', async (moment) => {
    const { registry, other, intrude } = await pair()
    await other.setMany(entriesOf(count))
    await other.remove('c', { recurse: true })
    intrude(MOMENTS[moment], () => other.set('c/1', 'newer'))
    expect(await registry.rollback('c', { recurse: true })).toMatchObject({
      restored: count - 1,
      left: [{ key: 'c/1', reason: 'changed' }],
    })
    expect(await valuesOf(other, 'c/1')).toEqual(['newer', undefined, 1])
  })

  test('a removal records the keys that are written while it runs', async () => {
    const { registry, other, intrude } = await pair()
    await other.setMany(entriesOf(count))
    intrude(
      (method, { writes }) =>
        method === 'commit' && writes.some(({ type }) => type === 'removeBelow'),
      () =>
        other.setMany([
          { key: 'c/1', value: 'newer' },
          { key: 'c/new', value: 'new' },
        ]),
    )
    await registry.remove('c', { recurse: true })
    expect(await other.count()).toBe(0)
    expect(await valuesOf(other, 'c/1')).toEqual([undefined, 'newer', 1])
    expect((await other.rollback('c', { recurse: true })).restored).toBe(count + 1)
    expect([await other.get('c/1'), await other.get('c/new')]).toEqual(['newer', 'new'])
  })
})

test.each([0, 350_000])(
  'writers that race for a key each leave one record, at %i bytes',
  async (size) => {
    const store = { ...(await withFaults('memory:', { jitter: 2 })), close() {} }
    const open = async () => keep(await connect({ store, history, timeout: '60s' }))
    const writers = await Promise.all([1, 2, 3, 4, 5, 6].map(open))
    const pad = 'x'.repeat(size)
    await Promise.all(
      writers.map(async (writer, by) => {
        for (let n = 0; n < 4; n++) await writer.set('c/a', { name: `${by}.${n}`, pad })
      }),
    )
    const names = (await valuesOf(writers[0], 'c/a')).map((value) => value.name)
    expect(names[0]).toBe((await writers[0].get('c/a')).name)
    for (const by of writers.keys())
      expect(names.filter((name) => name.startsWith(by))).toEqual(
        [3, 2, 1, 0].map((n) => `${by}.${n}`),
      )
  },
)
