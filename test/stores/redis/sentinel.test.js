const { until } = require('../../support/processes')
const { startRedisSentinel } = require('../../support/redis')
const { describeWith } = require('../../support/servers')
const { documentedRules, failure, keysOf, observe, open, startCounting } = require('./clients')

const redis = { sentinelPassword: 'watchword' }

describeWith('redis-server')('Redis behind Sentinel', () => {
  let killable, pausable
  beforeAll(async () => {
    ;[killable, pausable] = await Promise.all([
      startRedisSentinel(redis),
      startRedisSentinel(redis),
    ])
  })

  test('a mistake in the set-up is named', async () => {
    const { url, primary, sentinels } = killable
    const { sentinelPassword: password } = redis
    for (const [store, options, code, message] of [
      [url, {}, 'denied', /sentinelPassword/],
      [url, { sentinelPassword: 'wrong' }, 'denied', /sentinelPassword/],
      [url, { ...redis, sentinel: 'other' }, 'invalid_argument', /no primary named "other"/],
      [sentinels[0].url, { password }, 'invalid_argument', /is a Sentinel/],
      [`${primary.url}?sentinel=main`, {}, 'invalid_argument', /is no Sentinel/],
    ]) {
      const error = await failure((await open(store, { redis: options })).get('a'))
      expect(error).toMatchObject({ code, message: expect.stringMatching(message) })
    }
  })

  test('the documented rules are enough for a user on the Sentinels', async () => {
    const [sentinel] = killable.sentinels
    await sentinel.send('ACL', 'SETUSER', 'finder', 'on', '>pw', ...documentedRules('finder'))
    await sentinel.send('ACL', 'LOG', 'RESET')
    const login = { sentinel: 'main', sentinelUsername: 'finder', sentinelPassword: 'pw' }
    expect(await (await open(sentinel.url, { redis: login })).has('a')).toBe(false)
    expect(await sentinel.send('ACL', 'LOG')).toEqual([])
  })

  test('under load, the primary and the only Sentinel in the URL are killed', async () => {
    const { primary, replica, sentinels } = killable
    const registry = await open(`${sentinels[0].url}?sentinel=main`, { redis })
    const seen = await observe(registry, 'count')
    const load = startCounting(registry)
    await load.progress()
    const { version } = await registry.info('count/0')
    await sentinels[0].stop()
    await primary.stop()
    await load.progress()
    await seen.reaches(await load.stop({ mayLose: true }))
    expect(seen.stale).toContain(true)
    await until(() => seen.stale.at(-1) === false)
    expect((await registry.info('count/0')).version).toBeGreaterThan(version)
    expect((await replica.send('ROLE'))[0]).toBe('master')
  })

  test('a primary that hangs is left for its successor, and not used when it wakes', async () => {
    const { primary, replica, url } = pausable
    // Far off, so that only Sentinel's word can end the wait.
    const registry = await open(url, { redis, timeout: '10m' })
    const seen = await observe(registry, 'count')
    const load = startCounting(registry)
    await load.progress()
    primary.pause()
    await load.progress()
    primary.resume()
    await seen.reaches(await load.stop({ mayLose: true }))
    await registry.set('after', 1)
    expect(await replica.send('HEXISTS', keysOf().entries, 'after')).toBe(1)
  })
})
