const { connect } = require('../..')
const { tempFolder } = require('../../test/support/processes')
const { startConsul } = require('../../test/support/servers')
const { median, printRow, time } = require('../measure')

const BRANCH = 100
const REPEATS = 101
const keyOf = (branch, leaf = 0) => `b${branch}/k${leaf}`
const leaves = (branch) => Array.from({ length: BRANCH }, (_, leaf) => keyOf(branch, leaf))
const entriesOf = (branch, value) => leaves(branch).map((key) => ({ key, value }))

/** Each works on the branch `b`. Those that remove come last, and the tree is then filled again. */
const COMMANDS = {
  get: (registry, b) => registry.get(keyOf(b)),
  has: (registry, b) => registry.has(keyOf(b)),
  info: (registry, b) => registry.info(keyOf(b)),
  set: (registry, b) => registry.set(keyOf(b), b),
  incr: (registry, b) => registry.incr(keyOf(b)),
  expire: (registry, b) => registry.expire(keyOf(b), '1h'),
  cas: (registry, b) => registry.cas(keyOf(b, 'new'), 0, b),
  take: (registry, b) => registry.take(keyOf(b, 'new')),
  txn: (registry, b) =>
    registry.txn({
      checks: [{ key: keyOf(b, 'new'), version: 0 }],
      ops: [{ cmd: 'set', key: keyOf(b, 'new'), value: b }],
    }),
  remove: (registry, b) => registry.remove(keyOf(b, 'new')),
  stats: (registry) => registry.stats(),
  'list, 100 keys': (registry, b) => registry.list(`b${b}`),
  'entries, 100 keys': (registry, b) => registry.entries(`b${b}`),
  'count, 100 keys': (registry, b) => registry.count(`b${b}`),
  'getMany, 100 keys': (registry, b) => registry.getMany(leaves(b)),
  'setMany, 100 keys': (registry, b) => registry.setMany(entriesOf(b, -b)),
  'removeMany, 100 keys': (registry, b) => registry.removeMany(leaves(b)),
  'recursive remove, 100 keys': (registry, b) => registry.remove(`b${b}`, { recurse: true }),
  'clear, 100 keys': (registry, b) => registry.clear({ key: `b${b}` }),
  'list of the root, first 10': (registry) => registry.list('', { limit: 10 }),
  'entries of the root, first 10': (registry) => registry.entries('', { limit: 10 }),
}

async function timeCommands(store, size) {
  const registry = await connect({ store, timeout: '1m' })
  const branches = size / BRANCH
  for (let b = 0; b < branches; b += 50) {
    await registry.setMany(Array.from({ length: 50 }, (_, i) => entriesOf(b + i, 0)).flat())
  }
  const medians = {}
  for (const [name, command] of Object.entries(COMMANDS)) {
    const samples = []
    for (
      let i = 0, end = performance.now() + 2000;
      i < Math.min(REPEATS, branches) && performance.now() < end;
      i++
    ) {
      const b = (i * 37) % branches
      const began = performance.now()
      await command(registry, b)
      samples.push(performance.now() - began)
      if (/^(removeMany|recursive|clear)/.test(name)) await registry.setMany(entriesOf(b, 0))
    }
    medians[name] = median(samples)
  }
  await registry.close()
  return medians
}

module.exports = async function scale() {
  const stores = [
    ['memory', () => 'memory:', [100_000, 1_000_000]],
    ['SQLite', () => `sqlite:${tempFolder()}/tree.db`, [100_000, 1_000_000]],
    ['Consul', async () => (await startConsul()).url, [10_000, 100_000]],
  ]
  const columns = {}
  for (const [name, open, sizes] of stores) {
    // So that the smaller tree does not pay for compiling the code.
    await timeCommands(await open(), 10_000)
    for (const size of sizes)
      columns[`${name}, ${size.toLocaleString('en')}`] = await timeCommands(await open(), size)
  }
  for (const command of Object.keys(COMMANDS)) {
    const cells = Object.entries(columns).map(([name, medians]) => [name, time(medians[command])])
    printRow({ command, ...Object.fromEntries(cells) })
  }
}
