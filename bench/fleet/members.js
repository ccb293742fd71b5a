// One process of a fleet. Its parent steers it over the IPC channel.
const { connect } = require('../..')
const { Routes } = require('../../dist/plugin/routing/routes')
const { sleep } = require('../../test/support/processes')
const { now, senecaOn, SERVICES } = require('./common')

process.setMaxListeners(0)
const instances = []
const heard = []

// The moment at which a caller's routes take a change, which no public event tells.
const { set } = Routes.prototype
Routes.prototype.set = function (key, announcement) {
  if (heard.isOn) heard.push({ at: now(), joined: announcement !== undefined })
  return set.call(this, key, announcement)
}

const roleOf = (i) => `s${String(i % SERVICES).padStart(2, '0')}`

const KINDS = {
  async seneca(store, i) {
    const seneca = await senecaOn(store, `role:${roleOf(i)}`)
    return (role) => seneca.post({ role })
  },
  async moleculer(transporter, i) {
    const { ServiceBroker } = require('moleculer')
    const broker = new ServiceBroker({ nodeID: `node-${i}`, logger: false, transporter })
    broker.createService({ name: roleOf(i), actions: { ping: () => ({}) } })
    await broker.start()
    return async (name) => broker.waitForServices(name).then(() => broker.call(`${name}.ping`))
  },
}

const TASKS = {
  /** A few at a time, because a Seneca instance spends most of its start waiting. */
  async start(kind, store, numbers) {
    const starter = async () => {
      for (let i; (i = numbers.shift()) !== undefined;)
        instances.push({ i, call: await KINDS[kind](store, i) })
    }
    await Promise.all(Array.from({ length: 8 }, starter))
  },
  async callNeighbours() {
    for (const { i, call } of instances) await call(roleOf(i + 1))
  },
  async call(role, callers) {
    for (const { call } of instances.slice(0, callers)) await call(role)
  },
  listen() {
    heard.isOn = true
    return heard.splice(0)
  },
  async register(store, clients, each) {
    const failures = []
    const onError = (error) => failures.push(error.message)
    TASKS.failures = () => failures
    const client = async (_, n) => {
      // Spread out, as real processes are.
      await sleep(Math.random() * 20_000)
      const registry = await connect(store)
      for (let port = 1; port <= each; port++)
        await registry.register(roleOf(n), { host: '127.0.0.1', port }, { onError })
    }
    await Promise.all(Array.from({ length: clients }, client))
  },
}

process.on('message', async ([task, ...args]) =>
  process.send({ result: await TASKS[task](...args) }),
)
process.on('disconnect', () => process.exit())
