const { connectForTest, follow } = require('../../faults/probes')
const { startPeer } = require('../../support/peers')
const { sleep, until } = require('../../support/processes')
const { startProxy } = require('../../support/proxy')
const { startRedis } = require('../../support/redis')
const { describeWith } = require('../../support/servers')

const open = connectForTest()

describeWith('redis-server')('a client that stalls for longer than a ttl', () => {
  let redis
  beforeAll(async () => (redis = await startRedis()))

  test('hears of an instance that joined meanwhile, and of none leaving', async () => {
    const [provider, watcher] = [await open(redis.url), startPeer({ store: redis.url })]
    await provider.register('mail', 1, { id: 'old', ttl: '3s' })
    await watcher.follow('mail')
    watcher.signal('SIGSTOP')
    await provider.register('mail', 2, { id: 'new', ttl: '3s' })
    await sleep(3500)
    watcher.signal('SIGCONT')
    await until(
      async () => expect(await watcher.seen('mail')).toEqual(['join old', 'join new']),
      8000,
    )
  })

  test('does not take a renewed key for expired, in an answer that it handles late', async () => {
    const proxy = await startProxy(redis.port)
    const reader = startPeer({ store: proxy.before(redis.url), timeout: '30s' })
    await (await open(redis.url)).register('shop', 1, { id: 'one', ttl: '3s' })
    const reads = [
      [() => reader.discover('shop'), [{ id: 'one', value: 1 }]],
      [() => reader.get('services/shop/one'), 1],
    ]
    for (const [read, answer] of reads) {
      await read()
      proxy.onData = (data) => {
        if (!/\d{16} \d{13} 1/.test(data)) return
        proxy.onData = undefined
        reader.signal('SIGSTOP')
        setTimeout(() => reader.signal('SIGCONT'), 3500)
      }
      expect([await read(), proxy.onData]).toEqual([answer, undefined])
    }
  })
})

describeWith('redis-server')('after a failover behind one address', () => {
  test('clients that only read or watch leave the demoted server', async () => {
    const [old, next] = await Promise.all([startRedis(), startRedis()])
    const address = await startProxy(old.port)
    const url = address.before(old.url)
    await (await open(old.url)).set('a', 'old')
    await (await open(next.url)).set('a', 'new')
    const [getter, scanner, watcher] = await Promise.all([url, url, url].map((each) => open(each)))
    await Promise.all([getter.get('a'), scanner.entries('a')])
    const staleness = []
    await watcher.watch('a', () => {}, { onStale: (stale) => staleness.push(stale) })
    const view = await follow(watcher, 'a')

    // It cannot reach its new primary, and so keeps the old values.
    const broken = await startProxy(next.port)
    broken.cut()
    await old.send('REPLICAOF', ...broken.address.split(':'))
    await until(() => view.stale, 8000)
    address.target = next.port
    expect(await getter.get('a')).toBe('new')
    expect((await scanner.entries('a')).entries).toMatchObject([{ value: 'new' }])
    await view.reaches({ a: 'new' })
    expect(staleness).toEqual([true, false])
  })
})
