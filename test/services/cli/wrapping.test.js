const fs = require('node:fs')
const net = require('node:net')
const { connect } = require('seneca-registry')
const { environmentOf } = require('../../../dist/services/cli/wrapping/environment')
const { freePort, launch, printed, sleep, tempFolder, until } = require('../../support/processes')
const { startProxy } = require('../../support/proxy')
const { fileWith, startService } = require('../../support/service')
const { closeAfterEach } = require('../../support/trees')
const { expectError, MAIN, newUser } = require('./run')

const keep = closeAfterEach()
/** A script that stays until a signal ends it. */
const staying = (start) => ['--', 'sh', '-c', `${start}; while :; do sleep 0.05; done`]
const isRunning = (pid) =>
  fs.existsSync(`/proc/${pid}`) && !/\) Z /.test(fs.readFileSync(`/proc/${pid}/stat`, 'utf8'))

describe('the variables', () => {
  const of = (values, naming = {}) =>
    environmentOf(
      Object.entries(values).map(([key, value]) => ({ key: `c/${key}`, value })),
      'c',
      naming,
    )

  test('are named by their keys, and hold text as it is and all else as JSON', () => {
    expect(
      of({
        'db/host': 'a "b"\n',
        'max-size': 5,
        'x.y': { on: [true] },
        none: null,
        day: new Date(0),
      }),
    ).toEqual({
      DB_HOST: 'a "b"\n',
      MAX_SIZE: '5',
      X_Y: '{"on":[true]}',
      NONE: 'null',
      DAY: '1970-01-01T00:00:00.000Z',
    })
    expect(of({ path: '/x' }, { prefix: 'APP_' })).toEqual({ APP_PATH: '/x' })
  })

  test.each([
    'path',
    'node/options',
    'ld_preload',
    'LD/library-path',
    'dyld/x',
    'bash_env',
    'pythonpath',
    'https_proxy',
    'registry/store',
  ])('%s needs a flag', (key) => {
    const name = key.toUpperCase().replace(/\W/g, '_')
    expect(() => of({ [key]: 'x' })).toThrow(`pass --allow-env ${name}`)
    expect(of({ [key]: 'x' }, { allowEnv: [name] })).toEqual({ [name]: 'x' })
  })

  test.each([
    [{ 'db/host': 1, db_host: 2 }, /"c\/db_host" gives DB_HOST, and so does "c\/db\/host"/],
    [{ a: 'x\0' }, /NUL/],
    [{ a: 'x'.repeat(200_000) }, /128 KiB/],
  ])('are refused where they cannot be told apart or held', (values, message) =>
    expect(() => of(values)).toThrow(message),
  )
})

describe('exec', () => {
  test('uses no shell, and passes on input, output and the status', async () => {
    const user = newUser()
    await user.fill({ 'c/db/host': '$(touch x)', 'cc/other': 1, 'bad/node/options': '--inspect' })
    const script = 'echo "$DB_HOST ${OTHER-none} $1"; cat; exit 7'
    const [done, killed, lacking, steering, misspelt] = await Promise.all([
      user.run(['exec', 'c', '--', 'sh', '-c', script, 'sh', '--watch $HOME'], { input: 'in' }),
      user.run(['exec', 'c', '--', 'sh', '-c', 'kill -9 $$']),
      user.run(['exec', 'c', '--', 'echo a']),
      user.run(['exec', 'bad', '--', 'echo']),
      user.run(['exec', 'd', '--', 'echo']),
    ])
    expect(done).toEqual({ status: 7, out: '$(touch x) none --watch $HOME\nin', err: '' })
    expect([killed.status, lacking.status, misspelt.status, misspelt.out]).toEqual([
      137,
      127,
      1,
      '',
    ])
    expectError(steering, /--allow-env NODE_OPTIONS/)
  })

  test('with --watch, a change restarts it, and an outage or a bad change does not', async () => {
    const service = await startService(['--store', `sqlite:${tempFolder()}/tree.db`])
    const registry = keep(await connect(service.url))
    await registry.set('c/n', 1)
    const script = 'trap "echo stop $N; exit 3" TERM; trap "echo hup" HUP; echo start $N'
    const child = newUser().start([
      'exec',
      'c',
      '--watch',
      '--store',
      service.url,
      ...staying(script),
    ])
    await printed(child, /start 1/)
    await registry.setMany([
      { key: 'c/n', value: 2 },
      { key: 'c/m', value: 2 },
    ])
    await printed(child, /start 2/)

    await service.stop()
    await printed(child, /Lost the store/)
    await service.start()
    await printed(child, /The store is back/)
    await until(() => registry.set('c/path', '/tmp'))
    await printed(child, /--allow-env PATH. The command goes on/)
    await registry.remove('c/path')
    child.kill('SIGHUP')
    await printed(child, /hup/)
    await sleep(600)
    expect((await child.stop('SIGTERM'))[0]).toBe(3)
    expect(child.output.match(/^(start|stop) \d/gm)).toEqual([
      'start 1',
      'stop 1',
      'start 2',
      'stop 2',
    ])
  })
})

