// Programs outside Node find an instance, and lose it.
const { Resolver } = require('node:dns/promises')
const fs = require('node:fs')
const path = require('node:path')
const { connect } = require('seneca-registry')
const { join, NEWER } = require('../routing/join')
const { startPeer } = require('../support/peers')
const { freePort, tempFolder, until } = require('../support/processes')
const { ready } = require('../support/seneca')
const { describeWith, startConsul, startServer } = require('../support/servers')
const { startService } = require('../support/service')
const { closeAfterEach } = require('../support/trees')

const keep = closeAfterEach()

describeWith('consul')("Consul's DNS", () => {
  let consul, resolver
  beforeAll(async () => {
    const dns = await freePort()
    consul = await startConsul({ ports: { dns } })
    resolver = new Resolver()
    resolver.setServers([`127.0.0.1:${dns}`])
  })
  const ports = (name) =>
    resolver.resolveSrv(`${name}.service.consul`).then(
      (records) => records.map(({ port, weight }) => ({ port, weight })),
      (error) => (/ENOTFOUND|ENODATA/.test(error.code) ? [] : Promise.reject(error)),
    )
  const gives = (name, records) => until(async () => expect(await ports(name)).toEqual(records))

  test('answers for a listener while it is neither sick, drained nor closed', async () => {
    let isWell = true
    const options = { catalog: true, drain: 0, ttl: '1h', check: () => isWell, checkEvery: 20 }
    const port = await freePort()
    const seneca = keep(join({ version: NEWER, store: consul.url, options }))
    await ready(
      seneca.listen({
        pin: 'role:shop',
        host: '127.0.0.1',
        port,
        announce: { weight: 3, tags: ['blue'] },
      }),
    )
    const listed = [{ port, weight: 3 }]
    expect([await ports('shop'), await ports('blue.shop'), await ports('red.shop')]).toEqual([
      listed,
      listed,
      [],
    ])
    expect(await resolver.resolve4('shop.service.consul')).toEqual(['127.0.0.1'])

    const registry = keep(await connect(consul.url))
    const [{ id }] = await registry.discover('shop')
    for (const [away, back] of [
      [() => (isWell = false), () => (isWell = true)],
      [() => registry.drain('shop', id), () => registry.resume('shop', id)],
    ]) {
      await away()
      await gives('shop', [])
      await back()
      await gives('shop', listed)
    }
    await seneca.close()
    expect(await ports('shop')).toEqual([])
  })

  test('warns of a weight or a name that it cannot give', async () => {
    const warn = jest.spyOn(console, 'warn').mockImplementation(() => {})
    const registry = keep(await connect(consul.url))
    await registry.register('my.mail', { port: 25, weight: 0.1 }, { catalog: true })
    expect(warn.mock.calls.join()).toMatch(/weight 1, and not 0.1.*may not answer for "my.mail"/)
    warn.mockRestore()
  })

  test('answers again after the agent restarts, and stops when the process is killed', async () => {
    const peer = startPeer({ store: consul.url })
    await peer.register('mail', { host: '127.0.0.1', port: 25 }, { catalog: true, ttl: 1000 })
    await peer.register('private', { host: '127.0.0.1', port: 26 })
    await consul.stop()
    await consul.start()
    await gives('mail', [{ port: 25, weight: 1 }])
    expect(await ports('private')).toEqual([])
    await peer.kill()
    await gives('mail', [])
  })
})

describeWith('prometheus')('Prometheus', () => {
  test('finds a healthy instance through the service, and loses it when it is drained', async () => {
    const token = 'x'.repeat(32)
    const service = await startService([], { REGISTRY_TOKEN: token })
    const registry = keep(await connect({ store: service.url, http: { token } }))
    // Prometheus scrapes what it finds, so that is a server of this test.
    const value = { host: '127.0.0.1', port: service.port, tags: ['blue'], zone: 'eu' }
    await registry.register('mail', value, { id: 'a b' })
    await registry.register('mail', value, { id: 'sick', check: () => false })
    await registry.register('other', { type: 'nats', pins: [] })

    const [folder, address] = [tempFolder(), `127.0.0.1:${await freePort()}`]
    const discovery = {
      url: `${service.url}/v1/sd/prometheus`,
      refresh_interval: '1s',
      authorization: { type: 'Bearer', credentials: token },
    }
    const file = path.join(folder, 'prometheus.yml')
    fs.writeFileSync(
      file,
      JSON.stringify({ scrape_configs: [{ job_name: 'all', http_sd_configs: [discovery] }] }),
    )
    const targets = async () =>
      (await (await fetch(`http://${address}/api/v1/targets`)).json()).data.activeTargets
    const flags = [
      `--config.file=${file}`,
      `--storage.tsdb.path=${folder}/data`,
      `--web.listen-address=${address}`,
    ]
    await startServer('prometheus', flags, () => until(targets))

    await until(async () =>
      expect(await targets()).toMatchObject([
        {
          labels: { instance: service.address, service: 'mail', zone: 'eu' },
          discoveredLabels: { __meta_registry_id: 'a b', __meta_registry_tags: ',blue,' },
        },
      ]),
    )
    const ask = (route, method) =>
      fetch(service.url + route, { method, headers: { authorization: `Bearer ${token}` } })
    for (const [query, count] of Object.entries({
      'tag=blue': 1,
      'tag=red': 0,
      'service=other': 0,
    }))
      expect(await (await ask(`/v1/sd/prometheus?${query}`)).json()).toHaveLength(count)
    const statuses = ['mail/none', 'mail', 'mail/%', 'mail/a%20b'].map(
      async (each) => (await ask(`/v1/drained/${each}`, 'PUT')).status,
    )
    expect(await Promise.all(statuses)).toEqual([404, 400, 400, 200])
    await until(async () => expect(await targets()).toEqual([]))
  })
})
