const fs = require('node:fs')
const path = require('node:path')
const { printed } = require('../../support/processes')
const { startService } = require('../../support/service')
const { entriesOf, expectError, finish, newUser, using, valuesOf } = require('./run')

const quietly = (out) => ({ status: 0, out, err: '' })
const HOSTILE = 'a\x1b]0;title\x07\x1b[2J\x9b1m\r\u202eb'
const PLAIN = { NO_COLOR: '1' }

let user
beforeEach(() => (user = newUser()))

describe('get, set, list and remove', () => {
  test('a value is text unless --json is given', async () => {
    expect(await user.run(['set', 'text', '007', '--idle', '1h'])).toEqual(quietly(''))
    await user.run(['set', 'number', '-5', '--json', '--ttl', '1h', '--meta', '{"by":"x"}'])
    await user.run(['set', 'object', '-', '--json'], { input: '\ufeff{\r\n"a": [1]}\r\n' })
    expect(await entriesOf(user.store)).toMatchObject([
      { key: 'number', value: -5, meta: { by: 'x' }, expiresAt: expect.any(Number) },
      { key: 'object', value: { a: [1] } },
      { key: 'text', value: '007', idle: 3_600_000 },
    ])
    expect(await user.run(['get', 'text'])).toEqual(quietly('007\n'))
    expect(await user.run(['get', 'text', '--json'])).toEqual(quietly('"007"\n'))
    expect(await user.run(['get', 'object'])).toEqual(quietly('{"a":[1]}\n'))
  })

  test('text goes in and out of a pipe exactly', async () => {
    const input = `\ufeff${HOSTILE}\r\n\n😀 `
    await user.run(['set', 'a', '-'], { input })
    expect(await user.run(['get', '-n', 'a'])).toEqual(quietly(input))
  })

  test('list and remove', async () => {
    await user.fill({ x: 1, 'x/u': 2, 'x/v/y': 4, xylophone: 5 })
    expect(await user.run(['list', 'x', '-r'])).toEqual(quietly('u\nv\nv/y\n'))
    expect(await user.run(['ls', 'xylophone', '--json'])).toEqual(quietly('[]\n'))
    expect(await user.run(['remove', 'x'])).toMatchObject({
      status: 0,
      err: expect.stringMatching(/--recurse/),
    })
    expect(await user.values()).toEqual({ 'x/u': 2, 'x/v/y': 4, xylophone: 5 })
    expect(await user.run(['remove', 'x', '--recurse'])).toEqual(quietly(''))
    expect(await user.run(['remove', 'x'])).toEqual(quietly(''))
    expect(await user.values()).toEqual({ xylophone: 5 })
  })

  test.each(['get', 'list', 'tree', 'export', 'services'])(
    '%s of a missing key exits 1',
    async (name) => {
      expect(await user.run([name, 'nope'])).toEqual({
        status: 1,
        out: '',
        err: expect.stringMatching(/^seneca-registry: .*"nope".*\n$/),
      })
    },
  )
})

test.each([
  [['gte', 'a'], /Unknown command 'gte'\. Did you mean get\?/],
  [['set', 'a', 'two', 'words'], /Too many arguments/],
  [['get', 'a', '--tokn=hunter2'], /Unknown option '--tokn'/],
  [['get', 'a\x1b[2J'], /"a\\u001b\[2J" has a control character/],
  [['set', 'a', '12345678901234567890', '--json'], /does not fit a number/],
  [['set', 'a', '-'], /not UTF-8/],
  [['get', 'a', '--store', 'ftp://me:hunter2@'], /unknown scheme "ftp"/],
  [['copy', 'sqlite:a.db'], /Name the destination/],
  [['set', 'a', '-hunter2'], /Put -- before a value/],
  [['get', 'a', '-x'], /Unknown option '-x'/],
  [['export', '--store', 'sqlite:typo.db'], /no SQLite file .*typo.db/],
  [['copy', 'sqlite:typo.db', 'memory:'], /no SQLite file .*typo.db/],
  [['call', 'clear', 'kye=a', 'all=true'], /clear has no argument "kye"\. Known: key, all/],
  [['call', 'nope'], /no command "nope"/],
  [['call', 'get', 'hunter2'], /Argument 1 must be name=text/],
  [['import', 'no\x1bne.json'], /no\\u001bne.json: Cannot open it: no such file/],
  [['export', '-o', 'no/folder'], /Cannot write no\/folder: no such file/],
])('%j exits 2 with one line', async (args, message) => {
  const result = await user.run(args, { input: Buffer.of(0xff) })
  expectError(result, message)
  expect(result.err).not.toContain('hunter2')
})

test.each([`set a $'caf\\xe9'`, `set a --json $'"caf\\xe9"'`, `call set key=a value=$'caf\\xe9'`])(
  '%s is refused, and not stored with another letter',
  async (line) => expectError(await user.shell(`registry ${line}`), /not UTF-8/),
)

