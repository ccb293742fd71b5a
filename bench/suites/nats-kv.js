const nats = require('nats')
const { connect } = require('../..')
const { tempFolder } = require('../../test/support/processes')
const { startNats } = require('../../test/support/servers')
const { startService } = require('../../test/support/service')
const { startEcho } = require('../start-ends')
const { compare } = require('../measure')
const { filled, getting, setting } = require('../work')

const jetStream = (folder, more = '') => `jetstream { store_dir: "${folder}", ${more} }`

/** NATS's own key-value store, in files. */
async function bucketAt({ url }) {
  const connection = await nats.connect({ servers: url })
  const bucket = await connection.jetstream().views.kv('bench', { storage: nats.StorageType.File })
  return {
    set: (key, value) => bucket.put(key, JSON.stringify(value)),
    get: (key) => bucket.get(key).then((entry) => entry.json()),
  }
}

/** By default NATS syncs its files every two minutes. Filling it that way first saves minutes. */
async function syncingBucket() {
  const folder = tempFolder()
  const first = await startNats(jetStream(folder))
  await filled(await bucketAt(first))
  await first.stop('SIGINT')
  return bucketAt(await startNats(jetStream(folder, 'sync_interval: always')))
}

module.exports = async function natsKv() {
  const server = await startNats(jetStream(tempFolder()))
  await startService(['--nats', server.url, '--store', `sqlite:${tempFolder()}/tree.db`])
  const registry = await filled(await connect(server.url))
  const [usual, syncing] = [await filled(await bucketAt(server)), await syncingBucket()]
  const echo = await startEcho(server.url)
  for (const [name, calling] of Object.entries({ set: setting, get: getting })) {
    for (const callers of [64, 1]) {
      const many = callers === 1 ? 'one caller' : '64 callers'
      await compare(`typed ${name} across NATS to SQLite, ${many}`, {
        callers,
        ours: calling(registry),
        peers: {
          "NATS's key-value store": [calling(usual), callers === 1 ? undefined : 2],
          ...(name === 'set' && { 'the same, syncing each write': [calling(syncing)] }),
          ...(callers === 1 && { 'a bare NATS echo, the limit': [calling(echo)] }),
        },
      })
    }
  }
}
