const { connectForTest, failure, follow } = require('../../faults/probes')
const { until } = require('../../support/processes')
const { describeWith, startConsul } = require('../../support/servers')

const open = connectForTest()

describeWith('consul')('Consul', () => {
  let consul, registry
  beforeAll(async () => (consul = await startConsul()))
  beforeEach(async () => (registry = await open(consul.url)))

  const put = (name, body) => consul.api(`kv/${name}`, { method: 'PUT', body })
  const isStored = async (name) => (await consul.api(`kv/${name}`)).status === 200
  async function stored(name) {
    const [{ Value, Flags }] = await (await consul.api(`kv/${name}`)).json()
    return { text: Buffer.from(Value ?? '', 'base64').toString(), flags: Flags }
  }

  describe('what others see', () => {
    // These numbers are the stored format, which never changes.
    const [TEXT, JSON_VALUE, WITH_META] = [8057221208342528, 8066017301364736, 8074813394386944]

    test.each([
      ['plain "text" é\n', undefined, 'plain "text" é\n', 0],
      ['', undefined, '', 0],
      ['1', undefined, '1', 0],
      [1, undefined, '1', JSON_VALUE],
      [null, undefined, 'null', JSON_VALUE],
      [{ port: 80 }, undefined, '{"port":80}', JSON_VALUE],
      ['\ud800', undefined, '"\\ud800"', JSON_VALUE],
      ['a', { by: 'me' }, '{"value":"a","meta":{"by":"me"}}', WITH_META],
    ])('%j with the meta %j is stored as %j', async (value, meta, text, flags) => {
      await registry.set('seen/key', value, { meta })
      expect(await stored('seen/key')).toEqual({ text, flags })
      expect(await registry.get('seen/key')).toEqual(value)
    })

    test('a string with an expiry is still raw text', async () => {
      await registry.set('seen/lease', 'up', { ttl: '90d' })
      const { expiresAt } = await registry.info('seen/lease')
      expect(await stored('seen/lease')).toEqual({ text: 'up', flags: TEXT + expiresAt })
    })

    test("the URL's path is a prefix", async () => {
      const below = await open(`${consul.url}/some/app`)
      await put('some/apple', 'outside')
      await below.set('a', 'inside')
      expect((await stored('some/app/a')).text).toBe('inside')
      expect(await below.list()).toEqual(['a'])
      await below.clear({ all: true })
      expect(await registry.list('some')).toEqual(['apple'])
    })

    test('what other tools wrote reads as a string, whatever its flags', async () => {
      await put('foreign/json', '{"a":1}')
      await put('foreign/bom', '\ufeffa')
      await put('foreign/empty', '')
      await put('foreign/flags?flags=42', '7')
      await put('foreign/lock?flags=3304740253564472344', 'held')
      const { entries } = await registry.entries('foreign')
      expect(entries.map(({ value }) => value)).toEqual(['\ufeffa', '', '7', '{"a":1}', 'held'])
      expect(entries.filter((entry) => 'expiresAt' in entry)).toEqual([])
    })

    test('a folder marker is no value', async () => {
      for (const name of ['folders/', 'folders/empty/', 'folders/full/']) await put(name, '')
      await put('folders/full/a', 'a')
      expect(await registry.has('folders/full')).toBe(false)
      expect(await registry.list('folders', { recurse: true })).toEqual(['full', 'full/a'])
      expect((await registry.entries('folders', { limit: 1 })).entries).toHaveLength(1)
      expect((await follow(registry, 'folders')).state).toEqual({ 'folders/full/a': 'a' })
      await registry.remove('folders', { recurse: true })
      expect(await isStored('folders?keys')).toBe(false)
    })

    test.each([
      ['bytes', '', Buffer.from([0xff, 0xfe, 0x00])],
      ['json', `?flags=${JSON_VALUE}`, '{"password":"hunter2'],
      ['meta', `?flags=${WITH_META}`, '["hunter2"]'],
      ['newer', `?flags=${WITH_META + 2 ** 43}`, '1'],
    ])(
      'damaged %s is corrupt, stays as it is, and harms no other key',
      async (name, query, body) => {
        const [bad, good] = [`${name}/bad`, `${name}/good`]
        await put(bad + query, body)
        await registry.set(good, 1)
        const calls = ['get', 'info', 'incr', 'take', 'expire']
        for (const cmd of calls) {
          const { code, message } = await failure(
            registry.call(cmd, { key: bad, ...(cmd === 'expire' && { ttl: '1h' }) }),
          )
          expect([cmd, code]).toEqual([cmd, 'corrupt'])
          expect(message).not.toContain('hunter2')
        }
        const both = [
          { key: bad, error: { code: 'corrupt' } },
          { key: good, value: 1 },
        ]
        expect(await registry.getMany([bad, good])).toMatchObject(both)
        expect((await registry.entries(name)).entries).toMatchObject(both)
        expect((await follow(registry, name)).changes).toMatchObject(both)
        expect(await registry.list(name)).toEqual(['bad', 'good'])
        const raw = await (await consul.api(`kv/${bad}?raw`)).arrayBuffer()
        expect(Buffer.from(raw)).toEqual(Buffer.from(body))
        await registry.set(bad, 2)
        expect(await registry.get(bad)).toBe(2)
      },
    )
  })

  describe('keys that Consul refuses in a URL', () => {
    test.each(['no\u00a0break', '👩\u200d💻', '🫠', '..\ue000', 'é\u2028'])(
      '%j works',
      async (name) => {
        const key = `odd/${name}`
        await registry.set('odd/neighbour', 0)
        const view = await follow(registry, key)
        await registry.set(`${key}/a`, 1)
        expect(await registry.incr(`${key}/a`)).toBe(2)
        expect(await registry.get(key)).toBeUndefined()
        expect(await registry.list(key)).toEqual(['a'])
        expect((await registry.entries(key, { limit: 5 })).entries).toMatchObject([{ value: 2 }])
        await view.reaches({ [`${key}/a`]: 2 })
      },
    )

    test('but not for a value that no transaction holds', async () => {
      const error = await failure(registry.set('odd/\u00a0', 'x'.repeat(450_000)))
      expect([error.code, error.message]).toEqual(['unsupported', expect.stringMatching(/380 KiB/)])
    })
  })

  describe('an expired key is really deleted', () => {
    test('by the instance that wrote it', async () => {
      await registry.set('ttl/kept', 1, { ttl: '1h' })
      await registry.setMany(
        Array.from({ length: 1000 }, (_, i) => ({ key: `ttl/own/${i}`, value: i, ttl: 100 })),
      )
      await until(async () => !(await isStored('ttl/own/?keys')))
      expect(await isStored('ttl/kept')).toBe(true)
    })

    test.each([
      ['get', (key) => registry.get(key)],
      ['list', () => registry.list('ttl')],
      ['watch', (key) => follow(registry, key)],
    ])('by one that meets it in a %s', async (name, meet) => {
      await put(`ttl/${name}?flags=${8057221208342528 + Date.now() - 1}`, 'left by the dead')
      await meet(`ttl/${name}`)
      await until(async () => !(await isStored(`ttl/${name}`)))
    })

    test('unless another instance has written it again', async () => {
      const other = await open(consul.url)
      await registry.set('ttl/renewed', 1, { ttl: 300 })
      await other.set('ttl/renewed', 2)
      await registry.set('ttl/later', 1, { ttl: 400 })
      await until(async () => !(await isStored('ttl/later')))
      expect(await other.get('ttl/renewed')).toBe(2)
    })
  })

  describe('a watcher', () => {
    // Consul's blocking queries last 10 s, so these would pass by waiting one out.
    const BEFORE_THE_WAIT_ENDS = 8000

    test('hears when an ancestor is removed after an earlier removal', async () => {
      await registry.setMany(['x', 'y'].map((name) => ({ key: `wiped/a/${name}`, value: 1 })))
      await registry.remove('wiped/a/x')
      const view = await follow(registry, 'wiped/a')
      await registry.set('wiped/a/z', 2)
      await view.reaches({ 'wiped/a/y': 1, 'wiped/a/z': 2 })
      await registry.remove('wiped', { recurse: true })
      await view.reaches({}, BEFORE_THE_WAIT_ENDS)
    })

    test('moves to the new truth when a snapshot is restored', async () => {
      await registry.setMany(['a', 'b'].map((name) => ({ key: `restored/${name}`, value: 'old' })))
      const snapshot = await (await consul.api('snapshot')).arrayBuffer()
      const early = await follow(registry, 'restored')
      await registry.set('restored/a', 'new')
      await registry.remove('restored/b')
      await registry.set('restored/c', 'new')
      await early.reaches({ 'restored/a': 'new', 'restored/c': 'new' })
      const late = await follow(registry, 'restored/a')

      expect((await consul.api('snapshot', { method: 'PUT', body: snapshot })).status).toBe(200)
      await early.reaches({ 'restored/a': 'old', 'restored/b': 'old' }, BEFORE_THE_WAIT_ENDS)
      await late.reaches({ 'restored/a': 'old' }, BEFORE_THE_WAIT_ENDS)
      await registry.set('restored/a', 'newest')
      await late.reaches({ 'restored/a': 'newest' })
    })
  })

  describe('on its default limits', () => {
    const times = (count, call) => Promise.all(Array.from({ length: count }, (_, i) => call(i)))

    test('5,000 calls at once succeed', async () => {
      await times(5000, (i) => registry.set(`load/${i % 50}/${i}`, i))
      const kinds = [
        async (i) => (await registry.get(`load/${i % 50}/${i}`)) === i,
        async (i) => (await registry.get(`load/missing/${i}`)) === undefined,
        async (i) => (await registry.list(`load/${i % 50}`)).length === 100,
        async (i) => (await registry.cas(`load/cas/${i}`, 0, i)).ok,
        async () => (await registry.incr('load/counter')) > 0,
      ]
      expect(await times(5000, (i) => kinds[i % 5](i))).toEqual(Array(5000).fill(true))
      expect(await registry.get('load/counter')).toBe(1000)
    })

    test('1,000 watchers each hear of their own key', async () => {
      const keyOf = (i) => `watched-${i % 40}/${i}`
      const views = await times(1000, (i) => follow(registry, keyOf(i)))
      const writer = await open(consul.url)
      await times(1000, (i) => writer.set(keyOf(i), i))
      for (const [i, view] of views.entries()) await view.reaches({ [keyOf(i)]: i })
      expect(views.filter((view) => view.changes.length !== 1)).toEqual([])
    })

    test('watches that come and go leave connections for the calls', async () => {
      for (let i = 0; i < 250; i++) {
        await registry.set(`brief-${i}`, i)
        ;(await follow(registry, `brief-${i}`)).watch.stop()
      }
      expect(await (await open(consul.url)).get('brief-0')).toBe(0)
    })
  })
})
