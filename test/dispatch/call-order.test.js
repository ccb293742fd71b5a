const { connect } = require('seneca-registry')
const { withFaults } = require('seneca-registry/testing')
const { closeAfterEach, sharedTree } = require('../support/trees')

const keep = closeAfterEach()

test('an incr of a value that cannot be decoded does not fail the set behind it', async () => {
  const tree = sharedTree()
  await keep(await tree.connect()).set('n', 'not encrypted')
  const store = await withFaults(tree.store(), { delay: 5 })
  const registry = keep(await connect({ store, codec: { secret: 'a secret of the test' } }))
  const calls = [registry.incr('n'), registry.incr('n'), registry.set('n', 5), registry.incr('n')]
  const outcomes = await Promise.all(calls.map((call) => call.catch(({ code }) => code)))
  expect(outcomes).toEqual(['corrupt', 'corrupt', undefined, 6])
})
