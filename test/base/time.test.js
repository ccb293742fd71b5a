const { connect } = require('seneca-registry')
const { sleep, startTimer } = require('../../dist/plugin/base/time')

const DAY = 86_400_000
beforeAll(() => jest.useFakeTimers({ doNotFake: ['nextTick', 'setImmediate'] }))
afterAll(() => jest.useRealTimers())

test('a wait of 60 days ends after 60 days', async () => {
  let isOver = false
  sleep(60 * DAY).then(() => (isOver = true))
  await jest.advanceTimersByTimeAsync(60 * DAY - 1)
  expect(isOver).toBe(false)
  await jest.advanceTimersByTimeAsync(10)
  expect([isOver, jest.getTimerCount()]).toEqual([true, 0])
})

test('a wait without end can be cleared in any round', async () => {
  const run = jest.fn()
  const timer = startTimer(run, Infinity)
  await jest.advanceTimersByTimeAsync(400 * DAY)
  expect(jest.getTimerCount()).toBe(1)
  clearTimeout(timer)
  expect([run.mock.calls, jest.getTimerCount()]).toEqual([[], 0])
})

test('a leader still keeps its process alive after 25 days', async () => {
  const timers = ['setTimeout', 'setInterval'].map((name) => jest.spyOn(globalThis, name))
  const registry = await connect()
  const election = await registry.elect('job', () => {}, { ttl: '1d' })
  await jest.advanceTimersByTimeAsync(25 * DAY)
  const before = jest.getTimerCount()
  const holding = timers.flatMap(({ mock }) => mock.results).filter(({ value }) => value.hasRef())
  for (const { value } of holding) clearTimeout(value)
  expect([election.isLeader, before - jest.getTimerCount()]).toEqual([true, 1])
  await registry.close()
})
