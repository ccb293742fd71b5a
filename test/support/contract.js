const { connect } = require('seneca-registry')
const { contractTests } = require('seneca-registry/testing')

/** Declares the whole contract suite for one store. */
function testContract(target) {
  for (const { name, run } of contractTests(target)) test(name, run)
}

/** What a service needs for the suite's tests of history. */
const HISTORY = { 'kept/**': 5 }

/** Without this, those tests would pass on a service that keeps none. */
function testKeepsHistory(options) {
  test('the service keeps history', async () => {
    const registry = await connect(options())
    await registry.set('kept/a', 1)
    await registry.remove('kept/a')
    expect(await registry.purge('kept/a').finally(() => registry.close())).toBe(1)
  })
}

module.exports = { HISTORY, testContract, testKeepsHistory }
