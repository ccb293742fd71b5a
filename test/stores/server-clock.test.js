const { steadyNow } = require('../../dist/plugin/base/time')
const { ServerClock } = require('../../dist/plugin/stores/server-clock')

/** The clock of a server that tells only whole seconds, and is `server.lead` ahead of the truth. */
function clockOf(server) {
  server.time = () => steadyNow() + server.lead
  const ask = async () => {
    server.asked = (server.asked ?? 0) + 1
    const sentAt = steadyNow()
    clock.sample(Math.floor(server.time() / 1000) * 1000, sentAt)
  }
  const clock = new ServerClock('The server', 1000, ask, 5000)
  return Object.assign(clock, { ask, settle: () => clock.ready(steadyNow() + 5000) })
}

afterEach(() => jest.restoreAllMocks())

test('a process whose clock agrees asks once, and goes by its own', async () => {
  const server = { lead: Date.now() - steadyNow() }
  const clock = clockOf(server)
  await clock.settle()
  expect([clock.settle(), server.asked]).toEqual([undefined, 1])
  const [before, now, after] = [Date.now(), clock.now(), Date.now()]
  expect([before <= now, now <= after]).toEqual([true, true])
})

test.each([3_600_300, -30_700, 1500])(
  'it finds a lead of %i ms to well within a second',
  async (lead) => {
    const server = { lead }
    const clock = clockOf(server)
    await clock.settle()
    expect(server.time() - clock.now()).toBeLessThan(400)
    expect(clock.now()).toBeLessThanOrEqual(server.time())
    await clock.ask()
    expect(Number.isInteger(clock.now())).toBe(true)
    expect(clock.earliest()).toBeLessThanOrEqual(server.time())
  },
)

test.each([-700, 700])('asked for a tolerance, it finds an error of %i ms', async (error) => {
  // The server's second is at a point where one answer cannot show that error.
  const server = { lead: Math.floor(Date.now() / 1000) * 1000 + 500 + error / 2 - steadyNow() }
  const clock = clockOf(server)
  jest.spyOn(Date, 'now').mockImplementation(() => Math.floor(server.time() - error))
  await clock.settle()
  await clock.ready(steadyNow() + 5000, 200)
  expect(Math.abs(server.time() - clock.now())).toBeLessThan(400)
})

test('it stays true when the own clock steps, and follows when the server does', async () => {
  const server = { lead: Date.now() - steadyNow() }
  const clock = clockOf(server)
  await clock.settle()
  const { now } = Date
  jest.spyOn(Date, 'now').mockImplementation(() => now() + 3_600_000)
  expect(Math.abs(server.time() - clock.now())).toBeLessThan(100)
  server.lead -= 60_000
  await clock.ask()
  await clock.settle()
  expect(Math.abs(server.time() - clock.now())).toBeLessThan(400)
})
