const { cleanUp } = require('../../support/processes')
const { describeWith } = require('../../support/servers')
const { runConvergence } = require('./run')
const { SYSTEMS } = require('./systems')

afterEach(cleanUp)

for (const [store, [servers]] of Object.entries(SYSTEMS)) {
  describeWith(...servers)(`on ${store}`, () => {
    test('every view ends on the state of the store, after each fault', async () => {
      const { violations, changes, expiries } = await runConvergence({ store, seed: 1 })
      expect(violations.slice(0, 5)).toEqual([])
      // A run in which nothing changed would show nothing.
      expect(changes).toBeGreaterThan(50)
      expect(expiries).toBeGreaterThan(0)
    }, 400_000)
  })
}
