const net = require('node:net')
const { ServiceBroker } = require('moleculer')
const { freePort, tempFolder, until } = require('../../test/support/processes')
const { ready, SENECAS } = require('../../test/support/seneca')
const { startNats } = require('../../test/support/servers')
const { DEFAULT, join, NEWER } = require('../../test/routing/join')
const { farEnd } = require('../start-ends')
const { compare } = require('../measure')
const { acting, seneca } = require('../work')

const quoting = (instance) => acting(instance, (n) => ({ role: 'shop', cmd: 'quote', n }))

/** A call through discovery, to one provider in another process. */
async function routed(plan) {
  const whole = { ...plan, store: `sqlite:${tempFolder()}/tree.db` }
  await farEnd('provider', JSON.stringify(whole))
  const call = quoting(await ready(join(whole)))
  await until(() => call(0))
  return call
}

/** The least that a caller can do on seneca-transport's `web` wire, so the provider alone is the limit. */
function bareWeb(port) {
  const idle = []
  return (n) =>
    new Promise((resolve) => {
      const socket = idle.pop() ?? net.connect({ host: '127.0.0.1', port, noDelay: true })
      const body = `{"role":"shop","cmd":"quote","n":${n}}`
      const hear = (chunk) => {
        if (!chunk.includes(`{"n":${n}}`)) return
        idle.push(socket.off('data', hear))
        resolve()
      }
      const headers = `Host: bench\r\nContent-Type: application/json\r\nContent-Length: ${body.length}`
      socket.on('data', hear).write(`POST /act HTTP/1.1\r\n${headers}\r\n\r\n${body}`)
    })
}

module.exports = async function routing() {
  for (const [version, type, target] of [
    [DEFAULT, 'web', 3],
    [NEWER, 'web'],
    [DEFAULT, 'tcp'],
  ]) {
    const port = await freePort()
    const ours = await routed({ version, type, port })
    const own = await ready(
      SENECAS[version]().client({ type, host: '127.0.0.1', port, pin: 'role:shop' }),
    )
    await compare(`routed over ${type}, ${version}, 64 callers`, {
      callers: 64,
      ours,
      peers: {
        "Seneca's own client": [quoting(own), target],
        ...(target && { 'a bare socket, the limit': [bareWeb(port)] }),
      },
    })
  }

  const { url } = await startNats()
  const local = await seneca((instance) =>
    instance.add('role:shop,cmd:quote', ({ n }, reply) => reply({ n })),
  )
  const broker = new ServiceBroker({ nodeID: 'caller', logger: false, transporter: url })
  await Promise.all([broker.start(), farEnd('moleculer', JSON.stringify({ url }))])
  await broker.waitForServices('shop')
  const moleculer = (n) => broker.call('shop.quote', { n })
  await compare('routed over nats, Seneca 3, 64 callers', {
    callers: 64,
    ours: await routed({ version: DEFAULT, type: 'nats', url }),
    peers: { 'a local action': [quoting(local), 0.5], 'Moleculer, over NATS': [moleculer] },
  })
  await compare('a local action, 64 callers', {
    callers: 64,
    ours: quoting(local),
    peers: { 'Moleculer, over NATS': [moleculer] },
  })
}
