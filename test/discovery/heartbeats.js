// 1,000 instances heartbeat on Consul for a minute, and a watcher must see none of them leave.
const assert = require('node:assert/strict')
const os = require('node:os')
const { connect } = require('seneca-registry')
const { fetchBinaries } = require('../support/binaries')
const { cleanUp, launch, sleep, until } = require('../support/processes')
const { startConsul } = require('../support/servers')

const PROCESSES = 4
const PLAN = { clients: 5, each: 50, ttl: 10_000 }
const INSTANCES = PROCESSES * PLAN.clients * PLAN.each
const DURATION_MS = 60_000

async function measure(store, registry) {
  const seen = { join: 0, update: 0, leave: 0 }
  const live = await registry.watchService('load', ({ type }) => seen[type]++)
  const args = [require.resolve('./programs/instances'), JSON.stringify({ store, ...PLAN })]
  const children = Array.from({ length: PROCESSES }, () => launch(process.execPath, args))
  await until(() => seen.join >= INSTANCES, 60_000)

  let [fewest, leastLeft] = [Infinity, Infinity]
  for (const end = Date.now() + DURATION_MS; Date.now() < end; await sleep(500)) {
    const askedAt = Date.now()
    const { entries } = await registry.entries('services/load')
    fewest = Math.min(fewest, entries.length)
    leastLeft = Math.min(leastLeft, ...entries.map(({ expiresAt }) => expiresAt - askedAt))
  }
  const failed = children.flatMap(({ output }) => output.match(/heartbeat failed/g) ?? []).length
  console.log(
    [
      `${INSTANCES} instances, ttl ${PLAN.ttl} ms, ${DURATION_MS / 1000} s`,
      `on ${os.availableParallelism()} cores (${os.cpus()[0].model}), Node ${process.version}`,
      `false departures: ${seen.leave}`,
      `fewest instances found: ${fewest}`,
      `clients' heartbeat outages: ${failed}`,
      `least time left to any instance: ${leastLeft} ms`,
    ].join('\n'),
  )
  assert.deepEqual({ ...seen, fewest }, { join: INSTANCES, update: 0, leave: 0, fewest: INSTANCES })

  await Promise.all(children.map((child) => child.stop('SIGTERM')))
  assert.deepEqual(await registry.discover('load'), [])
  await until(() => live.instances.length === 0)
}

async function main() {
  fetchBinaries()
  const { url } = await startConsul()
  const registry = await connect(url)
  await measure(url, registry).finally(() => registry.close())
}

main().finally(cleanUp)
