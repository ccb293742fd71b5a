// One client process of a fault run. Its parent steers it over the IPC channel.
const { until } = require('../support/processes')
const { contend, observe, stepClock, work } = require('./workload')

async function main({ store, directStore, skew, seed, workers, timeout }) {
  stepClock(skew)
  const { connect } = require('seneca-registry')
  const registry = await connect({ store, timeout })
  // This one judges the lock's expiry by itself, with this process's clock.
  const direct = await connect({ store: directStore, timeout })
  const view = await until(() => observe(registry))
  let working = true
  const goOn = () => working
  const histories = Promise.all(workers.map((worker) => work(registry, seed, worker, goOn)))
  const holdings = Promise.all([registry, direct].map((each) => contend(each, goOn)))
  process.on('message', async (question) => {
    if (question === 'view') return process.send(view)
    if (question.step) return process.send(stepClock(question.step) ?? 'stepped')
    working = false
    process.send({ calls: (await histories).flat(), holdings: (await holdings).flat() })
  })
  process.on('disconnect', () => process.exit())
  console.log('working')
}

main(JSON.parse(process.argv[2]))
