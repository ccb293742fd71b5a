const { weightOf } = require('../../dist/plugin/base/budget')
const { Pool } = require('../../dist/plugin/base/pool')
const { steadyNow } = require('../../dist/plugin/base/time')

const MB = 1024 * 1024
const inAMinute = () => steadyNow() + 60_000

// A pool's own timer keeps no process alive.
let alive
beforeAll(() => (alive = setInterval(() => {}, 1000)))
afterAll(() => clearInterval(alive))

test('a lone call takes turns with a burst, which keeps its order', async () => {
  const pool = new Pool(MB)
  const first = pool.take(MB, inAMinute())
  const order = []
  const use = async (name) => {
    const hold = await pool.take(MB, inAMinute())
    order.push(name)
    expect(pool.used).toBe(MB)
    hold.release()
  }
  const burst = [1, 2, 3].map(use)
  await null
  const lone = use('lone')
  first.release()
  await Promise.all([...burst, lone])
  expect([order, pool.used]).toEqual([[1, 'lone', 2, 3], 0])
})

test('a waiter is refused at its deadline, and one too many at once', async () => {
  const pool = new Pool(2048)
  const hold = pool.take(2048, inAMinute())
  const waits = [50, 60_000, 60_000, 60_000].map((ms) => pool.take(1, steadyNow() + ms))
  await expect(waits[3]).rejects.toMatchObject({ code: 'unavailable' })
  await expect(waits[0]).rejects.toMatchObject({ code: 'unavailable' })
  hold.release()
  await Promise.all(waits.slice(1, 3))
  expect(pool.used).toBe(2)
})

test('stalled holders are cut off for a waiter, the largest first, and no more than needed', async () => {
  const [pool, cut] = [new Pool(10 * MB), []]
  for (const size of [1, 6, 3]) pool.hold(() => cut.push(size)).resize(size * MB)
  await pool.take(MB, inAMinute())
  expect([cut, pool.used]).toEqual([[6], 5 * MB])
})

test.each([
  ['"a,{[\\\\"', 0],
  ['"\\",{"', 0],
  ['[{},"\\\\",{}]', 56],
  ['"never ends, {', 0],
])('%s weighs %i more than its length', (json, more) => {
  expect(weightOf(json) - json.length).toBe(more)
})
