// 10,000 instances by `register` on each store, all at once. A watcher must see none of them leave.
const { connect } = require('../..')
const { sleep, until } = require('../../test/support/processes')
const { startRedis } = require('../../test/support/redis')
const { startConsul, startNats } = require('../../test/support/servers')
const { startService } = require('../../test/support/service')
const { cpuTime, now, startMembers } = require('../fleet/common')
const { figure, printRow } = require('../measure')

const [CLIENTS, EACH] = [200, 50]
const MINUTES = Number(process.env.BENCH_MINUTES ?? 5)

const consul = () => startConsul({ limits: { http_max_conns_per_client: 10_000 } })

/** Each gives its servers. The clients use the first. */
const SETUPS = {
  Consul: async () => [await consul()],
  Redis: async () => [await startRedis()],
  async 'NATS, to a service on Consul'() {
    const [nats, store] = [await startNats(), await consul()]
    return [nats, store, await startService(['--store', store.url, '--nats', nats.url])]
  },
}

async function fill(setUp) {
  const servers = await setUp()
  const [{ url }, members] = [servers[0], startMembers()]
  await members.ask('register', url, CLIENTS, EACH)
  const seen = { set: 0, remove: 0 }
  const registry = await connect({ store: url, timeout: '30s' })
  await registry.watch('services', ({ type }) => seen[type]++, { initial: true })
  await until(() => seen.set >= CLIENTS * EACH)
  return { members, seen, registry, processes: [members, ...servers.map((each) => each.process)] }
}

module.exports = async function leases() {
  const fleets = new Map()
  for (const [store, setUp] of Object.entries(SETUPS)) fleets.set(store, await fill(setUp))
  const before = new Map([...fleets].map(([store, { processes }]) => [store, cpuTime(processes)]))
  const began = now()
  await sleep(MINUTES * 60_000)
  for (const [store, { members, seen, registry, processes }] of fleets) {
    const cores = (cpuTime(processes) - before.get(store)) / (now() - began)
    printRow({
      store,
      [`instances after ${MINUTES} minutes`]: figure(await registry.count('services')),
      'false departures': seen.remove,
      'keys written again': seen.set - CLIENTS * EACH,
      'renewals reported as failed': (await members.ask('failures')).length,
      'cores, with servers': figure(cores),
    })
  }
}
