const path = require('node:path')
const { createCache } = require('cache-manager')
const { Cacheable } = require('cacheable')
const { Keyv } = require('keyv')
const { connect } = require('seneca-registry')
const { keyvAdapter } = require('seneca-registry/keyv')
const { sleep, tempFolder, until } = require('../../support/processes')

const ODD_KEYS = [
  ...['', ' ', '.', '..', '...', '/', '//', 'a', 'A', 'a/', '/a', 'a//b', 'a/b', 'a/../b', '../..'],
  ...['%', '%%', '%2F', '%25', '%2E', '%uD800', '\0', '\n', '\x7f', '\x85', 'a:b', '__proto__'],
  ...['\ud800', '\udc00', '\ufffd', '\udc00\ud800', '🦊', 'caf\u00e9', 'cafe\u0301'],
  ...['\ud800', '\udc00', 'a', 'b'].map((end) => 'x'.repeat(100_000) + end),
  ...[249, 250, 251].map((length) => 'k'.repeat(length)),
  ...['/'.repeat(200), '日'.repeat(200), 'GET:https://example.com/a/b?c=d#e'],
]

async function collect(iterator) {
  const pairs = []
  for await (const pair of iterator) pairs.push(pair)
  return pairs
}

describe.each([
  ['memory', () => 'memory:'],
  ['SQLite', () => `sqlite:${path.join(tempFolder(), 'registry.db')}`],
])('on %s', (_, store) => {
  let registry
  beforeEach(async () => (registry = await connect({ store: store(), timeout: '30s' })))
  afterEach(() => registry.close())
  const newKeyv = (options) => new Keyv(keyvAdapter(registry), { throwOnErrors: true, ...options })

  test('Keyv gets the answers that it gives in memory', async () => {
    async function answers(keyv) {
      const values = [null, false, 0, '', ':a', { a: [1] }, Buffer.from([0, 255]), '\ud800\0']
      const keys = values.map((_, i) => `k${i}`)
      return JSON.stringify([
        await keyv.setMany(values.map((value, i) => ({ key: keys[i], value }))),
        await keyv.set('a', 1),
        await keyv.get('a'),
        await keyv.get('missing'),
        await keyv.get([...keys, 'missing']),
        await keyv.has(['a', 'missing']),
        [await keyv.has('k0'), await keyv.has('missing')],
        [await keyv.delete('a'), await keyv.delete('a')],
        [await keyv.delete(['k0', 'k1']), await keyv.delete(['k2', 'missing'])],
        await collect(keyv.iterator()),
        await keyv.clear(),
        await collect(keyv.iterator()),
      ])
    }
    expect(await answers(newKeyv())).toBe(await answers(new Keyv()))
  })

  test.each([true, false])('any key works, with useKeyPrefix %s', async (useKeyPrefix) => {
    const keyv = newKeyv({ useKeyPrefix })
    for (const [i, key] of ODD_KEYS.entries()) await keyv.set(key, i)
    for (const [i, key] of ODD_KEYS.entries()) expect(await keyv.get(key)).toBe(i)
    expect(await keyv.get(ODD_KEYS)).toEqual([...ODD_KEYS.keys()])
    const listed = (await collect(keyv.iterator())).sort((a, b) => a[1] - b[1])
    expect(listed.map(([key]) => key)).toEqual(ODD_KEYS)
    for (const key of ODD_KEYS) expect(await keyv.delete(key)).toBe(true)
    expect(await registry.count()).toBe(0)
  })

  test('clear empties one namespace, whatever its name, and nothing else', async () => {
    await registry.set('config', 1)
    const namespaces = ['a', 'a/b', '..', 'n'.repeat(5000), undefined]
    const keyvs = namespaces.map((namespace) => newKeyv({ namespace }))
    for (const keyv of keyvs) await keyv.set('k', 1)
    for (const [i, keyv] of keyvs.entries()) {
      expect(await collect(keyv.iterator())).toHaveLength(1)
      await keyv.clear()
      expect(await registry.count()).toBe(keyvs.length - i)
    }
    expect(await registry.list()).toEqual(['config'])
  })

  test('a ttl is the expiry of the key in the registry', async () => {
    const keyv = newKeyv()
    const ttls = { hour: 3_600_000.5, brief: 1, past: -5, zero: 0, endless: Infinity, ages: 1e14 }
    for (const [key, ttl] of Object.entries(ttls)) await keyv.set(key, 1, ttl)
    await sleep(5)
    const { entries } = await registry.entries('keyv/keyv')
    expect(entries.map(({ key, expiresAt }) => [key, expiresAt !== undefined])).toEqual([
      ['keyv/keyv/keyv:ages', false],
      ['keyv/keyv/keyv:endless', false],
      ['keyv/keyv/keyv:hour', true],
      ['keyv/keyv/keyv:zero', false],
    ])
  })

  test('Many calls take more keys than one call of the registry', async () => {
    const keyv = newKeyv()
    const keys = Array.from({ length: 10_500 }, (_, i) => `k${i}`)
    await keyv.setMany(keys.map((key) => ({ key, value: key })))
    expect(await keyv.get(keys)).toEqual(keys)
    expect(await keyv.delete(keys)).toBe(true)
  })

  test('failures reach Keyv as errors, with their codes', async () => {
    const keyv = newKeyv({ throwOnErrors: false })
    const codes = []
    keyv.on('error', ({ code }) => codes.push(code))
    expect(await keyv.set('a', 'x'.repeat(600_000))).toBe(false)
    await keyv.disconnect()
    expect(await registry.has('still-open')).toBe(false)
    await registry.close()
    expect(await keyv.get('a')).toBeUndefined()
    expect(codes).toEqual(['too_large', 'closed'])
    expect(await newKeyv({ throwOnErrors: false }).get('a')).toBeUndefined()
    await expect(newKeyv().get('a')).rejects.toMatchObject({ code: 'closed' })
  })

  test('cacheable uses it as the layer that two caches share', async () => {
    const [one, two] = [1, 2].map(() => new Cacheable({ secondary: keyvAdapter(registry) }))
    await one.set('../user', { id: 1 }, '1h')
    await one.setMany([{ key: 'b', value: 2 }])
    expect(await two.get('../user')).toEqual({ id: 1 })
    expect(await two.getMany(['b', 'c'])).toEqual([2, undefined])
    await two.delete('b')
    expect(await registry.count()).toBe(1)
    await one.clear()
    expect(await registry.count()).toBe(0)
  })

  test('cache-manager wraps a function with it', async () => {
    const cache = createCache({ stores: [newKeyv()] })
    let calls = 0
    const cached = (ttl) => cache.wrap('a/b', () => ++calls, ttl)
    expect([await cached(3_600_000), await cached(3_600_000)]).toEqual([1, 1])
    expect(await cache.ttl('a/b')).toBeGreaterThan(Date.now())
    await cache.del('a/b')
    expect(await cached(20)).toBe(2)
    await until(async () => (await registry.count()) === 0)
    await cache.mset([{ key: 'x', value: 1 }])
    expect(await cache.mget(['x', 'y'])).toEqual([1, undefined])
  })
})

test('what is no registry is refused', () => {
  for (const given of [undefined, 'memory:', Promise.resolve()]) {
    expect(() => keyvAdapter(given)).toThrow(/await connect/)
  }
})
