/**
 * All the live views of one client, and the steps that a run takes through it. It names nothing outside
 * itself, so that its source can run in a page too. `routes` gives the ids in a route table, if there is one.
 */
async function observe(registry, { ttl, routes }) {
  const violations = []
  const counts = { changes: 0, expiries: 0, outages: 0 }
  const isOutage = ({ code }) => code === 'unavailable' || code === 'outcome_unknown'
  const onError = (error) =>
    isOutage(error) ? counts.outages++ : violations.push(`${error.code}: ${error.message}`)
  const announcement = (port) => ({ pins: ['role:shop'], type: 'web', host: '127.0.0.1', port })
  const PAIR = ['data/pair/a', 'other/pair/b']

  async function watch(branch) {
    const view = { branch, values: new Map(), stale: false }
    const versions = new Map()
    const take = ({ type, key, value, version, error, reason }) => {
      counts.changes++
      if (reason === 'expired') counts.expiries++
      if (error) violations.push(`A watcher got ${error.code} for ${key}`)
      if (type === 'remove') return view.values.delete(key)
      if (version < versions.get(key)) violations.push(`${key} went backwards`)
      versions.set(key, version)
      view.values.set(key, value)
    }
    const onStale = (stale) => (view.stale = stale)
    view.watch = await registry.watch(branch, take, { initial: true, onStale, onError })
    return view
  }

  await registry.set('services/shop/anchor', announcement(1))
  const lasting = await watch('')
  const mirror = await registry.mirror('data', { onError })
  const service = await registry.watchService('shop', () => {}, { onError })
  const [watches, registrations] = [[], []]

  const STEPS = {
    set: ({ key, value, life }) => registry.set(key, value, life),
    remove: ({ key, recurse }) => registry.remove(key, { recurse }),
    get: ({ key }) => registry.get(key),
    setPair: ({ value }) => registry.txn({ ops: PAIR.map((key) => ({ cmd: 'set', key, value })) }),
    getOneOfPair: ({ value }) => registry.get(PAIR[value % 2]),
    async getPair() {
      const [a, b] = await registry.getMany(PAIR)
      if (a.value !== b.value) violations.push(`A torn pair: ${a.value}, ${b.value}`)
    },
    async register({ value: port }) {
      if (registrations.length > 2) return
      const options = { id: `i${port}`, ttl, onError }
      registrations.push(await registry.register('shop', announcement(port), options))
    },
    unregister: () => registrations.shift()?.stop(),
    async watch({ key }) {
      if (watches.length > 3) STEPS.unwatch()
      watches.push(await watch(key))
    },
    unwatch: () => watches.shift()?.watch.stop(),
  }

  /** Each way in which a view differs from the store now. */
  async function differences(keys) {
    const { entries } = await registry.entries('')
    const at = (branch) =>
      entries
        .filter(({ key }) => !branch || `${key}/`.startsWith(`${branch}/`))
        .map(({ key, value }) => [key, value])
    const ids = at('services/shop').map(([key]) => key.split('/')[2])
    const inMirror = mirror.entries().map(({ key, value }) => [`data/${key}`, value])
    // A read of a key that expires after disuse would keep it alive, and change its version.
    const quiet = keys.filter((key) => !entries.some((entry) => entry.key === key && entry.idle))
    const read = await Promise.all(quiet.map(async (key) => [key, await registry.get(key)]))
    const views = [
      ...[lasting, ...watches].map(({ branch, values, stale }) => [
        `the watcher of "${branch}"`,
        [...values],
        at(branch),
        stale,
      ]),
      ['the mirror', inMirror, at('data'), mirror.stale],
      ['the instances', service.instances.map(({ id }) => id), ids, service.stale],
      ['get', read.filter(([, value]) => value), at('').filter(([key]) => quiet.includes(key))],
      ...(routes ? [['the routes', await routes(), ids]] : []),
    ]
    const texts = (items) => items.map((item) => JSON.stringify(item))
    const without = (items, others) => texts(items).filter((item) => !texts(others).includes(item))
    return views.flatMap(([name, seen, stored, stale]) => [
      ...(stale ? [`${name} is stale`] : []),
      ...without(stored, seen).map((item) => `${name} lacks ${item}`),
      ...without(seen, stored).map((item) => `${name} has ${item}`),
    ])
  }

  return {
    step: async ({ name, ...args }) =>
      void (await (async () => STEPS[name](args))().catch(onError)),
    differences: (keys) => differences(keys).catch((error) => [error.message]),
    report: () => ({ violations, ...counts }),
  }
}

module.exports = { observe }
