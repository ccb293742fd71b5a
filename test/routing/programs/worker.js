// A provider of role:shop that can be told to hang. With `workers`, they share its port.
const cluster = require('node:cluster')
const { ready } = require('../../support/seneca')
const { join, listenConfig } = require('../join')

const plan = JSON.parse(process.argv[2])

if (plan.workers && cluster.isPrimary) {
  const workers = Array.from({ length: plan.workers }, () => cluster.fork())
  process.on('SIGUSR2', () => workers.shift().process.kill('SIGTERM'))
  cluster.on('exit', (_, code) => console.log(`a worker ended with ${code}`))
} else {
  let hangs = plan.hangs
  const by = plan.workers ? `worker ${cluster.worker.id}` : plan.name
  const seneca = join(plan)
    .add('role:shop', (_, reply) => hangs || setTimeout(() => reply({ by }), plan.takes ?? 0))
    .listen({ ...listenConfig(plan.type), pin: 'role:shop', ...plan.listen })
  process.on('SIGUSR2', () => (hangs = false))
  process.once('SIGTERM', () => seneca.close(() => cluster.worker?.disconnect()))
  ready(seneca).then(() => console.log(`${by} is ready`))
}
