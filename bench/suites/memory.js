const { Keyv } = require('keyv')
const { createStorage } = require('unstorage')
const { connect } = require('../..')
const { compare } = require('../measure')
const { filled, getting, IS_SMALL, setting } = require('../work')

module.exports = async function memory() {
  const [registry, keyv, storage] = [await connect(), new Keyv(), createStorage()]
  const map = new Map()
  // The least that a store which keeps copies can do.
  const bare = {
    set: async (key, value) => void map.set(key, JSON.stringify(value)),
    get: async (key) => JSON.parse(map.get(key)),
  }
  for (const store of [registry, keyv, storage, bare]) await filled(store)
  for (const [name, calling] of Object.entries({ set: setting, get: getting })) {
    await compare(`typed ${name}, in memory`, {
      ours: calling(registry),
      peers: {
        'Keyv 5': [calling(keyv), 2],
        unstorage: [calling(storage), 1.25],
        'a bare Map of JSON': [calling(bare)],
      },
    })
  }
  if (!IS_SMALL) return

  const [tree, flat] = [await connect(), createStorage()]
  for (let i = 0; i < 300_000; i++) {
    for (const store of [tree, flat]) await store.set(`b${i % 1000}/k${i}`, i)
  }
  await compare('list a branch of 300 among 300,000', {
    ours: (i) => tree.list(`b${i % 1000}`),
    peers: { unstorage: [(i) => flat.getKeys(`b${i % 1000}`), 500] },
  })
}
