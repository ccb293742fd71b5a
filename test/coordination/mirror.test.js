const { connect } = require('seneca-registry')
const { conform } = require('../../dist/plugin/coordination/conform')
const { copyOf, isSameValue } = require('../../dist/plugin/coordination/values')
const { until } = require('../support/processes')
const { describeWith, startConsul } = require('../support/servers')
const { closeAfterEach, code, sharedTree } = require('../support/trees')

const keep = closeAfterEach()
const open = async (options = {}) => keep(await connect(options))

describe('mirror', () => {
  test('reads at once, by relative key, and gives copies', async () => {
    const registry = await open({ namespace: 'team' })
    await registry.set('app', 'own')
    await registry.set('app/b/c', { list: [1] })
    await registry.set('app/__proto__', null)
    await registry.set('apple', 'outside')
    const mirror = await registry.mirror('/app/')
    mirror.get('b/c').list.push(2)
    expect(mirror.entries()).toEqual([
      { key: '', value: 'own' },
      { key: '__proto__', value: null },
      { key: 'b/c', value: { list: [1] } },
    ])
    expect([mirror.get(), mirror.has('/b//c'), mirror.has('b')]).toEqual(['own', true, false])
    expect([mirror.size, mirror.stale]).toEqual([3, false])
  })

  test('tells of new values and removals, and not of a new expiry', async () => {
    const registry = await open()
    const errors = []
    const mirror = await registry.mirror('app', { onError: (error) => errors.push(error) })
    const seen = []
    mirror.subscribe(() => Promise.reject(new Error('listener')))
    mirror.subscribe((change) => seen.push(change))
    await registry.set('app/a', { n: 1 })
    await registry.expire('app/a', '1h')
    await registry.set('app/a', { n: 2 }, { ttl: 200 })
    await until(() => expect(errors).toHaveLength(3))
    expect(seen).toEqual([
      { type: 'set', key: 'a', value: { n: 1 } },
      { type: 'set', key: 'a', value: { n: 2 }, previous: { n: 1 } },
      { type: 'remove', key: 'a', previous: { n: 2 }, reason: 'expired' },
    ])
  })

  test('keeps its last values, as stale, after stop or close', async () => {
    const registry = await open()
    await registry.set('a', 1)
    const [stopped, closed] = [await registry.mirror(), await registry.mirror()]
    stopped.stop()
    await registry.set('a', 2)
    await closed.sync()
    await registry.close()
    expect([stopped.get('a'), stopped.stale]).toEqual([1, true])
    expect([closed.get('a'), closed.stale]).toEqual([2, true])
    await expect(registry.mirror('a')).rejects.toEqual(code('closed'))
  })
})

describe('settings', () => {
  const defaults = { port: 8080, debug: false, hosts: ['a'], db: { name: 'shop', pool: 4 } }

  test('are plain properties that follow writes and return to their defaults', async () => {
    const registry = await open({ ttl: '1h' })
    await registry.set('config/debug', true)
    const settings = await registry.settings('config', defaults)
    expect({ ...settings }).toEqual({ ...defaults, debug: true })
    await settings.set('port', 9090)
    await settings.set({ hosts: ['b', 'c'], debug: false })
    expect({ ...settings }).toEqual({ ...defaults, port: 9090, hosts: ['b', 'c'] })
    for (const { key, expiresAt } of (await registry.entries()).entries)
      expect([key, expiresAt]).toEqual([key, undefined])
    await settings.reset('port', 'hosts')
    expect(JSON.stringify(settings)).toBe(JSON.stringify(defaults))
    expect(() => settings.hosts.push('x')).toThrow(/not extensible/)
    expect(() => Object.assign(settings, { port: 1 })).toThrow(/read only/)
    expect(Object.isFrozen(defaults.hosts)).toBe(false)
  })

  test('tell subscribers of one, several or all, once for a joint write', async () => {
    const settings = await (await open()).settings('config', { a: 1, b: 1, c: 1 })
    const [one, several, all] = [jest.fn(), jest.fn(), jest.fn()]
    const subscription = settings.subscribe('a', one)
    settings.subscribe(['a', 'b'], several)
    settings.subscribe(all)
    await settings.set({ a: 2, b: 2 })
    await settings.set('c', 2)
    await settings.set('b', 2)
    expect(one.mock.calls).toEqual([[2, 1]])
    expect(several.mock.calls).toEqual([
      [
        { a: 2, b: 2 },
        { a: 1, b: 1 },
      ],
    ])
    expect(all).toHaveBeenCalledTimes(2)
    subscription.stop()
    await settings.set('a', 3)
    expect(one).toHaveBeenCalledTimes(1)
  })

  test('refuse bad names and values, and write nothing', async () => {
    const registry = await open()
    for (const bad of [null, [], { set: 1 }, { '/a': 1 }, { f() {} }])
      await expect(registry.settings('config', bad)).rejects.toEqual(code('invalid_argument'))
    const settings = await registry.settings('config', defaults)
    await expect(settings.set('prot', 1)).rejects.toEqual(code('invalid_argument', /Known: port/))
    await expect(settings.set({ debug: true, db: { pool: 'x' } })).rejects.toEqual(
      code('invalid_value', /"config\/db"\.pool must be a number/),
    )
    expect(() => settings.subscribe('port')).toThrow(/listener must be a function/)
    expect(await registry.count()).toBe(0)
  })

  test.each([
    [' 8080\n', 1, 8080],
    ['-1.5e3', 1, -1500],
    ['TRUE', false, true],
    [0, true, false],
    [8080, '', '8080'],
    [' kept ', '', ' kept '],
    ['12345678901234567890', 0n, 12345678901234567890n],
    ['2030-01-31', new Date(0), new Date('2030-01-31')],
    ['https://b.test/x', new URL('https://a.test'), new URL('https://b.test/x')],
    ['["1", 2]', [0], [1, 2]],
    ['{"pool":"8","more":1}', defaults.db, { name: 'shop', pool: 8, more: 1 }],
    [new Map([[1, 2]]), new Map(), new Map([[1, 2]])],
    ['anything', null, 'anything'],
  ])('take the type of the default: case %#', (stored, model, expected) => {
    expect(conform(stored, model, 'x')).toEqual(expected)
  })

  test.each([
    ...['', '0x10', '80 80', 'Infinity', '1e999', '9007199254740993', null, true].map((v) => [
      v,
      1,
    ]),
    ['maybe', true],
    [{}, ''],
    ['1.5', 0n],
    ['b.test', new URL('https://a.test')],
    ['2030-02-30', new Date(0)],
    ['2030-01-31T25:00Z', new Date(0)],
    ['a,b', ['a']],
    ['[]', {}],
    [{}, new Map()],
  ])('refuse what has no such meaning: case %#', (stored, model) => {
    expect(() => conform(stored, model, 'x')).toThrow(code('invalid_value', /setting x must be/))
  })
})

