const { once } = require('node:events')
const fs = require('node:fs')
const http = require('node:http')
const { connect } = require('seneca-registry')
const YAML = require('yaml')
const { findBinary } = require('../support/binaries')
const { freePort, launch, until } = require('../support/processes')
const { describeWith, startConsul, startNats } = require('../support/servers')
const { ROOT, run } = require('./project')

const { services } = YAML.parse(fs.readFileSync(`${ROOT}/docker-compose.yml`, 'utf8'), {
  merge: true,
})

test('every service has a health check, and every port is on loopback', () => {
  for (const { healthcheck, ports = [] } of Object.values(services)) {
    expect(healthcheck.test[0]).toBe('CMD')
    for (const port of ports) expect(port).toMatch(/^127\.0\.0\.1:/)
  }
})

test('Consul starts after it was off for years', () => {
  const { server_rejoin_age_max: age } = JSON.parse(services.consul.environment.CONSUL_LOCAL_CONFIG)
  expect(Number(/^(\d+)h$/.exec(age)[1])).toBeGreaterThan(10 * 365 * 24)
})

describeWith('docker-compose')('docker-compose', () => {
  test('accepts the file', async () => {
    const listed = await run(findBinary('docker-compose'), ['config', '--services'], ROOT)
    expect(listed.trim().split('\n').sort()).toEqual(Object.keys(services).sort())
  })
})

describeWith('consul', 'nats-server')("the file's topology, as processes", () => {
  let consul, nats

  /** Runs a service's own command, environment and health check, with loopback for its network. */
  async function up(name) {
    const { command, environment, healthcheck } = services[name]
    const port = await freePort()
    const local = (text) =>
      text
        .replace(/\b(10101|8080)\b/, port)
        .replace('consul:8500', consul.address)
        .replace('nats:4222', nats.address)
        .replace('0.0.0.0', '127.0.0.1')
        .replace(/\$\{\w+:-(.*)\}/, '$1')
        .replace('node_modules/seneca-registry', ROOT)
    const env = Object.fromEntries(
      Object.entries(environment).map(([key, text]) => [key, local(text)]),
    )
    const [program, ...args] = command.split(' ').map(local)
    if (program !== 'node') args.unshift(`${ROOT}/${require('../../package.json').bin[program]}`)
    const child = launch(process.execPath, args, { env })
    await until(() => run(process.execPath, healthcheck.test.slice(2).map(local), ROOT))
    return { child, url: `http://127.0.0.1:${port}`, token: env.REGISTRY_TOKEN }
  }

  test('the shop quotes through either replica, and outlives one', async () => {
    ;[consul, nats] = await Promise.all([startConsul(), startNats()])
    const [one, two] = await Promise.all(['registry-1', 'registry-2'].map(up))
    const [, shop] = await Promise.all(['pricing', 'shop'].map(up))
    const total = async () => (await (await fetch(`${shop.url}/quote?item=tea`)).json()).total
    await until(async () => expect(await total()).toBe(450))

    // As another container calls it.
    const [answer] = await once(
      http.get(`${two.url}/health`, { headers: { host: 'registry-2:10101' }, agent: false }),
      'response',
    )
    expect(answer.resume().statusCode).toBe(200)

    await one.child.stop('SIGKILL')
    const registry = await connect({ store: two.url, http: { token: two.token } })
    await registry.set('config/pricing/discountPercent', 10).finally(() => registry.close())
    await until(async () => expect(await total()).toBe(405))
    expect(await (await consul.api('kv/config/pricing/discountPercent?raw')).text()).toBe('10')
  })
})
