// npm run test:soak -- [--minutes 10] [--store consul|redis|sqlite|memory]
const { parseArgs } = require('node:util')
const { connect } = require('seneca-registry')
const { metric } = require('../services/server/ask')
const { LARGE, stall, startSmallService, times } = require('../services/server/heavy')
const { fetchBinaries } = require('../support/binaries')
const { runAsScript, sleep, tempFolder } = require('../support/processes')
const { startRedis } = require('../support/redis')
const { startConsul, startNats } = require('../support/servers')

const STORES = {
  consul: startConsul,
  redis: startRedis,
  sqlite: () => ({ url: `sqlite:${tempFolder()}/tree.db` }),
  memory: () => ({ url: 'memory:' }),
}
const FILES = times(250, (i) => `files/${i}`)
const RECORDS = times(12_000, (id) => ({ id, tags: ['a', 'b'] }))
const GAUGES = { rss: 'process_resident_memory_bytes', heap: 'nodejs_heap_size_used_bytes' }
/** The last third of the run may have this much more memory than the second. */
const FLAT = 1.15

const pick = (items) => items[Math.floor(Math.random() * items.length)]
const median = (numbers) => numbers.toSorted((a, b) => a - b)[numbers.length >> 1]

/** Each gives the calls of one round. */
const LOADS = {
  'large gets': (registry) => times(200, () => registry.get(pick(FILES)).then(() => {})),
  'large sets': (registry) => times(30, () => registry.set(pick(FILES), LARGE)),
  getMany: (registry) =>
    [20, 40, 250].map((n) => registry.getMany(FILES.slice(0, n)).then(() => {})),
  scans: (registry) => [registry.entries('files'), registry.count(), registry.entries('wide')],
  records: (registry) => [registry.set('hot', RECORDS), ...times(20, () => registry.get('hot'))],
  watches: (registry) => [registry.watch('wide', () => {}).then((watch) => watch.stop())],
}

async function main() {
  const { minutes = '10', store = 'consul' } = parseArgs({
    options: { minutes: { type: 'string' }, store: { type: 'string' } },
  }).values
  if (!(Number(minutes) > 0)) throw new Error('--minutes must be a number above 0.')
  if (!STORES[store]) throw new Error(`--store must be one of ${Object.keys(STORES).join(', ')}.`)
  const missing = fetchBinaries(['consul', 'nats-server', 'redis-server'])
  if (missing.length > 0) throw new Error(missing.join('\n'))

  const [{ url }, nats] = await Promise.all([STORES[store](), startNats()])
  const service = await startSmallService(['--store', url, '--nats', nats.url])
  const doors = await Promise.all([service.url, nats.url].map((each) => connect(each)))
  const bystander = await connect(nats.url)
  for (const key of FILES) await doors[0].set(key, LARGE)
  await doors[0].setMany(times(10_000, (i) => ({ key: `wide/${i}`, value: 'v'.repeat(100) })))

  const end = Date.now() + minutes * 60_000
  const isAlive = () => service.process.exitCode === null && service.process.signalCode === null
  const [outcomes, samples] = [{}, []]
  const repeat = async (round, pause) => {
    for (; Date.now() < end && isAlive(); await sleep(pause)) await round()
  }
  const waits = []
  const count = async (name, calls) => {
    for (const { reason } of await Promise.allSettled(calls)) {
      const [row, code] = [(outcomes[name] ??= {}), reason?.code ?? 'ok']
      row[code] = (row[code] ?? 0) + 1
    }
  }
  const mix = () => {
    const name = pick(Object.keys(LOADS))
    return count(name, LOADS[name](pick(doors)))
  }
  const readSlowly = async () => {
    const sockets = [
      ...times(2, () => stall(service, 'POST /v1/commands/getMany', { keys: FILES.slice(0, 30) })),
      ...times(20, () => stall(service, 'GET /v1/watch?key=hot&key=wide&initial=1')),
    ]
    for (let i = 0; i < 20; i++, await sleep(500)) for (const socket of sockets) socket.read()
    for (const socket of sockets) socket.destroy()
  }
  const callBeside = async () => {
    const began = performance.now()
    await count('small calls beside', [bystander.incr('n'), bystander.get('wide/1')])
    waits.push(Math.round(performance.now() - began))
  }
  const sample = async () => {
    const read = (name) => metric(service, name).then((bytes) => Math.round(bytes / 2 ** 20))
    samples.push(await Promise.all(Object.values(GAUGES).map(read)))
  }
  await Promise.all([
    ...times(3, () => repeat(mix, 300)),
    repeat(readSlowly, 0),
    repeat(callBeside, 100),
    repeat(() => sample().catch(() => {}), 2000),
  ])
  await Promise.all([...doors, bystander].map((each) => each.close()))

  console.table(outcomes)
  if (!isAlive()) throw new Error(`The service died:\n${service.process.output.slice(-3000)}`)
  console.log(
    `The small calls took ${median(waits)} ms at the median, and ${Math.max(...waits)} at most.`,
  )
  const third = Math.ceil(samples.length / 3)
  Object.keys(GAUGES).forEach((name, i) => {
    const all = samples.map((each) => each[i])
    const thirds = times(3, (n) => median(all.slice(n * third, (n + 1) * third)))
    console.log(`${name}: medians of ${thirds.join(', ')} MiB by thirds, peak ${Math.max(...all)}`)
    if (name === 'rss' && thirds[2] > thirds[1] * FLAT) throw new Error('Its memory grew.')
  })
  console.log('The service is alive, and its memory is flat.')
}

runAsScript(main)
