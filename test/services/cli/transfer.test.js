const { execFileSync } = require('node:child_process')
const { once } = require('node:events')
const fs = require('node:fs')
const http = require('node:http')
const path = require('node:path')
const { findBinary, libraryEnv } = require('../../support/binaries')
const { tempFolder, until } = require('../../support/processes')
const { startRedis } = require('../../support/redis')
const { describeWith, startConsul, startNats } = require('../../support/servers')
const { startService } = require('../../support/service')
const { exportOf } = require('../transfer/importing')
const { entriesOf, expectError, finish, newUser, using, valuesOf } = require('./run')

const TOKEN = 'a-long-enough-test-token'
const timeout = '30s'
const ENTRIES = [
  ...['', '007', '1', 1, 0.1, 1e21, -5, true, null, [], {}, 'a\r\n\0\x1b\u2028😀', '\ud800'].map(
    (value, i) => ({ key: `types/${i}`, value }),
  ),
  { key: 'types', value: JSON.parse('{"__proto__":{"a":[1]},"end":true}') },
  { key: 'odd/__proto__/$/é ?#%*>/😀', value: 'x', meta: { by: { me: [1] } } },
  { key: 'lease', value: 'x', ttl: '1h' },
  { key: 'both', value: { a: 1 }, ttl: '2h', meta: {} },
  { key: 'large', value: 'é'.repeat(250_000) },
  ...Array.from({ length: 150 }, (_, i) => ({ key: `many/${i % 7}/${i}`, value: i })),
]
const numbered = (count, value = 1) =>
  Array.from({ length: count }, (_, i) => ({ key: `k/${String(i).padStart(6, '0')}`, value }))

/** An expiry travels as the time that is left, so it may move by as long as the write took. */
function expectSameTree(actual, expected, tookMs) {
  const lasting = ({ key, value, meta, expiresAt }) =>
    JSON.stringify([key, value, meta, expiresAt > 0])
  expect(actual.map(lasting)).toEqual(expected.map(lasting))
  const moves = actual.map(({ expiresAt = 0 }, i) => expiresAt - (expected[i].expiresAt ?? 0))
  expect(Math.min(...moves)).toBeGreaterThanOrEqual(0)
  expect(Math.max(...moves)).toBeLessThanOrEqual(tookMs)
}

let user
beforeEach(() => (user = newUser()))

