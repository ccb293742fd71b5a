const net = require('node:net')
const { connect } = require('seneca-registry')
const { freePort, launch, until } = require('../../support/processes')
const { startService } = require('../../support/service')
const { metric } = require('../../services/server/ask')

const clients = []
async function open(store, options) {
  clients.push(await connect({ store, timeout: '20s', ...options }))
  return clients.at(-1)
}
afterEach(() => Promise.all(clients.splice(0).map((client) => client.close())))

const codeOf = (call) =>
  call.then(
    () => 'ok',
    ({ code }) => code,
  )
const times = (count, make) => Array.from({ length: count }, (_, i) => make(i))

let service
beforeAll(async () => (service = await startService()))

test.each([
  [{ store: 'http://a.test,b.test' }, /one host/],
  [{ store: 'http://a.test?token=x' }, /no query/],
  [{ store: 'http://999.1.1.1' }, /malformed host/],
  [{ http: { token: 'line\n' } }, /http.token/],
  [{ http: { ca: 'ca.pem' } }, /http.ca.* PEM/],
  [{ store: 'https://a.test', http: { caFile: 'missing.pem' } }, /missing.pem/],
])('%j fails at the start', (options, message) =>
  expect(connect(options)).rejects.toMatchObject({
    code: 'invalid_argument',
    message: expect.stringMatching(message),
  }),
)

test('with nothing listening, or at a wrong path, a write is unavailable', async () => {
  const nowhere = await open(`http://127.0.0.1:${await freePort()}`)
  expect(await codeOf(nowhere.set('a', 1))).toBe('unavailable')
  expect(await codeOf(nowhere.watch('a', () => {}))).toBe('unavailable')
  await expect((await open(`${service.url}/wrong`)).set('a', 1)).rejects.toMatchObject({
    code: 'unavailable',
    message: expect.stringMatching(/check the URL/),
  })
})

test('https to a service without TLS says so', async () => {
  await expect((await open(`https://${service.address}`)).set('a', 1)).rejects.toMatchObject({
    code: 'unavailable',
    message: expect.stringMatching(/does not speak TLS/),
  })
})

test('a write whose answer is lost has an unknown outcome, and is not sent again', async () => {
  let cuts = 0
  const relay = net.createServer((near) => {
    const far = net.connect(service.port, '127.0.0.1')
    near
      .on('error', () => {})
      .on('close', () => far.destroy())
      .pipe(far)
    far.on('data', (answer) => (cuts-- > 0 ? near.destroy() : near.write(answer)))
  })
  const port = await freePort()
  relay.listen(port, '127.0.0.1').unref()
  const registry = await open(`http://127.0.0.1:${port}`)
  await registry.incr('once')
  cuts = 1
  expect(await codeOf(registry.incr('once'))).toBe('outcome_unknown')
  expect(await registry.get('once')).toBe(2)
  // A read on a kept connection goes again.
  cuts = 1
  expect(await registry.get('once')).toBe(2)
  relay.close()
})

test('a paused service fails calls at their deadline, and a restarted one is the new truth', async () => {
  const own = await startService()
  const registry = await open(own.url, { timeout: 1000 })
  const patient = await open(own.url)
  await patient.set('w/old', 1)
  const news = []
  await until(() =>
    registry.watch('w', ({ type, key }) => news.push(`${type} ${key}`), {
      onStale: (stale) => news.push(stale),
    }),
  )

  own.pause()
  const calls = [registry.get('a'), registry.set('b', 1), registry.watch('c', () => {})]
  expect(await Promise.all(calls.map(codeOf))).toEqual([
    'unavailable',
    'outcome_unknown',
    'unavailable',
  ])
  await until(() => expect(news.at(-1)).toBe(true))
  await own.stop()
  await own.start()
  await patient.set('w/new', 1)
  await until(() =>
    expect(news.filter((item) => typeof item === 'string')).toEqual(['remove w/old', 'set w/new']),
  )
  // The watch may be back before the write, or after it.
  await until(() => expect(news.findLast((item) => typeof item === 'boolean')).toBe(false))
})

test('a batch that is too large for the service is split, and keeps its order', async () => {
  const registry = await open((await startService(['--max-body', '2000'])).url)
  const writes = times(100, (i) => registry.set(`k${i}`, i === 50 ? 'x'.repeat(3000) : i))
  const codes = await Promise.all(writes.map(codeOf))
  expect(codes).toEqual(times(100, (i) => (i === 50 ? 'too_large' : 'ok')))
  expect(await Promise.all(times(300, () => registry.incr('n')))).toEqual(times(300, (i) => i + 1))
})

test('5,000 calls at once succeed, and a list of 100,000 keys arrives', async () => {
  const registry = await open(service.url, { namespace: 'many' })
  await Promise.all(times(5000, (i) => registry.set(`0-${i}`, i)))
  for (let part = 0; part < 10; part++)
    await registry.setMany(times(10_000, (i) => ({ key: `${part}-${i}`, value: i })))
  expect(await registry.list()).toHaveLength(100_000)
  await registry.clear()
})

test('1,000 watchers, started one by one while keys change, share a few streams', async () => {
  const registry = await open(service.url, { namespace: 'crowd' })
  const writer = await open(service.url, { namespace: 'crowd' })
  const seen = times(1000, () => [])
  const watches = []
  const writes = []
  for (let i = 0; i < 1000; i++) {
    watches.push(await registry.watch(i, ({ value }) => seen[i].push(value)))
    writes.push(writer.incr(0), writer.set(i + 1, 0))
  }
  await Promise.all(writes)
  await writer.setMany(times(1000, (key) => ({ key, value: 5000 })))
  await until(() => expect(seen.filter((values) => values.at(-1) !== 5000)).toEqual([]))
  expect(seen[0]).toEqual([...new Set(seen[0])].sort((a, b) => a - b))
  await until(async () => expect(await metric(service, 'registry_http_streams')).toBeLessThan(13))

  for (const watch of watches.slice(1)) watch.stop()
  await until(async () => expect(await metric(service, 'registry_watchers')).toBeLessThan(3))
  await writer.set(0, 'last')
  await until(() => expect(seen[0].at(-1)).toBe('last'))
  watches[0].stop()
  await until(async () => expect(await metric(service, 'registry_http_streams')).toBe(0))
})

test('after close, nothing keeps a process alive, even with the service paused', async () => {
  const script = `
    const { connect } = require('seneca-registry')
    connect({ store: process.argv[1], timeout: '1h' }).then(async (registry) => {
      await registry.watch('a', () => {})
      await registry.set('a', 1)
      process.kill(Number(process.argv[2]), 'SIGSTOP')
      const starting = registry.watch('b', () => {}).catch((error) => error.code)
      await new Promise((resolve) => setTimeout(resolve, 50))
      await registry.close()
      console.log(await starting)
    })`
  const child = launch(process.execPath, ['-e', script, service.url, service.process.pid], {
    cwd: __dirname,
  })
  const [code] = await child.ended.finally(service.resume)
  expect([code, child.output]).toEqual([0, 'closed\n'])
})
