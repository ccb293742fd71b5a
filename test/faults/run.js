const { once } = require('node:events')
const path = require('node:path')
const { connect } = require('seneca-registry')
const { launch, printed, sleep, until } = require('../support/processes')
const { portOf, startProxy } = require('../support/proxy')
const { startConsulCluster, startNats } = require('../support/servers')
const { differences } = require('./checker')
const { leaderOf, startReplica } = require('./probes')
const { seeded } = require('./random')
const { now, observe, readTree } = require('./workload')

const CLIENTS = 3
const WORKERS_EACH = 4
const HOUR = 3_600_000
/** How wrong each client's clock is from its start. */
const SKEWS = [0, HOUR, -HOUR]

/** Each breaks something, and gives the function that mends it. */
const FAULTS = {
  async 'kill the Consul leader'({ nodes }) {
    const leader = await leaderOf(nodes)
    await leader.stop()
    return () => leader.start()
  },
  async 'pause a Consul node'({ nodes }, random) {
    const leader = await leaderOf(nodes)
    // The leader half of the time: it wakes believing that it still leads.
    const follower = random.pick(nodes.filter((node) => node !== leader))
    const node = random.pick([leader, follower])
    node.pause()
    return () => node.resume()
  },
  async 'kill a replica'({ replicas }, random) {
    const replica = random.pick(replicas)
    await replica.process.stop()
    return () => replica.start()
  },
  async 'kill NATS'({ nats }) {
    await nats.stop()
    return () => nats.start()
  },
  'cut a client off': ({ clients }, random) => cut(random.pick(clients).links, random),
  'cut a replica off': ({ replicas }, random) => cut(random.pick(replicas).links, random),
  async 'step the clocks'({ clients, replicas }, random) {
    for (const { ask } of clients) await ask({ step: random.pick([-HOUR, -30_000, 30_000, HOUR]) })
    random.pick(replicas).process.kill('SIGUSR2')
    return () => {}
  },
}

/** Loses all that crosses these proxies, or only what goes one way. */
function cut(links, random) {
  const directions = random.pick([['up'], ['down'], ['up', 'down']])
  for (const link of links) for (const direction of directions) link[direction] = false
  return () => links.forEach((link) => link.mend())
}

const linksTo = (servers) => Promise.all(servers.map(({ url }) => startProxy(portOf(url))))
const consulBehind = (links) => `consul://${links.map(({ address }) => address)}`

async function startSystem() {
  const [nodes, nats] = await Promise.all([startConsulCluster(3), startNats()])
  const addresses = nodes.map(({ address }) => address)
  const routes = await Promise.all([nodes, nodes.toReversed()].map(linksTo))
  const replicas = routes.map((links) => ({
    links,
    async start() {
      this.process = await startReplica(nats.url, { store: consulBehind(links), timeout: '2s' })
    },
  }))
  await Promise.all(replicas.map((replica) => replica.start()))
  return { nodes, nats, replicas, store: `consul://${addresses}` }
}

async function startClient({ nats, nodes }, seed, index) {
  const links = await linksTo([nats, ...nodes])
  const stores = { store: links[0].before(nats.url), directStore: consulBehind(links.slice(1)) }
  const workers = Array.from({ length: WORKERS_EACH }, (_, i) => index * WORKERS_EACH + i)
  const args = [
    path.join(__dirname, 'client.js'),
    JSON.stringify({ ...stores, skew: SKEWS[index], seed, workers, timeout: '3s' }),
  ]
  const child = launch(process.execPath, args, { stdio: ['ignore', 'pipe', 'pipe', 'ipc'] })
  await printed(child, /working/)
  const died = child.ended.then(() => new Error(`A client died:\n${child.output}`))
  async function ask(question) {
    child.send(question, () => {})
    const answer = await Promise.race([once(child, 'message'), died])
    if (answer instanceof Error) throw answer
    return answer[0]
  }
  return { ask, links }
}

/** The faults in a new order. After the first round, some come two at a time. */
function planRound(random, round) {
  const steps = random.shuffle(Object.keys(FAULTS)).map((name) => [name])
  for (const step of round === 0 ? [] : steps) {
    if (step[0].includes('Consul') && random.below(2))
      step.push(random.pick(['kill a replica', 'kill NATS', 'cut a client off']))
  }
  return steps
}

/**
 * Client processes call through NATS and two replicas into three Consul servers, under rounds of
 * faults, until `duration` has passed. The seed fixes the faults and the calls, but not their timing.
 * Gives the history for the checker. The caller cleans up.
 */
async function runFaults({ seed, duration, log = () => {} }) {
  const random = seeded(seed)
  const system = await startSystem()
  system.clients = await Promise.all(
    Array.from({ length: CLIENTS }, (_, i) => startClient(system, seed, i)),
  )
  const askAll = (question) => Promise.all(system.clients.map(({ ask }) => ask(question)))
  const direct = await connect({ store: system.store, timeout: '10s' })
  try {
    const directView = await until(() => observe(direct))
    const views = async () => [...(await askAll('view')), structuredClone(directView)]
    /** Waits until the clients' writes are reaching every watcher again. */
    async function recovery() {
      const before = await views()
      await until(
        async () => (await views()).every(({ changes }, i) => changes > before[i].changes + 50),
        60_000,
      )
    }

    const faults = []
    await recovery()
    for (let round = 0, end = now() + duration; round === 0 || now() < end; round++) {
      for (const names of planRound(random, round)) {
        log(names.join(' and '))
        const start = now()
        const cures = []
        for (const name of names) cures.push(await FAULTS[name](system, random))
        // A pause or a cut must outlast an election, the calls' deadlines and the lock's ttl.
        await sleep((/^(pause|cut)/.test(names[0]) ? 3000 : 300) + random.below(1000))
        for (const cure of cures) await cure()
        await recovery()
        faults.push({ names, start, end: now() })
      }
    }

    const reports = await askAll('stop')
    const [calls, holdings] = ['calls', 'holdings'].map((part) =>
      reports.flatMap((each) => each[part]),
    )
    const dead = system.replicas.find(({ process }) => process.exitCode !== null)
    if (dead) throw new Error(`A replica died by itself:\n${dead.process.output}`)
    return { seed, faults, calls, holdings, ...(await finalState(direct, views)) }
  } finally {
    await direct.close()
  }
}

/** Gives the watchers time to catch up. If one never does, the checker says so. */
async function finalState(registry, readViews) {
  for (const deadline = now() + 30_000; ; await sleep(100)) {
    const [tree, views] = [await until(() => readTree(registry)), await readViews()]
    const settled = views.every((view) => differences(view, tree).length === 0)
    if (settled || now() > deadline) return { tree, views }
  }
}

/** How many calls of each type had each outcome. */
function countOutcomes(calls) {
  const counts = {}
  for (const { type, outcome } of calls) {
    counts[type] ??= { ok: 0, unavailable: 0, outcome_unknown: 0 }
    counts[type][outcome] = (counts[type][outcome] ?? 0) + 1
  }
  return counts
}

module.exports = { countOutcomes, runFaults }
