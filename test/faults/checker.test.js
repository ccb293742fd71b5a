const { connect, RegistryError } = require('seneca-registry')
const { MemoryStore } = require('../../dist/plugin/stores/memory')
const { sleep } = require('../support/processes')
const { check, PROPERTIES } = require('./checker')
const { contend, observe, readTree, work } = require('./workload')

/** True at every fifth call. */
function sometimes() {
  let calls = 0
  return () => ++calls % 5 === 0
}

const failing = (code) => Promise.reject(new RegistryError(code, 'The test store failed.'))

/** For each property, the methods of a store that breaks it. */
const BREAKS = {
  lost: (store, strike) => ({ commit: (commit) => (strike() ? 1 : store.commit(commit)) }),
  // It sends an increment again when the answer is lost, and still admits to knowing nothing.
  twice: (store, strike) => ({
    commit(commit) {
      const [write] = commit.writes
      if (!write.key.startsWith('tallies/') || !strike()) return store.commit(commit)
      const before = Number(store.read([write.key])[0]?.json ?? 0)
      const writes = [{ ...write, json: String(2 * Number(write.json) - before) }]
      return store.commit({ ...commit, writes }) && failing('outcome_unknown')
    },
  }),
  stale(store, strike) {
    const cache = new Map()
    return {
      read(keys) {
        if (!cache.has(String(keys)) || !strike()) cache.set(String(keys), store.read(keys))
        return cache.get(String(keys))
      },
    }
  },
  torn: (store) => ({
    async commit({ checks, writes: [first, ...rest] }) {
      let version = store.commit({ checks, writes: [first] })
      for (const write of version === false ? [] : rest) {
        await sleep(1)
        version = store.commit({ checks: [], writes: [write] })
      }
      return version
    },
  }),
  phantom: (store, strike) => ({
    commit(commit) {
      const version = store.commit(commit)
      return strike() ? failing('unavailable') : version
    },
  }),
  watcher: (store) => ({
    watch: (key, sink) =>
      store.watch(key, {
        ...sink,
        set: (entry) => entry.key.includes('/marks/') || sink.set(entry),
      }),
  }),
  // It loses the lock's key, so that every contender finds it free.
  lock: (store) => ({
    commit: (commit) => (commit.writes[0].key.startsWith('locks/') ? 1 : store.commit(commit)),
  }),
  code: (store, strike) => ({ read: (keys) => (strike() ? failing('corrupt') : store.read(keys)) }),
}

/** The properties that the checker finds broken when the fault run's workload meets such a store. */
async function brokenBy(changes) {
  const sound = new MemoryStore()
  const methods = ['read', 'scan', 'commit', 'watch', 'close'].map((name) => [
    name,
    sound[name].bind(sound),
  ])
  const store = { ...Object.fromEntries(methods), ...changes(sound, sometimes()) }
  const [observer, ...clients] = await Promise.all([0, 1, 2, 3, 4].map(() => connect({ store })))
  const view = await observe(observer)
  const contending = Promise.all(clients.map((client) => contend(client, (held) => held < 3, 20)))
  const histories = await Promise.all(
    clients.map((client, i) => work(client, 1, i, (made) => made < 150)),
  )
  const holdings = (await contending).flat()
  // What can still expire must not come between the two readings below.
  sound.commit({ checks: [], writes: [{ type: 'removeBelow', key: 'live/flags' }] })
  await sleep(0)
  const violations = check({
    calls: histories.flat(),
    holdings,
    tree: await readTree(observer),
    views: [view],
  })
  await Promise.all([observer, ...clients].map((registry) => registry.close()))
  return [...new Set(violations.map(({ property }) => property))]
}

test('the checker passes a store that fails often and says so truly', async () => {
  const honest = (store, strike) => ({
    commit(commit) {
      if (strike()) return failing('unavailable')
      const version = store.commit(commit)
      return commit.writes.length > 1 ? failing('outcome_unknown') : version
    },
  })
  expect(await brokenBy(honest)).toEqual([])
})

test.each(Object.entries(PROPERTIES))('it catches a store that breaks %s: %s', async (name) => {
  expect(await brokenBy(BREAKS[name])).toContain(name)
})