describeWith(
  'consul',
  'nats-server',
  'redis-server',
)('between stores', () => {
  const NAMES = ['SQLite', 'Consul', 'Redis', 'memory behind NATS', 'memory behind HTTP']
  const urls = {}
  let consul
  const at = (name, namespace) => ({ store: urls[name], namespace, timeout })
  const flags = (name, namespace) => [
    '--store',
    urls[name],
    '--namespace',
    namespace,
    '--timeout',
    timeout,
  ]

  beforeAll(async () => {
    const nats = await startNats()
    const started = await Promise.all([
      startConsul(),
      startRedis(),
      startService(['--nats', nats.url]),
      startService(),
    ])
    consul = started[0]
    const all = [
      `sqlite:${tempFolder()}/a.db`,
      consul.url,
      started[1].url,
      nats.url,
      started[3].url,
    ]
    for (const [i, name] of NAMES.entries()) {
      urls[name] = all[i]
      await until(() => using(at(name, 'source'), (registry) => registry.setMany(ENTRIES)))
    }
  })

  test.each(NAMES)('an export of %s gives the same tree in every store', async (from) => {
    const original = await entriesOf(at(from, 'source'))
    expect(original).toHaveLength(ENTRIES.length)
    expect((await user.run(['export', '-o', 'backup', ...flags(from, 'source')])).status).toBe(0)
    for (const to of NAMES) {
      const start = Date.now()
      const { err } = await user.run(['import', 'backup', ...flags(to, from)])
      expect(err).toContain(`Imported ${ENTRIES.length} keys.`)
      expectSameTree(await entriesOf(at(to, from)), original, Date.now() - start)
    }
  })

  test.each(NAMES.map((name, i) => [name, NAMES.at(i - 1)]))(
    'copy from %s to %s',
    async (from, to) => {
      const start = Date.now()
      const { status } = await user.run([
        'copy',
        '--to',
        urls[to],
        ...flags(from, 'source'),
        '--to-namespace',
        'copy',
      ])
      expect(status).toBe(0)
      expectSameTree(
        await entriesOf(at(to, 'copy')),
        await entriesOf(at(from, 'source')),
        Date.now() - start,
      )
    },
  )

  test('the real "consul kv export" brings types, expiry and meta', async () => {
    await consul.api('kv/source/folder/', { method: 'PUT' })
    const input = execFileSync(
      findBinary('consul'),
      ['kv', 'export', `-http-addr=${consul.address}`, 'source/'],
      { env: libraryEnv('consul'), maxBuffer: 2 ** 24 },
    )
    const start = Date.now()
    expect((await user.run(['import', '-'], { input })).status).toBe(0)
    const imported = await entriesOf({ store: user.store, namespace: 'source' })
    expectSameTree(imported, await entriesOf(at('Consul', 'source')), Date.now() - start)
  })

  test('a value that cannot be decoded is never dropped without a word', async () => {
    await consul.api('kv/torn/bad', { method: 'PUT', body: Buffer.of(0xff) })
    await consul.api('kv/torn/good', { method: 'PUT', body: 'x' })
    const source = flags('Consul', 'torn')
    const naming = (status) => ({ status, err: expect.stringContaining('"bad"') })
    expect((await user.run(['tree', ...source])).out).toMatch(/^bad\t!corrupt: .*\ngood\t"x"\n$/)
    expect(await user.run(['export', '-o', 'backup', ...source])).toMatchObject(naming(2))
    expectError(await user.run(['import', 'backup']), /line 2: .*"bad".*--skip-unreadable/)
    expectError(
      await user.run(['copy', '--to', user.store, ...source]),
      /"bad".*Nothing was written/,
    )
    expect(await user.values()).toEqual({})
    expect(await user.run(['import', 'backup', '--skip-unreadable'])).toMatchObject(naming(0))
    expect(
      await user.run(['copy', '--to', user.store, ...source, '--skip-unreadable']),
    ).toMatchObject(naming(0))
    expect(await user.values()).toEqual({ good: 'x', 'torn/good': 'x' })
  })
})

describe('import', () => {
  test('--dry-run prints the keys and writes none', async () => {
    const args = [
      'import',
      user.write('A.YML', 'db:\n  v: 1.10\n'),
      '--key',
      'app',
      '--numbers',
      'text',
    ]
    expect(await user.run([...args, '--dry-run'])).toEqual({
      status: 0,
      out: 'app/db/v\t"1.10"\n',
      err: 'Would import 1 key.\n',
    })
    expect(await user.values()).toEqual({})
    await user.run(args)
    expect(await user.values()).toEqual({ 'app/db/v': '1.10' })
  })

  test('a long pipe is written only if its last line is sound', async () => {
    const input = await exportOf(numbered(2500, 'x'.repeat(4000)))
    const env = { TMPDIR: tempFolder() }
    expect(await user.run(['import', '-'], { input: input.slice(0, -10), env })).toMatchObject({
      status: 2,
      err: expect.stringMatching(/standard input, line 2502: .*Nothing was written/),
    })
    expect(await user.values()).toEqual({})
    expect((await user.run(['import', '-'], { input, env })).status).toBe(0)
    expect((await user.run(['export'])).out === input).toBe(true)
    expect(fs.readdirSync(env.TMPDIR)).toEqual([])
  })

  test('the ttl option applies to a file of settings, and not to a backup', async () => {
    const config = ['--config', user.write('c.json', '{"ttl":"1h"}')]
    await user.run(['import', user.write('.env', 'setting=1'), ...config])
    await user.run([
      'import',
      user.write('b', await exportOf([{ key: 'kept', value: 1 }])),
      ...config,
    ])
    expect((await entriesOf(user.store)).map((entry) => [entry.key, 'expiresAt' in entry])).toEqual(
      [
        ['kept', false],
        ['setting', true],
      ],
    )
  })

  test('Ctrl-C stops between two batches, and says how far it came', async () => {
    user.write('backup', await exportOf(numbered(60_000)))
    await using(user.store, async (registry) => {
      const job = user.start(['import', 'backup'])
      const result = finish(job)
      await until(() => registry.has('k/000000'))
      job.kill('SIGINT')
      const { status, err } = await result
      expect(status).toBe(130)
      const written = (await registry.count()).toLocaleString('en')
      expect(err).toContain(`Interrupted. Before that, ${written} of 60,000 keys had been written.`)
    })
  })
})

