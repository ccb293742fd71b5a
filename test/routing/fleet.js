const { ready, unwrap } = require('../support/seneca')
const { describeWith, startNats } = require('../support/servers')
const { closeAfterEach, sharedTree } = require('../support/trees')
const { join, listenConfig, WAYS } = require('./join')

/** Describes each way. `body` gets a fleet in this process, on a new tree for each test. */
function describeWays(title, body, ways = WAYS) {
  const keep = closeAfterEach()
  describeWith('nats-server').each(ways)(`${title}, on %s over %s`, (version, type) => {
    const fleet = { version, type, keep }
    let tree
    beforeAll(async () => (fleet.url = type === 'nats' ? (await startNats()).url : undefined))
    beforeEach(() => (tree = sharedTree()))

    fleet.instance = (options, seneca, more) =>
      keep(
        join({ ...fleet, store: tree.store(), options: { drain: 0, ...options }, seneca, ...more }),
      )
    fleet.caller = (...all) => ready(fleet.instance(...all))
    fleet.memory = () => tree.memory
    fleet.registry = async () => keep(await tree.connect())
    /** Answers `{ by: name }`, and keeps the messages in `got`. */
    fleet.provider = (
      name,
      { options, action, pin = 'role:shop', version: own = version, ...listen } = {},
    ) => {
      const seneca = Object.assign(fleet.instance(options, {}, { version: own }), { got: [] })
      seneca.add(pin, function (message, reply, meta) {
        seneca.got.push(message)
        if (action) action.call(this, message, reply, meta)
        else reply({ by: name })
      })
      return ready(seneca.listen({ ...listenConfig(type), pin, ...listen }))
    }
    body(fleet)
  })
}

const GET = 'role:shop,cmd:get'

/** Who answered, or the error's code. */
const ask = (caller, fields = {}) =>
  caller.post(GET, fields).then(
    (reply) => reply?.by,
    (error) => unwrap(error).code,
  )

/** How often each outcome came, of calls made by `lanes` callers in turn. */
async function shares(caller, calls, fields, lanes = 1) {
  const counts = {}
  let left = calls
  const lane = async () => {
    while (left-- > 0) {
      const outcome = await ask(caller, fields)
      counts[outcome] = (counts[outcome] ?? 0) + 1
    }
  }
  await Promise.all(Array.from({ length: lanes }, lane))
  return counts
}

module.exports = { ask, describeWays, GET, shares }
