const { connect } = require('../..')
const { buildRelease } = require('../../test/release/build')
const { startConsul } = require('../../test/support/servers')
const { compare } = require('../measure')
const { getting, KEYS, setting, valueAt } = require('../work')

const ENTRIES = KEYS.map((key, i) => ({ key, value: valueAt(i) }))

module.exports = async function cache() {
  const { url: store } = await startConsul()
  // Who does not use the newer options must not pay for them. These go first, since our code
  // runs slower once V8 has seen it with a cache, and version 1.0's would not have.
  const released = require(await buildRelease())
  for (const [where, url, callers] of [
    ['in memory', 'memory:', 1],
    ['on Consul, 64 callers', store, 64],
  ]) {
    const [ours, old] = [await connect(url), await released.connect(url)]
    for (const each of [ours, old]) await each.setMany(ENTRIES)
    for (const [work, call] of Object.entries({ set: setting, get: getting })) {
      const peers = { 'version 1.0': [call(old), 1] }
      await compare(`uncached ${work} ${where}`, { callers, ours: call(ours), peers })
    }
  }

  const [plain, cached] = [await connect(store), await connect({ store, cache: {} })]
  await plain.setMany(ENTRIES)
  await compare('cached get, one caller', {
    ours: getting(cached),
    peers: { 'our get from Consul': [getting(plain), 100] },
  })
  await compare('cached get, 64 callers', {
    callers: 64,
    ours: getting(cached),
    peers: { 'our get from Consul': [getting(plain)] },
  })
}
