const { connect } = require('../..')
const { tempFolder } = require('../../test/support/processes')
const { startRedis } = require('../../test/support/redis')
const { startConsul } = require('../../test/support/servers')
const { figure, interleave, median, printRow, time } = require('../measure')
const { keyAt, valueAt } = require('../work')

const history = { 'config/**': 20 }
const BRANCH = Array.from({ length: 10_000 }, (_, i) => ({
  key: `config/big/${i % 100}/${i}`,
  value: valueAt(i),
}))

const STORES = {
  memory: () => 'memory:',
  SQLite: () => `sqlite:${tempFolder()}/tree.db`,
  Redis: async () => (await startRedis()).url,
  Consul: async () => (await startConsul()).url,
}

/** A set with the option, of a key that matches and of one that does not, against one without it. */
async function writes(name, store, callers) {
  const [plain, recording] = [await connect({ store }), await connect({ store, history })]
  const setting = (registry, top) => (i) => registry.set(`${top}/${keyAt(i)}`, valueAt(i))
  // Full histories, as in a tree that has run for a while.
  for (let round = 1; round <= 20; round++)
    await Promise.all(
      Array.from({ length: 1000 }, (_, i) => setting(recording, 'config')(1e6 * round + i)),
    )
  const calls = [
    setting(plain, 'plains'),
    setting(recording, 'others'),
    setting(recording, 'config'),
  ]
  const [without, other, matching] = await interleave(calls, callers)
  const ratio = ({ rates }) =>
    `**${figure(median(rates.map((rate, i) => rate / without.rates[i])))}x**`
  await Promise.all([plain.close(), recording.close()])
  return {
    store: name,
    callers,
    'no history, sets /s': figure(without.rate),
    'another key': ratio(other),
    'a key with history': ratio(matching),
  }
}

async function undo(name, store) {
  const registry = await connect({ store, history, timeout: '60s' })
  const timed = async (work) => {
    const began = performance.now()
    await work()
    return time(performance.now() - began)
  }
  const row = {
    store: name,
    'setMany of 10,000': await timed(() => registry.setMany(BRANCH)),
    'recursive remove': await timed(() => registry.remove('config/big', { recurse: true })),
    rollback: await timed(() => registry.rollback('config/big', { recurse: true })),
  }
  if ((await registry.count('config/big')) !== BRANCH.length) throw new Error('Keys are missing.')
  await registry.close()
  return row
}

module.exports = async function historyCosts() {
  const urls = []
  for (const [name, start] of Object.entries(STORES)) urls.push([name, await start()])
  for (const [name, store] of urls) printRow(await undo(name, store))
  for (const [name, store] of urls)
    for (const callers of name === 'memory' ? [1] : [1, 64])
      printRow(await writes(name, store, callers))
}
