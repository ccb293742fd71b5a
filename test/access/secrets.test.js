// A marked secret is in every credential and in every value. Nothing that is printed or told may have it.
const { spawn } = require('node:child_process')
const { once } = require('node:events')
const fs = require('node:fs')
const nats = require('nats')
const { COMMAND_NAMES, COMMANDS } = require('../../dist/plugin/commands/table')
const { newUser } = require('../services/cli/run')
const { ask, bearer } = require('../services/server/ask')
const { freePort, onCleanUp, tempFolder, until } = require('../support/processes')
const { startRedis } = require('../support/redis')
const { SENECAS } = require('../support/seneca')
const { describeWith, startConsul, startNats } = require('../support/servers')
const { configured, fileWith, startService } = require('../support/service')

const MARK = 'S3CR3T'
const secret = (name) => `${MARK}-${name}-of-sixteen-bytes`
const value = secret('value')
const key = 'db/password'
const entry = { key, value, meta: { note: value } }
const TRACED = {
  NODE_OPTIONS: `--require ${JSON.stringify(require.resolve('../tracing/sdk'))}`,
  INSTRUMENT: '{"keys":true}',
}

/** For each command, arguments with which it succeeds, in this order. */
const GOOD = {
  set: entry,
  setMany: { entries: [{ ...entry, value: { nested: value } }] },
  rollback: { key },
  ...Object.fromEntries(
    ['get', 'has', 'info', 'history', 'list', 'entries', 'count'].map((cmd) => [cmd, { key }]),
  ),
  exportHistory: { key },
  importHistory: {
    key: 'db/moved',
    history: { keep: 1, keepRemoved: 1, rows: [{ id: 'c1', at: 1, json: JSON.stringify(value) }] },
  },
  getMany: { keys: [key] },
  stats: {},
  cas: { ...entry, version: 0 },
  txn: { ops: [{ cmd: 'set', ...entry }] },
  incr: { key: 'db/count' },
  expire: { key, ttl: '1h' },
  take: { key },
  lease: { key: 'db/leased', value, ttl: '1m' },
  renew: { keys: [{ key: 'db/leased', version: 1 }], ttl: '1m' },
  revoke: { key: 'db/leased', lease: '00000000-0000-0000-0000-000000000000' },
  remove: { key },
  removeMany: { keys: [key] },
  purge: { key },
  clear: { key: 'db' },
}
const BAD = {
  value,
  key: '..',
  keys: ['..'],
  entries: [{ key: '..', value }],
  ops: [{ cmd: 'x', value }],
  history: { rows: [{ json: value }] },
  reset: 7,
}
const badFor = (cmd) =>
  Object.fromEntries(Object.entries(BAD).filter(([name]) => name in COMMANDS[cmd].takes))
const REFUSED_BY_A_CODEC = ['exportHistory', 'importHistory']
const CALLS = [
  ...Object.entries(GOOD).map(([cmd, args]) => ({ cmd, ...args })),
  ...COMMAND_NAMES.map((cmd) => ({ cmd, ...badFor(cmd) })),
  { cmd: 'get', ...BAD },
  { cmd: 'set', ...entry },
  { cmd: 'incr', key },
  { cmd: 'set', key, value, meta: value },
  { cmd: 'setMany', entries: [value] },
  { cmd: 'setMany', entries: value },
  { cmd: 'unknown', key, value },
]

const linesWithMark = (text) =>
  text
    .split('\n')
    .filter((line) => line.includes(MARK))
    .slice(0, 3)
    .map(
      (line) =>
        `${line.slice(0, 200)} … ${line.slice(Math.max(0, line.indexOf(MARK) - 200), line.indexOf(MARK) + 50)}`,
    )

