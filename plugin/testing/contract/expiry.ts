import assert from 'node:assert/strict'
import { sleep } from '../../base/time'
import { cases, refused, setExpired } from './case'

const HOUR = 3_600_000

export const EXPIRY = cases('expiry', {
  async 'an expired key is absent for every command at once'({ registry, other }) {
    const absences: [() => Promise<unknown>, unknown][] = [
      [() => other.get('a/b'), undefined],
      [() => other.has('a/b'), false],
      [() => other.info('a/b'), { found: false, version: 0 }],
      [() => other.list(), []],
      [() => other.list('', { recurse: true }), []],
      [() => other.count(), 0],
      [() => other.entries('a', { limit: 1 }), { entries: [] }],
      [() => other.getMany(['a/b']), [{ key: 'a/b' }]],
      [() => other.take('a/b'), undefined],
      [() => other.expire('a/b', '1h'), false],
      [() => other.incr('a/b'), 1],
      [() => other.cas('a/b', 0, 1).then(({ ok }) => ok), true],
      [
        () =>
          other.txn({ checks: [{ key: 'a/b', version: 0 }], ops: [{ cmd: 'remove', key: 'c' }] }),
        true,
      ],
    ]
    for (const [ask, answer] of absences) {
      await setExpired(registry, 'a/b', 5)
      assert.deepEqual(await ask(), answer, String(ask))
    }
  },

  async 'a key lives until its millisecond, and no longer'({ registry, other }) {
    const before = Date.now()
    await registry.set('a', 1, { ttl: '1h' })
    const { expiresAt: far = 0 } = await other.info('a')
    assert.ok(far >= before + HOUR && far <= Date.now() + HOUR)

    const earliest = Date.now() + 300
    await registry.set('a', 1, { ttl: 300 })
    const latest = Date.now() + 300
    for (let found = true; found; await sleep(10)) {
      const asked = Date.now()
      found = await other.has('a')
      assert.ok(found ? asked < latest : Date.now() >= earliest)
    }
  },

  async 'a TTL of months works'({ registry }) {
    await registry.set('a', 1, { ttl: '200d' })
    await sleep(20)
    assert.ok(Number((await registry.info('a')).expiresAt) > Date.now() + 199 * 24 * HOUR)
  },

  async 'set drops the expiry, and keepTtl and incr keep it'({ registry }) {
    await registry.set('a', 1, { ttl: '1h' })
    const { expiresAt } = await registry.info('a')
    await registry.set('a', 2, { keepTtl: true })
    assert.equal(await registry.incr('a'), 3)
    assert.equal((await registry.info('a')).expiresAt, expiresAt)
    await registry.set('a', 4)
    assert.equal((await registry.info('a')).expiresAt, undefined)
  },

  async 'expire changes the expiry alone'({ registry }) {
    await registry.set('a', 'kept', { ttl: '1h', meta: { by: 'us' } })
    const before = await registry.info('a')
    assert.equal(await registry.expire('a', 0), true)
    const { version, ...rest } = await registry.info('a')
    assert.ok(version > before.version)
    assert.deepEqual(rest, { found: true, value: 'kept', meta: { by: 'us' } })
    await registry.expire('a', 1)
    await sleep(3)
    assert.equal(await registry.has('a'), false)
  },

  async 'an old expiry does not take a newer value'({ registry, other }) {
    await registry.set('a', 1, { ttl: 50 })
    await other.set('a', 2)
    await sleep(150)
    assert.equal(await registry.get('a'), 2)
  },

  async 'the ttl option applies to a write that names none'({ open }) {
    const client = await open({ ttl: '1h' })
    await client.set('mortal', 1)
    await client.set('permanent', 1, { ttl: 0 })
    assert.ok((await client.info('mortal')).expiresAt)
    assert.equal((await client.info('permanent')).expiresAt, undefined)
  },

  async 'a malformed duration is refused'({ registry }) {
    for (const ttl of [-1, NaN, Infinity, 'soon', '1 year', '', true as never]) {
      await refused(registry.set('a', 1, { ttl }), 'invalid_argument', /ttl/)
    }
    await refused(registry.expire('a', undefined as never), 'invalid_argument', /ttl/)
  },
})