describe('lock', () => {
  test('runs one command at a time, with a token that grows', async () => {
    const user = newUser()
    const job = () =>
      user.run([
        'lock',
        'job',
        '--',
        'sh',
        '-c',
        'echo $REGISTRY_LOCK_TOKEN >> log; sleep 0.3; echo end >> log; exit 4',
      ])
    await user.fill({ a: 1 })
    expect((await Promise.all([job(), job()])).map(({ status }) => status)).toEqual([4, 4])
    const [first, end, second] = user.read('log').split('\n')
    expect([end, Number(second) > Number(first)]).toEqual(['end', true])
    expect(await user.values()).toEqual({ a: 1 })
  })

  test.each([
    ['SIGHUP', [129, null]],
    ['SIGINT', [null, 'SIGINT']],
  ])(
    'after %s, holds the lock until all that the command started has ended',
    async (signal, ending) => {
      // In a session of its own, so that it is in no terminal's foreground.
      const flags = { detached: true }
      const child = launch(
        process.execPath,
        [
          MAIN,
          'lock',
          'job',
          '--store',
          'memory:',
          '--',
          'sh',
          '-c',
          'sleep 60 & echo pid $!; wait',
        ],
        flags,
      )
      const [, pid] = await printed(child, /pid (\d+)/)
      expect(await child.stop(signal)).toEqual(ending)
      expect(isRunning(pid)).toBe(false)
    },
  )

  test('stops the command, and what it started, when the lock is lost', async () => {
    const user = newUser()
    const script = `sh -c 'trap "" TERM; echo deaf $$; while :; do sleep 0.05; done' & wait`
    const child = user.start([
      'lock',
      'job',
      '--ttl',
      '4s',
      '--kill-timeout',
      '200ms',
      '--',
      'sh',
      '-c',
      script,
    ])
    const [, pid] = await printed(child, /deaf (\d+)/)
    expect(await user.run(['lock', 'job', '--wait', '0', '--', 'echo', 'ran'])).toMatchObject({
      status: 75,
      out: '',
    })
    await user.fill({ 'locks/job': 'taken' })
    expect((await child.ended)[0]).toBe(75)
    expect(child.output).toMatch(/Lost the lock "job", and stopped "sh"/)
    await until(() => !isRunning(pid))
  })

  test.each([
    ['is cut off from its store', (_, proxy) => proxy.cut()],
    ['is killed', (wrapper) => wrapper.kill('SIGKILL')],
    ['is frozen', (wrapper) => wrapper.kill('SIGSTOP')],
    ['is frozen as the command starts', () => {}, 'kill -STOP $PPID;'],
  ])(
    'a command that ignores SIGTERM is dead before the next holder, when the wrapper %s',
    async (how, befall, first = '') => {
      const service = await startService()
      const proxy = await startProxy(service.port)
      const deaf = `trap "echo told" TERM; echo deaf $$; while :; do sleep 0.05; done`
      const flags = ['--store', proxy.before(service.url), '--ttl', '6s', '--kill-timeout', '1m']
      const wrapper = newUser().start([
        'lock',
        'job',
        ...flags,
        '--',
        'sh',
        '-c',
        `${first} (sh -c '${deaf}' &); sleep 60`,
      ])
      const [, pid] = await printed(wrapper, /deaf (\d+)/)
      befall(wrapper, proxy)
      await keep(await connect(service.url)).lock('job')
      const overlaps = isRunning(pid)
      wrapper.kill('SIGCONT')
      expect(overlaps).toBe(false)
      expect((await wrapper.ended)[0]).toBe(how === 'is killed' ? null : 75)
      if (!how.includes('frozen')) expect(wrapper.output).toContain('told')
    },
  )

  test('a command runs on for many ttls, and leaves no watchdog behind', async () => {
    const wrapper = newUser().start([
      'lock',
      'job',
      '--ttl',
      '3s',
      '--',
      'sh',
      '-c',
      'echo began; sleep 7',
    ])
    await printed(wrapper, /began/)
    const children = fs
      .readFileSync(`/proc/${wrapper.pid}/task/${wrapper.pid}/children`, 'utf8')
      .trim()
      .split(' ')
    expect([children.length, (await wrapper.ended)[0]]).toEqual([2, 0])
    await until(() => !children.some(isRunning))
  })
})

