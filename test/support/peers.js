const path = require('node:path')
const { launch } = require('./processes')

/**
 * A process with a client of the build in `root`. Each method is one of the client's, or a task of
 * peer.js, and `kill` ends the process with no goodbye.
 */
function startPeer(options, root = path.resolve(__dirname, '../..')) {
  const args = [require.resolve('./peer'), JSON.stringify(root), JSON.stringify(options)]
  const child = launch(process.execPath, args, { stdio: ['ignore', 'pipe', 'pipe', 'ipc'] })
  const waiting = new Map()
  let calls = 0
  child.on('message', ({ id, result, error }) => {
    const { resolve, reject } = waiting.get(id)
    if (error) reject(Object.assign(new Error(error.message), error))
    else resolve(result)
  })
  child.on('close', () => {
    for (const { reject } of waiting.values()) reject(new Error(`It ended:\n${child.output}`))
  })
  const ask = (method, args) =>
    new Promise((resolve, reject) => {
      waiting.set(++calls, { resolve, reject })
      child.send({ id: calls, method, args })
    })
  const own = { kill: () => child.stop(), signal: (name) => child.kill(name), then: undefined }
  return new Proxy(own, {
    get: (_, method) => (method in own ? own[method] : (...args) => ask(method, args)),
  })
}

module.exports = { startPeer }
