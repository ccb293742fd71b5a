import assert from 'node:assert/strict'
import { codeOf } from '../../base/errors'
import { sleep } from '../../base/time'
import type { Registry } from '../../client/registry'
import type { Options } from '../../setup/options'
import {
  type Case,
  cases,
  type Clients,
  eventually,
  fill,
  refused,
  setExpired,
  times,
} from './case'

const KEEP = 5
const LARGE = 'x'.repeat(450 * 1024)

/** A service records by its own option, which must then be `{ 'kept/**': 5 }`. */
async function openRecording(
  { open }: Clients,
  globs: string[],
  options?: Options,
): Promise<Registry> {
  const history = Object.fromEntries(globs.map((glob) => [glob, KEEP]))
  return open({ ...options, history }).catch((error) => {
    if (codeOf(error) !== 'invalid_argument') throw error
    return open(options)
  })
}

/** Each test gets a client with history. On a service that keeps none, it shows only that. */
function recorded(
  tests: Record<string, (registry: Registry, clients: Clients) => Promise<void>>,
): Case[] {
  const all = Object.entries(tests).map(([name, test]): [string, Case['run']] => [
    name,
    async (clients) => {
      const registry = await openRecording(clients, ['kept/**'])
      await registry.set('kept/probe', 1)
      await registry.remove('kept/probe')
      if ((await registry.purge('kept/probe')) === 0)
        return refused(registry.rollback('kept/probe'), 'invalid_argument')
      try {
        await test(registry, clients)
      } finally {
        await registry.remove('kept', { recurse: true })
        await registry.purge('kept', { recurse: true })
      }
    },
  ])
  return cases('history', Object.fromEntries(all))
}

async function valuesOf(registry: Registry, key: string): Promise<unknown[]> {
  return (await registry.history(key)).map(({ value }) => value)
}

