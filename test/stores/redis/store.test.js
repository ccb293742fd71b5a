const { sleep, until } = require('../../support/processes')
const { startRedis } = require('../../support/redis')
const { describeWith } = require('../../support/servers')
const { commandCounts, failure, keysOf, observe, open, times } = require('./clients')

const { entries, order, expiries } = keysOf()

describeWith('redis-server')('the Redis store', () => {
  let redis, registry
  beforeAll(async () => (redis = await startRedis()))
  beforeEach(async () => {
    await redis.send('CONFIG', 'SET', 'maxmemory', 0, 'min-replicas-to-write', 0)
    await redis.send('FLUSHALL')
    registry = await open(redis.url)
  })

  async function counting(work) {
    await redis.send('CONFIG', 'RESETSTAT')
    await work()
    return commandCounts(redis)
  }

  test('keeps the documented format', async () => {
    await registry.set('a/b', { port: 80 })
    await registry.set('c', 'x', { ttl: '1h', meta: { by: 'me' } })
    const [b, c] = [await registry.info('a/b'), await registry.info('c')]
    expect((await redis.send('KEYS', '*')).sort()).toEqual([entries, expiries, order])
    expect(await redis.send('HMGET', entries, '', 'a/b', 'c')).toEqual([
      expect.stringMatching(/^1 \d{16}$/),
      `${b.version} 0 {"port":80}`,
      `${c.version} ${c.expiresAt} "x"\n{"by":"me"}`,
    ])
    expect(await redis.send('ZRANGE', order, 0, -1)).toEqual(['', 'a\x01b', 'c'])
    expect(await redis.send('ZRANGE', expiries, 0, -1)).toEqual(['c', ''])
  })

  test('keeps trees and databases apart, also for watchers', async () => {
    const others = [
      await open(`${redis.url}?tree=one`),
      await open(`${redis.url}?tree=one`, { redis: { tree: 'two' } }),
      await open(`${redis.url}/3`),
    ]
    const all = [registry, ...others]
    const seen = await Promise.all(all.map((each) => observe(each, '')))
    for (const [i, each] of all.entries()) await each.set('k', i)
    await registry.clear({ all: true })
    for (const [i, each] of others.entries()) {
      expect(await each.get('k')).toBe(i + 1)
      await seen[i + 1].reaches({ k: i + 1 })
      expect(seen[i + 1].events).toHaveLength(1)
    }
  })

  test('concurrent calls share a command, and a refused commit fails alone', async () => {
    await registry.set('warm', 0)
    const sets = await counting(() => Promise.all(times(64, (i) => registry.set(`k/${i}`, i))))
    expect(sets.evalsha).toBeLessThanOrEqual(2)
    const gets = await counting(() => Promise.all(times(64, (i) => registry.get(`k/${i}`))))
    expect(gets.hmget).toBeLessThanOrEqual(2)

    const checks = [{ key: 'lock', version: 0 }]
    const ops = (i) => ['lock', `won/${i}`].map((key) => ({ cmd: 'set', key, value: i }))
    const replies = await Promise.all(
      [registry, await open(redis.url)].flatMap((client, c) =>
        times(20, (i) =>
          i % 2
            ? client.call('cas', { key: `race/${i}`, version: 0, value: c })
            : client.call('txn', { checks, ops: ops(`${c}-${i}`) }),
        ),
      ),
    )
    expect(replies.filter(({ ok }) => ok)).toHaveLength(11)
    expect(await registry.list('won')).toEqual([await registry.get('lock')])
    for (const [at, { version }] of replies.entries()) {
      if (version) expect((await registry.info(`race/${at % 20}`)).version).toBe(version)
    }
  })

  test('a list costs by what it returns, and never walks the keyspace', async () => {
    await registry.setMany(times(9000, (i) => ({ key: `big/${i % 3}/${i}`, value: i })))
    await registry.list('big')
    const shallow = await counting(async () =>
      expect(await registry.list('big')).toEqual(['0', '1', '2']),
    )
    expect(shallow.hget + shallow.zrange).toBeLessThan(12)
    const page = await counting(() => registry.call('entries', { key: 'big', limit: 5 }))
    expect(page).toMatchObject({ zrange: 1, hmget: 1 })
    for (const name of ['keys', 'scan', 'hscan', 'zscan', 'hgetall'])
      expect({ ...shallow, ...page }).not.toHaveProperty(name)
  })

  test('removing a huge branch leaves nothing, and reaches watchers', async () => {
    for (const half of ['a', 'b'])
      await registry.setMany(times(6000, (i) => ({ key: `big/${half}${i}`, value: i, ttl: '1h' })))
    const seen = await observe(await open(redis.url), 'big/b999')
    await seen.reaches({ 'big/b999': 999 })
    await registry.remove('big', { recurse: true })
    await seen.reaches({})
    expect((await redis.send('HKEYS', entries)).sort()).toEqual(['', '//'])
    for (const index of [order, expiries]) expect(await redis.send('ZCARD', index)).toBe(1)
  })

  test('an expired key is deleted by its writer, or by a later write of anyone', async () => {
    await registry.set('own', 1, { ttl: 20 })
    await until(async () => (await redis.send('HEXISTS', entries, 'own')) === 0)

    const gone = await open(redis.url)
    await gone.setMany(['orphan', 'kept'].map((key) => ({ key, value: 1, ttl: 300 })))
    await gone.set('kept', 2)
    await gone.close()
    await until(async () => {
      await registry.set('unrelated', 1)
      return (await redis.send('ZCARD', expiries)) === 1
    })
    expect((await redis.send('HKEYS', entries)).sort()).toEqual(['', '//', 'kept', 'unrelated'])
    expect(await redis.send('ZCARD', order)).toBe(3)
  })

  test('an expired first key does not hide its branch from a list', async () => {
    await registry.setMany(['p/a/1', 'p/a/2', 'p/b/1'].map((key) => ({ key, value: 1 })))
    await redis.send('HSET', entries, 'p/a/1', '5 1000 1', 'p/b/1', '6 1000 1')
    expect(await registry.list('p')).toEqual(['a'])
  })

  test('at maxmemory a write is refused whole, and removals still work', async () => {
    await registry.setMany(['a', 'b', 'c'].map((key) => ({ key, value: 1 })))
    const seen = await observe(await open(redis.url), '')
    await redis.send('CONFIG', 'SET', 'maxmemory', 1)
    const ops = [
      { cmd: 'remove', key: 'a' },
      { cmd: 'set', key: 'new', value: 1 },
    ]
    const [, txn, set] = await Promise.all([
      registry.remove('b'),
      failure(registry.call('txn', { ops })),
      failure(registry.set('c', 2)),
    ])
    expect([txn.code, set.code]).toEqual(['full', 'full'])
    expect(set.message).toMatch(/maxmemory/)
    expect(await registry.list('')).toEqual(['a', 'c'])
    expect(await registry.get('c')).toBe(1)
    await registry.clear({ all: true })
    await seen.reaches({})
    await redis.send('CONFIG', 'SET', 'maxmemory', 0)
    await registry.set('c', 3)
    await seen.reaches({ c: 3 })
  })

  test('at maxmemory a first watch gives full only if the server takes no subscriber', async () => {
    await redis.send('CONFIG', 'SET', 'maxmemory', 1)
    const [[, , flags]] = await redis.send('COMMAND', 'INFO', 'SSUBSCRIBE')
    const outcome = await observe(registry, '').then(
      () => 'watching',
      (error) => error.code,
    )
    expect(outcome).toBe(flags.includes('denyoom') ? 'full' : 'watching')
  })

  test('a watch that is cut off at maxmemory goes stale, and catches up once there is room', async () => {
    await registry.setMany(['a', 'b'].map((key) => ({ key, value: 1 })))
    const seen = await observe(await open(redis.url), '')
    await redis.send('CONFIG', 'SET', 'maxmemory', 1)
    await redis.send('CLIENT', 'KILL', 'TYPE', 'pubsub')
    await until(() => seen.stale.includes(true))
    await registry.remove('a')
    await redis.send('CONFIG', 'SET', 'maxmemory', 0)
    await seen.reaches({ b: 1 })
    await until(() => expect(seen.stale).toEqual([true, false]))
  })

  test('a server that takes no writes gives unavailable', async () => {
    await registry.set('a', 1)
    await redis.send('CONFIG', 'SET', 'min-replicas-to-write', 1)
    const error = await failure(registry.set('a', 2))
    expect(error).toMatchObject({ code: 'unavailable', message: expect.stringMatching(/NOREPL/) })
    expect(await registry.get('a')).toBe(1)
  })

  test('an evicted index is built again, and evicted entries leave no ghosts', async () => {
    await registry.setMany([
      { key: 'a/b', value: 1 },
      { key: 'c', value: 2, ttl: '1h' },
    ])
    await redis.send('DEL', order, expiries)
    expect(await registry.list('', { recurse: true })).toEqual(['a', 'c', 'a/b'])
    expect(await redis.send('ZRANGE', expiries, 0, -1)).toEqual(['c', ''])
    await redis.send('DEL', entries)
    expect(await registry.list('')).toEqual([])
    await registry.set('d', 1)
    expect(await redis.send('ZRANGE', order, 0, -1)).toEqual(['', 'd'])
  })

  test('a damaged record fails its own key alone, and can be replaced', async () => {
    await registry.setMany(['bad', 'worse', 'good'].map((key) => ({ key, value: 1 })))
    await redis.send('HSET', entries, 'bad', 'hello', 'worse', '7 0 {')
    for (const key of ['bad', 'worse'])
      expect((await failure(registry.get(key))).code).toBe('corrupt')
    expect(await registry.list('')).toEqual(['bad', 'good', 'worse'])
    await registry.set('bad', 2, { keepTtl: true })
    expect(await registry.get('bad')).toBe(2)
  })

  test.each([
    ['a newer format', ['HSET', entries, '', '2 5']],
    ["another tool's hash", ['HSET', entries, 'x', 'y']],
    ['a key of another type', ['SET', order, 'x']],
  ])('%s is refused and left untouched', async (_, command) => {
    await registry.get('connected')
    await redis.send(...command)
    const before = await redis.send('DUMP', command[1])
    for (const client of [registry, await open(redis.url)])
      expect((await failure(client.set('a', 1))).code).toBe('unsupported')
    expect(await redis.send('DUMP', command[1])).toEqual(before)
    expect(await redis.send('DBSIZE')).toBe(1)
  })

  test('goes on after SCRIPT FLUSH', async () => {
    await registry.set('a', 1)
    await redis.send('SCRIPT', 'FLUSH')
    await registry.set('b', 1)
    expect(await registry.list('')).toEqual(['a', 'b'])
  })

  test('a watcher follows a flush, whether or not a write comes after', async () => {
    const seen = await observe(await open(redis.url), '')
    await registry.set('a', 1)
    await seen.reaches({ a: 1 })
    await redis.send('FLUSHALL')
    await registry.set('b', 1)
    await seen.reaches({ b: 1 })
    await redis.send('FLUSHALL')
    await seen.reaches({})
  })

  test('many watches share one subscription, which ends with the last', async () => {
    const subscribers = async () =>
      (await redis.send('PUBSUB', 'SHARDNUMSUB', 'seneca-registry:{default}:changes:0'))[1]
    const seen = await Promise.all(times(300, (i) => observe(registry, `w/${i}`)))
    await until(async () => (await subscribers()) === 1)
    await redis.send('CLIENT', 'KILL', 'TYPE', 'pubsub')
    await registry.setMany(times(300, (i) => ({ key: `w/${i}`, value: i })))
    for (const [i, each] of seen.entries()) await each.reaches({ [`w/${i}`]: i })
    for (const { watch } of seen) watch.stop()
    await until(async () => (await subscribers()) === 0)
  })

  test('a watch of a busy tree reads once, and then only listens', async () => {
    const seen = await observe(await open(redis.url), 'n')
    let n = 0
    const counts = await counting(async () => {
      // Until the watcher has compared its stamp with the tree's twice.
      while (((await commandCounts(redis)).ping ?? 0) < 2) {
        await Promise.all([registry.set('n', ++n), registry.set(`other/${n}`, n), sleep(2)])
      }
      await seen.reaches({ n })
    })
    expect(counts).not.toHaveProperty('evalsha_ro')
    expect(seen.stale).toEqual([])
  })
})
