const { randomBytes } = require('node:crypto')
const { inspect } = require('node:util')
const { deflateRawSync } = require('node:zlib')
const plugin = require('seneca-registry')
const { withFaults } = require('seneca-registry/testing')
const { launch, until } = require('../../support/processes')
const { SENECAS, unwrap } = require('../../support/seneca')
const { FORMATS, SECRET, show } = require('../../values/formats')

const OTHER_SECRET = 'another secret, as long as it'
let store, bare
const open = (codec, more) => plugin.connect({ store, codec, ...more })
const corrupt = (message) => ({ code: 'corrupt', message: expect.stringMatching(message) })

beforeEach(async () => {
  store = await withFaults('memory:')
  bare = await open(undefined)
})

describe('formats', () => {
  test.each(['v8', 'cbor'])('%s brings back an Error', async (format) => {
    const registry = await open({ format })
    await registry.set('a', { failure: new Error('wrong') })
    const { failure } = await registry.get('a')
    expect([failure.constructor.name, failure.message]).toEqual(['Error', 'wrong'])
  })

  class Point {}
  const cycle = { next: [] }
  cycle.next.push(cycle)
  test.each([
    ['v8', { at: [new Point()] }, /value\.at\[0\] .*Point to Object/],
    ['v8', { run() {} }, /value\.run is a function/],
    ['v8', undefined, /value is undefined/],
    ['v8', Object.assign(new Error('x'), { code: 'E' }), /value\.code/],
    ['v8', new WeakMap(), /cannot hold/],
    ['cbor', cycle, /value\.next\[0\] is a cycle/],
    ['cbor', new TypeError('x'), /TypeError to Error/],
    ['cbor', { zero: -0 }, /value\.zero/],
    ['cbor', JSON.parse('{"__proto__":1}'), /value\.__proto__/],
    ['msgpack', { map: new Map([[1, 2]]) }, /value\.map .*Map to Object/],
    ['msgpack', { gone: undefined }, /value\.gone .*undefined to null/],
    ['bson', { big: 1n }, /value\.big .*bigint to number/],
    ['json', { set: new Set() }, /value\.set is a Set/],
  ])('%s refuses what it would damage: case %#', async (format, value, message) => {
    const registry = await open({ format: FORMATS[format] })
    await expect(registry.set('a', value)).rejects.toMatchObject({
      code: 'invalid_value',
      message: expect.stringMatching(message),
    })
    expect(await bare.count()).toBe(0)
  })

  test('a tree holds several, and a format that is not listed is named', async () => {
    for (const [name, format] of Object.entries(FORMATS))
      await (await open({ format, compress: true })).set(name, { name })
    const { entries } = await (await open({ format: ['json', FORMATS.msgpack] })).entries()
    expect(entries.map(({ value, error }) => error ?? value.name)).toEqual([
      corrupt(/"bson".*codec\.format/),
      'cbor',
      'json',
      'msgpack',
      'v8',
    ])
  })

  test('text and numbers stay readable to clients with no codec', async () => {
    const registry = await open({ format: 'v8' })
    await registry.setMany([
      { key: 'text', value: 'plain' },
      { key: 'n', value: 1 },
    ])
    expect([await bare.get('text'), await bare.incr('n')]).toEqual(['plain', 2])
  })

  test('a value that looks like a wrapper comes back as it was set', async () => {
    await (await open({ format: 'v8' })).set('real', new Date(0))
    const wrapper = await bare.get('real')
    for (const registry of [bare, await open({}), await open({ format: 'cbor' })]) {
      await registry.set('a', wrapper)
      expect(await registry.get('a')).toEqual(wrapper)
    }
    await (await open({})).set('a', { toJSON: () => wrapper })
    expect(await (await open({})).get('a')).toEqual(wrapper)
  })

  test('what is too large or too deep is refused', async () => {
    const registry = await open({ format: 'v8' })
    let [deep, wide] = [[], ['x']]
    for (let i = 0; i < 100; i++) deep = [deep]
    for (let i = 0; i < 60; i++) wide = [wide, wide, 'x'.repeat(1000)]
    for (const value of [randomBytes(400_000), deep, wide, new Array(2 ** 31)]) {
      await expect(registry.set('a', value)).rejects.toMatchObject({ code: 'too_large' })
    }
  })
})

