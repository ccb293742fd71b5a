// A registry service on NATS: node replica.js <NATS URL> <the plugin's options as JSON>
const registry = require('seneca-registry')
const natsTransport = require('seneca-registry/nats')
const Seneca = require('seneca')
const { stepClock } = require('./workload')

const [url, options = '{}'] = process.argv.slice(2)
const seneca = Seneca({ log: 'fatal', legacy: false })
  .use(registry, JSON.parse(options))
  .use(natsTransport)
  .listen({ type: 'nats', pin: 'role:registry', url }, () => console.log('listening'))

// Each of these signals steps its clock: an hour forward, then two back, and so on.
let steps = 0
process.on('SIGUSR2', () => stepClock(++steps * (steps % 2 ? 1 : -1) * 3_600_000))
process.on('SIGTERM', () => seneca.close(() => {}))
