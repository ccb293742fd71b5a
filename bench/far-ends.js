// The other end of a wire, in a process of its own.
const { createRequire } = require('node:module')
const nats = require('nats')
const plugin = require('..')
const { join } = require('../test/routing/join')
const { natsService, ready } = require('../test/support/seneca')
const { seneca } = require('./work')

const ENDS = {
  async echo(url) {
    const connection = await nats.connect({ servers: url })
    connection.subscribe('echo', { callback: (_, message) => message.respond(message.data) })
    await connection.flush()
  },
  nats: (url) => natsService(url),
  released(url) {
    const load = createRequire(`${process.argv[4]}/package.json`)
    const [registry, transport] = [load('seneca-registry'), load('seneca-registry/nats')]
    return seneca((instance) =>
      instance.use(registry).use(transport).listen({ type: 'nats', pin: 'role:registry', url }),
    )
  },
  provider(json) {
    const plan = JSON.parse(json)
    const instance = join(plan).add('role:shop,cmd:quote', ({ n }, reply) => reply({ n }))
    return ready(
      instance.listen({ type: plan.type, host: '127.0.0.1', port: plan.port, pin: 'role:shop' }),
    )
  },
  moleculer(json) {
    const { ServiceBroker } = require('moleculer')
    const broker = new ServiceBroker({
      nodeID: 'shop',
      logger: false,
      transporter: JSON.parse(json).url,
    })
    broker.createService({ name: 'shop', actions: { quote: ({ params }) => ({ n: params.n }) } })
    return broker.start()
  },
  tcp: (port) =>
    seneca((instance) =>
      instance.use(plugin).listen({ type: 'tcp', host: '127.0.0.1', port, pin: 'role:registry' }),
    ),
}

ENDS[process.argv[2]](process.argv[3]).then(() => console.log('ready'))