test('tree is drawn on a terminal, and is a line for each key in a pipe', async () => {
  await user.fill({ app: 1, 'app/db/host': 'h', 'app/db/port': 5, 'app/name': 'a\nb' })
  expect(await user.onTerminal(['tree', 'app'], PLAIN)).toBe(
    'app = 1\n├── db\n│   ├── host = "h"\n│   └── port = 5\n└── name = "a\\nb"\n\n4 keys\n',
  )
  expect(await user.onTerminal(['tree', '--depth', '1'], PLAIN)).toBe(
    '/\n└── app = 1 (3 keys below)\n\n4 keys\n',
  )
  expect(await user.run(['tree', 'app', '--depth', '1'])).toEqual(
    quietly('app\t1\napp/name\t"a\\nb"\n'),
  )
})

test('no stored control character reaches a terminal', async () => {
  await user.fill({ a: HOSTILE, 'services/\u202ex/1': { pins: [HOSTILE], host: HOSTILE } })
  for (const line of ['get a', 'tree', 'list -r', 'services', 'export', 'call entries']) {
    const shown = await user.onTerminal(line.split(' '), PLAIN)
    expect(shown).toContain('\\u202e')
    // Progress, on a slow machine, is the command's own.
    expect(shown.replace(/\r(\w+: \d keys?)?.\[K/g, '')).not.toMatch(/[^\P{Cc}\n]|\u202e/u)
  }
})

test('services shows announcements and any other value', async () => {
  await user.fill({
    'services/pay/1': { pins: ['role:pay', 'role:tax'], type: 'http', host: '::1', port: 81 },
    'services/pay/1/note': 'no instance',
    'services/pay/2': { pins: ['role:pay'], type: 'nats', url: 'nats://bus:4222' },
    'services/web/a': 'up',
  })
  expect(await user.run(['services'])).toEqual(
    quietly(
      'pay\t1\thttp://[::1]:81\tnever\trole:pay; role:tax\npay\t2\tnats://bus:4222\tnever\trole:pay\nweb\ta\t-\tnever\t"up"\n',
    ),
  )
  expect(await user.run(['services', 'web', '--json'])).toEqual(
    quietly('{"service":"web","id":"a","value":"up"}\n'),
  )
})

test('drain and resume change what services shows', async () => {
  const value = {
    pins: ['role:pay'],
    type: 'web',
    host: 'a',
    port: 1,
    weight: 2,
    tags: ['x', 'y'],
    zone: 'eu',
  }
  await user.fill({
    'services/pay/1': value,
    'services/pay/2/.standby': { value: 1, reason: 'No\tdb' },
  })
  const table = (health) =>
    quietly(
      `pay\t1\tweb://a:1\tnever\trole:pay\t${health}\t2\tx,y\teu\t-\npay\t2\t-\tnever\t1\tsick\t1\t-\t-\tNo\\tdb\n`,
    )
  expect(await user.run(['drain', 'pay', '1'])).toEqual(quietly(''))
  expect(await user.run(['services'])).toEqual(table('drained'))
  expect(await user.run(['resume', 'pay', '1'])).toEqual(quietly(''))
  expect(await user.run(['services'])).toEqual(table('healthy'))
  expect((await user.run(['services', '--json'])).out).toContain(
    '"health":"sick","reason":"No\\tdb"',
  )
  expect(await user.run(['drain', 'pay', '3'])).toMatchObject({
    err: expect.stringContaining('no instance "3"'),
  })
})

test('call runs any command', async () => {
  expect(await user.run(['call', 'set', 'key=007', 'value:=1'])).toEqual(quietly('{}\n'))
  expect(await user.run(['call', 'incr', '{"key":"007"}', 'by=5'])).toEqual(
    quietly('{"value":6}\n'),
  )
  expect(await user.run(['call', 'getMany', '-'], { input: '{"keys":["007"]}' })).toEqual(
    quietly('{"entries":[{"key":"007","value":6}]}\n'),
  )
})

test("watch prints another process's changes until it is interrupted", async () => {
  await user.fill({ 'a/old': 1 })
  const watch = user.start(['watch', 'a', '--initial'])
  const result = finish(watch)
  await printed(watch, /Watching "a"/)
  await user.fill({ 'a/new': 'x', b: 2 })
  await printed(watch, /a\/new/)
  await using(user.store, (registry) => registry.remove('a/old'))
  await printed(watch, /remove/)
  watch.kill('SIGINT')
  expect(await result).toMatchObject({
    status: 0,
    out: 'set\ta/old\t1\nset\ta/new\t"x"\nremove\ta/old\n',
  })
})

test('watch says when it loses a service, and goes on once it is back', async () => {
  const service = await startService()
  const watch = user.start(['watch', '--json', '--store', service.url])
  await printed(watch, /Watching every key/)
  await service.stop()
  await printed(watch, /Lost the store/)
  await service.start()
  await using(service.url, (registry) => registry.set('a', 1))
  await printed(watch, /"type":"set","key":"a","value":1/)
  await printed(watch, /The store is back/)
  expect(await watch.stop('SIGTERM')).toEqual([0, null])
})

test('a closed pipe is no error', async () => {
  await user.fill(
    Object.fromEntries(Array.from({ length: 3000 }, (_, i) => [`${'k'.repeat(200)}${i}`, i])),
  )
  for (const command of ['list', 'tree', 'export', 'watch --initial']) {
    const { status, err } = await user.shell(`registry ${command} | head -1`)
    expect({ command, status, err: err.replace(/^Watching.*\n/, '') }).toEqual({
      command,
      status: 0,
      err: '',
    })
  }
})

describe('choosing a store', () => {
  test('serve and the other commands share the default store', async () => {
    const service = await startService(
      ['--config', path.join(user.home, user.write('none.json', '{}'))],
      { XDG_DATA_HOME: user.home },
    )
    await using(service.url, (registry) => registry.set('a', 'served'))
    expect(await user.run(['get', 'a'])).toEqual(quietly('served\n'))
    await user.run(['set', 'b', 'typed'])
    expect(await valuesOf(service.url)).toEqual({ a: 'served', b: 'typed' })
    expect((await user.run(['stats'])).out).toContain(`store\t${user.store}\nkeys\t2\n`)
    await service.stop()
  })

  test('a flag wins over the environment, and that over --config', async () => {
    user.write('c.yaml', 'store: sqlite:config.db\nnamespace: 007\n')
    const env = { REGISTRY_STORE: 'sqlite:env.db' }
    const stats = async (args, options) =>
      JSON.parse((await user.run([...args, '--json'], options)).out)
    expect(await stats(['stats', '--config', 'c.yaml'])).toMatchObject({
      store: 'sqlite:config.db',
      namespace: '007',
    })
    expect(await stats(['--config', 'c.yaml', 'stats', '--namespace', 'n'], { env })).toMatchObject(
      { store: 'sqlite:env.db', namespace: 'n' },
    )
    expect(await stats(['--store', 'memory:', 'stats'], { env })).toMatchObject({
      store: 'memory:',
    })
  })

  test.each([
    ['c.JSON', '\ufeff{ "namespace": "n" } // why'],
    ['c.cjs', 'module.exports = { namespace: "n" }'],
    ['c.mjs', 'export default { namespace: await "n" }'],
  ])('--config %s', async (name, content) => {
    await user.run(['set', 'a', '1', '--config', user.write(name, content)])
    expect(await user.values()).toEqual({ 'n/a': '1' })
  })

  test.each([
    ['c.json', '{\n"http": { "token": hunter2 } }', /c.json, line 2: /],
    ['c.yaml', 'stroe: hunter2', /Unknown option "stroe"/],
    ['c.js', 'throw new Error("no\\ngood")', /c.js: It failed to load: no good/],
  ])('a bad %s is named', async (name, content, message) => {
    const result = await user.run(['list', '--config', user.write(name, content)])
    expectError(result, message)
    expect(result.err).not.toContain('hunter2')
  })

  test('a service takes a token, and one that is down is an error', async () => {
    const token = 'a-long-enough-test-token'
    const service = await startService(['--token', token])
    const args = ['list', '--store', service.url]
    expectError(await user.run(args), /needs a token.*REGISTRY_TOKEN/)
    expect(await user.run([...args, '--token', token])).toEqual(quietly(''))
    expect(await user.run(args, { env: { REGISTRY_TOKEN: token } })).toEqual(quietly(''))
    await service.stop()
    expectError(await user.run([...args, '--timeout', '200ms']), service.address)
  })
})

test('the help of every command has examples, and touches no store', async () => {
  const { out } = await user.run(['--help'])
  const names = Array.from(
    out
      .split('Commands:')[1]
      .split('\n\n')[0]
      .matchAll(/^ {2}(\w+)/gm),
    ([, name]) => name,
  )
  expect(names).toHaveLength(22)
  for (const name of names.filter((each) => each !== 'help')) {
    expect(await user.run([name, '--help'])).toEqual(
      quietly(expect.stringMatching(`Examples:\n.*seneca-registry ${name}`)),
    )
  }
  expect(fs.readdirSync(user.home)).toEqual([])
})

test('get loads neither the importers nor the server', async () => {
  user.write(
    'spy.js',
    'process.on("exit", () => console.log(Object.keys(require.cache).join("\\n")))',
  )
  const { out } = await user.run(['get', 'a'], { env: { NODE_OPTIONS: '--require ./spy.js' } })
  expect(out).toMatch(/actions.keys/)
  expect(out).not.toMatch(
    /node_modules.(yaml|seneca|nats|prom-client)\b|services.server|transfer.(json|formats)/,
  )
})
