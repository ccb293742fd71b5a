// What bundles.test.js bundles. It prints what each way of using the package gave.
const registry = require('seneca-registry')
const Seneca = require('seneca')
const discovery = require('seneca-registry/discovery')
const nats = require('seneca-registry/nats')
const { withFaults } = require('seneca-registry/testing')

const { consul, bus, service, redis } = JSON.parse(process.env.STORES)
const namespace = `bundle-${process.pid}`
const start = () => Seneca({ log: 'silent', timeout: 60_000 })

async function throughClient(store) {
  const options = { store, namespace, timeout: '30s', codec: { format: 'v8', compress: true } }
  const client = await registry.connect(options)
  await client.set('a', new Set([1]))
  await (await client.lock('job')).release()
  return (await client.get('a').finally(() => client.close())).size
}

async function throughSeneca(store) {
  const seneca = start().use(registry, { store, namespace, timeout: '30s' })
  await seneca.post('role:registry,cmd:set,key:b,value:2')
  return await seneca
    .export('registry/client')
    .get('b')
    .finally(() => seneca.close())
}

async function routed(store, listener) {
  const join = () =>
    start()
      .use(registry, { store, namespace, timeout: '30s' })
      .use(nats, { url: bus })
      .use(discovery, { wait: '30s', drain: 0 })
  const provider = join().add('role:math,cmd:sum', ({ a, b }, reply) => reply({ sum: a + b }))
  provider.listen({ pin: 'role:math', ...listener })
  const caller = store === 'memory:' ? provider : join()
  await Promise.all([
    provider.post('role:registry,cmd:stats'),
    caller.post('role:registry,cmd:stats'),
  ])
  const { sum } = await caller.post('role:math,cmd:sum,a:1,b:2')
  const plugins = ['registry_nats', 'registry_discovery'].every((name) => caller.has_plugin(name))
  for (const each of new Set([caller, provider])) await each.close()
  return plugins && sum
}

async function main() {
  const results = {}
  const web = { type: 'web', host: '127.0.0.1', port: 0 }
  for (const [name, store] of Object.entries({
    memory: 'memory:',
    consul,
    nats: bus,
    http: service,
  })) {
    const listener = name === 'consul' ? web : { type: 'nats' }
    results[name] = [
      await throughClient(store),
      await throughSeneca(store),
      await routed(store, listener),
    ]
  }
  results.faults = await throughClient(await withFaults('memory:'))
  const failureOf = (options) =>
    registry
      .connect(options)
      .then((client) => client.incr('n').finally(() => client.close()))
      .catch(({ code, message }) => `${code}: ${message}`)
  results.peers = await Promise.all(
    ['sqlite:a.db', redis, { codec: { format: 'cbor' } }].map(failureOf),
  )
  console.log(JSON.stringify(results))
}

void main()
