import assert from 'node:assert/strict'
import { sleep } from '../../base/time'
import type { RangeOptions } from '../../commands/types'
import { cases, collect, eventually, refused } from './case'

const HOUR = 3_600_000

export const TIMES = cases('times', {
  async 'a ttl may be a time'({ registry, other }) {
    const time = new Date(Date.now() + HOUR)
    await registry.set('set', 1, { ttl: time })
    await registry.setMany([{ key: 'text', value: 1, ttl: time.toJSON() }])
    await registry.cas('cas', 0, 1, { ttl: time })
    await registry.txn({ ops: [{ cmd: 'set', key: 'txn', value: 1, ttl: time }] })
    await registry.incr('incr', 1, { ttl: time })
    await registry.set('expire', 1)
    await registry.expire('expire', time)
    const expiries = (await other.entries()).entries.map(({ expiresAt }) => expiresAt)
    assert.deepEqual(expiries, Array(6).fill(time.getTime()))

    await registry.set('set', 2, { ttl: new Date(0) })
    assert.equal(await other.has('set'), false)
    for (const ttl of [new Date(NaN), new Date(9e12), '2031-02-30T00:00Z', '2031-01-01T00:00'])
      await refused(registry.set('a', 1, { ttl }), 'invalid_argument', /ttl/)
  },

  async 'a read or a write renews an idle key, and a look does not'({ registry, other }) {
    const expiryOf = async (): Promise<number> =>
      Number((await other.info('a', { peek: true })).expiresAt)
    const uses = [
      () => other.get('a'),
      () => other.getMany(['a', 'a']),
      () => other.info('a'),
      () => other.incr('a'),
      () => other.set('a', 5, { keepTtl: true, meta: {} }),
    ]
    for (const use of uses) {
      await registry.set('a', 1, { idle: '1h', meta: {} })
      const before = await expiryOf()
      await sleep(20)
      await Promise.all([other.has('a'), other.entries()])
      assert.equal(await expiryOf(), before)
      await use()
      const { expiresAt = 0, idle, meta } = await other.info('a', { peek: true })
      assert.ok(expiresAt > before && expiresAt < Date.now() + HOUR + 2000, String(use))
      assert.deepEqual([idle, meta], [HOUR, {}])
    }
    await registry.set('a', 1, { idle: '1h' })
    await sleep(20)
    const { version } = await other.info('a')
    assert.equal((await other.cas('a', version, 2, { idle: '1h' })).ok, true)
    await other.expire('a', 0)
    assert.deepEqual(Object.keys(await other.info('a')), ['found', 'version', 'value'])
    await refused(registry.set('a', 1, { idle: 0 }), 'invalid_argument', /idle/)
  },

  async 'an idle key goes when unused, and at the end of its ttl'({ registry, other }) {
    await registry.setMany([{ key: 'unused', value: 1, idle: 50 }])
    await registry.incr('counter', 1, { idle: 50 })
    await registry.txn({ ops: [{ cmd: 'set', key: 'op', value: 1, idle: 50 }] })
    await eventually(async () => assert.equal(await other.count(), 0))

    const end = new Date(Date.now() + HOUR)
    await registry.set('a', 1, { idle: HOUR - 500, ttl: end })
    await sleep(20)
    const { expiresAt, endsAt } = await other.info('a')
    assert.deepEqual([expiresAt, endsAt], [end.getTime(), end.getTime()])
  },

  async 'reads of 0 is no limit, on any store'({ registry, other }) {
    await registry.set('a', 1, { reads: 0 })
    assert.deepEqual([await other.get('a'), await other.get('a')], [1, 1])
    assert.equal((await other.info('a')).reads, undefined)
  },

  async 'with timestamps, every write tells when'({ open }) {
    const registry = await open({ timestamps: true })
    const began = Date.now()
    await registry.set('a', 1, { meta: { own: true } })
    const { createdAt = 0, updatedAt, meta } = await registry.info('a')
    assert.ok(Math.abs(createdAt - began) < 20_000)
    assert.deepEqual([updatedAt, meta], [createdAt, { own: true }])
    const writes = [
      () => registry.set('a', 2),
      () => registry.setMany([{ key: 'a', value: 3 }]),
      () => registry.txn({ ops: [{ cmd: 'set', key: 'a', value: 4 }] }),
      async () => registry.cas('a', (await registry.info('a')).version, 5),
      () => registry.incr('a'),
      () => registry.expire('a', '1h'),
    ]
    let last = createdAt
    for (const write of writes) {
      await sleep(20)
      await write()
      const [entry] = (await registry.entries('a')).entries
      assert.ok(Number(entry.updatedAt) > last, String(write))
      assert.deepEqual([entry.createdAt, entry.meta], [createdAt, undefined])
      last = Number(entry.updatedAt)
    }
    await registry.remove('a')
    await registry.incr('a')
    assert.ok(Number((await registry.info('a')).createdAt) >= last)
  },

  async 'entries sorts by time, and pages'({ registry: plain, open }) {
    const registry = await open({ timestamps: true })
    for (const key of ['t/c', 't', 't/a/x', 't/b', 't']) {
      await registry.set(key, 1)
      await sleep(20)
    }
    const keys = (options: RangeOptions): Promise<string[]> =>
      collect(registry.iterateKeys('t', { ...options, pageSize: 1 }))
    assert.deepEqual(await keys({ sortBy: 'createdAt' }), ['t/c', 't', 't/a/x', 't/b'])
    const newest = await keys({ sortBy: 'updatedAt', reverse: true })
    assert.deepEqual(newest, ['t', 't/b', 't/a/x', 't/c'])
    assert.deepEqual(await keys({ sortBy: 'createdAt', match: 't/*' }), ['t/c', 't/b'])
    const page = await registry.entries('t', { sortBy: 'createdAt', offset: 2, limit: 1 })
    assert.deepEqual([page.entries[0].key, page.entries.length], ['t/a/x', 1])
    const foreign = { sortBy: 'createdAt', cursor: 'kc' } as const
    await refused(registry.entries('t', foreign), 'invalid_argument', /cursor/)
    await refused(registry.entries('t', { sortBy: 'age' as never }), 'invalid_argument', /sortBy/)
    await refused(plain.entries('t', { sortBy: 'createdAt' }), 'invalid_argument', /timestamps/)
  },
})
