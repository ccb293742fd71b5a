const nats = require('nats')
const { launch, printed } = require('../test/support/processes')

/** Starts one of `far-ends.js`. */
const farEnd = (...args) =>
  printed(launch(process.execPath, [require.resolve('./far-ends'), ...args]), /ready/)

/** Has the `set` and `get` of a Map, and another process only sends each request back. */
async function startEcho(url) {
  await farEnd('echo', url)
  const connection = await nats.connect({ servers: url })
  const echo = (args) =>
    connection
      .request('echo', JSON.stringify(args), { timeout: 5000 })
      .then((reply) => reply.json())
  return { set: (key, value) => echo({ key, value }), get: (key) => echo({ key }) }
}

module.exports = { farEnd, startEcho }
