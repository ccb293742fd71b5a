const plugin = require('seneca-registry')
const { checkAgainstModel } = require('../../../dist/plugin/testing/model/check')
const { launch, until } = require('../../support/processes')
const { ready, SENECAS, unwrap } = require('../../support/seneca')

describe.each(Object.keys(SENECAS))('%s', (name) => {
  let seneca
  const start = (options) => (seneca = SENECAS[name]().use(plugin, options))
  afterEach(() => seneca.close())

  test('answers the four patterns with callbacks', async () => {
    start()
    const act = (text) =>
      new Promise((resolve) =>
        seneca.act(`role:registry,${text}`, (error, reply) => resolve([error, reply])),
      )
    expect(await act('cmd:set,key:"/a//42",value:1')).toEqual([null, null])
    expect(await act('cmd:get,key:a/42')).toEqual([null, { value: 1 }])
    expect(await act('cmd:list,recurse:true')).toEqual([null, { keys: ['a', 'a/42'] }])
    expect(await act('cmd:remove,key:a,recurse:true')).toEqual([null, null])
    expect(await act('cmd:get,key:a/42')).toEqual([null, { value: undefined }])
  })

  test('gives the answers of the model through post', async () => {
    await ready(start())
    const call = async (cmd, args) => {
      const reply = await seneca
        .post({ role: 'registry', cmd, ...args })
        .catch((error) => Promise.reject(unwrap(error)))
      return reply ?? undefined
    }
    await checkAgainstModel(call, seneca.export('registry/client'))
  })

  test('keeps the code of an error, and lives on', async () => {
    start()
    expect(await seneca.post('role:registry,cmd:get,key:".."').catch(unwrap)).toMatchObject({
      code: 'invalid_key',
    })
    expect(await seneca.post('role:registry,cmd:has,key:7')).toEqual({ found: false })
  })

  test('exports the snapshot that tests for 0.3.2 read', async () => {
    start()
    for (const key of ['k1', 'k1/k2', '__proto__/$'])
      await seneca.post('role:registry,cmd:set', { key, value: key })
    const expected = '{"__proto__":{"$$":{"$":"__proto__/$"}},"k1":{"$":"k1","k2":{"$":"k1/k2"}}}'
    expect(JSON.stringify(seneca.export('registry/store')())).toBe(expected)
    expect({}.$$).toBeUndefined()
  })

  test('delivers changes to seneca.sub, past a subscriber that throws', async () => {
    const seen = []
    await ready(start({ watch: ['app'] }))
    seneca.sub('role:registry,info:change', ({ type, key, value }) => {
      seen.push([type, key, value])
      throw new Error('a careless subscriber')
    })
    const registry = seneca.export('registry/client')
    await Promise.all([
      registry.set('apple', 1),
      registry.set('app/a', 2),
      registry.remove('app/a'),
    ])
    await until(() =>
      expect(seen).toEqual([
        ['set', 'app/a', 2],
        ['remove', 'app/a', undefined],
      ]),
    )
  })

  test('closes its client with Seneca', async () => {
    await ready(start())
    const registry = seneca.export('registry/client')
    await seneca.close()
    await expect(registry.get('a')).rejects.toMatchObject({ code: 'closed' })
  })
})

test('on Seneca 3, ready can be awaited and still chains', async () => {
  const seneca = SENECAS['Seneca 3']().use(plugin)
  expect(seneca.ready(() => {})).toBe(seneca)
  await seneca.ready()
  expect(await seneca.export('registry/client').list()).toEqual([])
  await seneca.close()
})

test.each([
  [{ stor: 'memory:' }, /Unknown option "stor"/],
  [{ store: 'etcd://u:hunter2@host' }, /unknown scheme "etcd"/],
  ['127.0.0.1:1', /has no scheme/],
  [new URL('sqlite:a.db'), /plain object, not a URL/],
  [Promise.resolve({ store: 'sqlite:a.db' }), /Await it first/],
  [{ codec: Promise.resolve({ secret: 'hunter2' }) }, /"codec" is a promise/],
  [{ read() {}, scan() {}, commit() {}, watch() {}, close() {} }, /as the option "store"/],
  [{ store: {} }, /"store" must be a store URL/],
  [{ timeout: 0 }, /"timeout"/],
  [{ ttl: 'soon' }, /"ttl"/],
  [{ namespace: '..' }, /"namespace"/],
  [{ limits: { keyBytes: -1 } }, /"limits.keyBytes"/],
  [{ consul: { tokn: 'hunter2' } }, /"consul.tokn"/],
  [{ nats: { servers: 'hunter2' } }, /"nats.servers"/],
])('%j fails at start, by name', async (options, message) => {
  const error = await plugin.connect(options).catch((thrown) => thrown)
  expect(error).toMatchObject({ code: 'invalid_argument', message: expect.stringMatching(message) })
  expect(error.message).not.toContain('hunter2')
})

test('options after a URL are refused, and not dropped', async () => {
  await expect(plugin.connect('memory:', { namespace: 'a' })).rejects.toThrow('takes one argument')
})

test('limits can be changed', async () => {
  const registry = await plugin.connect({ limits: { keyBytes: 2, valueBytes: 1_000_000 } })
  await registry.set('ab', 'x'.repeat(900_000))
  await expect(registry.set('abc', 1)).rejects.toMatchObject({ code: 'too_large' })
})

test('on memory it loads no client of a server and no feature, whatever the environment says', async () => {
  const program = `require('seneca-registry').connect().then(async (registry) => {
    await registry.set('a', 1)
    const joined = Object.keys(require('../../../dist/plugin/core').modules)
    console.log(JSON.stringify([...Object.keys(require.cache), ...joined.map((name) => 'plugin/' + name)]))
  })`
  const child = launch(process.execPath, ['-e', program], {
    cwd: __dirname,
    env: { REGISTRY_STORE: 'etcd://nowhere' },
  })
  await child.ended
  const loaded = JSON.parse(child.output)
  const packages = new Set(loaded.flatMap((file) => /node_modules\/([^/]+)/.exec(file)?.[1] ?? []))
  expect([...packages]).toEqual([])
  expect(
    loaded.filter((file) =>
      /plugin\/(coordination|routing|tls|dispatch\/watch|engine\/history|doors\/(nats|otel)|backends\/\w+|stores\/(?!memory)\w+)\//.test(
        file,
      ),
    ),
  ).toEqual([])
})
