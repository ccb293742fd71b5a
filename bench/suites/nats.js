const plugin = require('../..')
const natsTransport = require('../../dist/plugin/nats')
const { buildRelease } = require('../../test/release/build')
const { freePort } = require('../../test/support/processes')
const { startNats } = require('../../test/support/servers')
const { startService } = require('../../test/support/service')
const { farEnd, startEcho } = require('../start-ends')
const { compare } = require('../measure')
const {
  filled,
  getPattern,
  getting,
  IS_SMALL,
  KEYS,
  seneca,
  setPattern,
  setting,
} = require('../work')

module.exports = async function acrossNats() {
  const [{ url }, port] = [await startNats(), await freePort()]
  const senecaUrl = `${url}/seneca`
  const release = await buildRelease()
  const old = (at) => at.replace(url, `${url}/old`)
  await Promise.all([
    startService(['--nats', url]),
    startService(['--nats', old(url)], {}, release),
    farEnd('released', old(senecaUrl), release),
    farEnd('nats', senecaUrl),
    farEnd('tcp', port),
  ])

  const registry = await filled(await plugin.connect(url))
  const oldRegistry = await filled(await require(release).connect(old(url)))
  const bare = await startEcho(url)
  for (const [name, calling] of Object.entries({ set: setting, get: getting })) {
    for (const callers of IS_SMALL ? [64, 1] : [64]) {
      await compare(`typed ${name} across NATS, ${callers === 1 ? 'one caller' : '64 callers'}`, {
        callers,
        ours: calling(registry),
        peers: {
          'a bare NATS echo': [calling(bare), callers === 1 ? 0.8 : 4],
          'version 1.0': [calling(oldRegistry), 1],
        },
      })
    }
  }
  if (!IS_SMALL) return

  const pin = 'role:registry'
  const tcp = await seneca((instance) =>
    instance.client({ type: 'tcp', host: '127.0.0.1', port, pin }),
  )
  for (const [end, at] of Object.entries({ 'the service': url, 'a Seneca listener': senecaUrl })) {
    const ours = await seneca((instance) =>
      instance.use(natsTransport).client({ type: 'nats', url: at, pin }),
    )
    const released = await seneca((instance) =>
      instance
        .use(require(`${release}/dist/plugin/nats`))
        .client({ type: 'nats', url: old(at), pin }),
    )
    for (const instance of [tcp, ours, released])
      for (const i of KEYS.keys()) await setPattern(instance)(i)
    await compare(`pattern get across NATS to ${end}, 64 callers`, {
      callers: 64,
      ours: getPattern(ours),
      peers: {
        "Seneca's TCP transport": [getPattern(tcp), 1.5],
        'version 1.0': [getPattern(released), 1],
      },
    })
  }
}
