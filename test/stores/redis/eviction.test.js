const { until } = require('../../support/processes')
const { startRedis } = require('../../support/redis')
const { describeWith } = require('../../support/servers')
const { code } = require('../../support/trees')
const { documentedRules, keysOf, observe, open } = require('./clients')

describeWith('redis-server')('a Redis that may evict any key', () => {
  let redis
  beforeAll(async () => (redis = await startRedis()))
  const setPolicy = (policy, maxmemory = 0) =>
    redis.send('CONFIG', 'SET', 'maxmemory-policy', policy, 'maxmemory', maxmemory)
  beforeEach(() => setPolicy('noeviction').then(() => redis.send('FLUSHALL')))

  async function userWith(...changes) {
    await redis.send(
      'ACL',
      'SETUSER',
      'app',
      'reset',
      'on',
      '>p',
      ...documentedRules('registry'),
      ...changes,
    )
    return open(redis.url, { redis: { username: 'app', password: 'p' } })
  }

  async function evictTree() {
    await setPolicy('allkeys-random', '3mb')
    for (let i = 0; await redis.send('EXISTS', keysOf().entries); i++)
      await redis.send('SET', `page${i}`, 'x'.repeat(100_000))
    await setPolicy('allkeys-random')
  }

  test.each([
    ['INFO', []],
    ['CONFIG GET', ['-info', '+config|get']],
  ])('is refused where %s tells, until its policy is safe', async (_, rules) => {
    await setPolicy('allkeys-lfu')
    const registry = await userWith(...rules)
    for (const call of [() => registry.set('a', 1), () => registry.get('a'), () => registry.list()])
      await expect(call()).rejects.toEqual(code('unsupported', /"allkeys-lfu".*noeviction/))
    expect(await redis.send('DBSIZE')).toBe(0)
    await setPolicy('volatile-lru')
    expect(await registry.incr('a')).toBe(1)
  })

  describe.each([
    ['whose policy has changed since', [], /policy is now "allkeys-random"/],
    ['that does not tell its policy', ['-info'], /needs \+info/],
  ])('%s', (_, rules, cause) => {
    test.each([
      ['get', (registry) => registry.get('a')],
      ['list', (registry) => registry.list()],
      ['set', (registry) => registry.set('b', 2)],
      ['lock', (registry) => registry.lock('job', { wait: 0 })],
    ])('has its loss reported to a %s', async (_, call) => {
      const registry = await userWith(...rules)
      await registry.set('a', 1)
      await evictTree()
      await expect(call(registry)).rejects.toEqual(code('unavailable', cause))
      expect(await redis.send('EXISTS', keysOf().entries)).toBe(0)
      // A tree that someone else begins is not the one that was lost.
      await setPolicy('noeviction')
      await (await open(redis.url)).set('other', 1)
      await expect(registry.get('a')).rejects.toEqual(code('unavailable', /lost the whole tree/))
    })

    test('also to a client that has connected again, after another began a new tree', async () => {
      const registry = await userWith(...rules)
      await registry.set('a', 1)
      await evictTree()
      await setPolicy('noeviction')
      await (await open(redis.url)).set('other', 1)
      // With its policy told, the server is refused as it is for a new client.
      await setPolicy('allkeys-random')
      await redis.send('CLIENT', 'KILL', 'USER', 'app')
      await until(() => expect(registry.get('a')).rejects.toThrow(/lost the whole tree|can evict/))
    })

    test('makes a watcher stale, and not empty', async () => {
      const registry = await userWith(...rules)
      await registry.set('a', 1)
      const seen = await observe(registry, '')
      await evictTree()
      await until(() => expect(seen.stale).toEqual([true]))
      expect(seen.state).toEqual({ a: 1 })
    })
  })

  test('reads beside the write that begins a tree are no loss', async () => {
    for (let round = 0; round < 20; round++) {
      await redis.send('FLUSHALL')
      const registry = await userWith('-info')
      await registry.has('b')
      await Promise.all([registry.list('q'), registry.get('q'), registry.set('b', 1)])
      expect(await registry.get('b')).toBe(1)
      await registry.close()
    }
  })

  test('a flush under a safe policy is no fault', async () => {
    const registry = await userWith()
    for (const call of [() => registry.get('a'), () => registry.set('b', 1)]) {
      await registry.set('a', 1)
      await redis.send('FLUSHALL')
      expect(await call()).toBeUndefined()
    }
    expect(await registry.list()).toEqual(['b'])
  })
})
