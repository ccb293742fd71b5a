// One client process of a fault run. Its parent steers it over the IPC channel.
const { connect } = require('seneca-registry')
const { until } = require('../support/processes')
const { observe, work } = require('./workload')

async function main({ store, seed, workers, timeout }) {
  const registry = await connect({ store, timeout })
  const view = await until(() => observe(registry))
  let working = true
  const histories = Promise.all(
    workers.map((worker) => work(registry, seed, worker, () => working)),
  )
  process.on('message', async (question) => {
    if (question === 'view') return process.send(view)
    working = false
    process.send((await histories).flat())
  })
  process.on('disconnect', () => process.exit())
  console.log('working')
}

main(JSON.parse(process.argv[2]))
