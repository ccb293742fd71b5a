// No newer Consul is packaged, so a gateway before 1.8.7 gives the answers that their sources give.
const { randomUUID } = require('node:crypto')
const { connectForTest, failure, follow } = require('../../faults/probes')
const { testContract } = require('../../support/contract')
const { until } = require('../../support/processes')
const { describeWith, startConsul } = require('../../support/servers')
const { imitate, NAME_RULES, startGateway } = require('./gateway')

const open = connectForTest()
const NAMES = ['10.0.0.1:8080', 'a@b.c', 'guest ', ' first', 'q=a%20b', '%2E%2e', 'a..b', 'né 😀']

describeWith('consul')('A newer Consul', () => {
  let consul
  beforeAll(async () => (consul = await startConsul()))

  describe.each(Object.keys(NAME_RULES))('like %s', (version) => {
    let gateway
    beforeAll(async () => (gateway = await imitate(consul, version)))
    testContract({ options: () => ({ store: `${gateway.url}/contract` }) })

    test.each(NAMES)('takes %j in each command, as the first call of a client', async (name) => {
      const key = `${version}/${name}`
      const first = () => open(`${gateway.url}/names`)
      const view = await follow(await first(), key)
      expect(await (await first()).get(key)).toBeUndefined()
      await (await first()).set(key, 1)
      expect(await (await first()).incr(key)).toBe(2)
      await (await first()).setMany([`${key}/below`, `${key}x`].map((key) => ({ key, value: 3 })))
      expect(await (await first()).list(key)).toEqual(['below'])
      expect(await (await first()).count(key)).toBe(2)
      expect((await (await first()).entries(key, { limit: 1 })).entries).toMatchObject([{ key }])
      await view.reaches({ [key]: 2, [`${key}/below`]: 3 })
      const registry = await first()
      expect(await Promise.all([registry.get(key), registry.take(`${key}/below`)])).toEqual([2, 3])
      await view.reaches({ [key]: 2 })
      await registry.remove(version, { recurse: true })
      await view.reaches({}, 8000)
    })

    test('is refused a name once, and then reads no neighbour of it', async () => {
      const registry = await open(`${gateway.url}/once${version}`)
      await registry.set('users/large', 'x'.repeat(300_000))
      const [key, from, bytes] = ['users/%20:', gateway.seen.length, gateway.bytes]
      const view = await follow(registry, key)
      for (let value = 0; value < 5; value++) {
        await registry.set(key, value)
        expect([await registry.get(key), await registry.list(key)]).toEqual([value, []])
        await view.reaches({ [key]: value })
      }
      // The watch's own read and its query start together.
      expect(gateway.seen.slice(from).filter(({ refused }) => refused).length).toBeLessThan(3)
      expect(gateway.bytes - bytes).toBeLessThan(100_000)
    })

    test('keeps a registration and a lock below a prefix that no URL can name', async () => {
      const registry = await open(`${gateway.url}/a%2520b:${version}`)
      await registry.register('cart', { port: 1 }, { id: '10.0.0.1:8080', ttl: '3s' })
      await (await registry.lock('a b:')).release()
      await registry.remove('services/cart/10.0.0.1:8080')
      await until(async () => expect(await registry.discover('cart')).toHaveLength(1))
    })

    test('says what to do about a value that fits neither a URL nor a transaction', async () => {
      const registry = await open(gateway.url)
      expect(await failure(registry.set('large ', 'x'.repeat(450_000)))).toMatchObject({
        code: 'unsupported',
        message: expect.stringContaining('txn_max_req_len'),
      })
    })
  })

  test('takes such a value once its limit for a transaction is raised', async () => {
    const roomy = await startConsul({ limits: { txn_max_req_len: 1_000_000 } })
    const registry = await open((await imitate(roomy, '1.22')).url)
    await registry.set('large ', 'x'.repeat(450_000))
    expect(await registry.get('large ')).toHaveLength(450_000)
  })

  describe.each([
    [500, 'rpc error making call: Raft leader not found in server lookup mapping'],
    [500, 'Remote DC has no server currently reachable'],
    [500, 'No known Consul servers'],
    [500, 'RPC rate limit exceeded'],
    [429, 'rate limit exceeded, try again later or against a different server'],
    [503, 'rate limit exceeded for operation that can only be performed by the leader'],
  ])('that answers %i %s', (...refusal) => {
    test('is waited out by every kind of call, and each write happens once', async () => {
      const gateway = await startGateway(consul)
      const registry = await open(`${gateway.url}/${randomUUID()}`)
      for (const [call, expected] of [
        [() => registry.set('a', 1), undefined],
        [() => registry.get('a'), 1],
        [() => Promise.all([registry.incr('m'), registry.incr('n')]), [1, 1]],
        [() => registry.list(), ['a', 'm', 'n']],
        [async () => (await registry.call('lease', { key: 'l', value: 1, ttl: '5s' })).ok, true],
      ]) {
        // Every other request, so that each step of a call meets it.
        let count = 0
        gateway.answer = () => (count++ % 2 === 0 ? refusal : undefined)
        expect(await call()).toEqual(expected)
      }
    })

    test('is unavailable at the deadline, with its cause, and never outcome_unknown', async () => {
      const { url } = await startGateway(consul, { answer: () => refusal })
      const registry = await open(url, { timeout: 1000 })
      const calls = [registry.set('a', 1), registry.remove('b'), registry.get('c')]
      for (const { code } of await Promise.all(calls.map(failure))) expect(code).toBe('unavailable')
      await until(async () =>
        expect((await failure(registry.set('a', 1))).message).toContain(refusal[1].slice(0, 40)),
      )
    })
  })

  test('leaves the outcome of a write unknown where a key only quotes such words', async () => {
    const answer = () => [500, 'failed to set "rate limit exceeded"']
    const registry = await open((await startGateway(consul, { answer })).url)
    expect((await failure(registry.set('a', 1))).code).toBe('outcome_unknown')
  })
})
