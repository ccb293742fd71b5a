// What the memory tests and the soak share.
const net = require('node:net')
const { onCleanUp } = require('../../support/processes')
const { startService } = require('../../support/service')

const LARGE = 'x'.repeat(400_000)
const times = (length, make) => Array.from({ length }, (_, i) => make(i))

const startSmallService = (args) => startService(args, { NODE_OPTIONS: '--max-old-space-size=256' })

/** Sends a request, and never reads the answer. */
function stall({ port }, target, body) {
  const socket = net.connect(port, '127.0.0.1').pause()
  const json = body === undefined ? '' : JSON.stringify(body)
  const head = `${target} HTTP/1.1\r\nhost: 127.0.0.1\r\ncontent-length: ${json.length}`
  socket.on('error', () => {}).write(`${head}\r\n\r\n${json}`)
  onCleanUp(() => socket.destroy())
  return socket
}

/** How many of these calls ended in each way. */
async function tally(calls) {
  const counts = {}
  const codeOf = (call) =>
    call.then(
      () => 'ok',
      (error) => error.code,
    )
  for (const code of await Promise.all(calls.map(codeOf))) counts[code] = (counts[code] ?? 0) + 1
  return counts
}

module.exports = { LARGE, stall, startSmallService, tally, times }
