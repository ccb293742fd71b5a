const { describeWith } = require('../support/servers')
const { check } = require('./checker')
const { countOutcomes, runFaults } = require('./run')

describeWith('consul', 'nats-server')('under faults', () => {
  test('every guarantee holds through one round', async () => {
    const history = await runFaults({ seed: 1, duration: 0 })
    expect(check(history).slice(0, 5)).toEqual([])

    // A run in which nothing worked, or nothing broke, would show nothing.
    expect(history.faults).toHaveLength(7)
    expect(history.holdings.length).toBeGreaterThan(5)
    const counts = Object.values(countOutcomes(history.calls))
    expect(counts.map(({ ok }) => ok > 10)).toEqual(Array(8).fill(true))
    expect(counts.some((count) => count.unavailable > 0)).toBe(true)
    expect(counts.some((count) => count.outcome_unknown > 0)).toBe(true)
  }, 300_000)
})
