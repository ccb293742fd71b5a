// A process of one version of the package, which does what its parent asks.
const { createRequire } = require('node:module')

const ROOT = require('node:path').resolve(__dirname, '../..')
const [root, options] = process.argv.slice(2).map((text) => JSON.parse(text))
const load = createRequire(`${root}/package.json`)
let connecting
const locks = new Map()
const watches = new Map()
let seneca
let answered = 0
let isSick = false

// Most peers need no Seneca, and loading it takes longer than all else that they do.
const newSeneca = () => require('./seneca').SENECAS['Seneca 3']()
const ready = (instance) => require('./seneca').ready(instance)

function joinFleet(discovery) {
  seneca = newSeneca().use(load('seneca-registry'), options)
  return seneca.use(load('seneca-registry/discovery'), discovery)
}

function onNats(url) {
  return (seneca = newSeneca().use(load('seneca-registry/nats'), { url }))
}

/** The package is loaded after the first step, as it is on a machine whose clock was wrong all along. */
function stepClock(ms) {
  const { now } = Date
  Date.now = () => now() + ms
}

/** What does not fit one call of the client. */
const TASKS = {
  async lock(registry, name, how) {
    locks.set(name, await registry.lock(name, how))
    return locks.get(name).token
  },
  release: (_, name) => locks.get(name).release(),
  isHeld: (_, name) => !locks.get(name).signal.aborted,
  register: async (registry, ...args) => (await registry.register(...args)).id,
  async follow(registry, service) {
    const seen = []
    watches.set(service, seen)
    await registry.watchService(service, ({ type, id }) => seen.push(`${type} ${id}`))
  },
  seen: (_, service) => watches.get(service),
  async provide(_, pin, reply, discovery) {
    joinFleet(discovery).add(pin, (_message, answer) => answer(reply))
    await ready(seneca.listen({ pin, host: '127.0.0.1', port: 0 }))
  },
  async listenOnNats(_, url, pin, by, model) {
    const echo = ({ item, fail }, reply) =>
      reply(fail ? Object.assign(new Error('No.'), { code: fail }) : { item, by, n: ++answered })
    await ready(onNats(url).add(pin, echo).listen({ type: 'nats', pin, model }))
  },
  callOnNats: async (_, url, pin) => void (await ready(onNats(url).client({ type: 'nats', pin }))),
  postAll: (_, messages) => Promise.all(messages.map((message) => seneca.post(message))),
  answered: () => answered,
  async provideOn(_, listen, reply) {
    const check = () => !isSick
    const options = root === ROOT ? { check, checkEvery: 50, drain: 0 } : {}
    joinFleet(options)
      .use(load('seneca-registry/nats'))
      .add(listen.pin, (_message, answer) => answer(reply))
    await ready(seneca.listen({ host: '127.0.0.1', port: 0, ...listen }))
  },
  setSick: (_, sick) => void (isSick = sick),
  closeSeneca: () => seneca.close().then(() => true),
  async post(_, message) {
    if (!seneca) await ready(joinFleet().use(load('seneca-registry/nats')))
    return seneca.post(message)
  },
}

process.on('message', async ({ id, method, args }) => {
  try {
    if (method === 'stepClock') return process.send({ id, result: stepClock(...args) })
    const registry = await (connecting ??= load('seneca-registry').connect(options))
    const task = TASKS[method] ?? ((_, ...all) => registry[method](...all))
    process.send({ id, result: await task(registry, ...args) })
  } catch (error) {
    const { code, message, held } = error.orig ?? error
    process.send({ id, error: { code, message, held } })
  }
})