test('a failed export leaves the backup before it', async () => {
  const service = await startService()
  await service.stop()
  user.write('backup', 'yesterday')
  expectError(
    await user.run(['export', '-o', 'backup', '--store', service.url, '--timeout', '200ms']),
    service.address,
  )
  expect(fs.readdirSync(user.home)).toEqual(['backup'])
  expect(user.read('backup')).toBe('yesterday')
  await user.run(['export', '-o', 'new'])
  expect(fs.statSync(path.join(user.home, 'new')).mode & 0o777).toBe(0o600)
})

describe('copy', () => {
  test('gathers the mounts of the source into the one destination', async () => {
    const config = ['--config', user.write('c.yaml', 'mounts: { m: "sqlite:m.db" }')]
    await user.run(['import', user.write('a.json', '{"a":1,"m":{"b":2}}'), ...config])
    expect(await user.values()).toEqual({ a: 1 })
    await user.run(['copy', '--to', 'sqlite:all.db', ...config])
    expect(await valuesOf(`sqlite:${user.home}/all.db`)).toEqual({ a: 1, 'm/b': 2 })
  })

  test('into its own tree ends, and onto itself is refused', async () => {
    await using(user.store, (registry) => registry.setMany(numbered(1500)))
    expectError(await user.run(['copy', '--to', user.store]), /are the same/)
    expect((await user.run(['copy', '--to', user.store, '--to-namespace', 'z'])).err).toContain(
      'Copied 1,500 keys.',
    )
    expect(await using(user.store, (registry) => registry.count())).toBe(3000)
  })

  test("never sends the source's token to the destination", async () => {
    const [from, to] = await Promise.all([1, 2].map(() => startService(['--token', TOKEN])))
    await user.fill({ 'a/b': 1, c: 2 })
    expect((await user.run(['copy', '--to', from.url, '--token', TOKEN])).status).toBe(0)
    const args = ['copy', from.url, to.url, '--token', TOKEN, '--key', 'a']
    expectError(await user.run(args), /At the destination: .*REGISTRY_TO_TOKEN/)
    expect((await user.run([...args, '--to-token', TOKEN])).status).toBe(0)
    expect(await valuesOf({ store: to.url, http: { token: TOKEN } })).toEqual({ 'a/b': 1 })
    const within = ['copy', from.url, from.url, '--token', TOKEN, '--to-namespace', 'z']
    expect((await user.run(within)).err).toBe('Copied 2 keys.\n')
  })

  describeWith('consul')('between Consuls', () => {
    test('CONSUL_HTTP_TOKEN goes to the source alone', async () => {
      const consul = await startConsul()
      await using({ store: consul.url, timeout }, (registry) => registry.set('a', 1))
      const tokens = []
      const other = http.createServer((request, response) => {
        tokens.push(request.headers['x-consul-token'] || undefined)
        response.writeHead(403).end()
      })
      await once(other.listen(0, '127.0.0.1').unref(), 'listening')
      const args = ['copy', consul.url, `consul://127.0.0.1:${other.address().port}`]
      const env = { CONSUL_HTTP_TOKEN: TOKEN }
      expectError(await user.run(args, { env }), /At the destination/)
      expect(new Set(tokens.splice(0))).toEqual(new Set([undefined]))
      await user.run([...args, '--to-config', user.write('to.yaml', 'consul: { token: own }')], {
        env,
      })
      expect(new Set(tokens)).toEqual(new Set(['own']))
      other.close()
    })
  })
})
