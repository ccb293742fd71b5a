const registry = require('seneca-registry')
const natsTransport = require('seneca-registry/nats')

const quiet = { log: 'silent', timeout: 30_000 }

/** Each supported Seneca, as a function that makes an instance. */
const SENECAS = {
  'Seneca 3': (options) => require('seneca')({ ...quiet, ...options }),
  'Seneca 3, legacy: false': (options) =>
    require('seneca')({ ...quiet, legacy: false, ...options }),
  'Seneca 4': (options) => require('seneca4')({ ...quiet, ...options }),
}

/** With a callback: on an idle Seneca 4.0.0-rc5, `await ready()` never resolves. */
function ready(seneca) {
  return new Promise((resolve) => seneca.ready(() => resolve(seneca)))
}

/** A registry that answers across NATS, in this process. */
function natsService(url, options = {}, nats = undefined) {
  const seneca = SENECAS['Seneca 3, legacy: false']()
    .use(registry, options)
    .use(natsTransport, { nats })
  return ready(seneca.listen({ type: 'nats', pin: 'role:registry', url }))
}

/** With its default options, Seneca 3 wraps an action's error. */
function unwrap(error) {
  return error.orig ?? error
}

module.exports = { natsService, ready, SENECAS, unwrap }
