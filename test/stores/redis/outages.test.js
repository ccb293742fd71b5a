const { launch, printed, until } = require('../../support/processes')
const { startRedis } = require('../../support/redis')
const { describeWith } = require('../../support/servers')
const { failure, keysOf, observe, open, startCounting } = require('./clients')

function runScript(url, body) {
  const source = `(async () => {
    const registry = await require('seneca-registry').connect({ store: '${url}', timeout: '1h' })
    ${body}
  })()`
  return launch(process.execPath, ['-e', source], { cwd: __dirname })
}

describeWith('redis-server')('Redis outages', () => {
  test('a server that is down at start gives unavailable until it is up', async () => {
    const redis = await startRedis()
    await redis.stop()
    const registry = await open(redis.url)
    const calls = [registry.get('a'), registry.set('b', 1), registry.list('c')]
    for (const error of await Promise.all([...calls, registry.watch('d', () => {})].map(failure))) {
      expect(error.code).toBe('unavailable')
      expect(error.message).toContain(`${redis.address} cannot be reached`)
    }
    await redis.start()
    await registry.set('e', 1)
    expect(await registry.list('')).toEqual(['e'])
  })

  test('after a restart that lost the data, versions grow and watchers move on', async () => {
    const redis = await startRedis()
    const registry = await open(redis.url)
    await registry.setMany(['a', 'b'].map((key) => ({ key, value: 1 })))
    const { version } = await registry.info('b')
    const seen = await observe(registry, '')
    await redis.stop()
    await until(() => seen.stale.at(-1) === true)
    expect(seen.state).toEqual({ a: 1, b: 1 })

    await redis.start()
    const newcomer = await open(redis.url)
    await newcomer.set('b', 2)
    expect((await newcomer.info('b')).version).toBeGreaterThan(version)
    await seen.reaches({ b: 2 })
    await until(() => seen.stale.at(-1) === false)
  })

  test("a client's versions grow on a server whose clock is behind them", async () => {
    const redis = await startRedis()
    const registry = await open(redis.url)
    const tomorrow = (Date.now() + 86_400_000) * 1000
    await redis.send('HSET', keysOf().entries, '', `1 ${tomorrow}`)
    await registry.set('a', 1)
    const { version } = await registry.info('a')
    expect(version).toBeGreaterThan(tomorrow)
    await redis.send('FLUSHALL')
    await registry.set('a', 1)
    expect((await registry.info('a')).version).toBeGreaterThan(version)
  })

  test('with appendfsync always, kills lose no acknowledged write and repeat none', async () => {
    const redis = await startRedis('appendonly yes\nappendfsync always')
    const registry = await open(redis.url)
    const seen = await observe(registry, 'count')
    const load = startCounting(registry)
    for (let round = 0; round < 3; round++) {
      await load.progress()
      await redis.send('CLIENT', 'KILL', 'TYPE', 'normal')
      await load.progress()
      await redis.stop()
      await redis.start()
    }
    await load.progress()
    await seen.reaches(await load.stop())
    const last = {}
    for (const { key, value } of seen.events) {
      expect(value).toBeGreaterThan(last[key] ?? 0)
      last[key] = value
    }
  })

  test('a paused server: calls settle, and a write is not applied after its deadline', async () => {
    const redis = await startRedis()
    const registry = await open(redis.url, { timeout: 1000 })
    const seen = await until(() => observe(registry, ''))
    await until(() => registry.set('a', 1))
    redis.pause()
    const calls = [registry.set('a', 2), registry.get('b'), registry.list('c')]
    const errors = await Promise.all(calls.map(failure))
    expect(errors.map(({ code }) => code)).toEqual([
      'outcome_unknown',
      'unavailable',
      'unavailable',
    ])
    // No connection can be opened now, so this one is never sent.
    await until(() => seen.stale.at(-1) === true)
    expect((await failure(registry.set('d', 1))).code).toBe('unavailable')

    redis.resume()
    await until(() => registry.set('e', 1))
    await seen.reaches({ a: 1, e: 1 })
    expect(await (await open(redis.url)).get('a')).toBe(1)
  })

  test('of several servers the primary is used, also after they change places', async () => {
    const first = await startRedis()
    const second = await startRedis(`replicaof 127.0.0.1 ${first.port}`)
    const refused = await failure((await open(second.url)).get('a'))
    expect(refused.message).toMatch(/is a replica/)

    const registry = await open(second.url, { redis: { servers: [first.address] } })
    await registry.set('a', 1)
    await until(async () => (await second.send('HEXISTS', keysOf().entries, 'a')) === 1)
    await second.send('REPLICAOF', 'NO', 'ONE')
    await first.send('REPLICAOF', '127.0.0.1', second.port)
    await registry.set('b', 1)
    expect(await registry.list('')).toEqual(['a', 'b'])
  })

  test.each([
    ['up', () => {}],
    ['paused', (redis) => redis.pause()],
    ['killed', (redis) => redis.stop()],
  ])('the process ends after close, with the server %s', async (_, upset) => {
    const redis = await startRedis()
    const child = runScript(
      redis.url,
      `await registry.watch('', () => {})
       await registry.set('a', 1, { ttl: '1h' })
       console.log('ready')
       await new Promise((resolve) => process.stdin.on('end', resolve).resume())
       await registry.close()
       console.log('closed')`,
    )
    await printed(child, /ready/)
    await upset(redis)
    child.stdin.end()
    expect(await child.ended).toEqual([0, null])
    expect(child.output).toBe('ready\nclosed\n')
  })

  test('an idle client does not keep the process alive', async () => {
    const { url } = await startRedis()
    const child = runScript(url, "await registry.set('a', 1); console.log(await registry.list(''))")
    expect(await child.ended).toEqual([0, null])
    expect(child.output).toBe("[ 'a' ]\n")
  })
})
