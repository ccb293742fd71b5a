import assert from 'node:assert/strict'
import { treeOrder } from '../model/model'
import { cases, refused, times } from './case'

const ODD_SEGMENTS = [
  ...['A', 'a', ' a', 'a b', 'é', 'e\u0301', '日本', '😀', '\uff5e', '...', '.a', 'a.b'],
  ...['?', '#', '%', '%2F', '*', '>', '$', '+', '&', ':', '\\', '"', "'", '{a}', '[a]', '_'],
  ...['__proto__', 'constructor', 'toString'],
]

const VALUES = [
  ...[null, true, false, 0, 1, -1.5, 1e21, Number.MAX_SAFE_INTEGER, [], {}, [[null]]],
  ...['', '1', 'null', 'true', '"a"', '{"a":1}', ' a\r\n', '\0', '\ufeffa', '😀', '\ud800'],
  { value: 1, meta: {} },
  { error: { code: 'denied', message: 'only data' } },
  { fatal$: true, default$: 1 },
  JSON.parse('{"__proto__":{"polluted":true}}') as unknown,
]

function nested(depth: number): unknown {
  return depth === 0 ? 1 : [nested(depth - 1)]
}

export const KEYS_AND_VALUES = cases('keys and values', {
  async 'empty segments are dropped, and a number is its text'({ registry }) {
    await registry.set('/a//b/', 1)
    await registry.set(42, 2)
    assert.deepEqual([await registry.get('a/b'), await registry.get('42')], [1, 2])
    assert.deepEqual(await registry.list(), ['42', 'a'])
  },

  async 'keys are exact, and siblings sort by code point'({ registry, other }) {
    for (const segment of ODD_SEGMENTS) await registry.set(`${segment}/${segment}`, segment)
    assert.deepEqual(await other.list(), [...ODD_SEGMENTS].sort(treeOrder))
    for (const segment of ODD_SEGMENTS) {
      assert.equal(await other.get(`${segment}/${segment}`), segment)
      assert.deepEqual(await other.list(segment), [segment])
    }
    for (const [removed, segment] of ODD_SEGMENTS.entries()) {
      assert.equal(await other.count(), ODD_SEGMENTS.length - removed)
      await registry.remove(segment, { recurse: true })
    }
  },

  async 'bad keys are refused'({ registry }) {
    const bad = [
      '.',
      '..',
      'a/../b',
      'a/./b',
      'a\nb',
      'a\0',
      '\x7f',
      '\x85',
      'a\ud800',
      true,
      {},
      NaN,
    ]
    for (const key of bad) await refused(registry.set(key as string, 1), 'invalid_key')
    await refused(registry.list('a/..'), 'invalid_key')
    assert.equal(await registry.count(), 0)
  },

  async 'the root cannot be set, read or removed'({ registry }) {
    for (const root of ['', '/', undefined as never]) {
      await refused(registry.set(root, 1), 'invalid_key')
      await refused(registry.get(root), 'invalid_key')
      await refused(registry.remove(root, { recurse: true }), 'invalid_key')
    }
  },

  async 'a key takes 1,024 bytes and 64 segments'({ registry }) {
    for (const longest of ['é'.repeat(512), times(64, String).join('/')]) {
      await registry.set(longest, 1)
      assert.equal(await registry.get(longest), 1)
      await refused(registry.set(`${longest}/a`, 1), 'too_large')
    }
  },

  async 'every JSON value comes back as it was set'({ registry, other }) {
    for (const options of [{}, { ttl: '1h' }, { meta: { a: 1 } }]) {
      for (const value of VALUES) {
        await registry.set('value', value, options)
        assert.deepEqual(await other.get('value'), value)
      }
    }
    assert.equal(({} as { polluted?: true }).polluted, undefined)
  },

  async 'values are copies'({ registry }) {
    const value = { ports: [1] }
    const write = registry.set('a', value)
    value.ports.push(2)
    await write
    const read = await registry.get<typeof value>('a')
    read?.ports.push(3)
    assert.deepEqual(await registry.get('a'), { ports: [1] })
  },

  async 'toJSON is honoured, and an undefined property is dropped'({ registry }) {
    await registry.set('a', { at: new Date(0), gone: undefined, own: { toJSON: () => 7 } })
    assert.deepEqual(await registry.get('a'), { at: '1970-01-01T00:00:00.000Z', own: 7 })
  },

  async 'what JSON would damage is refused, with its place'({ registry }) {
    const bad = [
      undefined,
      NaN,
      -Infinity,
      1n,
      new Map(),
      new Set(),
      Uint8Array.of(1),
      String,
      Symbol(),
    ]
    await registry.set('a', 'kept')
    for (const value of bad) {
      await refused(registry.set('a', value), 'invalid_value')
      await refused(registry.set('a', { list: [1, value] }), 'invalid_value', /value\.list\[1\]/)
    }
    const cycle = { self: {} }
    cycle.self = cycle
    await refused(registry.set('a', cycle), 'invalid_value', /value\.self is a cycle/)
    assert.equal(await registry.get('a'), 'kept')
  },

  async 'a value takes 500 KiB and 100 levels'({ registry, other }) {
    const largest = 'x'.repeat(500 * 1024 - 2)
    await registry.set('large', largest, { meta: { note: 'with meta' }, ttl: '1h' })
    assert.equal(await other.get('large'), largest)
    const { version } = await registry.info('large')
    const swapped = await registry.cas('large', version, largest.replace('x', 'y'))
    assert.deepEqual(swapped, { ok: true, version: (await other.info('large')).version })
    await refused(registry.set('large', `${largest}x`), 'too_large')
    await registry.set('deep', nested(100))
    assert.deepEqual(await other.get('deep'), nested(100))
    await refused(registry.set('deep', nested(101)), 'too_large')
  },

  async 'large values travel together'({ registry, other }) {
    const entries = times(6, (i) => ({ key: `large/${i}`, value: String(i).repeat(400_000) }))
    await registry.setMany(entries)
    assert.deepEqual(await other.getMany(entries.map(({ key }) => key)), entries)
  },
})
