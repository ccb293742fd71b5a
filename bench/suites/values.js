const { z } = require('zod')
const { connect } = require('../..')
const { compare } = require('../measure')
const { getting, setting } = require('../work')

const LAYERS = {
  'nothing, a second time': {},
  'a Zod schema': { schemas: { 'services/**': z.object({ host: z.string(), port: z.number() }) } },
  'the v8 format': { codec: { format: 'v8' } },
  'the cbor format': { codec: { format: 'cbor' } },
  'a secret': { codec: { secret: 'only for the benchmark' } },
}

/** What each part of the value layer costs. Without one, none of its code is loaded. */
module.exports = async function values() {
  const setThenGet = (registry) => {
    const [set, get] = [setting(registry), getting(registry)]
    return (i) => set(i).then(() => get(i))
  }
  const peers = {}
  for (const [name, options] of Object.entries(LAYERS))
    peers[`ours with ${name}`] = [setThenGet(await connect(options))]
  await compare('set, then get, in memory', { ours: setThenGet(await connect()), peers })
}
