const { setTimeout: sleep } = require('node:timers/promises')
const { seeded } = require('./random')

/** The branch that the clients watch. */
const LIVE = 'live'
const MEMBERS = ['a', 'b', 'c']
/** A tally has one digit in this base for each worker, which shows how often its incr was applied. */
const TALLY_BASE = 4
const MAX_WORKERS = 26
const TALLY_MS = 40

/** Milliseconds on the machine's monotonic clock, which all its processes share. */
const now = () => Number(process.hrtime.bigint() / 1000n) / 1000

/**
 * Each gives what the history notes of a call, and `run`, which makes it. `id` is unique, and is the
 * value written. A `cell` is written again and again; a `mark` is a key that one call alone writes.
 */
const OPERATIONS = {
  mark({ registry, random, id }) {
    const mark = `${random.below(10) === 0 ? `${LIVE}/` : ''}marks/${id}`
    return { mark, run: () => registry.set(mark, id) }
  },
  write({ registry, random, id }) {
    const cell = `${LIVE}/cells/${random.below(3)}`
    return { cell, run: () => registry.set(cell, id) }
  },
  read({ registry, random }) {
    const cell = `${LIVE}/cells/${random.below(3)}`
    return { cell, run: async () => [(await registry.get(cell)) ?? null] }
  },
  txn({ registry, random, id }) {
    const [cell, mark] = [`${LIVE}/groups/${random.below(2)}`, `marks/${id}`]
    const keys = [...MEMBERS.map((member) => `${cell}/${member}`), mark]
    const ops = keys.map((key) => ({ cmd: 'set', key, value: id }))
    return { cell, mark, run: () => registry.txn({ ops }) }
  },
  readGroup({ registry, random }) {
    const cell = `${LIVE}/groups/${random.below(2)}`
    const keys = MEMBERS.map((member) => `${cell}/${member}`)
    const read = random.pick([
      () => registry.getMany(keys),
      async () => (await registry.entries(cell)).entries,
    ])
    const valuesIn = (entries) =>
      keys.map((key) => entries.find((each) => each.key === key)?.value ?? null)
    return { cell, run: async () => valuesIn(await read()) }
  },
  incr({ registry }) {
    const counter = `${LIVE}/counter`
    return { counter, run: () => registry.incr(counter) }
  },
  tally({ registry, worker, tallied }) {
    // The workers of one moment contend for one key, and each adds to it once at most.
    tallied.last = Math.max(tallied.last + 1, Math.floor(now() / TALLY_MS))
    const tally = `tallies/${tallied.last}`
    return { tally, run: () => registry.incr(tally, TALLY_BASE ** worker) }
  },
  /** Gives the watchers removals and expiries to follow. */
  flag({ registry, random, id }) {
    const key = `${LIVE}/flags/${random.below(20)}`
    const run = random.pick([
      () => registry.set(key, id),
      () => registry.set(key, id, { ttl: 300 }),
      () => registry.remove(key),
    ])
    return { run }
  },
}

/** Makes one call after another while `goOn()` holds, and gives their history. */
async function work(registry, seed, worker, goOn) {
  if (worker >= MAX_WORKERS) throw new Error(`A tally has digits for ${MAX_WORKERS} workers.`)
  const random = seeded(`${seed}/${worker}`)
  const tallied = { last: 0 }
  const history = []
  while (goOn(history.length)) {
    const type = random.pick(Object.keys(OPERATIONS))
    const id = `${worker}-${history.length}`
    const { run, ...notes } = OPERATIONS[type]({ registry, random, id, worker, tallied })
    const call = { id, worker, type, ...notes, start: now() }
    try {
      Object.assign(call, { result: await run(), outcome: 'ok' })
    } catch (error) {
      Object.assign(call, { outcome: error.code, message: error.message })
    }
    history.push({ ...call, end: now() })
    await sleep(call.outcome === 'ok' ? 1 : 25)
  }
  return history
}

const LOCK_TTL = 2000

/** Takes one lock again and again, and gives each time that it believed to hold it. */
async function contend(registry, goOn, longestHold = 400) {
  const holdings = []
  while (goOn(holdings.length)) {
    const lock = await registry.lock('ledger', { ttl: LOCK_TTL, wait: 1000 }).catch(() => {})
    if (!lock || lock.signal.aborted) continue
    const holding = { token: lock.token, start: now() }
    lock.signal.addEventListener('abort', () => (holding.end = now()))
    // Some holds outlast the ttl, so that a fault can take the lock away.
    const hold = holdings.length % 4 === 3 ? 10 * longestHold : Math.random() * longestHold
    await sleep(hold, undefined, { signal: lock.signal }).catch(() => {})
    await lock.release()
    holdings.push(holding)
    await sleep(longestHold / 4)
  }
  return holdings
}

/** Moves this process's wall clock, as a wrong or a stepped one would be. */
function stepClock(ms) {
  const wall = Date.now
  Date.now = () => wall() + ms
}

/** Follows the watched branch, and notes each change that goes back in time. */
async function observe(registry) {
  const view = { state: {}, backwards: [], changes: 0 }
  const versions = new Map()
  const listener = ({ type, key, value, version }) => {
    view.changes++
    if (type === 'remove') return void delete view.state[key]
    if (version <= versions.get(key))
      view.backwards.push({ key, version, after: versions.get(key) })
    versions.set(key, version)
    view.state[key] = value
  }
  await registry.watch(LIVE, listener, { initial: true })
  return view
}

/** Every key and its value. */
async function readTree(registry) {
  const { entries } = await registry.entries()
  return Object.fromEntries(entries.map(({ key, value }) => [key, value]))
}

module.exports = { contend, LIVE, MEMBERS, now, observe, readTree, stepClock, TALLY_BASE, work }
