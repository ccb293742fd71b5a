import assert from 'node:assert/strict'
import { cases, eventually, fill, refused } from './case'

const ONE_CLIENT = cases('namespaces', {
  async 'callers never see the namespace, and cannot leave it'({ open }) {
    const inside = await open({ namespace: 'team/*' })
    await fill(inside, { a: 1, 'a/b': 'text' })
    assert.deepEqual(await inside.getMany(['a']), [{ key: 'a', value: 1 }])
    const { entries } = await inside.entries('', { match: 'a/*' })
    assert.deepEqual(
      entries.map(({ key }) => key),
      ['a/b'],
    )
    await refused(inside.get('../other'), 'invalid_key')
    await refused(inside.remove('', { recurse: true }), 'invalid_key')
    await refused(inside.incr('a/b'), 'invalid_value', /"a\/b"/)
  },
})

const TWO_CLIENTS = cases(
  'namespaces',
  {
    async 'a namespace is a branch, and clear empties it alone'({ registry, open }) {
      const inside = await open({ namespace: 'app' })
      await fill(registry, { app: 'own', apple: 1 })
      await inside.set('a', 2)
      assert.equal(await registry.get('app/a'), 2)
      assert.equal(await inside.count(), 1)
      await inside.clear()
      assert.deepEqual(await registry.list('', { recurse: true }), ['app', 'apple'])
    },

    async 'a watcher sees its namespace alone'({ registry, open }) {
      const inside = await open({ namespace: 'app' })
      const seen: string[] = []
      await inside.watch('', ({ key }) => seen.push(key))
      for (const key of ['app', 'apple/a', 'app/a']) await registry.set(key, 1)
      await eventually(() => assert.deepEqual(seen, ['a']))
    },
  },
  true,
)

export const NAMESPACES = [...ONE_CLIENT, ...TWO_CLIENTS]
