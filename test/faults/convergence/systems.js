/*
 * Each system gives `clients`, which have `name` and `ask(method, …args)` for an observer, and `faults`.
 * A fault lasts until its promise resolves. `quiet` faults come with no steps beside them.
 */
const { launch, onCleanUp, sleep, tempFolder } = require('../../support/processes')
const { portOf, startProxy } = require('../../support/proxy')
const { startRedis } = require('../../support/redis')
const { startConsul, startNats } = require('../../support/servers')
const { fileWith, startService } = require('../../support/service')
const { observe } = require('./observer')

/** Of each registration. A pause or a cut outlasts it. */
const TTL = 1500
const OUTAGE_MS = 1.4 * TTL
/** A renewal begins with 0.6 of the ttl left. After this, it lands past the old expiry and before the new one. */
const SLOW_COMMIT_MS = 0.75 * TTL
const SLOW_LINK_MS = 150

const KEYV_CONFIG = `
  const Keyv = require(${JSON.stringify(require.resolve('keyv'))}).default
  const { keyvStore } = require(${JSON.stringify(require.resolve('seneca-registry/keyv'))})
  module.exports = { store: keyvStore(new Keyv()) }`

/** The store's URL. A store that one process owns is that of the service, and each direct client has another. */
const STORES = {
  memory: () => 'memory:',
  Keyv: () => 'keyv',
  SQLite: () => `sqlite:${tempFolder()}/tree.db`,
  Redis: async () => (await startRedis()).url,
  Consul: async () => (await startConsul({ limits: { http_max_conns_per_client: 2000 } })).url,
}

/** The URL behind a proxy of its own, which joins `links`. */
async function through(links, url) {
  if (!url.includes('127.0.0.1')) return url
  const proxy = await startProxy(portOf(url))
  links.push(proxy)
  return proxy.before(url)
}

async function startMember(urls, env, number) {
  const links = []
  const clients = []
  for (const [door, url] of Object.entries(urls)) {
    const store = await through(links, url)
    for (const cache of [false, true]) clients.push({ door, store, cache })
  }
  const stdio = ['ignore', 'pipe', 'pipe', 'ipc']
  const options = { stdio, env: { ...process.env, ...env } }
  const child = launch(process.execPath, [require.resolve('./member')], options)
  const waiting = new Map()
  let calls = 0
  child.on('message', ({ id, result }) => (waiting.get(id).resolve(result), waiting.delete(id)))
  child.on('close', () => {
    for (const { reject } of waiting.values()) reject(new Error(`A member died:\n${child.output}`))
  })
  const run = (task, ...args) =>
    new Promise((resolve, reject) => {
      waiting.set(++calls, { resolve, reject })
      child.send({ id: calls, task, args }, (error) => error && reject(error))
    })
  await run('start', clients, TTL)
  return {
    process: child,
    links,
    run,
    clients: clients.map(({ door, cache }, index) => ({
      name: `${door} client ${number}${cache ? ' with a cache' : ''}`,
      ask: (...args) => run('ask', index, ...args),
    })),
  }
}

async function pause({ process }) {
  process.kill('SIGSTOP')
  await sleep(OUTAGE_MS)
  process.kill('SIGCONT')
}

async function cut({ links }, random) {
  const directions = random.pick([['up'], ['down'], ['up', 'down']])
  for (const link of links) for (const direction of directions) link[direction] = false
  await sleep(OUTAGE_MS)
  for (const link of links) link.mend()
}

async function slow({ links }, ms) {
  for (const link of links) link.delay = ms
  await sleep(OUTAGE_MS)
  for (const link of links) link.delay = 0
}

/** Two processes call a store directly, and through a service over HTTP and across NATS. */
async function startOnServer(name, { reconciles }) {
  const [store, nats] = await Promise.all([STORES[name](), startNats()])
  const env = reconciles ? {} : { NODE_OPTIONS: `-r "${require.resolve('./no-reconciler')}"` }
  const links = []
  const given =
    store === 'keyv'
      ? ['--config', fileWith(KEYV_CONFIG, 'config.cjs')]
      : ['--store', await through(links, store)]
  const service = await startService([...given, '--nats', await through(links, nats.url)], env)
  service.links = links
  let port = 65_535
  const urls = { direct: store, HTTP: service.url, NATS: nats.url }
  const members = await Promise.all([1, 2].map((number) => startMember(urls, env, number)))
  return {
    clients: members.flatMap(({ clients }) => clients),
    faults: {
      'pause a client process': (random) => pause(random.pick(members)),
      'pause the service': () => pause(service),
      'cut a client process off': (random) => cut(random.pick(members), random),
      'cut the service off': (random) => cut(service, random),
      "slow the service's links": () => slow(service, SLOW_LINK_MS),
    },
    quiet: {
      'slow a commit': (random) =>
        name === 'SQLite'
          ? random.pick(members).run('slowRenewal', SLOW_COMMIT_MS, port--)
          : slow(random.pick(members), SLOW_COMMIT_MS),
    },
  }
}

/** Two tabs, each with two clients of one of the browser's stores. */
async function startInBrowser(scheme) {
  const site = await require('../../browser/site').startSite()
  onCleanUp(() => site.close())
  const tabs = await site.tabs(2)
  const clients = []
  const options = JSON.stringify({ ttl: TTL })
  for (const tab of tabs) {
    for (const cache of [undefined, {}]) {
      const connecting = `connect(${JSON.stringify({ store: `${scheme}:tree`, cache })})`
      const observer = await tab.evaluateHandle(
        `${connecting}.then((r) => (${observe})(r, ${options}))`,
      )
      clients.push({
        name: `tab ${tabs.indexOf(tab)}${cache ? ' with a cache' : ''}`,
        ask: (...all) => observer.evaluate((own, [method, ...args]) => own[method](...args), all),
      })
    }
  }
  const block = (ms) => {
    for (const end = performance.now() + ms; performance.now() < end;);
  }
  const faults = { 'block a tab': (random) => random.pick(tabs).evaluate(block, OUTAGE_MS) }
  return { clients, faults, quiet: {} }
}

/** By store: the servers that it needs, and how to start it. */
const SYSTEMS = Object.fromEntries([
  ...Object.keys(STORES).map((name) => {
    const server = { Redis: ['redis-server'], Consul: ['consul'] }[name] ?? []
    return [name, [['nats-server', ...server], (options) => startOnServer(name, options)]]
  }),
  ...['IndexedDB', 'localStorage', 'sessionStorage'].map((name) => [
    name,
    [['chromium'], () => startInBrowser(name.toLowerCase())],
  ]),
])

module.exports = { SYSTEMS }