test('register keeps an instance while its command runs, and removes it before the command hears to stop', async () => {
  const service = await startService()
  const registry = keep(await connect(service.url))
  const [user, port] = [newUser(), await freePort()]
  const flags = [
    '--store',
    service.url,
    '--port',
    `${port}`,
    '--host',
    '127.0.0.1',
    '--tag',
    'a',
    '--weight',
    '2',
    '--check-port',
  ]
  const script =
    'trap "echo leaving; sleep 1; exit 0" TERM; trap "echo dump" USR1; echo id $REGISTRY_INSTANCE_ID'
  const child = user.start(['register', 'web', ...flags, ...staying(script)])
  const [, id] = await printed(child, /id (\w+)\n/)
  expect(await registry.discover('web')).toEqual([])
  const server = net.createServer((socket) => socket.destroy()).listen(port, '127.0.0.1')
  const value = { host: '127.0.0.1', port, tags: ['a'], weight: 2 }
  await until(async () => expect(await registry.discover('web')).toEqual([{ id, value }])).finally(
    () => server.unref(),
  )
  child.kill('SIGUSR1')
  await printed(child, /dump/)
  expect(await registry.discover('web')).toHaveLength(1)
  child.kill('SIGTERM')
  await printed(child, /leaving/)
  expect(await registry.count()).toBe(0)
  expect((await child.ended)[0]).toBe(0)
  server.close()

  expect(
    (await user.run(['register', 'web', '--port', '1', '--', 'sh', '-c', 'exit 5'])).status,
  ).toBe(5)
  expect(await user.values()).toEqual({})
  expectError(
    await user.run(['register', 'web', '--port', '0', '--', 'echo']),
    /--port must be from 1/,
  )
})

test('exec starts no command with a value that it cannot decode', async () => {
  const user = newUser()
  const codec = { secret: 'a secret of the test' }
  const config = (options) => ['--config', fileWith(options)]
  await user.run(['set', 'app/password', 'hunter2', ...config({ codec })])
  const exec = (flags) =>
    user.run(['exec', 'app', ...flags, '--', 'sh', '-c', 'echo ran $PASSWORD'])
  for (const flags of [
    [],
    config({ codec: { compress: true } }),
    config({ codec: { secret: 'quite another secret' } }),
  ])
    expect(await exec(flags)).toMatchObject({
      out: '',
      err: expect.stringMatching(/"app\/password".*secret/),
    })
  expect((await exec(config({ codec }))).out).toBe('ran hunter2\n')
})
