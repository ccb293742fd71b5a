const { once } = require('node:events')
const net = require('node:net')
const registryPlugin = require('seneca-registry')
const discovery = require('seneca-registry/discovery')
const { until } = require('../support/processes')
const { ready, SENECAS, unwrap } = require('../support/seneca')
const { closeAfterEach, code } = require('../support/trees')

const keep = closeAfterEach()

/** An instance whose one provider is a bare socket, which `onRequest` answers. */
async function callerOf(name, onRequest) {
  const server = keep(net.createServer((socket) => socket.once('data', () => onRequest(socket))))
  await once(server.listen(0, '127.0.0.1'), 'listening')
  const caller = await ready(keep(SENECAS[name]()).use(registryPlugin).use(discovery))
  const address = { type: 'web', host: '127.0.0.1', port: server.address().port }
  await caller.export('registry/client').register('shop', { ...address, pins: ['role:shop'] })
  return caller
}

test.each(['Seneca 3', 'Seneca 3, legacy: false'])(
  'on %s, a reply that breaks off has an unknown outcome',
  async (name) => {
    const half = 'HTTP/1.1 200 OK\r\ncontent-length: 99\r\n\r\n{"a"'
    const caller = await callerOf(name, (socket) => socket.end(half))
    expect(await caller.post('role:shop').catch(unwrap)).toEqual(code('outcome_unknown'))
  },
)

test('close ends the requests that a frozen provider never answered', async () => {
  let request
  const caller = await callerOf('Seneca 3, legacy: false', (socket) => (request = socket))
  await expect(caller.post({ role: 'shop', timeout$: 100 })).rejects.toThrow('timed out')
  await until(() => request !== undefined)
  await caller.close()
  await until(() => request.destroyed)
})

test('a listen with no transport names the plugin to load, and no missing provider', async () => {
  const seneca = await ready(keep(SENECAS['Seneca 4']()).use(registryPlugin).use(discovery))
  expect(await seneca.post('role:transport,hook:listen,type:web').catch(unwrap)).toEqual(
    code('unsupported', /seneca-transport/),
  )
})
