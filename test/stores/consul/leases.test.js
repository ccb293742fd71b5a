const { once } = require('node:events')
const fs = require('node:fs')
const http = require('node:http')
const path = require('node:path')
const { connect } = require('seneca-registry')
const { lineOf } = require('../../../dist/plugin/engine/outline')
const { runScript } = require('../../faults/probes')
const { startPeer } = require('../../support/peers')
const { onCleanUp, sleep, until } = require('../../support/processes')
const { startProxy } = require('../../support/proxy')
const { describeWith, startConsul } = require('../../support/servers')
const { closeAfterEach } = require('../../support/trees')

const keep = closeAfterEach()
const json = async (response) => (await response).json()

async function leftoversIn(consul) {
  const [sessions, checks, services] = await Promise.all(
    ['session/list', 'agent/checks', 'agent/services'].map((route) => json(consul.api(route))),
  )
  return [...sessions, ...Object.keys(checks), ...Object.keys(services)]
}

describeWith('consul')('leases on Consul', () => {
  let consul, lonely, frozen, died
  beforeAll(async () => {
    // With coordinates, an idle Consul writes to Raft by itself.
    ;[consul, lonely, frozen] = await Promise.all(
      [0, 1, 2].map(() => startConsul({ disable_coordinates: true })),
    )
    // Consul takes over a minute to remove a failed check, so this begins before the other tests.
    const peer = startPeer({ store: lonely.url })
    await peer.register('mail', 1, { id: 'a', ttl: '2s' })
    died = { before: await leftoversIn(lonely) }
    await peer.kill()
  })

  test("a dead instance's key leaves Consul, with no process of ours alive", async () => {
    await until(async () => (await lonely.api('kv/services/mail/a')).status === 404, 3500)
    expect(await json(lonely.api('session/list'))).toEqual([])
  })

  test('renewals write nothing to Raft, and a close leaves nothing behind', async () => {
    const registry = keep(await connect(consul.url))
    await Promise.all([1, 2, 3].map((n) => registry.register(`mail${n}`, n, { ttl: 1500 })))
    const raftIndex = async () => (await json(consul.api('agent/self'))).Stats.raft.last_log_index
    const before = await raftIndex()
    await sleep(3000)
    expect([await raftIndex(), await registry.count()]).toEqual([before, 3])
    // One lease for them all, and none of their names in the catalog.
    expect(await leftoversIn(consul)).toHaveLength(3)
    const catalog = await json(consul.api('catalog/services'))
    expect(Object.keys(catalog)).toEqual(['consul', 'seneca-registry-lease'])
    await registry.close()
    expect(await leftoversIn(consul)).toEqual([])
  })

  test.each([
    ['session', ([{ ID }]) => `session/destroy/${ID}`],
    ['check', ([, id]) => `agent/service/deregister/${id}`],
  ])('a registration comes back after its %s was removed', async (_, routeOf) => {
    const registry = keep(await connect(consul.url))
    await registry.register('mail', 1, { id: 'a', ttl: 1500 })
    const { version } = await registry.info('services/mail/a')
    await consul.api(routeOf(await leftoversIn(consul)), { method: 'PUT' })
    await until(async () => (await registry.info('services/mail/a')).version > version, 2500)
    await registry.close()
    await until(async () => expect(await leftoversIn(consul)).toEqual([]), 2000)
  })

  test('a key whose removal was lost goes, though others renew its lease', async () => {
    const proxy = await startProxy(consul.ports.http)
    const registry = keep(await connect({ store: proxy.before(consul.url), timeout: '1s' }))
    const { stop } = await registry.register('mail', 1, { id: 'stopped', ttl: 1500 })
    await registry.register('mail', 1, { id: 'alive', ttl: 1500 })
    proxy.lose(/"delete"|^DELETE/)
    await stop()
    expect(proxy.hasLost()).toBe(true)
    await until(async () => expect(await registry.list('services/mail')).toEqual(['alive']), 3000)
  })

  test('a key that falls back to writes does not go with the lease that it leaves', async () => {
    let passesLeases = true
    const gateway = http.createServer((request, response) => {
      if (!passesLeases && /check\/pass|service\/register/.test(request.url))
        return response.writeHead(405).end()
      const { method, headers } = request
      const url = `http://${consul.address}${request.url}`
      const relay = (answer) => answer.pipe(response.writeHead(answer.statusCode, answer.headers))
      request.pipe(http.request(url, { method, headers }, relay).on('error', () => {}))
    })
    await once(gateway.listen(0, '127.0.0.1'), 'listening')
    onCleanUp(() => gateway.close().closeAllConnections())
    const owner = keep(await connect(`consul://127.0.0.1:${gateway.address().port}/fallen`))
    await owner.register('mail', 1, { id: 'a', ttl: 3000 })
    const changes = []
    const watcher = keep(await connect(`${consul.url}/fallen`))
    await watcher.watch('services', ({ type }) => changes.push(type))
    passesLeases = false
    await until(() => changes.length >= 3)
    expect(changes).not.toContain('remove')
    expect(await leftoversIn(consul)).toEqual([])
  })

  test('a process that only holds a registration ends by itself', async () => {
    const program = `const registry = await connect('${consul.url}/brief')
      await registry.register('mail', 1, { ttl: 1000 })
      await new Promise((resolve) => setTimeout(resolve, 1500))
      console.log('done')`
    const child = runScript(program)
    await until(() => child.exitCode === 0, 10_000)
    expect(child.output).toBe('done\n')
  })

  test('a removed key comes back, also once a blocking query has taken the place of reads', async () => {
    const proxy = await startProxy(lonely.ports.http)
    const registry = keep(await connect(`${proxy.before(lonely.url)}/guarded`))
    await registry.register('mail', 1, { id: 'a', ttl: 1500 })
    await sleep(2000)
    const requests = []
    proxy.onData = (data) =>
      requests.push(...(/^(GET|PUT) \/v1\/\w+/.exec(data)?.slice(0, 1) ?? []))
    await sleep(2000)
    expect([...new Set(requests)]).toEqual(['PUT /v1/agent'])
    await lonely.api('kv/guarded?recurse', { method: 'DELETE' })
    await until(() => registry.has('services/mail/a'), 1500)
  })

  test('a recorded leased key and outline open', async () => {
    const file = path.join(__dirname, '../../fixtures/consul-leases-1.1.dump')
    const create = { method: 'PUT', body: '{"Behavior":"delete","LockDelay":"0s"}' }
    const { ID } = await json(consul.api('session/create', create))
    for (const { Key, Flags, Value, Session } of JSON.parse(fs.readFileSync(file))) {
      const route = `kv/fixture/${Key}?flags=${Flags}${Session ? `&acquire=${ID}` : ''}`
      await consul.api(route, { method: 'PUT', body: Buffer.from(Value, 'base64') })
    }
    const registry = keep(await connect(`${consul.url}/fixture`))
    const { entries } = await registry.entries()
    expect(entries).toEqual([
      expect.objectContaining({ value: expect.objectContaining({ pins: ['role:shop'] }) }),
    ])
    expect(Math.round((entries[0].expiresAt - Date.now()) / 10_000)).toBe(1)

    const { name, json: line } = lineOf(entries[0].key.slice('services/'.length), entries[0].value)
    const stored = await consul.api(`kv/fixture/services/.outline/${name}/?raw`)
    expect(await stored.text()).toBe(line)
    await consul.api(`session/destroy/${ID}`, { method: 'PUT' })
  })

  test('an idle watch does not read its branch again, and still notices a frozen agent', async () => {
    const proxy = await startProxy(frozen.ports.http)
    const writer = keep(await connect(frozen.url))
    const value = 'x'.repeat(1000)
    await writer.setMany(Array.from({ length: 100 }, (_, i) => ({ key: `big/${i}`, value })))
    const registry = keep(await connect({ store: proxy.before(frozen.url), timeout: '2s' }))
    const copy = await registry.mirror('big')
    await sleep(1000)
    const before = proxy.bytes
    await sleep(22_000)
    expect(proxy.bytes - before).toBeLessThan(10_000)
    await writer.set('big/new', 1)
    await until(() => copy.has('new'), 2000)
    frozen.pause()
    await until(() => copy.stale, 14_000).finally(frozen.resume)
    await until(() => !copy.stale)
  })

  describe('with ACLs', () => {
    const KEYS = 'key_prefix "shop/" { policy = "write" }'
    const SERVICE = 'service "seneca-registry-lease" { policy = "write" }'
    const SESSIONS = 'session_prefix "" { policy = "write" }'
    let guarded, warn
    beforeAll(async () => {
      const tokens = { master: 'master', agent: 'master' }
      guarded = await startConsul({ acl: { enabled: true, default_policy: 'deny', tokens } })
    })
    beforeEach(() => (warn = jest.spyOn(console, 'warn').mockImplementation(() => {})))
    afterEach(() => warn.mockRestore())

    async function openWith(...rules) {
      const put = (route, body) =>
        json(guarded.api(route, { method: 'PUT', body: JSON.stringify(body) }))
      const policy = { Name: crypto.randomUUID(), Rules: rules.join('\n') }
      const { ID } = await until(() => put('acl/policy', policy))
      const { SecretID: token } = await put('acl/token', { Policies: [{ ID }] })
      return keep(await connect({ store: `${guarded.url}/shop`, consul: { token } }))
    }

    test.each([[[KEYS]], [[KEYS, SERVICE]]])(
      'a token with %j falls back, and says once what it lacks',
      async (rules) => {
        const [registry, onError] = [await openWith(...rules), jest.fn()]
        for (const ttl of [900, 901]) await registry.register('mail', 1, { id: ttl, ttl, onError })
        const { version } = await registry.info('services/mail/900')
        await until(async () => (await registry.info('services/mail/900')).version > version)
        expect(warn.mock.calls).toEqual([[expect.stringContaining(`${SERVICE} and ${SESSIONS}`)]])
        expect([onError.mock.calls, await leftoversIn(guarded)]).toEqual([[], []])
      },
    )

    test('the rights that it names are enough for a lease', async () => {
      const registry = await openWith(KEYS, SERVICE, SESSIONS)
      await registry.register('mail', 1, { id: 'a', ttl: 1500 })
      const { version } = await registry.info('services/mail/a')
      await sleep(2000)
      expect((await registry.info('services/mail/a')).version).toBe(version)
      await registry.close()
      expect([warn.mock.calls, await leftoversIn(guarded)]).toEqual([[], []])
    })

    test('a token that may not write the key is denied, and leaves no lease', async () => {
      const registry = await openWith(SERVICE, SESSIONS)
      await expect(registry.register('mail', 1)).rejects.toMatchObject({ code: 'denied' })
      expect([warn.mock.calls, await leftoversIn(guarded)]).toEqual([[], []])
    })

    test('a watcher that may not see sessions gives no reason that it cannot know', async () => {
      const [owner, other] = [await openWith(KEYS, SERVICE, SESSIONS), await openWith(KEYS)]
      const { stop } = await owner.register('mail', 1)
      const changes = []
      await other.watchService('mail', ({ type, reason }) => changes.push([type, reason]))
      await sleep(200)
      await stop()
      await until(() => changes.length === 2)
      expect(changes[1]).toEqual(['leave', undefined])
    })
  })

  test('nothing is left of the dead instance: no check and no session', async () => {
    expect(died.before).toHaveLength(3)
    await until(async () => expect(await leftoversIn(lonely)).toEqual([]), 120_000)
  })
})
