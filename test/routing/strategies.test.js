const { announcementOf } = require('../../dist/plugin/routing/announcement')
const { Standing } = require('../../dist/plugin/routing/standing')
const { makeStrategy } = require('../../dist/plugin/routing/strategies')
const { ByKey } = require('../../dist/plugin/routing/strategies/by-key')

const provider = (id, weight = 1, inFlight = 0) => ({ id, weight, inFlight })
const times = (count, make) => Array.from({ length: count }, (_, i) => make(i))
const shareOf = (ids, id) => ids.filter((each) => each === id).length / ids.length

test.each(['least-busy', 'round-robin', 'random'])('%s goes by the weights', (name) => {
  const [strategy, providers] = [makeStrategy(name), [provider('a', 3), provider('b')]]
  const ids = times(20_000, () => strategy.select(providers).id)
  expect(shareOf(ids, 'a')).toBeCloseTo(0.75, 1)
})

test('least-busy passes over a provider with more than its share in flight', () => {
  const [strategy, providers] = [makeStrategy(), [provider('a', 1, 1), provider('b')]]
  expect(times(3, () => strategy.select(providers).id)).toEqual(['b', 'b', 'b'])
})

test('keys spread by weight, and move only to a new provider', () => {
  const placed = (providers) => times(10_000, (i) => new ByKey(`user-${i}`).select(providers).id)
  const three = [provider('a1'), provider('a2'), provider('a3', 2)]
  const [before, after] = [placed(three), placed([provider('new'), ...three.toReversed()])]
  expect(shareOf(before, 'a3')).toBeCloseTo(0.5, 1)
  expect(shareOf(after, 'new')).toBeCloseTo(0.2, 1)
  expect(after.filter((id, i) => id !== before[i] && id !== 'new')).toEqual([])
})

test.each([
  ['always', () => false],
  ['at every second call', (n) => n % 2 === 1],
])('a provider that fails %s costs under 2 calls in 100 over a minute', (_, answers) => {
  const standing = new Standing(() => undefined)
  let [calls, failures] = [0, 0]
  for (let now = 0; now < 60_000; now += 50) {
    if (!standing.isSound(now)) continue
    standing.begin(now)
    const hasAnswered = answers(calls++)
    standing.end(now, now + 1, hasAnswered)
    if (!hasAnswered) failures++
  }
  expect(failures).toBeGreaterThan(5)
  expect(failures).toBeLessThan(12)
})

test.each([
  [{ type: 'nats', announce: { port: 1 } }, /"announce.port" cannot be honoured for a nats/],
  [{ type: 'amqp', announce: { weight: 2 } }, /"weight" cannot be honoured for a amqp/],
  [{ type: 'amqp', model: 'observe' }, /"model" cannot be honoured/],
  [{ type: 'web', model: 'observe', announce: false }, /"model" cannot .* not announced/],
  [{ type: 'web', model: 'observe', announce: { weight: 0 } }, /weight.* for an observer/],
  [{ type: 'web', model: 'all' }, /"model" must be/],
  [{ type: 'web', announce: { weight: -1 } }, /"announce.weight" must be/],
  [{ type: 'web', announce: { tags: 'a' } }, /"announce.tags" must be/],
  [{ type: 'web', path: 'act' }, /No caller could use .* its path must be/],
])('a listen with %j is refused', (config, message) => {
  const listening = {
    config: { pin: 'a:1', ...config },
    result: config.type === 'web' ? { port: 1 } : {},
  }
  expect(() => announcementOf(listening, {})).toThrow(message)
})