test('rich values are copied and compared by content', () => {
  const make = (n) => [
    new Date(n),
    new Map([['k', { n }]]),
    new Set([n]),
    BigInt(n),
    Buffer.from([n]),
    new Float64Array([n]),
    new RegExp(`${n}`),
    JSON.parse(`{"__proto__":${n}}`),
  ]
  make(1).forEach((value, i) => {
    expect(isSameValue(copyOf(value), make(1)[i])).toBe(true)
    expect(isSameValue(value, make(2)[i])).toBe(false)
  })
  const original = make(1)
  const [date, map, , , bytes] = copyOf(original)
  date.setTime(5)
  map.get('k').n = bytes[0] = 5
  expect(original).toEqual(make(1))
})

test('with a codec, values keep their types, and an unreadable one is reported once', async () => {
  const tree = sharedTree()
  const secret = 'sixteen bytes or more'
  const registry = await open({ store: tree.store(), codec: { format: 'v8', secret } })
  const stranger = keep(await tree.connect())
  const [onError, listener] = [jest.fn(), jest.fn()]
  const defaults = { since: new Date(0), quota: 1n, rates: new Map() }
  const settings = await registry.settings('config', defaults, { onError })
  settings.subscribe(listener)
  const values = { since: new Date(5), quota: 2n ** 70n, rates: new Map([['a', 1]]) }
  await settings.set(values)
  await settings.set(values)
  await stranger.set('config/quota', 1)
  await stranger.set('config/quota', 2)
  await until(() => onError.mock.calls.length > 0)
  expect([+settings.since, settings.quota, [...settings.rates]]).toEqual([5, 2n ** 70n, [['a', 1]]])
  expect([listener.mock.calls.length, onError.mock.calls]).toEqual([1, [[code('corrupt')]]])

  await registry.lock('job')
  await expect(stranger.lock('job', { wait: 0 })).rejects.toMatchObject({ held: true })
  await registry.close()
  expect(await stranger.has('locks/job')).toBe(false)
})

describeWith('consul')('on Consul', () => {
  let consul
  beforeAll(async () => (consul = await startConsul()))
  const type = (key, body) => consul.api(`kv/${key}`, { method: 'PUT', body })

  test("typed text takes the default's type, and a bad value leaves the last good one", async () => {
    const errors = []
    await type('shop/port', '9090')
    const registry = await open(consul.url)
    const onError = (error) => errors.push(error)
    const settings = await registry.settings('shop', { port: 80, open: false }, { onError })
    await type('shop/port', 'hunter2')
    await type('shop/open', 'true')
    await until(() => expect({ ...settings }).toEqual({ port: 9090, open: true }))
    expect(errors).toEqual([code('invalid_value', /"shop\/port" must be a number/)])
    expect(errors[0].message).not.toContain('hunter2')
    for (let port = 1; port < 10; port++) {
      await settings.set('port', port)
      expect(settings.port).toBe(port)
    }
    await consul.api('kv/shop/port', { method: 'DELETE' })
    await until(() => settings.port === 80)
  })

  test('an outage leaves the last values, marked stale', async () => {
    const registry = await open(consul.url)
    await registry.set('flags/a', 1)
    const states = []
    const mirror = await registry.mirror('flags', { onStale: (stale) => states.push(stale) })
    const settings = await registry.settings('flags', { a: 0 })
    await consul.stop()
    await until(() => mirror.stale && settings.stale)
    expect([mirror.get('a'), settings.a]).toEqual([1, 1])
    await expect(settings.set('a', 5)).rejects.toThrow(/Consul/)
    await consul.start()
    await type('flags/a', '2')
    await until(() => !mirror.stale && settings.a === 2)
    expect(states).toEqual([true, false])
  })
})
