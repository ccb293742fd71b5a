import assert from 'node:assert/strict'
import type { Registry } from '../../client/registry'
import { cases, fill, refused, times } from './case'

export const ATOMIC = cases('atomic updates', {
  async 'a version grows with each change, and never comes back'({ registry }) {
    const changes = [
      () => registry.set('a', 1),
      () => registry.set('a', 2),
      () => registry.set('a', 2, { meta: { b: 1 } }),
      () => registry.expire('a', '1h'),
      () => registry.remove('a').then(() => registry.set('a', 1)),
      () => Promise.all([registry.set('a', 2), registry.set('a', 3), registry.set('a', 1)]),
      () => registry.clear({ all: true }).then(() => registry.set('a', 1)),
    ]
    let last = 0
    for (const change of changes) {
      await change()
      const { version } = await registry.info('a')
      assert.ok(Number.isSafeInteger(version) && version > last, String(change))
      last = version
    }
  },

  async 'cas writes only on the version given'({ registry, other }) {
    assert.deepEqual(await registry.cas('a', 7, 'no'), { ok: false })
    const created = await registry.cas('a', 0, 'first')
    const { version } = await other.info('a')
    assert.deepEqual(created, { ok: true, version })
    assert.deepEqual(await other.cas('a', 0, 'no'), { ok: false })
    assert.equal((await other.cas('a', version, 'second')).ok, true)
    assert.deepEqual(await registry.cas('a', version, 'no'), { ok: false })
    assert.equal(await registry.get('a'), 'second')
    await refused(registry.cas('a', undefined as never, 1), 'invalid_argument', /version/)
  },

  async 'of many callers, one wins a cas and one gets a take'({ registry, other }) {
    const client = (i: number): Registry => (i % 2 ? registry : other)
    const swaps = await Promise.all(times(40, (i) => client(i).cas('a', 0, i)))
    assert.equal(swaps.filter(({ ok }) => ok).length, 1)
    const taken = await Promise.all(times(40, (i) => client(i).take('a')))
    assert.deepEqual(
      taken.filter((value) => value !== undefined),
      [swaps.findIndex(({ ok }) => ok)],
    )
  },

  async 'incr finishes under heavy contention, and loses nothing'({ registry, other }) {
    const sums = await Promise.all(times(2000, (i) => (i % 2 ? registry : other).incr('n')))
    assert.deepEqual(
      sums.sort((a, b) => a - b),
      times(2000, (i) => i + 1),
    )
  },

  async 'incr takes any amount, and refuses what is no number'({ registry }) {
    assert.equal(await registry.incr('n', -2.5), -2.5)
    await fill(registry, { text: '1', huge: Number.MAX_SAFE_INTEGER })
    await refused(registry.incr('text'), 'invalid_value', /not a number/)
    await refused(registry.incr('huge'), 'invalid_value')
    await refused(registry.incr('n', NaN), 'invalid_argument', /by/)
    assert.equal(await registry.get('text'), '1')
  },

  async 'a txn is all or nothing'({ registry }) {
    await fill(registry, { a: 1, 'old/x': 2 })
    const { version } = await registry.info('a')
    const ops = [
      { cmd: 'set', key: 'b', value: 2 } as const,
      { cmd: 'remove', key: 'old', recurse: true } as const,
      { cmd: 'set', key: 'old/y', value: 3 } as const,
    ]
    const holds = { key: 'a', version }
    assert.equal(await registry.txn({ checks: [holds, { key: 'b', version }], ops }), false)
    await refused(
      registry.txn({ ops: [...ops, { cmd: 'set', key: 'c', value: NaN }] }),
      'invalid_value',
      /ops\[3\]/,
    )
    assert.deepEqual(await registry.list('', { recurse: true }), ['a', 'old', 'old/x'])
    assert.equal(await registry.txn({ checks: [holds, { key: 'b', version: 0 }], ops }), true)
    assert.deepEqual(await registry.list('', { recurse: true }), ['a', 'b', 'old', 'old/y'])
  },

  async 'a txn takes 32 checks and ops, and 256 KiB'({ registry }) {
    const removals = times(32, (i) => ({ cmd: 'remove', key: i, recurse: true }) as const)
    assert.equal(await registry.txn({ ops: removals }), true)
    await refused(registry.txn({ checks: [{ key: 'a', version: 0 }], ops: removals }), 'too_large')
    const sets = (length: number): Promise<boolean> =>
      registry.txn({ ops: times(32, (key) => ({ cmd: 'set', key, value: 'x'.repeat(length) })) })
    await refused(sets(8200), 'too_large')
    assert.equal(await sets(8180), true)
  },

  async 'concurrent transfers keep the sum, and none is seen in part'({ registry, other }) {
    await fill(registry, { 'bank/a': 100, 'bank/b': 0 })
    async function transfer(client: Registry): Promise<void> {
      for (let done = 0; done < 10;) {
        const { entries } = await client.entries<number>('bank')
        const [a, b] = entries
        assert.equal(a.value + b.value, 100)
        const ops = [
          { cmd: 'set', key: a.key, value: a.value - 1 } as const,
          { cmd: 'set', key: b.key, value: b.value + 1 } as const,
        ]
        const checks = entries.map(({ key, version }) => ({ key, version }))
        if (await client.txn({ checks, ops })) done++
      }
    }
    await Promise.all([registry, other, registry, other].map(transfer))
    assert.equal(await other.get('bank/b'), 40)
  },
})