describeWith(
  'consul',
  'nats-server',
  'redis-server',
)('a marked secret', () => {
  let consul, redis, bus, service, audit, natsUrl, silent

  beforeAll(async () => {
    ;[consul, redis, bus] = await Promise.all([
      startConsul({
        acl: { enabled: true, default_policy: 'deny', tokens: { master: secret('consul') } },
      }),
      startRedis(`requirepass ${secret('redis')}`),
      startNats(`authorization { user: u, password: "${secret('nats')}" }`),
    ])
    natsUrl = `nats://u:${secret('nats')}@${bus.address}`
    audit = `${tempFolder()}/audit`
    const tokens = fileWith({ narrow: { token: secret('narrow'), write: ['elsewhere'] } })
    const config = configured({
      store: consul.url,
      consul: { token: secret('consul') },
      namespace: 'service',
      history: { 'db/**': 5 },
    })
    const flags = [
      '--token',
      secret('token'),
      '--tokens',
      tokens,
      '--audit',
      audit,
      '--nats',
      natsUrl,
    ]
    service = await startService([...config, ...flags, '--log-level', 'debug'], TRACED)
    const server = require('node:net').createServer((socket) => socket.on('error', () => {}))
    await new Promise((resolve) => server.listen(0, '127.0.0.1', resolve))
    onCleanUp(() => server.close().unref())
    silent = `127.0.0.1:${server.address().port}`
  })

  test('is planted in a call of every command', () =>
    expect(Object.keys(GOOD).sort()).toEqual([...COMMAND_NAMES].sort()))

  async function waysToARegistry() {
    const codec = { secret: secret('codec') }
    const own = { codec, history: { 'db/**': 5 } }
    const local = async (type) => ({
      config: {
        type,
        host: '127.0.0.1',
        port: await freePort(),
        path: type === 'tcp' ? null : '/act',
      },
    })
    const working = {
      memory: { options: own },
      Consul: {
        options: {
          ...own,
          store: consul.url,
          consul: { token: secret('consul') },
          namespace: 'direct',
        },
      },
      Redis: { options: { ...own, store: `redis://:${secret('redis')}@${redis.address}` } },
      HTTP: { options: { store: `http://${secret('token')}@${service.address}` } },
      NATS: { options: { store: natsUrl, nats: { serviceToken: secret('token') } } },
      web: { options: own, transport: await local('web') },
      tcp: { options: own, transport: await local('tcp') },
      'the NATS transport': {
        options: own,
        transport: { config: { type: 'nats', url: `${natsUrl}/own` } },
      },
    }
    const wrong = secret('wrong')
    const failing = {
      'a wrong Consul token': { options: { store: consul.url, consul: { token: wrong } } },
      'a wrong Redis password': { options: { store: redis.url, redis: { password: wrong } } },
      'a wrong NATS login': { options: { store: bus.url, nats: { user: 'u', pass: wrong } } },
      'a narrow token': { options: { store: service.url, http: { token: secret('narrow') } } },
      'a wrong service token': { options: { store: natsUrl, nats: { serviceToken: wrong } } },
      'a store that is down': {
        options: { codec, store: `http://${wrong}@127.0.0.1:1` },
        transport: await local('web'),
      },
    }
    return { working, failing }
  }

  async function printedBy(plan) {
    const args = [require.resolve('./secrets-program'), JSON.stringify(plan)]
    const child = spawn(process.execPath, args, { env: { ...process.env, ...TRACED } })
    onCleanUp(() => child.kill('SIGKILL'))
    const chunks = []
    for (const stream of [child.stdout, child.stderr])
      stream.on('data', (chunk) => chunks.push(chunk))
    await once(child, 'close')
    const text = Buffer.concat(chunks).toString()
    expect(text.slice(-2000)).toMatch(/^done$/m)
    return text
  }

  test.each(Object.keys(SENECAS))('is in no log, error or span of %s', async (version) => {
    const { working, failing } = await waysToARegistry()
    const text = await printedBy({ version, ways: { ...working, ...failing }, calls: CALLS })
    expect(linesWithMark(text)).toEqual([])
    const outcomes = new Set(text.match(/^ran .*/gm))
    const expected = COMMAND_NAMES.flatMap((cmd) => [
      ...Object.entries(working).flatMap(([way, { options }]) => [
        ...(options.codec && REFUSED_BY_A_CODEC.includes(cmd) ? [] : [`ran ${way}: ${cmd} ok`]),
        `ran ${way}: ${cmd} failed`,
      ]),
      ...Object.keys(failing).map((way) => `ran ${way}: ${cmd} failed`),
    ])
    expect(expected.filter((line) => !outcomes.has(line))).toEqual([])
    expect(text).toMatch(/^span /m)
    expect(text).toContain('"value":"[hidden]"')
  })

  test.each(Object.keys(SENECAS))(
    'is in no timeout of %s, nor in its log for tests',
    async (version) => {
      const options = { store: `http://${secret('token')}@${silent}`, timeout: 1000 }
      const ways = { memory: { options: {} }, silent: { options, timeout$: 50 } }
      const calls = [
        { cmd: 'set', ...entry },
        { cmd: 'get', key },
      ]
      for (const log of ['all', 'test']) {
        const text = await printedBy({ version, ways, calls, log })
        expect(linesWithMark(text)).toEqual([])
        expect(text).toContain('action_timeout')
      }
    },
  )

  test("is in no reply to a caller without the right, nor in the service's log, spans, metrics or audit", async () => {
    const full = bearer(secret('token'))
    await ask(service, 'POST /v1/commands/set', { headers: full, body: entry })
    const connection = await nats.connect({ servers: bus.address, user: 'u', pass: secret('nats') })
    const told = []
    for (const token of [undefined, secret('wrong'), secret('narrow')]) {
      const headers = token && bearer(token)
      const natsHeaders = nats.headers()
      if (token) natsHeaders.set('Authorization', headers.authorization)
      for (const { cmd, ...args } of [...CALLS, { cmd: 'watch', key }]) {
        const body = JSON.stringify(args)
        const route = cmd === 'watch' ? '/v1/watch' : `/v1/commands/${cmd}`
        const answers = await Promise.all([
          ask(service, `POST ${route}`, { headers, body }),
          ask(service, 'POST /act', { headers, body: { role: 'registry', cmd, ...args } }),
          connection.request(`registry.${cmd}`, body, { headers: natsHeaders, timeout: 20_000 }),
        ])
        told.push(...answers.map((answer) => answer.text ?? answer.string()))
      }
      for (const path of [
        `/v1/keys/${key}`,
        '/health',
        '/metrics',
        '/v1/access',
        '/v1/sd/prometheus',
      ])
        told.push((await ask(service, `GET ${path}`, { headers })).text)
    }
    for (const verb of ['STATS', 'INFO'])
      told.push((await connection.request(`$SRV.${verb}`, '', { timeout: 20_000 })).string())
    await connection.close()
    told.push((await ask(service, 'GET /metrics', { headers: full })).text)
    await until(() => expect(service.process.output).toMatch(/^span /m))
    const lines = fs.readFileSync(audit, 'utf8')
    expect(lines).toMatch(/"token":"narrow","client":null,"door":"nats"/)
    expect(linesWithMark([...told, service.process.output, lines].join('\n'))).toEqual([])
  })

  test('is in no error of the command line', async () => {
    const { failing } = await waysToARegistry()
    for (const { options } of Object.values(failing)) {
      const { out, err } = await newUser().run(['set', key, value, '--config', fileWith(options)])
      expect(err).toMatch(/^seneca-registry: /)
      expect(linesWithMark(out + err)).toEqual([])
    }
  })
})
