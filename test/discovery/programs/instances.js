// Keeps many instances registered, over several clients, until SIGTERM.
const { connect } = require('seneca-registry')
const { sleep } = require('../../support/processes')

const { store, clients, each, ttl } = JSON.parse(process.argv[2])

async function registerAll() {
  const registries = await Promise.all(Array.from({ length: clients }, () => connect(store)))
  const alive = setInterval(() => {}, 1000)
  process.once('SIGTERM', () => {
    clearInterval(alive)
    for (const registry of registries) registry.close()
  })
  const onError = (error) => console.log(`heartbeat failed: ${error.message}`)
  await Promise.all(
    registries.flatMap((registry) =>
      Array.from({ length: each }, async (_, i) => {
        // Spread out, as real instances are. Heartbeats of one moment would share a request.
        await sleep((Math.random() * ttl) / 3)
        const value = { pins: ['role:load'], type: 'web', host: '127.0.0.1', port: 20_000 + i }
        await registry.register('load', value, { ttl, onError })
      }),
    ),
  )
}

registerAll()
