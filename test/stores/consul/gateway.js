const { once } = require('node:events')
const http = require('node:http')
const { onCleanUp } = require('../../support/processes')

const refuse = (why) => [500, `invalid key name, ${why}`]

/** What these versions answer on /v1/kv/<name>, where 1.8.7 takes the name. Transactions take any. */
const NAME_RULES = {
  '1.21.5'(name) {
    if (/[^\w,./\-?&=]/.test(name)) return refuse('keys should respect the format')
    if (name.includes('..')) return refuse('path traversal is not allowed')
  },
  1.22(name) {
    const spaces = refuse('leading/trailing spaces are not allowed')
    if (name !== name.replace(/^ | $/, '')) return spaces
    if (!name.includes('%') || /%(?![\da-f]{2})/i.test(name)) return undefined
    const again = unescape(name)
    if (again.includes('..')) return refuse('path traversal is not allowed')
    if (again.includes(' ')) return spaces
  },
}

/**
 * An HTTP proxy before a real Consul. `answer(request, name)` may give `[status, text]` in Consul's
 * place. After `cutAfter` milliseconds it ends a request by `cut(response)`. `seen` has each request.
 */
async function startGateway(consul, { basePath = '', socketPath, ...options } = {}) {
  const agent = new http.Agent({ keepAlive: true, maxFreeSockets: 8 })
  const gateway = { seen: [], bytes: 0, cuts: 0, ...options }
  const server = http.createServer({ noDelay: true }, (request, response) => {
    const { method, headers } = request
    const path = request.url.slice(basePath.length)
    const [, name] = /^\/v1\/kv\/([^?]*)/.exec(path) ?? []
    const own = request.url.startsWith(`${basePath}/v1/`)
      ? gateway.answer?.(request, decodeURIComponent(name ?? ''))
      : [404, 'no such route']
    gateway.seen.push({ method, path, refused: own !== undefined })
    if (own) return request.resume().on('end', () => response.writeHead(own[0]).end(own[1]))
    const target = { host: '127.0.0.1', port: consul.ports.http, method, path, headers, agent }
    const onward = http.request(target, (reply) => {
      if (response.writableEnded || response.destroyed) return reply.resume()
      reply.on('data', (chunk) => (gateway.bytes += chunk.length))
      reply.pipe(response.writeHead(reply.statusCode, reply.headers))
    })
    request.pipe(onward.on('error', () => response.destroy()))
    if (!gateway.cutAfter) return
    const timer = setTimeout(() => (gateway.cuts++, gateway.cut(response)), gateway.cutAfter)
    response.on('close', () => clearTimeout(timer))
  })
  await once(server.listen(socketPath ?? { port: 0, host: '127.0.0.1' }), 'listening')
  onCleanUp(() => (server.close(), server.closeAllConnections(), agent.destroy()))
  return Object.assign(gateway, { url: `consul://127.0.0.1:${server.address().port}` })
}

const imitate = (consul, version) =>
  startGateway(consul, { answer: (_, name) => NAME_RULES[version](name) })

module.exports = { imitate, NAME_RULES, startGateway }
