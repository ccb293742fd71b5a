const { default: KeyvRedis } = require('@keyv/redis')
const { default: KeyvSqlite } = require('@keyv/sqlite')
const { Keyv } = require('keyv')
const persist = require('node-persist')
const { connect } = require('../..')
const { tempFolder } = require('../../test/support/processes')
const { startRedis } = require('../../test/support/redis')
const { compare } = require('../measure')
const { filled, IS_SMALL, setting } = require('../work')

const keyvOn = (store) => new Keyv({ store, throwOnErrors: true })

async function onSqlite() {
  const folder = tempFolder()
  // node-persist never syncs. Its write queue would add a wait of up to a second to each call.
  const files = persist.create({ dir: `${folder}/persist`, writeQueue: false })
  await files.init()
  const sqlite = new KeyvSqlite(`sqlite://${folder}/keyv.db`)
  for (const pragma of ['journal_mode=WAL', 'synchronous=FULL'])
    await sqlite.query(`PRAGMA ${pragma}`)
  await compare('set on SQLite, 64 callers, synced', {
    callers: 64,
    ours: setting(await connect(`sqlite:${folder}/registry.db`)),
    peers: { 'node-persist': [setting(files), 5], '@keyv/sqlite': [setting(keyvOn(sqlite)), 5] },
  })
}

module.exports = async function durable() {
  if (IS_SMALL) await onSqlite()
  const { url } = await startRedis()
  const redis = new KeyvRedis(url)
  await compare('set on Redis, 64 callers', {
    callers: 64,
    ours: setting(await filled(await connect(url))),
    peers: { '@keyv/redis': [setting(await filled(keyvOn(redis))), 1.25] },
  })
  await redis.disconnect()
}
