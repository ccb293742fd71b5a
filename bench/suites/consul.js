const http = require('node:http')
const { Etcd3 } = require('etcd3')
const plugin = require('../..')
const { freePort, tempFolder, until } = require('../../test/support/processes')
const { startConsul, startServer } = require('../../test/support/servers')
const { compare } = require('../measure')
const {
  fill,
  filled,
  getting,
  IS_SMALL,
  keyAt,
  seneca,
  setPattern,
  setting,
  valueAt,
} = require('../work')
// The client that the package itself depends on, and not the old plugin's.
const Consul = require('../../node_modules/consul')

/** One etcd with its data on disk, which it syncs before each reply, as Consul does. */
async function etcdStore() {
  const [hosts, peer] = [await freePort(), await freePort()].map(
    (port) => `http://127.0.0.1:${port}`,
  )
  const flags = {
    'data-dir': `${tempFolder()}/data`,
    'listen-client-urls': hosts,
    'advertise-client-urls': hosts,
    'listen-peer-urls': peer,
    'log-level': 'error',
  }
  const args = Object.entries(flags).map(([name, value]) => `--${name}=${value}`)
  await startServer('etcd', args, () => until(async () => (await fetch(`${hosts}/health`)).ok))
  const client = new Etcd3({ hosts })
  const put = ({ key, value }) => client.put(key).value(JSON.stringify(value))
  await fill(
    (some) =>
      client
        .if('none', 'Version', '==', 0)
        .then(...some.map(put))
        .commit(),
    128,
  )
  return { set: (key, value) => put({ key, value }).exec(), get: (key) => client.get(key).json() }
}

module.exports = async function consul() {
  const { url, ports } = await startConsul()
  const options = {
    host: '127.0.0.1',
    port: ports.http,
    agent: new http.Agent({ keepAlive: true }),
  }
  const textAt = (i) => JSON.stringify(valueAt(i))
  const registry = await filled(await plugin.connect(url))
  const empty = await seneca((instance) =>
    instance.add('role:registry,cmd:set', (_, reply) => setImmediate(reply)),
  )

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
      'an empty Seneca action, the limit': [setPattern(empty, textAt)],
    },
  })

  const etcd = await etcdStore()
  const { kv, transaction } = new Consul(options)
  const bare = {
    set: (key, value) => kv.set(key, JSON.stringify(value)),
    get: (key) => kv.get({ key, consistent: true }).then((pair) => JSON.parse(pair.Value)),
  }
  for (const [name, calling, target, overEtcd] of [
    ['set', setting, undefined, 6],
    ['get', getting, 3],
  ]) {
    for (const callers of IS_SMALL ? [64, 1] : [64]) {
      await compare(`typed ${name} on Consul, ${callers === 1 ? 'one caller' : '64 callers'}`, {
        callers,
        ours: calling(registry),
        peers: {
          'the `consul` client': [calling(bare), callers === 1 ? 0.8 : target],
          '`etcd3` on etcd': [calling(etcd), callers === 1 ? undefined : overEtcd],
        },
      })
    }
  }

  // With 64 callers no more than 64 keys are on their way, so this is the most that they can get.
  const sixtyFour = (i, make) => Array.from({ length: 64 }, (_, j) => make(keyAt(64 * i + j)))
  const txnAt = (i) => sixtyFour(i, (Key) => ({ KV: { Verb: 'set', Key, Value: btoa(textAt(i)) } }))
  await compare('64 typed sets at once on Consul', {
    ours: (i) => Promise.all(sixtyFour(i, (key) => registry.set(key, valueAt(i)))),
    peers: { 'one bare transaction of 64, the limit': [(i) => transaction.create(txnAt(i)), 0.95] },
  })
  if (!IS_SMALL) return

  const mirror = await registry.mirror()
  await compare('mirror read', {
    ours: (i) => mirror.get(keyAt(i)),
    peers: { 'our get from Consul': [getting(registry), 1000] },
  })
}
