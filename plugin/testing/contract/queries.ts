import assert from 'node:assert/strict'
import type { PageOptions, RangeOptions } from '../../commands/types'
import { cases, collect, fill, refused, times } from './case'

const TREE = { a: 1, 'a/b': 2, 'a/b/c': 3, 'a/d': 4, 'a b': 5, 'a-b': 6, ab: 7, 'b/b': 8 }

export const QUERIES = cases('queries', {
  async 'entries gives full keys in tree order'({ registry }) {
    await fill(registry, TREE)
    const keys = (key: string, options?: RangeOptions): Promise<string[]> =>
      registry.entries(key, options).then(({ entries }) => entries.map((entry) => entry.key))
    assert.deepEqual(await keys(''), Object.keys(TREE))
    assert.deepEqual(await keys('a'), ['a', 'a/b', 'a/b/c', 'a/d'])
    assert.deepEqual(await keys('a', { reverse: true }), ['a/d', 'a/b/c', 'a/b', 'a'])
    assert.deepEqual(await keys('', { from: 'a/b/c', to: 'a-b' }), ['a/b/c', 'a/d', 'a b'])
    assert.deepEqual(await keys('', { from: 'a/c', to: 'ab', reverse: true }), [
      'a-b',
      'a b',
      'a/d',
    ])
    const { version } = await registry.info('b/b')
    assert.deepEqual(await registry.entries('b'), { entries: [{ key: 'b/b', value: 8, version }] })
  },

  async 'match is a glob on the full key'({ registry }) {
    await fill(registry, TREE)
    const counts = { '*': 4, '**': 8, 'a/*': 2, 'a/**': 3, '*/b': 2, 'a*b': 3, '**/c': 1, 'a?b': 0 }
    for (const [match, count] of Object.entries(counts)) {
      assert.equal(await registry.count('', { match }), count, match)
      assert.equal((await registry.entries('', { match })).entries.length, count, match)
    }
    assert.equal(await registry.count('a', { match: '*/b' }), 1)
  },

  async 'a glob that would backtrack for ever gets its answer'({ registry }) {
    await registry.set('a'.repeat(1000), 1)
    assert.equal(await registry.count('', { match: `${'**a'.repeat(200)}b` }), 0)
  },

  async 'a cursor is there only where more follow'({ registry }) {
    await fill(registry, { a: 1, b: 2, 'c/d': 3 })
    const first = await registry.call('list', { limit: 2 })
    assert.deepEqual(first.keys, ['a', 'b'])
    assert.deepEqual(await registry.call('list', { limit: 1, cursor: first.cursor }), {
      keys: ['c'],
    })
    assert.equal((await registry.entries('', { limit: 3 })).cursor, undefined)
    await refused(registry.entries('', { cursor: 'made up' }), 'invalid_argument', /cursor/)
    await refused(registry.list('', { limit: 0 }), 'invalid_argument', /limit/)
  },

  async 'offset pages by number'({ registry }) {
    await fill(registry, TREE)
    const page = await registry.call('list', { offset: 1, limit: 2 })
    assert.deepEqual(page.keys, ['a b', 'a-b'])
    assert.deepEqual(await registry.list('', { cursor: page.cursor }), ['ab', 'b'])
    assert.deepEqual(await registry.list('a', { recurse: true, offset: 1 }), ['d', 'b/c'])
    assert.deepEqual(await registry.call('list', { offset: 5, limit: 1 }), { keys: [] })
    const values = async (options: RangeOptions & PageOptions): Promise<unknown[]> =>
      (await registry.entries('', options)).entries.map(({ value }) => value)
    assert.deepEqual(await values({ offset: 6 }), [7, 8])
    assert.deepEqual(await values({ offset: 1, limit: 2, reverse: true }), [7, 6])
    assert.deepEqual(await values({ offset: 2, limit: 1, match: '*' }), [6])
    await refused(registry.list('', { offset: -1 }), 'invalid_argument', /offset/)
    await refused(registry.list('', { offset: 1, cursor: page.cursor }), 'invalid_argument')
  },

  async 'a key that stays throughout an iteration is seen exactly once'({ registry, other }) {
    const staying = times(40, (i) => `tree/${100 + i}/stays`)
    await registry.setMany(staying.map((key) => ({ key, value: 0 })))
    for (const reverse of [false, true]) {
      const seen: string[] = []
      for await (const key of registry.iterateKeys('tree', { pageSize: 7, reverse })) {
        if (!key.endsWith('stays')) await other.remove(key)
        else await other.set(`tree/${100 + ((seen.push(key) * 13) % 40)}/comes`, 1)
      }
      assert.deepEqual(reverse ? seen.reverse() : seen, staying)
    }
  },

  async 'iterators filter by RegExp or predicate'({ registry }) {
    await fill(registry, TREE)
    const keys = registry.iterateKeys('', { filter: /\/b$/g, pageSize: 2 })
    assert.deepEqual(await collect(keys), ['a/b', 'b/b'])
    const entries = registry.iterateEntries<number>('a', { filter: ({ value }) => value > 3 })
    assert.deepEqual(
      (await collect(entries)).map(({ key, value }) => [key, value]),
      [['a/d', 4]],
    )
  },
})
