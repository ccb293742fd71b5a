// What a fleet of Seneca instances costs while it is idle, and when one instance comes or goes.
const { sleep } = require('../../test/support/processes')
const { portOf, startProxy } = require('../../test/support/proxy')
const { startRedis } = require('../../test/support/redis')
const { ready } = require('../../test/support/seneca')
const { startConsul, startNats } = require('../../test/support/servers')
const { startService } = require('../../test/support/service')
const { cpuTime, now, provide, senecaOn, startMembers } = require('../fleet/common')
const { figure, printRow, quantile, time } = require('../measure')

const SIZES = (process.env.BENCH_FLEETS ?? '20,100,1000').split(',').map(Number)
/** The stores that are measured only in smaller fleets. */
const LARGEST = { HTTP: 100, Redis: 100 }
const PROCESSES = 2
const SETTLE_MS = 20_000
/** Long enough to hold the reads by which watchers compare themselves with the store. */
const IDLE_MS = Number(process.env.BENCH_MINUTES ?? 5) * 60_000
const LONGEST_START_MS = 120_000
const JOINS = 20
const CALLERS_OF_LONE = 10

/** Each gives the URL for the fleet, and the processes that serve it. */
const SETUPS = {
  async Consul() {
    const consul = await startConsul({ limits: { http_max_conns_per_client: 10_000 } })
    return { kind: 'seneca', url: consul.url, servers: [consul] }
  },
  async NATS() {
    const nats = await startNats()
    return {
      kind: 'seneca',
      url: nats.url,
      servers: [nats, await startService(['--nats', nats.url])],
    }
  },
  async HTTP() {
    const service = await startService()
    return { kind: 'seneca', url: service.url, servers: [service] }
  },
  async Redis() {
    const redis = await startRedis()
    return { kind: 'seneca', url: redis.url, servers: [redis] }
  },
  async 'Moleculer, on NATS'() {
    const nats = await startNats()
    return { kind: 'moleculer', url: nats.url, servers: [nats] }
  },
}

async function idleCost(proxy, processes, size) {
  await sleep(SETTLE_MS)
  const [bytes, cpu, began] = [proxy.bytes, cpuTime(processes), now()]
  await sleep(IDLE_MS)
  const elapsed = now() - began
  return {
    'idle bytes /s, each': figure(((proxy.bytes - bytes) * 1000) / elapsed / size),
    'idle cores, with servers': figure((cpuTime(processes) - cpu) / elapsed),
  }
}

/** From the call of `listen`, or of `close`, until each caller's routes have the change. */
async function delays(url, askAll) {
  const samples = { join: [], close: [] }
  async function measure(name, act) {
    await askAll('listen')
    const began = now()
    const done = act()
    await sleep(700)
    const heard = (await askAll('listen')).flat()
    if (heard.length === 0) samples[name].push(Infinity)
    for (const { at } of heard) samples[name].push(at - began)
    return { done }
  }
  const closings = []
  for (let i = 0; i < JOINS; i++) {
    const seneca = await senecaOn(url)
    await measure('join', () => ready(provide(seneca, 'role:s00')))
    closings.push((await measure('close', () => seneca.close())).done)
  }
  await Promise.all(closings)
  const p99 = (all) =>
    time(
      quantile(
        all.sort((a, b) => a - b),
        0.99,
      ),
    )
  return { 'join, p99': p99(samples.join), 'close, p99': p99(samples.close) }
}

/** The bytes of all packets that name the restarted service. Idle traffic would drown the rest. */
async function restartCost(proxy, url, askAll) {
  const first = await senecaOn(proxy.before(url), 'role:lone')
  await sleep(500)
  await askAll('call', 'lone', CALLERS_OF_LONE / PROCESSES)
  await sleep(1000)
  let bytes = 0
  proxy.onData = (data) => data.includes('lone') && (bytes += data.length)
  await first.close()
  const second = await senecaOn(proxy.before(url), 'role:lone')
  await sleep(500)
  proxy.onData = undefined
  await second.close()
  return { 'one restart, 10 callers': `${figure(bytes / 1000)} kB` }
}

async function rowOf(setUp, size) {
  const { kind, url, servers } = await setUp()
  const proxy = await startProxy(portOf(url))
  const members = Array.from({ length: PROCESSES }, startMembers)
  const askAll = (...question) => Promise.all(members.map((each) => each.ask(...question)))
  const numbers = Array.from({ length: size }, (_, i) => i)
  const row = {
    'idle bytes /s, each': 'no start in 2 minutes',
    ...{ 'idle cores, with servers': '', 'join, p99': '', 'close, p99': '' },
    'one restart, 10 callers': '',
  }
  try {
    const starts = members.map((each, n) =>
      each.ask(
        'start',
        kind,
        proxy.before(url),
        numbers.filter((i) => i % PROCESSES === n),
      ),
    )
    const starting = Promise.all(starts).then(() => askAll('callNeighbours'))
    starting.catch(() => {})
    if (!(await Promise.race([starting, sleep(LONGEST_START_MS, false, { ref: false })])))
      return row
    const processes = [...members, ...servers.map((server) => server.process)]
    Object.assign(row, await idleCost(proxy, processes, size))
    if (kind !== 'seneca') return row
    Object.assign(row, await restartCost(proxy, url, askAll))
    return size < Math.max(...SIZES) ? row : Object.assign(row, await delays(url, askAll))
  } finally {
    await Promise.all([...members, ...servers].map((each) => each.stop()))
  }
}

module.exports = async function fleet() {
  const wanted = process.env.BENCH_STORES?.split(',')
  for (const [store, setUp] of Object.entries(SETUPS)) {
    if (wanted && !wanted.some((name) => store.startsWith(name))) continue
    for (const size of SIZES.filter((each) => each <= (LARGEST[store] ?? Infinity)))
      printRow({ store, instances: figure(size), ...(await rowOf(setUp, size)) })
  }
}
