const natsTransport = require('seneca-registry/nats')
const { servicesForTest } = require('../../../backends/nats/services')
const { ready, SENECAS, unwrap } = require('../../../support/seneca')
const { startNats } = require('../../../support/servers')

/** A NATS server for this `describe`, and Seneca instances on it that are closed after each test. */
function busForTest(config) {
  const { keep, plainClient } = servicesForTest()
  const bus = { keep }
  beforeAll(async () => (bus.server = await startNats(config)))

  bus.urlOf = (user) => (user ? `nats://${user}:p@${bus.server.address}` : bus.server.url)
  bus.instance = ({ user, ...options } = {}) =>
    keep(SENECAS['Seneca 3, legacy: false'](options).use(natsTransport, { url: bus.urlOf(user) }))
  bus.client = (pin, options) =>
    ready(bus.instance(options).client({ type: 'nats', ...(pin && { pin }) }))
  bus.plain = (user) => plainClient(bus.server, user && { user, pass: 'p' })

  /** Answers `{ by: name }` to each of `actions`, and keeps the messages in `got`. */
  bus.listener = (name, pin, { actions = pin, model, ...options } = {}) => {
    const seneca = Object.assign(bus.instance(options), { got: [] })
    for (const pattern of [actions].flat())
      seneca.add(pattern, (message, reply) => (seneca.got.push(message), reply({ by: name })))
    return ready(seneca.listen({ type: 'nats', ...(pin && { pin }), model }))
  }

  /** A subscriber to everything, such as `nats sub '>'`. NATS then never says that nobody listens. */
  bus.monitor = async () => {
    const [plain, seen] = [await bus.plain(), []]
    plain.subscribe('>', { callback: (_, message) => seen.push(message) })
    await plain.flush()
    return seen
  }
  return bus
}

/** Who answered a call, or its error's code. */
const outcome = (call) =>
  call.then(
    (reply) => reply?.by ?? reply?.error?.code,
    (error) => unwrap(error).code,
  )

/** The outcomes of 20 calls in turn and 20 at once, which travel as a batch. */
async function tally(call) {
  const outcomes = []
  for (let i = 0; i < 20; i++) outcomes.push(await outcome(call()))
  outcomes.push(...(await Promise.all(Array.from({ length: 20 }, () => outcome(call())))))
  return [...new Set(outcomes)].sort()
}

module.exports = { busForTest, outcome, tally }
