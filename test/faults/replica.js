// A registry service on NATS: node replica.js <NATS URL> <the plugin's options as JSON>
const registry = require('seneca-registry')
const natsTransport = require('seneca-registry/nats')
const Seneca = require('seneca')

const [url, options = '{}'] = process.argv.slice(2)
const seneca = Seneca({ log: 'fatal', legacy: false })
  .use(registry, JSON.parse(options))
  .use(natsTransport)
  .listen({ type: 'nats', pin: 'role:registry', url }, () => console.log('listening'))

process.on('SIGTERM', () => seneca.close(() => {}))