export const HISTORY = recorded({
  async 'it has the last changes, newest first, and only of matching keys'(registry) {
    for (const value of [1, 2, 3, 4, 'five'.repeat(100)]) await registry.set('kept/a', value)
    await registry.set('kept/a', 6, { meta: { why: 'test' } })
    await registry.remove('kept/a')
    assert.deepEqual(await valuesOf(registry, 'kept/a'), [undefined, 6, 'five'.repeat(100), 4, 3])
    const [last, { id, at, ...before }, ...more] = await registry.history('kept/a', { limit: 2 })
    assert.deepEqual([last.type, more], ['remove', []])
    assert.deepEqual(before, { key: 'kept/a', type: 'set', value: 6, meta: { why: 'test' } })
    assert.ok(id !== last.id && at <= last.at && Math.abs(at - Date.now()) < 600_000)
    await registry.set('other', 1)
    assert.deepEqual(await registry.history('other'), [])
    await refused(registry.rollback('other'), 'invalid_argument', /"other"/)
  },

  async 'a rollback undoes a change or goes back to one, and is itself recorded'(registry) {
    await registry.set('kept/a', 'first', { meta: { n: 1 }, ttl: '1h' })
    const { expiresAt } = await registry.info('kept/a')
    await sleep(5)
    await registry.set('kept/a', 'second')
    const [second, first] = await registry.history('kept/a')
    const result = { change: second.id, at: second.at, restored: 1, removed: 0, left: [] }
    assert.deepEqual(await registry.rollback('kept/a', { dryRun: true, values: true }), {
      ...result,
      entries: [{ key: 'kept/a', type: 'set', value: 'first' }],
    })
    assert.deepEqual(await registry.rollback('kept/a'), result)
    const info = await registry.info('kept/a')
    assert.deepEqual([info.value, info.meta, info.expiresAt], ['first', { n: 1 }, expiresAt])
    await registry.rollback('kept/a', { to: second.id })
    await registry.rollback('kept/a', { to: new Date(first.at) })
    assert.deepEqual(await valuesOf(registry, 'kept/a'), [
      'first',
      'second',
      'first',
      'second',
      'first',
    ])
    assert.equal((await registry.rollback('kept/a', { to: first.at - 1 })).removed, 1)
    const { left } = await registry.rollback('kept/a', { to: first.at - 1 })
    assert.deepEqual(left, [{ key: 'kept/a', reason: 'unknown' }])
    await refused(registry.rollback('kept/a', { to: first.id }), 'invalid_argument', /No change/)
  },

  async 'one call brings back a removed branch, and leaves what has changed since'(registry) {
    const entries = times(300, (i) => ({ key: `kept/app/${i % 7}/${i}`, value: 'v'.repeat(i) }))
    await registry.setMany(entries)
    await registry.remove('kept/app', { recurse: true })
    const [{ id }] = await registry.history(entries[0].key)
    assert.equal((await registry.rollback('kept/app', { recurse: true })).restored, 300)
    assert.deepEqual(await registry.getMany(entries.map(({ key }) => key)), entries)

    await registry.rollback('kept/app', { recurse: true, to: id })
    const [removal] = await registry.history(entries[0].key)
    await registry.set(entries[0].key, 'newer')
    const { restored, left } = await registry.rollback('kept', {
      recurse: true,
      change: removal.id,
    })
    assert.deepEqual([restored, left], [299, [{ key: entries[0].key, reason: 'changed' }]])
    assert.equal(await registry.get(entries[0].key), 'newer')
  },

  async 'it never shows in a list, a count or a watch, and outlasts a clear'(registry) {
    const seen = new Set<string>()
    await registry.watch('', ({ key }) => seen.add(key), { initial: true })
    await fill(registry, { 'kept/a': 'long'.repeat(100), last: 1 })
    assert.deepEqual(await registry.list('', { recurse: true }), ['kept', 'last', 'kept/a'])
    assert.equal((await registry.entries('', { reverse: true, limit: 1 })).entries[0].key, 'last')
    assert.equal(await registry.count(), 2)
    await eventually(() => assert.deepEqual([...seen].sort(), ['kept/a', 'last']))
    await registry.clear({ all: true })
    assert.deepEqual(await registry.list(), [])
    await registry.rollback('/', { recurse: true })
    assert.deepEqual(await registry.list('', { recurse: true }), ['kept', 'kept/a'])
  },

  async 'atomic commands keep their guarantees, and each step is recorded'(registry) {
    await Promise.all(times(150, () => registry.incr('kept/n')))
    assert.deepEqual(await valuesOf(registry, 'kept/n'), [150, 149, 148, 147, 146])
    const { version } = await registry.info('kept/n')
    const won = await registry.cas('kept/n', version, 'won')
    assert.deepEqual(won, { ok: true, version: (await registry.info('kept/n')).version })

    const ops = times(
      31,
      (i) => ({ cmd: 'set', key: `kept/t/${i}`, value: 'v'.repeat(200) }) as const,
    )
    assert.equal(await registry.txn({ checks: [{ key: 'kept/n', version }], ops }), false)
    assert.deepEqual(await registry.history('kept/t/0'), [])
    assert.ok(await registry.txn({ checks: [{ key: 'kept/none', version: 0 }], ops }))
    assert.equal((await registry.rollback('kept', { recurse: true })).removed, 31)
    assert.equal(await registry.take('kept/n'), 'won')
    assert.deepEqual((await valuesOf(registry, 'kept/n')).slice(0, 3), [undefined, 'won', 150])
  },

  async 'the largest values are recorded, and come back'(registry) {
    await registry.set('kept/large', LARGE)
    const { version } = await registry.info('kept/large')
    assert.ok((await registry.cas('kept/large', version, `${LARGE}!`)).ok)
    await registry.rollback('kept/large')
    const lengths = (await valuesOf(registry, 'kept/large')).map(
      (value) => String(value).length - LARGE.length,
    )
    assert.deepEqual(lengths, [0, 1, 0])
    assert.ok((await registry.get('kept/large')) === LARGE)
  },

  async 'an expiry shows, and an expired value does not come back'(registry) {
    await registry.set('kept/a', 'lasting')
    await setExpired(registry, 'kept/a', 'brief')
    const [gone, brief] = await registry.history('kept/a')
    assert.deepEqual([gone.type, gone.reason, brief.value], ['remove', 'expired', 'brief'])
    const { left } = await registry.rollback('kept/a', { to: brief.id })
    assert.deepEqual(left, [{ key: 'kept/a', reason: 'expired' }])
    await registry.rollback('kept/a')
    assert.equal(await registry.get('kept/a'), 'lasting')
  },

  async 'purge removes the earlier values, and leaves the present one'(registry) {
    for (const value of ['leaked'.repeat(50), 'new'])
      await fill(registry, { 'kept/a': value, 'kept/a/b': value })
    assert.equal(await registry.purge('kept/a'), 1)
    assert.deepEqual(await valuesOf(registry, 'kept/a'), ['new'])
    assert.equal((await registry.history('kept/a/b')).length, 2)
    await refused(registry.rollback('kept/a'), 'invalid_argument')
  },

  async 'random writes and rollbacks give the answers of a model'(_, clients) {
    const { checkHistoryAgainstModel } = await import('../model/check-history')
    const registry = await openRecording(clients, ['a**', 'b'], { namespace: 'kept' })
    await checkHistoryAgainstModel(registry, KEEP)
  },
})
