// The processes of a trace: node programs.js NAME PLAN
const { trace } = require('@opentelemetry/api')
const { connect } = require('seneca-registry')
const natsTransport = require('seneca-registry/nats')
const { join, listenConfig } = require('../routing/join')
const { ready, SENECAS } = require('../support/seneca')

const inSpan = (name, work) =>
  trace.getTracer('test').startActiveSpan(name, (span) => work().finally(() => span.end()))

function instanceOf(plan) {
  const seneca = join({ ...plan, options: { wait: '20s', drain: 0 } })
  return plan.version === 'Seneca 4' ? seneca.use(require('seneca-transport')) : seneca
}

const PROGRAMS = {
  async provider(plan) {
    const seneca = instanceOf(plan).add('role:shop,cmd:order', function ({ n }, reply, meta) {
      const set = { role: 'registry', cmd: 'set', key: `orders/${n}`, value: 'secret value' }
      if (n === 'bad') return reply(new Error('secret value'))
      this.act(set, (error) => reply(error, { custom: Object.keys(meta.custom) }))
    })
    await ready(seneca.listen({ ...listenConfig(plan.type), pin: 'role:shop' }))
  },

  /** All orders at once, so that they share Seneca's queue, sockets and batches. */
  async caller(plan) {
    const seneca = await ready(instanceOf(plan))
    const order = (n) =>
      new Promise((resolve) =>
        seneca.act({ role: 'shop', cmd: 'order', n, custom$: { own: 1 } }, (_, reply, meta) => {
          console.log(`custom ${reply?.custom} ${Object.keys(meta.custom)}`)
          inSpan(`after ${n}`, async () => {}).then(resolve)
        }),
      )
    await Promise.all(plan.orders.map((n) => inSpan(`order ${n}`, () => order(n))))
  },

  async natsClient({ url }) {
    const pin = ['role:shop', 'role:registry']
    const seneca = SENECAS['Seneca 3']().use(natsTransport).client({ type: 'nats', url, pin })
    await ready(seneca)
    await inSpan('job', async () => {
      await seneca.post('role:shop,cmd:order,n:1')
      await seneca.post('role:registry,cmd:has,key:orders/1')
    })
  },

  async client(options) {
    const registry = await connect(options)
    await inSpan('cached', async () => {
      for (let i = 0; i < 3; i++) await registry.get('a')
    })
    await inSpan('mounted', () => registry.set('local/a', 1))
    await inSpan('refused', () => registry.set('a', { password: 1n }).catch(() => {}))
    await Promise.all([1, 2, 3].map((n) => inSpan(`incr ${n}`, () => registry.incr('n'))))
    await registry.has('alone')
    await inSpan('leased', async () => {
      await registry.register('mail', {}, { ttl: 200 })
      await new Promise((resolve) => setTimeout(resolve, 500))
    })
  },
}

PROGRAMS[process.argv[2]](JSON.parse(process.argv[3])).then(() => console.log('done'))
