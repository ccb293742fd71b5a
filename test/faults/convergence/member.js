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

/** Holds this process's next commit of a renewal to a SQLite file, as a slow disk would. */
async function slowRenewal(ms, port) {
  const { prototype: edits } = require('../../../dist/plugin/stores/sqlite/edits').Edits
  const { prototype: driver } = require('libsql/promise')
  const [{ apply }, { exec }] = [edits, driver]
  await observers[0].step({ name: 'register', value: port })
  let timer
  await new Promise((resolve) => {
    edits.apply = function (commit, now) {
      const result = apply.call(this, commit, now)
      if (!commit.renews || result === false) return result
      edits.apply = apply
      driver.exec = async function (sql) {
        driver.exec = exec
        await sleep(ms).then(resolve)
        return exec.call(this, sql)
      }
      return result
    }
    // On a busy machine, every renewal may come too late.
    timer = setTimeout(resolve, 5 * ms)
  })
  clearTimeout(timer)
  edits.apply = apply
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
