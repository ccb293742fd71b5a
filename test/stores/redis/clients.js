const fs = require('node:fs')
const path = require('node:path')
const { connect } = require('seneca-registry')
const { sleep, until } = require('../../support/processes')

const opened = []
afterEach(() => Promise.all(opened.splice(0).map((registry) => registry.close())))

/** A client that is closed after the test. */
async function open(store, options) {
  const registry = await connect({ store, timeout: '20s', ...options })
  opened.push(registry)
  return registry
}

/** What a watcher has been told: `state`, its `events`, and each change of `stale`. */
async function observe(registry, key) {
  const seen = { state: {}, events: [], stale: [] }
  const listener = (event) => {
    seen.events.push(event)
    if (event.type === 'set') seen.state[event.key] = event.value
    else delete seen.state[event.key]
  }
  const onStale = (stale) => seen.stale.push(stale)
  seen.watch = await registry.watch(key, listener, { initial: true, onStale })
  seen.reaches = (state) => until(() => expect(seen.state).toEqual(state))
  return seen
}

/** The error of a call that must fail. */
function failure(call) {
  return call.then(
    () => Promise.reject(new Error('The call succeeded')),
    (error) => error,
  )
}

/** Callers that each count up a key of their own until `stop`, and note how each call ended. */
function startCounting(registry, callers = 8) {
  let running = true
  const tallies = Array.from({ length: callers }, (_, i) => ({
    key: `count/${i}`,
    ok: 0,
    unknown: 0,
  }))
  const codes = new Set()
  const loops = tallies.map(async (tally) => {
    while (running) {
      try {
        await registry.incr(tally.key)
        tally.ok++
      } catch (error) {
        codes.add(error.code)
        if (error.code === 'outcome_unknown') tally.unknown++
      }
      await sleep(1)
    }
  })
  return {
    /** Resolves once every caller has had more calls acknowledged. */
    progress() {
      const before = tallies.map(({ ok }) => ok)
      return until(() => tallies.every(({ ok }, i) => ok >= before[i] + 10), 60_000)
    },
    /** Checks that nothing was counted twice, and unless `mayLose`, that nothing was lost. */
    async stop({ mayLose = false } = {}) {
      running = false
      await Promise.all(loops)
      expect(['unavailable', 'outcome_unknown']).toEqual(expect.arrayContaining([...codes]))
      const state = {}
      for (const { key, ok, unknown } of tallies) {
        state[key] = await registry.get(key)
        expect(state[key]).toBeLessThanOrEqual(ok + unknown)
        expect(state[key]).toBeGreaterThanOrEqual(mayLose ? 10 : ok)
      }
      return state
    },
  }
}

/** How often a server has run each command since `CONFIG RESETSTAT`, also inside scripts. */
async function commandCounts(server) {
  const lines = (await server.send('INFO', 'commandstats')).matchAll(/cmdstat_(\S+):calls=(\d+)/g)
  return Object.fromEntries([...lines].map(([, name, calls]) => [name, Number(calls)]))
}

/** The rules that the manual gives a user, so that they are the ones tested. */
function documentedRules(user) {
  const manual = fs.readFileSync(path.join(__dirname, '../../../docs/redis.md'), 'utf8')
  const [, rules] = new RegExp(`ACL SETUSER ${user} on >\\S+(.*?)\`\`\``, 's').exec(manual)
  return rules.trim().split(/\s+/)
}

function keysOf(tree = 'default') {
  const [entries, order, expiries] = ['entries', 'order', 'expiries'].map(
    (name) => `seneca-registry:{${tree}}:${name}`,
  )
  return { entries, order, expiries }
}

function times(count, make) {
  return Array.from({ length: count }, (_, index) => make(index))
}

module.exports = {
  commandCounts,
  documentedRules,
  failure,
  keysOf,
  observe,
  open,
  startCounting,
  times,
}
