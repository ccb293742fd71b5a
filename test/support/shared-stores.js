const http = require('node:http')
const { onCleanUp, tempFolder } = require('./processes')
const { startRedis } = require('./redis')
const { describeWith, startConsul, startConsulCluster, startNats } = require('./servers')
const { startService } = require('./service')

/** Two replicas, each with a Consul agent of its own. */
async function twoReplicas(args) {
  const agents = await startConsulCluster(2)
  return Promise.all(agents.map(({ url }) => startService(['--store', url, ...args])))
}

/** Sends each request to the next service, as a load balancer does. */
async function inTurns(services) {
  let turn = 0
  const server = http.createServer((request, response) => {
    const { method, headers } = request
    const url = services[turn++ % services.length].url + request.url
    const onward = http.request(url, { method, headers }, (answer) => {
      response.writeHead(answer.statusCode, answer.headers).flushHeaders()
      answer.pipe(response)
    })
    request.pipe(onward.on('error', () => response.destroy()))
    response.on('close', () => response.writableEnded || onward.destroy())
  })
  await new Promise((resolve) => server.listen(0, '127.0.0.1', resolve))
  onCleanUp(() => server.close().closeAllConnections())
  return `http://127.0.0.1:${server.address().port}`
}

/** Each way in which processes can share a tree: the servers it needs, and how to get its URL. */
const SHARED = {
  SQLite: [[], () => `sqlite:${tempFolder()}/tree.db`],
  Redis: [['redis-server'], async () => (await startRedis()).url],
  Consul: [['consul'], async () => (await startConsul()).url],
  'memory, over HTTP': [[], async () => (await startService()).url],
  'memory, across NATS': [
    ['nats-server'],
    async () => {
      const { url } = await startNats()
      await startService(['--nats', url])
      return url
    },
  ],
  'two replicas on Consul, over HTTP': [['consul'], async () => inTurns(await twoReplicas([]))],
  'two replicas on Consul, across NATS': [
    ['consul', 'nats-server'],
    async () => {
      const { url } = await startNats()
      await twoReplicas(['--nats', url])
      return url
    },
  ],
}

/** Declares `tests(store)` for each of these, or for all. `store()` gives its URL in a test. */
function describeShared(tests, names = Object.keys(SHARED)) {
  for (const name of names) {
    const [needs, start] = SHARED[name]
    describeWith(...needs)(`on ${name}`, () => {
      let url
      beforeAll(async () => (url = await start()))
      tests(() => url, name)
    })
  }
}

module.exports = { describeShared }
