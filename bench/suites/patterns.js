const plugin = require('../..')
const { compare } = require('../measure')
const {
  acting,
  filled,
  getPattern,
  IS_SMALL,
  keyAt,
  KEYS,
  seneca,
  setPattern,
  valueAt,
} = require('../work')

module.exports = async function patterns() {
  const ours = await seneca((instance) => instance.use(plugin))
  const old = await seneca((instance) => instance.use(require('old-registry')))
  const empty = await seneca((instance) =>
    instance
      .add('role:registry,cmd:set', (_, reply) => reply())
      .add('role:registry,cmd:get', (_, reply) => reply()),
  )

  await filled(ours.export('registry/client'))

  for (const [name, pattern] of Object.entries({ set: setPattern, get: getPattern })) {
    await compare(`pattern ${name}, in memory`, {
      ours: pattern(ours),
      peers: { 'an empty Seneca action': [pattern(empty), 0.9] },
    })
  }
  if (!IS_SMALL) return

  const hundred = (make) => KEYS.slice(0, 100).map((_, j) => make(j))
  const many = {
    setMany: [
      (i) => ({ entries: hundred((j) => ({ key: keyAt(100 * i + j), value: valueAt(i) })) }),
      setPattern,
    ],
    getMany: [(i) => ({ keys: hundred((j) => keyAt(100 * i + j)) }), getPattern],
  }
  for (const [cmd, [argsAt, single]] of Object.entries(many)) {
    await compare(`pattern ${cmd} of 100, per key`, {
      ours: acting(ours, (i) => ({ role: 'registry', cmd, ...argsAt(i) })),
      keysPerCall: 100,
      peers: { 'seneca-registry 0.3.2': [single(old), 15] },
    })
  }
}
