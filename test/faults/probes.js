const path = require('node:path')
const { connect } = require('seneca-registry')
const { launch, printed, until } = require('../support/processes')

const DEADLINE_MS = 30_000

/** The error of a call that must fail. */
function failure(call) {
  return call.then(
    (result) => Promise.reject(new Error(`The call succeeded, with ${JSON.stringify(result)}`)),
    (error) => error,
  )
}

/** A `connect` whose registries are closed after each test, with a deadline for a busy machine. */
function connectForTest() {
  const opened = []
  afterEach(() => Promise.all(opened.splice(0).map((registry) => registry.close())))
  return async (store, options) => {
    opened.push(await connect({ store, timeout: DEADLINE_MS, ...options }))
    return opened.at(-1)
  }
}

/** Watches a branch, and keeps what a listener would know. */
async function follow(registry, key) {
  const view = { state: {}, changes: [], stale: false }
  const listener = (change) => {
    view.changes.push(change)
    if (change.type === 'set') view.state[change.key] = change.value
    else delete view.state[change.key]
  }
  const onStale = (stale) => (view.stale = stale)
  view.watch = await registry.watch(key, listener, { initial: true, onStale })
  // A watch that reopens on a service that just died waits out a whole deadline first.
  view.reaches = (state, patience = 2 * DEADLINE_MS) =>
    until(() => expect([view.state, view.stale]).toEqual([state, false]), patience)
  return view
}

/** Runs the body of an async function in a process of its own, where `connect` is in scope. */
function runScript(body, env = {}) {
  const source = `const { connect } = require('./'); (async () => { ${body} })()`
  const options = { cwd: path.resolve(__dirname, '../..'), env: { ...process.env, ...env } }
  return launch(process.execPath, ['-e', source], options)
}

/** What a process printed, once it has ended by itself and without an error. */
async function outputOf(child) {
  await until(() => child.exitCode !== null)
  await child.ended
  if (child.exitCode !== 0) throw new Error(`The process failed:\n${child.output}`)
  return child.output.trim()
}

function launchReplica(natsUrl, options = {}) {
  return launch(process.execPath, [
    path.join(__dirname, 'replica.js'),
    natsUrl,
    JSON.stringify(options),
  ])
}

/** A registry service in a process of its own, once it listens. */
async function startReplica(...args) {
  const child = launchReplica(...args)
  await printed(child, /^listening/m)
  return child
}

/** The leader of a Consul cluster whose nodes are all up. */
function leaderOf(nodes) {
  return until(async () => {
    const address = await (await nodes[0].api('status/leader')).json()
    return nodes.find(({ ports }) => address === `127.0.0.1:${ports.server}`) ?? false
  })
}

module.exports = {
  leaderOf,
  connectForTest,
  failure,
  follow,
  launchReplica,
  outputOf,
  runScript,
  startReplica,
}
