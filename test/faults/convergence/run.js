const { sleep, until } = require('../../support/processes')
const { seeded } = require('../random')
const { SYSTEMS } = require('./systems')

const BRANCHES = ['data/a', 'data/b', 'other/c']
const KEYS = BRANCHES.flatMap((branch) => [0, 1, 2, 3].map((n) => `${branch}/${n}`))
const STEP_EVERY_MS = 12
/** Before each fault, so that there are registrations and watches for it to hit. */
const WARM_UP_MS = 600
const PATIENCE_MS = 40_000

/** Each kind of step, with its weight and its drawn arguments. */
const STEPS = [
  [6, 'set', (random) => ({ key: random.pick(KEYS) })],
  [2, 'set', (random) => ({ key: random.pick(KEYS), life: { ttl: 100 + random.below(900) } })],
  [1, 'set', (random) => ({ key: random.pick(KEYS), life: { idle: 300 + random.below(700) } })],
  [5, 'remove', (random) => ({ key: random.pick(KEYS) })],
  [1, 'remove', (random) => ({ key: random.pick(BRANCHES), recurse: true })],
  [4, 'get', (random) => ({ key: random.pick(KEYS) })],
  [1, 'setPair'],
  [2, 'getOneOfPair'],
  [2, 'getPair'],
  [2, 'register'],
  [1, 'unregister'],
  // Not the branches of the lasting views: a new watch of a branch reads it afresh for all its watchers.
  [4, 'watch', (random) => ({ key: random.pick([...BRANCHES, 'other']) })],
  [2, 'unwatch'],
].flatMap(([weight, ...step]) => Array(weight).fill(step))

/**
 * Takes drawn steps through every client of one store, under rounds of faults, until `duration` has
 * passed. After each fault, every view must come to equal the store. The seed fixes the faults and the
 * steps beside each, but not their timing. The caller cleans up.
 */
async function runConvergence({ store, seed, duration = 0, reconciles = false }) {
  const { clients, faults, quiet } = await SYSTEMS[store][1]({ reconciles })
  const random = seeded(`${seed} ${store}`)
  const totals = { faults: 0, steps: 0, changes: 0, expiries: 0, outages: 0, violations: [] }

  async function stepDuring(period, label) {
    const drawn = seeded(`${seed} ${store} ${totals.faults} ${label}`)
    const steps = []
    let isOver = false
    const ended = period.finally(() => (isOver = true))
    while (!isOver) {
      const [name, draw] = drawn.pick(STEPS)
      // It is a port too.
      const value = 2 + (totals.steps++ % 65_000)
      steps.push(drawn.pick(clients).ask('step', { name, value, ...draw?.(drawn) }))
      steps.at(-1).catch(() => {})
      await sleep(STEP_EVERY_MS)
    }
    await Promise.all([ended, ...steps])
  }

  async function settle(client, fault) {
    let found
    const agrees = async () => (found = await client.ask('differences', KEYS)).length === 0
    await until(async () => (await agrees()) || (await sleep(200), false), PATIENCE_MS).catch(
      (error) => totals.violations.push(`After "${fault}", ${client.name}: ${found ?? error}`),
    )
  }

  const end = Date.now() + duration
  do {
    for (const fault of random.shuffle(Object.keys({ ...faults, ...quiet }))) {
      await stepDuring(sleep(WARM_UP_MS), 'before')
      await (fault in quiet ? quiet[fault](random) : stepDuring(faults[fault](random), 'during'))
      totals.faults++
      await Promise.all(clients.map((client) => settle(client, fault)))
      if (totals.violations.length > 0) return totals
    }
  } while (Date.now() < end)

  for (const client of clients) {
    const { violations, ...counts } = await client.ask('report')
    totals.violations.push(...violations.map((text) => `${client.name}: ${text}`))
    for (const [name, count] of Object.entries(counts)) totals[name] += count
  }
  return totals
}

module.exports = { runConvergence }
