import assert from 'node:assert/strict'
import { cases, fill, refused, setExpired, times } from './case'

export const BASICS = cases('basics', {
  async 'the four commands reply with nothing more than promised'({ registry }) {
    assert.equal(await registry.call('set', { key: 'a', value: 1 }), undefined)
    assert.deepEqual(await registry.call('get', { key: 'a' }), { value: 1 })
    assert.deepEqual(await registry.call('get', { key: 'b' }), { value: undefined })
    assert.deepEqual(await registry.call('list', {}), { keys: ['a'] })
    assert.equal(await registry.call('remove', { key: 'a' }), undefined)
    assert.equal(await registry.call('remove', { key: 'a' }), undefined)
    assert.deepEqual(await registry.call('list', {}), { keys: [] })
  },

  async 'list is breadth first, relative, and includes branches'({ registry, other }) {
    await fill(registry, { x: 1, 'x/u': 2, 'x/v': 3, 'x/v/y': 4, 'x/a/b/c': 5 })
    assert.deepEqual(await other.list('x'), ['a', 'u', 'v'])
    assert.deepEqual(await other.list('x', { recurse: true }), [
      'a',
      'u',
      'v',
      'a/b',
      'v/y',
      'a/b/c',
    ])
    for (const root of [undefined, '', '/']) assert.deepEqual(await other.list(root), ['x'])
    assert.deepEqual(await other.list('x/u'), [])
    assert.deepEqual(await other.list('missing'), [])
    assert.equal(await other.get('x/a'), undefined)
  },

  async 'remove keeps the children, and an empty branch vanishes'({ registry }) {
    await fill(registry, { a: 1, 'a/b/c': 2 })
    await registry.remove('a')
    assert.deepEqual(await registry.list('', { recurse: true }), ['a', 'a/b', 'a/b/c'])
    await registry.remove('a/b/c')
    assert.deepEqual(await registry.list(), [])
  },

  async 'removing app never touches apple'({ registry }) {
    await fill(registry, { app: 1, 'app/x': 2, apple: 3, 'apple/x': 4, 'app x': 5, app0: 6 })
    await registry.remove('app', { recurse: true })
    assert.deepEqual(await registry.list('', { recurse: true }), [
      'app x',
      'app0',
      'apple',
      'apple/x',
    ])
  },

  async 'flags take their text, 1 and 0'({ registry }) {
    await registry.set('a/b/c', 1)
    for (const recurse of ['false', 0, '0', false] as const) {
      await registry.remove('a', { recurse })
      assert.deepEqual(await registry.list('a', { recurse }), ['b'])
    }
    for (const recurse of ['true', 1, '1', true] as const) {
      assert.deepEqual(await registry.list('a', { recurse }), ['b', 'b/c'])
    }
    await refused(registry.remove('a', { recurse: 'yes' as never }), 'invalid_argument', /recurse/)
  },

  async 'has and info tell a value from a branch'({ registry }) {
    await registry.set('a/b', null, { meta: { owner: 'billing' } })
    assert.equal(await registry.has('a/b'), true)
    assert.equal(await registry.has('a'), false)
    assert.deepEqual(await registry.info('a'), { found: false, version: 0 })
    const { version, ...rest } = await registry.info('a/b')
    assert.ok(version > 0)
    assert.deepEqual(rest, { found: true, value: null, meta: { owner: 'billing' } })
    await registry.set('a/b', 'text')
    assert.equal((await registry.info('a/b')).meta, undefined)
    await refused(registry.set('a', 1, { meta: [] as never }), 'invalid_argument', /meta/)
  },

  async 'the Many commands keep their order, and check everything first'({ registry }) {
    await fill(registry, { a: 1, b: 2 })
    assert.deepEqual(await registry.getMany(['b', 'none', '/a/', 'b']), [
      { key: 'b', value: 2 },
      { key: 'none' },
      { key: 'a', value: 1 },
      { key: 'b', value: 2 },
    ])
    const entries = [
      { key: 'c', value: 3 },
      { key: 'd', value: NaN },
    ]
    await refused(registry.setMany(entries), 'invalid_value', /entries\[1\]/)
    await refused(registry.removeMany(['a', '..']), 'invalid_key', /keys\[1\]/)
    await refused(registry.getMany(times(10_001, String)), 'too_large')
    assert.deepEqual(await registry.list(), ['a', 'b'])
    await registry.removeMany(['a', 'none'])
    assert.deepEqual(await registry.list(), ['b'])
  },

  async 'a Many call takes thousands of keys'({ registry }) {
    const entries = times(2000, (i) => ({ key: `many/${i}`, value: i }))
    const keys = entries.map(({ key }) => key)
    await registry.setMany(entries)
    assert.deepEqual(await registry.getMany(keys), entries)
    await registry.removeMany(keys)
    assert.equal(await registry.count(), 0)
  },

  async 'writes to a key take effect in the order issued, awaited or not'({ registry, other }) {
    const writes = times(300, (i) => {
      if (i % 7 === 3)
        return registry.remove('order', i % 2 === 0 ? { recurse: true, all: true } : {})
      if (i % 11 === 5) return registry.setMany([{ key: 'order/key', value: i }])
      return registry.set('order/key', i)
    })
    assert.equal(await registry.get('order/key'), 299)
    await Promise.all(writes)
    assert.equal(await other.get('order/key'), 299)
  },

  async 'clear asks for all: true'({ registry }) {
    await fill(registry, { a: 1, 'b/c': 2 })
    await refused(registry.clear(), 'invalid_argument', /all: true/)
    assert.equal(await registry.count(), 2)
    await registry.clear({ all: true })
    assert.equal(await registry.count(), 0)
  },

  async 'a removal counts the keys that went, when asked'({ registry, other }) {
    await fill(registry, { a: 1, 'a/b/c': 2, 'a/d': 3, e: 4, f: 5, g: 6, 'g/h': 7, i: 8 })
    await setExpired(registry, 'a/gone', 0)
    const count = true
    assert.deepEqual(await registry.call('remove', { key: 'i', count: 'true' }), { count: 1 })
    assert.equal(await registry.remove('a/b', { count }), 0)
    const counts = await Promise.all(
      [registry, other].map((each) => each.remove('a', { recurse: true, count })),
    )
    assert.deepEqual(counts.sort(), [0, 3])
    assert.equal(await registry.removeMany(['e', 'f', 'e', 'none'], { count }), 2)
    assert.equal(await registry.clear({ key: 'g', count }), 1)
    assert.equal(await registry.clear({ all: true, count }), 1)
    assert.equal(await registry.clear({ all: true, count: false }), undefined)
    assert.equal(await registry.call('removeMany', { keys: ['e'] }), undefined)
  },

  async 'stats counts calls and errors'({ registry }) {
    const before = await registry.stats()
    await registry.get('a')
    await refused(registry.get('..'), 'invalid_key')
    const after = await registry.stats()
    assert.deepEqual([after.calls - before.calls, after.errors - before.errors], [3, 1])
  },

  async 'an unknown command is refused'({ registry }) {
    for (const name of ['drop', 'constructor', '__proto__']) {
      await refused(registry.call(name as never), 'invalid_argument', /no command/)
    }
  },

  async 'close waits for calls in flight, and refuses later ones'({ open }) {
    const client = await open()
    const write = client.set('a', 1)
    await client.close()
    await write
    await refused(client.get('a'), 'closed')
    await refused(client.watch('a', String), 'closed')
  },
})
