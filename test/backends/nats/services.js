const nats = require('nats')
const { natsService } = require('../../support/seneca')

/** Registry services in this process and plain NATS clients, all closed after each test. */
function servicesForTest() {
  const opened = []
  afterEach(() => Promise.all(opened.splice(0).map((each) => each.close())))
  const keep = (each) => (opened.push(each), each)
  return {
    keep,
    serve: async (...args) => keep(await natsService(...args)),
    async plainClient(server, options) {
      const client = keep(await nats.connect({ servers: server.address, ...options }))
      client.ask = async (subject, body, headers = {}) => {
        const payload =
          typeof body === 'string' || Buffer.isBuffer(body) ? body : JSON.stringify(body)
        const options = { timeout: 30_000, headers: toHeaders(headers) }
        return (await client.request(subject, payload, options)).json()
      }
      return client
    },
  }
}

function toHeaders(fields) {
  if (Object.keys(fields).length === 0) return undefined
  const headers = nats.headers()
  for (const [name, value] of Object.entries(fields)) headers.set(name, value)
  return headers
}

module.exports = { servicesForTest, toHeaders }
