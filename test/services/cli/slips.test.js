const { fileWith } = require('../../support/service')
const { expectError, newUser, using } = require('./run')

test.each([
  [['remove', 'a', '--namespace', ''], {}, '--namespace'],
  [['--namespace', '', 'remove', 'a'], {}, '--namespace'],
  [['remove', 'a', '--store', ''], {}, '--store'],
  [['remove', 'a'], { REGISTRY_STORE: '' }, 'REGISTRY_STORE'],
  [
    ['remove', 'a', '--config', fileWith('export default { store: undefined }', 'c.mjs')],
    {},
    '"store"',
  ],
  [['serve', '--port', '0'], { REGISTRY_NATS: '' }, 'REGISTRY_NATS'],
  [['import', fileWith({ a: 2 }), '--key', ''], {}, '--key'],
  [['copy', '--to', 'sqlite:other.db', '--to-namespace', ''], {}, '--to-namespace'],
  [['rollback', 'a', '--to', ''], {}, '--to'],
  [['purge', '', '--recurse'], {}, '<key>'],
  [['exec', '', '--', 'env'], {}, '<key>'],
  [['call', 'clear', 'key=', '--namespace', 'n'], {}, 'key'],
])('an empty word is refused: %j %j', async (args, env, name) => {
  const user = newUser()
  await user.fill({ a: 1, 'n/a': 1 })
  expectError(
    await user.run(args, { env }),
    new RegExp(`${name} is empty, as from an unset variable`),
  )
  expect(await user.values()).toEqual({ a: 1, 'n/a': 1 })
})

test('a value, a token and an argument of a program may be empty', async () => {
  const user = newUser()
  expect((await user.run(['set', 'a/b', ''], { env: { REGISTRY_TOKEN: '' } })).status).toBe(0)
  expect((await user.run(['exec', '/', '--', 'sh', '-c', 'echo "[$A_B][$0]"', ''])).out).toBe(
    '[][]\n',
  )
})

test.each([
  [['set', 'a', '1', '--ttl', '60']],
  [['set', 'a', '1', '--idle', '60']],
  [['set', 'a', '1', '--timeout', '60']],
  [['call', 'set', 'key=a', 'value=1', 'ttl=60']],
  [['lock', 'job', '--wait', '60', '--', 'true']],
  [['register', 'web', '--port', '1', '--ttl', '600', '--', 'true']],
  [['exec', 'a', '--kill-timeout', '60', '--', 'true']],
  [['serve', '--port', '0', '--sweep', '60']],
])('a duration needs its unit: %j', async (args) => {
  const user = newUser()
  expectError(await user.run(args), /with a unit/)
  expect(await user.values()).toEqual({})
})

test('a duration may have several parts', async () => {
  const user = newUser()
  const config = ['--config', fileWith({ history: { '**': 5 } })]
  await user.run(['set', 'a', '1', '--idle', '1h 30m', ...config])
  expect((await using(user.store, (registry) => registry.info('a'))).idle).toBe(5_400_000)
  expect((await user.run(['rollback', 'a', '--to', '1h30m ago'])).err).toMatch(/removed 1 key/)
})

describe('import', () => {
  async function imported(name, text, ...flags) {
    const user = newUser()
    const result = await user.run(['import', user.write(name, text), ...flags])
    return result.status === 0 ? user.values() : result.err
  }

  test("takes YAML's 1.0 for a number, and still asks about 1.10", async () => {
    expect(await imported('a.yml', 'p: 1.0\nq: [-2.0, 0.0]')).toEqual({ p: 1, q: [-2, 0] })
    expect(await imported('a.yml', 'p: 1.0', '--numbers', 'text')).toEqual({ p: '1.0' })
    expect(await imported('a.yml', 'p: 1.10')).toMatch(/1.10 would be stored as 1.1/)
  })

  test('takes a Consul export without flags, and asks where it could be one list', async () => {
    const pairs = [{ key: 'shop/greeting', value: 'aGVsbG8=' }]
    const tags = [{ key: 'env', value: 'live!' }]
    const [consul, list] = [pairs, tags].map((each) => JSON.stringify(each))
    expect(await imported('a.json', consul)).toEqual({ 'shop/greeting': 'hello' })
    expect(await imported('a.json', list)).toMatch(/must be base64/)
    expect(await imported('a.json', list, '--key', 'k')).toEqual({ k: tags })
    expect(await imported('a.json', consul, '--key', 'k')).toMatch(
      /--format consul or --format json/,
    )
    expect(await imported('a.json', consul, '--key', 'k', '--format', 'json')).toEqual({ k: pairs })
  })

  const DEV = '---\nspring.config.activate.on-profile: dev\n'
  test.each([
    ['shop.port: 1\nshop: { port: 2 }\n', 'shop.port: 3', { 'shop.port': 3, 'shop/port': 3 }],
    ['shop.port: 1\nshop: { port: 2 }\n', 'shop: { port: 3 }', { 'shop.port': 3, 'shop/port': 3 }],
    [
      'shop: { host: h }\nshop.port: 1\n',
      'shop: { port: 3 }',
      { 'shop/host': 'h', 'shop.port': 3 },
    ],
  ])('--profile keeps each key of %j under %j', async (plain, profile, tree) => {
    expect(await imported('a.yml', plain + DEV + profile, '--profile', 'dev')).toEqual(tree)
  })
})

test.each([{ ttl: '1h' }, { idle: '1h' }, { meta: { by: 'me' } }])(
  'export --format drops %j only with --lossy',
  async (options) => {
    const user = newUser()
    await using(user.store, (registry) => registry.set('c/a', 1, options))
    const refused = await user.run(['export', 'c', '--format', 'json'])
    expect(refused).toMatchObject({
      status: 2,
      out: '',
      err: expect.stringMatching(/would lose its.*\n.*--lossy/),
    })
    expect(
      JSON.parse((await user.run(['export', 'c', '--format', 'json', '--lossy'])).out),
    ).toEqual({ a: 1 })
  },
)
