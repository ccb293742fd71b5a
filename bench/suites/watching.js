const { connect } = require('../..')
const { sleep, tempFolder } = require('../../test/support/processes')
const { startRedis } = require('../../test/support/redis')
const { startConsul, startNats } = require('../../test/support/servers')
const { startService } = require('../../test/support/service')
const { printRow, quantile, time } = require('../measure')

const WATCHERS = 100
const WRITES = 200

/** From just before a write until the last of the watchers has heard of it. */
async function delays(store, clients) {
  const writer = await connect(store)
  const readers = await Promise.all(Array.from({ length: clients }, () => connect(store)))
  let [heard, allHeard] = [0, undefined]
  for (let i = 0; i < WATCHERS; i++) {
    await readers[i % clients].watch('watched', () => ++heard % WATCHERS === 0 && allHeard())
  }
  const samples = []
  for (let i = 0; i < WRITES; i++) {
    await sleep(10)
    const began = performance.now()
    const arrived = new Promise((resolve) => (allHeard = resolve))
    const written = writer.set('watched/key', performance.now())
    await arrived
    samples.push(performance.now() - began)
    await written
  }
  await Promise.all([writer, ...readers].map((client) => client.close()))
  return [0.5, 0.99].map((share) => time(quantile(samples, share))).join(' / ')
}

module.exports = async function watching() {
  const nats = await startNats()
  const stores = {
    SQLite: `sqlite:${tempFolder()}/tree.db`,
    Redis: (await startRedis()).url,
    Consul: (await startConsul({ limits: { http_max_conns_per_client: 1000 } })).url,
    'NATS, to a service on memory': nats.url,
    'HTTP, to a service on memory': (await startService(['--nats', nats.url])).url,
  }
  for (const [name, store] of Object.entries(stores)) {
    printRow({
      'write to 100 watchers': name,
      'on one client, p50 / p99': await delays(store, 1),
      'on 100 clients, p50 / p99': await delays(store, WATCHERS),
    })
  }
}
