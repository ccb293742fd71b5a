const registryPlugin = require('seneca-registry')
const discovery = require('seneca-registry/discovery')
const natsTransport = require('seneca-registry/nats')
const { SENECAS } = require('../support/seneca')

const [DEFAULT, NEWER] = Object.keys(SENECAS)
/** Each Seneca with each transport that it has. */
const WAYS = [
  [DEFAULT, 'web'],
  [NEWER, 'web'],
  [DEFAULT, 'tcp'],
  [NEWER, 'tcp'],
  [DEFAULT, 'nats'],
  [NEWER, 'nats'],
]

/** An instance with discovery. With `legacy: false`, Seneca has `tcp` only from seneca-transport. */
function join({ version, type, store, url, options, seneca }) {
  const instance = SENECAS[version](seneca)
  if (version === NEWER && type === 'tcp') instance.use(require('seneca-transport'))
  instance.use(registryPlugin, { store }).use(discovery, options)
  return type === 'nats' ? instance.use(natsTransport, { url }) : instance
}

const listenConfig = (type) => ({
  type,
  host: '127.0.0.1',
  port: 0,
  ...(type === 'tcp' && { path: null }),
})

module.exports = { DEFAULT, join, listenConfig, NEWER, WAYS }
