const fs = require('node:fs')
const path = require('node:path')
const { connect } = require('seneca-registry')
const { tempFolder } = require('../../support/processes')
const { describeWith, startNats } = require('../../support/servers')
const { configured, fileWith, launchServe, startService } = require('../../support/service')
const { code } = require('../../support/trees')
const { ask, bearer, logOf } = require('./ask')

describeWith('nats-server')('the audit', () => {
  let nats, service, billing, folder, file
  beforeAll(async () => {
    nats = await startNats()
    folder = path.join(tempFolder(), 'logs')
    fs.mkdirSync(folder)
    file = path.join(folder, 'audit.jsonl')
    const tokens = fileWith({ billing: { token: 'b-secret', write: ['b'] } })
    const flags = [
      '--tokens',
      tokens,
      '--read-token',
      'r-secret',
      '--audit',
      file,
      '--nats',
      nats.url,
      '--nats-trusted',
    ]
    service = await startService([
      ...flags,
      ...configured({ namespace: 'n', history: { '**': 3 } }),
    ])
    billing = await connect({ store: service.url, http: { token: 'b-secret' } })
  })
  afterAll(() => billing.close())

  /** Reads at once, since a line is there before its caller is answered. Then rotates the file. */
  function takeLines() {
    const text = fs.readFileSync(file, 'utf8')
    expect(text).not.toMatch(/secret/)
    expect(fs.statSync(file).mode & 0o777).toBe(0o600)
    fs.renameSync(file, `${file}.1`)
    return text
      .trim()
      .split('\n')
      .map((line) => JSON.parse(line))
  }
  const brief = ({ token, command, keys, outcome }) => [token, command, keys.join(), outcome]

  test('has each write, and no read, renewal or dry run', async () => {
    await billing.set('b/a', 'a secret value', { meta: { note: 'secret' } })
    expect(takeLines()).toEqual([
      {
        time: expect.stringMatching(/^\d{4}-.*Z$/),
        token: 'billing',
        client: '127.0.0.1',
        door: 'http',
        command: 'set',
        keys: ['b/a'],
        outcome: 'ok',
      },
    ])
    await billing.get('b/a')
    await billing.rollback('b/a', { dryRun: true })
    const { version } = await billing.call('lease', { key: 'b/l', value: 1, ttl: '1m' })
    await billing.call('renew', { keys: [{ key: 'b/l', version }], ttl: '1m' })
    await billing.cas('b/a', 1, 'secret')
    await billing.incr('b/a').catch(() => {})
    await ask(service, 'POST /v1/commands/set', {
      body: { key: 'b/../secret' },
      headers: bearer('b-secret'),
    })
    await billing.remove('b', { recurse: true })
    const anyone = await connect(nats.url)
    await anyone.removeMany(['x', 'y']).finally(() => anyone.close())
    const lines = takeLines()
    expect(lines.map(brief)).toEqual([
      ['billing', 'lease', 'b/l', 'ok'],
      ['billing', 'cas', 'b/a', 'conflict'],
      ['billing', 'incr', 'b/a', 'invalid_value'],
      ['billing', 'set', '', 'invalid_key'],
      ['billing', 'remove', 'b', 'ok'],
      [null, 'removeMany', 'x,y', 'ok'],
    ])
    expect(lines.slice(-2)).toMatchObject([{ recurse: true }, { door: 'nats', client: null }])
  })

  test('has each refusal', async () => {
    await billing.get('other').catch(() => {})
    await billing.set('other', 'secret').catch(() => {})
    await billing.watch('other', () => {}).catch(() => {})
    await ask(service, 'POST /v1/commands/get', { body: {}, headers: bearer('wrong-secret') })
    await ask(service, 'GET /secret?secret')
    await ask(service, 'PUT /v1/keys/b/a', { body: 'secret', headers: bearer('r-secret') })
    await ask(service, 'DELETE /v1/keys/other/', {
      headers: { ...bearer('b-secret'), 'if-match': '*' },
    })
    expect(takeLines().map(brief)).toEqual([
      ['billing', 'get', 'other', 'denied'],
      ['billing', 'set', 'other', 'denied'],
      ['billing', 'watch', 'other', 'denied'],
      [null, 'get', '', 'denied'],
      [null, null, '', 'denied'],
      ['--read-token', null, 'b/a', 'denied'],
      ['billing', null, 'other', 'denied'],
    ])
  })

  test('keeps the order of writes that come together, and outlives a SIGHUP', async () => {
    service.process.kill('SIGHUP')
    await Promise.all(Array.from({ length: 200 }, (_, i) => billing.set('b/n', i)))
    expect([takeLines().length, await billing.get('b/n')]).toEqual([200, 199])
  })

  test('while it cannot be written, reads go on and writes stop, and no line is lost', async () => {
    fs.rmSync(folder, { recursive: true })
    await expect(billing.set('b/x', 1)).rejects.toEqual(
      code('outcome_unknown', /audit file \(no such file/),
    )
    await expect(billing.set('b/x', 2)).rejects.toEqual(code('unavailable', /takes no writes/))
    await expect(billing.set('other', 1)).rejects.toEqual(code('denied'))
    expect(await billing.get('b/x')).toBe(1)
    expect(logOf(service).filter(({ event }) => event === 'audit_unwritable')).toHaveLength(1)
    fs.mkdirSync(folder)
    await billing.set('b/y', 3)
    expect(takeLines().map(({ keys, outcome }) => `${keys} ${outcome}`)).toEqual([
      'b/x ok',
      'b/x unavailable',
      'other denied',
      'b/y ok',
    ])
  })
})

test('a file that cannot be written fails the start', async () => {
  const child = launchServe(['--store', 'memory:', '--port', '0', '--audit', tempFolder()])
  expect((await child.ended)[0]).toBe(2)
  expect(child.output).toMatch(
    /^seneca-registry: --audit \S+: Cannot write it: illegal operation on a directory/,
  )
})
