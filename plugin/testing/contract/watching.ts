import assert from 'node:assert/strict'
import { deferred } from '../../base/awaitable'
import type { Change } from '../../dispatch/watch/watcher'
import { cases, eventually, fill, times } from './case'

export const WATCHING = cases('watching', {
  async 'a watcher hears of its key and all below it, whoever wrote'({ registry, other }) {
    await other.set('app/before', 0)
    const seen: Change[] = []
    await registry.watch('app', (change) => seen.push(change))
    await other.set('apple', 0)
    const expected: Change[] = []
    for (const key of ['app', 'app/a/b']) {
      await other.set(key, { port: 1 })
      const { version } = await other.info(key)
      expected.push({ type: 'set', key, value: { port: 1 }, version })
      await eventually(() => assert.deepEqual(seen, expected))
    }
    await other.remove('app/a', { recurse: true })
    expected.push({ type: 'remove', key: 'app/a/b' })
    await eventually(() => assert.deepEqual(seen, expected))
  },

  async 'initial first delivers what is there'({ registry, other }) {
    await fill(other, { 'a/c': 2, 'a/b': 1 })
    const seen: unknown[] = []
    await registry.watch('', ({ value }) => seen.push(value), { initial: true })
    assert.deepEqual(seen, [1, 2])
    await other.set('b', 3)
    await eventually(() => assert.deepEqual(seen, [1, 2, 3]))
  },

  async 'an expiry is told with its reason'({ registry, other }) {
    await other.set('a', 1)
    const seen: Change[] = []
    await registry.watch('a', (change) => seen.push(change))
    await other.expire('a', 1500)
    await eventually(() =>
      assert.deepEqual(seen.at(-1), { type: 'remove', key: 'a', reason: 'expired' }),
    )
  },

  async "a key's events never go backwards, and its last state arrives"({ registry, other }) {
    const seen: Change<number>[] = []
    await registry.watch<number>('n', (change) => seen.push(change))
    for (let i = 1; i <= 100; i++) await other.set('n', i)
    await eventually(() => assert.equal(seen.at(-1)?.value, 100))
    for (let i = 1; i < seen.length; i++) {
      assert.ok(Number(seen[i].value) > Number(seen[i - 1].value))
      assert.ok(Number(seen[i].version) > Number(seen[i - 1].version))
    }
  },

  async 'stop ends one watcher, and a listener that throws harms no other'({ registry, other }) {
    const [stopped, errors, seen] = times(3, (): unknown[] => [])
    const watch = await registry.watch('a', (change) => stopped.push(change))
    await registry.watch('a', () => assert.fail('thrown'), {
      onError: (error) => errors.push(error),
    })
    await registry.watch('a', ({ value }) => seen.push(value))
    watch.stop()
    for (const value of [1, 2]) {
      await other.set('a', value)
      await eventually(() => assert.deepEqual([seen.length, errors.length], [value, value]))
    }
    assert.deepEqual(stopped, [])
  },

  async 'a slow listener gets merged changes, and the last state'({ registry, other }) {
    const gate = deferred()
    const seen: unknown[] = []
    await registry.watch('n', ({ value }) => seen.push(value) && gate.promise)
    let arrived: unknown
    await registry.watch('n', ({ value }) => (arrived = value))
    await Promise.all(times(5000, () => other.incr('n')))
    await eventually(() => assert.equal(arrived, 5000))
    gate.resolve()
    await eventually(() => assert.equal(seen.at(-1), 5000))
    assert.ok(seen.length < 1100)
  },

  async 'changes is an async iterator that a signal ends'({ registry, other }) {
    await other.set('a', 1)
    const abort = new AbortController()
    const seen: unknown[] = []
    for await (const { value } of registry.changes('a', { initial: true, signal: abort.signal })) {
      if (seen.push(value) === 1) await other.set('a', 2)
      else abort.abort()
    }
    assert.deepEqual(seen, [1, 2])
    assert.equal((await registry.stats()).watchers, 0)
  },
})
