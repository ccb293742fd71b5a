// The other end of a wire, in a process of its own.
const nats = require('nats')
const plugin = require('..')
const { natsService } = require('../test/support/seneca')
const { seneca } = require('./work')

const ENDS = {
  async echo(url) {
    const connection = await nats.connect({ servers: url })
    connection.subscribe('echo', { callback: (_, message) => message.respond(message.data) })
    await connection.flush()
  },
  nats: (url) => natsService(url),
  tcp: (port) =>
    seneca((instance) =>
      instance.use(plugin).listen({ type: 'tcp', host: '127.0.0.1', port, pin: 'role:registry' }),
    ),
}

ENDS[process.argv[2]](process.argv[3]).then(() => console.log('ready'))
