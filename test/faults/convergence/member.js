// A process with several clients, each a Seneca instance with discovery. Its parent steers it over the IPC channel.
const Keyv = require('keyv').default
const { keyvStore } = require('seneca-registry/keyv')
const { sleep } = require('../../support/processes')
const { ready, SENECAS } = require('../../support/seneca')
const { observe } = require('./observer')

const observers = []

async function start({ store, cache }, ttl) {
  let providers = []
  // The strategy sees the route table. By throwing, it keeps the message from being sent.
  const strategy = (candidates) => {
    providers = candidates.map(({ id }) => id)
    throw new Error('Seen')
  }
  const options = { store: store === 'keyv' ? keyvStore(new Keyv()) : store, timeout: '3s' }
  const seneca = SENECAS['Seneca 3, legacy: false']()
    .use(require('seneca-registry'), cache ? { ...options, cache: {} } : options)
    .use(require('seneca-registry/discovery'), { strategy })
  await ready(seneca)
  async function routes() {
    providers = []
    await seneca.post('role:shop').catch(() => {})
    return providers
  }
  return observe(seneca.export('registry/client'), { ttl, routes })
}

/** Holds this process's next commit to a SQLite file that only renews, as a slow disk would. */
function slowRenewal(ms) {
  const { Edits } = require('../../../dist/plugin/stores/sqlite/edits')
  const { prototype: driver } = require('libsql/promise')
  const [{ finish }, { exec }] = [Edits.prototype, driver]
  return new Promise((resolve) => {
    let hasChanged
    Edits.prototype.finish = function () {
      return (hasChanged = finish.call(this))
    }
    const restore = () => ((Edits.prototype.finish = finish), (driver.exec = exec))
    const timer = setTimeout(() => resolve(void restore()), 2 * ms)
    driver.exec = async function (sql) {
      if (sql === 'COMMIT' && !hasChanged) {
        clearTimeout(timer)
        restore()
        await sleep(ms).then(resolve)
      }
      return exec.call(this, sql)
    }
  })
}

const TASKS = {
  async start(clients, ttl) {
    for (const client of clients) observers.push(await start(client, ttl))
  },
  ask: (index, method, ...args) => observers[index][method](...args),
  slowRenewal,
}

process.on('message', async ({ id, task, args }) =>
  process.send({ id, result: await TASKS[task](...args) }),
)
process.on('disconnect', () => process.exit())
