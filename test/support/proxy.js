const { once } = require('node:events')
const net = require('node:net')
const { onCleanUp, sleep } = require('./processes')

/**
 * A TCP proxy to a port on loopback, which counts `bytes`. While `up` or `down` is false, it swallows
 * that direction. `lose(pattern)` swallows the next request that matches, and all after it on its
 * connection, as when a route breaks. `skip(data)` swallows one packet alone. What goes up waits for
 * `delay` milliseconds.
 */
async function startProxy(port) {
  const sockets = new Set()
  let toLose
  const server = net.createServer({ noDelay: true }, (near) => {
    const far = net.connect({ port: proxy.target, host: '127.0.0.1', noDelay: true })
    let isBroken = false
    let [delayed, held] = [Promise.resolve(), 0]
    const pass = (from, to, isOpen) => {
      sockets.add(from)
      from.on('error', () => {})
      from.on('close', () => sockets.delete(from) && (from === near || proxy.down) && to.destroy())
      from.on('data', (data) => {
        if (from === near && toLose?.test(data)) [isBroken, toLose] = [true, undefined]
        // Nothing can follow a gap in a stream.
        isBroken ||= !isOpen()
        if (isBroken || proxy.skip?.(data)) return
        proxy.bytes += data.length
        proxy.onData?.(data)
        if (from === far || (!proxy.delay && held === 0)) return to.write(data)
        held++
        delayed = Promise.all([delayed, sleep(proxy.delay)]).then(() => (held--, to.write(data)))
      })
    }
    pass(near, far, () => proxy.up)
    pass(far, near, () => proxy.down)
  })
  await once(server.listen({ port: 0, host: '127.0.0.1', backlog: 4096 }), 'listening')
  const address = `127.0.0.1:${server.address().port}`
  const proxy = {
    address,
    target: port,
    bytes: 0,
    delay: 0,
    up: true,
    down: true,
    /** A server's URL, with this proxy in the server's place. */
    before: (url) => url.replace(/127\.0\.0\.1:\d+/, address),
    lose: (pattern) => (toLose = pattern),
    connections: () => sockets.size / 2,
    hasLost: () => toLose === undefined,
    cut: () => (proxy.up = proxy.down = false),
    /** Ends the connections of the time of the cut, as their ends would after a while. */
    mend() {
      proxy.up = proxy.down = true
      for (const socket of sockets) socket.destroy()
    },
  }
  onCleanUp(() => {
    server.close()
    proxy.mend()
  })
  return proxy
}

const portOf = (url) => Number(/127\.0\.0\.1:(\d+)/.exec(url)[1])

module.exports = { portOf, startProxy }
