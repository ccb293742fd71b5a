// What service discovery asks of a store: heartbeats from many clients, and watchers of them all.
const { connect } = require('../..')
const { sleep } = require('../../test/support/processes')
const { startRedis } = require('../../test/support/redis')
const { startConsul, startNats } = require('../../test/support/servers')
const { startService } = require('../../test/support/service')
const { figure, interleave, median, printRow, time } = require('../measure')

const SIZES = [1000, 10_000]
const WRITERS = 64
const WATCHERS = 20
const BURST = 1000
const REPEATS = 15

/** Shaped like what the discovery plugin announces. Each write moves the expiry, as a heartbeat does. */
const instanceAt = (i) => ({
  key: `services/s${i % 50}/${String(i).padStart(16, '0')}`,
  value: { pins: [`role:s${i % 50}`], type: 'web', host: '10.0.0.1', port: 8080 },
  ttl: '1h',
})
const instances = (count) => Array.from({ length: count }, (_, i) => instanceAt(i))
const clients = (store, count) =>
  Promise.all(Array.from({ length: count }, () => connect({ store, timeout: '1m' })))
const closeAll = (all) => Promise.all(all.map((client) => client.close()))

/** Each from a client of its own, so that none share a request. */
async function heartbeatRate(store, size) {
  const idle = await clients(store, WRITERS)
  const beat = async (i) => {
    const [client, { key, value, ttl }] = [idle.pop(), instanceAt(i % size)]
    await client.set(key, value, { ttl })
    idle.push(client)
  }
  const [{ rate }] = await interleave([beat], WRITERS)
  await closeAll(idle)
  return rate
}

/** The median milliseconds from writing `count` heartbeats until each of `watchers` has heard all. */
async function timeToHear(store, watchers, count) {
  const [writer, ...readers] = await clients(store, watchers + 1)
  let [unheard, allHeard] = [0, undefined]
  for (const reader of readers) await reader.watch('services', () => --unheard === 0 && allHeard())
  const samples = []
  for (let i = 0; i < REPEATS; i++) {
    // Longer than a watcher of Consul rests between two reads.
    await sleep(300)
    unheard = watchers * count
    const began = performance.now()
    const heard = new Promise((resolve) => (allHeard = resolve))
    await Promise.all([writer.setMany(instances(count)), heard])
    samples.push(performance.now() - began)
  }
  await closeAll([writer, ...readers])
  return median(samples)
}

async function rowOf(store, consul) {
  const [registry] = await clients(store, 1)
  const [delays, bytes] = [[], []]
  for (const size of SIZES) {
    await registry.setMany(instances(size))
    delays.push(time(await timeToHear(store, 1, 1)))
    if (consul) bytes.push((await (await consul.api('kv/services?recurse')).text()).length)
  }
  await registry.close()
  const burstMs = await timeToHear(store, WATCHERS, BURST)
  const sent = bytes.map((count) => `${figure(count / 1e6)} MB`).join(' / ')
  return {
    'heartbeats /s, from 64 clients': figure(await heartbeatRate(store, SIZES.at(-1))),
    'to a watcher, at 1,000 / 10,000 instances': delays.join(' / '),
    'changes heard /s, by 20 clients': figure((WATCHERS * BURST * 1000) / burstMs),
    'sent to a watcher for one change': sent || 'that change',
  }
}

module.exports = async function fleet() {
  const consul = await startConsul({ limits: { http_max_conns_per_client: 1000 } })
  const [redis, nats] = [await startRedis(), await startNats()]
  printRow({ store: 'Consul', ...(await rowOf(consul.url, consul)) })
  printRow({ store: 'Redis', ...(await rowOf(redis.url)) })
  for (const [name, { url }] of Object.entries({ Consul: consul, Redis: redis })) {
    const subject = `${nats.url}/${name}`
    const service = await startService(['--store', url, '--namespace', 'behind', '--nats', subject])
    printRow({ store: `NATS, to a service on ${name}`, ...(await rowOf(subject)) })
    await service.stop()
  }
}