describe('compress', () => {
  test('applies only where it saves space', async () => {
    const registry = await open({ compress: true })
    const [noise, large] = [randomBytes(3000).toString('base64'), 'x'.repeat(2_000_000)]
    await registry.setMany(
      Object.entries({ noise, large, small: { a: 1 } }).map(([key, value]) => ({ key, value })),
    )
    expect([await bare.get('noise'), await bare.get('small')]).toEqual([noise, { a: 1 }])
    expect(JSON.stringify(await bare.get('large')).length).toBeLessThan(5000)
    expect(await registry.get('large')).toBe(large)
  })

  test('is bounded both ways', async () => {
    const registry = await open({ compress: true })
    await expect(registry.set('a', 'x'.repeat(9_000_000))).rejects.toMatchObject({
      code: 'too_large',
    })
    const data = deflateRawSync(Buffer.alloc(50_000_000)).toString('base64')
    await bare.set('bomb', { $codec: 1, format: 'json', compress: 'deflate', data })
    await expect(registry.get('bomb')).rejects.toMatchObject(corrupt(/limits\.decodedBytes/))
  })
})

describe('secret', () => {
  test('hides the value, with a fresh nonce each time', async () => {
    const registry = await open({ secret: SECRET })
    const stored = new Set()
    for (let i = 0; i < 20; i++) {
      await registry.set('a', 'hunter2')
      stored.add((await bare.get('a')).data)
    }
    expect(stored.size).toBe(20)
    for (const data of stored) expect(Buffer.from(data, 'base64').includes('hunter2')).toBe(false)
  })

  test('binds a value to its full key', async () => {
    const [root, inside] = [
      await open({ secret: SECRET }),
      await open({ secret: SECRET }, { namespace: 'team' }),
    ]
    await inside.set('a', 1)
    expect(await root.get('team/a')).toBe(1)
    for (const key of ['a', 'team/b']) await bare.set(key, await bare.get('team/a'))
    await expect(root.get('a')).rejects.toMatchObject(corrupt(/another key/))
    await expect(inside.get('b')).rejects.toMatchObject(corrupt(/of "b" /))
  })

  test('any changed character gives corrupt', async () => {
    const registry = await open({ secret: SECRET, compress: true })
    await registry.set('a', 'x'.repeat(301))
    const json = JSON.stringify(await bare.get('a'))
    const places = [...json.matchAll(/[\w$+/=-]/g)].map(({ index }) => index)
    for (const at of places) {
      const changed = json[at] === '1' ? '2' : json[at] === 'B' ? 'C' : 'B'
      await bare.set('a', JSON.parse(json.slice(0, at) + changed + json.slice(at + 1)))
      await expect(registry.get('a')).rejects.toMatchObject({ code: 'corrupt' })
    }
    expect(places.length).toBeGreaterThan(100)
  })

  test('a list rotates: the first writes, and all read', async () => {
    const [old, both, next] = await Promise.all(
      [SECRET, [OTHER_SECRET, SECRET], OTHER_SECRET].map((secret) => open({ secret })),
    )
    await old.set('a', 1)
    await expect(next.get('a')).rejects.toMatchObject(corrupt(/secret is wrong/))
    await both.set('a', await both.get('a'))
    expect(await next.get('a')).toBe(1)
    await expect(old.get('a')).rejects.toMatchObject({ code: 'corrupt' })
  })

  test('a planted plain value is refused by every command, and none destroys it', async () => {
    const registry = await open({ secret: SECRET })
    const changes = []
    await registry.watch('a', (change) => changes.push(change))
    await bare.set('a', 5)
    await (await open({ format: 'v8' })).set('b', [5])
    const error = corrupt(/not encrypted/)
    for (const name of ['get', 'info', 'take', 'incr'])
      await expect(registry[name]('a')).rejects.toMatchObject(error)
    expect(await registry.getMany(['a', 'b'])).toEqual([
      { key: 'a', error },
      { key: 'b', error },
    ])
    await until(() =>
      expect(changes).toEqual([{ type: 'set', key: 'a', version: expect.any(Number), error }]),
    )

    const migrating = await open({ secret: SECRET, allowPlain: true })
    expect(await migrating.incr('a')).toBe(6)
    expect(await registry.get('a')).toBe(6)
  })

  test('incr and take stay atomic and in order, and incr keeps the expiry and meta', async () => {
    const [one, two] = [await open({ secret: SECRET }), await open({ secret: SECRET })]
    await one.set('n', 0, { ttl: '1h', meta: { unit: 'calls' } })
    const { expiresAt } = await one.info('n')
    const sums = await Promise.all(
      Array.from({ length: 600 }, (_, i) => (i % 2 ? one : two).incr('n')),
    )
    expect(new Set(sums).size).toBe(600)
    expect(await two.info('n')).toMatchObject({ value: 600, expiresAt, meta: { unit: 'calls' } })
    expect(
      (await Promise.all([one.take('n'), two.take('n'), one.take('n')])).filter(Boolean),
    ).toEqual([600])
    const inOrder = [
      one.incr('n'),
      one.set('n', 10),
      one.incr('n'),
      one.take('n'),
      one.incr('n', 3),
      one.get('n'),
    ]
    expect(await Promise.all(inOrder)).toEqual([1, undefined, 11, 11, 3, 3])
  })

  test.each([
    [{ secret: 'too short' }, /codec\.secret/],
    [{ secret: undefined }, /codec\.secret" is empty/],
    [{ secret: [] }, /codec\.secret/],
    [{ secret: SECRET, format: 'xml' }, /codec\.format/],
    [{ secret: SECRET, format: { ...FORMATS.bson, name: 'v8' } }, /codec\.format/],
    [{ secrets: SECRET }, /Unknown option "codec\.secrets"/],
  ])(
    'a malformed codec is refused by name, without its secret: case %#',
    async (codec, message) => {
      const error = await open(codec).catch((thrown) => thrown)
      expect(error.message).toMatch(message)
      expect(inspect(error)).not.toMatch(/too short|horse/)
    },
  )

  test('is in no error or log line of a Seneca process, nor in the inspected client', async () => {
    const program = `
      const secret = process.env.SECRET
      const seneca = require('seneca')().use(require('seneca-registry'), { codec: { secret }, watch: [''] })
      seneca.ready(async () => {
        console.dir(seneca.export('registry/client'), { depth: null, showHidden: true })
        await seneca.post('role:registry,cmd:set,key:a').catch((error) => console.log(error.orig))
        require('seneca')({ death_delay: 100 }).use(require('seneca-registry'), { codec: { secret, bad: 1 } })
      })`
    const child = launch(process.execPath, ['-e', program], { cwd: __dirname, env: { SECRET } })
    await child.ended
    expect(child.output).toMatch(/value is undefined[^]*Unknown option/)
    expect(child.output).not.toContain('horse')
  })
})

test.each(Object.keys(SENECAS))('the patterns carry rich values on %s', async (name) => {
  const seneca = SENECAS[name]().use(plugin, { store, codec: { format: 'cbor' } })
  const value = { at: new Date(5), ids: new Set([1n]) }
  await seneca.post('role:registry,cmd:set,key:a', { value })
  expect(show((await seneca.post('role:registry,cmd:get,key:a')).value)).toBe(show(value))
  await bare.set('a', { $codec: 2 })
  expect(await seneca.post('role:registry,cmd:get,key:a').catch(unwrap)).toMatchObject(
    corrupt(/newer version/),
  )
  await seneca.close()
})
