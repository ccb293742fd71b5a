const fs = require('node:fs')
const path = require('node:path')
const { checkEntries } = require('../../fixtures/entries')
const { tempFolder } = require('../../support/processes')
const { startRedis } = require('../../support/redis')
const { describeWith } = require('../../support/servers')
const { open } = require('./clients')

describeWith('redis-server')('data that earlier versions left in Redis', () => {
  // Saved by Redis 7.0 after `writeEntries`, and never to be written again.
  test('a tree of version 1.0 opens', async () => {
    const folder = tempFolder()
    fs.copyFileSync(
      path.join(__dirname, '../../fixtures/redis-1.0.rdb'),
      path.join(folder, 'dump.rdb'),
    )
    const redis = await startRedis(`dir "${folder}"`)
    await checkEntries(await open(redis.url))
  })
})
