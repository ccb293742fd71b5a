const http = require('node:http')
const plugin = require('../..')
const { startConsul } = require('../../test/support/servers')
const { compare } = require('../measure')
const { getting, keyAt, KEYS, seneca, setPattern, setting, valueAt } = require('../work')
// The client that the package itself depends on, and not the old plugin's.
const Consul = require('../../node_modules/consul')

module.exports = async function consul() {
  const { url, ports } = await startConsul()
  const options = {
    host: '127.0.0.1',
    port: ports.http,
    agent: new http.Agent({ keepAlive: true }),
  }
  const textAt = (i) => JSON.stringify(valueAt(i))

  await compare('pattern set on Consul, 64 callers', {
    callers: 64,
    ours: setPattern(await seneca((instance) => instance.use(plugin, { store: url })), textAt),
    peers: {
      'seneca-consul-registry': [
        setPattern(
          await seneca((instance) => instance.use(require('seneca-consul-registry'), options)),
          textAt,
        ),
        3,
      ],
    },
  })

  const registry = await plugin.connect(url)
  await registry.setMany(KEYS.map((key) => ({ key, value: valueAt(0) })))
  const { kv, transaction } = new Consul(options)
  const bare = {
    set: (key, value) => kv.set(key, JSON.stringify(value)),
    get: (key) => kv.get({ key, consistent: true }).then((pair) => JSON.parse(pair.Value)),
  }
  for (const [name, calling, target] of [
    ['set', setting, 5],
    ['get', getting, 3],
  ]) {
    for (const callers of [64, 1]) {
      await compare(`typed ${name} on Consul, ${callers === 1 ? 'one caller' : '64 callers'}`, {
        callers,
        ours: calling(registry),
        peers: { 'the `consul` client': [calling(bare), callers === 1 ? 0.8 : target] },
      })
    }
  }

  // With 64 callers no more than 64 keys are on their way, so this is the most that they can get.
  const sixtyFour = (i, make) => Array.from({ length: 64 }, (_, j) => make(keyAt(64 * i + j)))
  const txnAt = (i) => sixtyFour(i, (Key) => ({ KV: { Verb: 'set', Key, Value: btoa(textAt(i)) } }))
  await compare('64 typed sets at once on Consul', {
    ours: (i) => Promise.all(sixtyFour(i, (key) => registry.set(key, valueAt(i)))),
    peers: { 'one bare transaction of 64': [(i) => transaction.create(txnAt(i))] },
  })

  const mirror = await registry.mirror()
  await compare('mirror read', {
    ours: (i) => mirror.get(keyAt(i)),
    peers: { 'our get from Consul': [getting(registry), 1000] },
  })
}
