const { tracingChannel } = require('node:diagnostics_channel')
const { connect } = require('seneca-registry')
const { instrument } = require('seneca-registry/otel')
const { withFaults } = require('seneca-registry/testing')
const { sleep } = require('../support/processes')
const { ready, SENECAS } = require('../support/seneca')
const { closeAfterEach, code } = require('../support/trees')

const keep = closeAfterEach()
const channel = tracingChannel('seneca-registry')

/** The steps that are published while `work` runs, and their events. */
async function heardDuring(work) {
  const [steps, events] = [[], new Set()]
  const hear = (step) => (event) => (steps.push(`${event.kind} ${step}`), events.add(event))
  const all = ['start', 'end', 'asyncStart', 'asyncEnd', 'error'].map((step) => [step, hear(step)])
  const subscribers = Object.fromEntries(all)
  channel.subscribe(subscribers)
  await work().finally(() => channel.unsubscribe(subscribers))
  return { steps, events: [...events] }
}

test('a call and its part in the store are published, without the value', async () => {
  const registry = keep(await connect({ store: await withFaults('memory:'), namespace: 'eu' }))
  const { steps, events } = await heardDuring(() => registry.set('a', 'secret'))
  expect(steps).toEqual([
    ...['call start', 'store start', 'store end', 'call end'],
    ...['store asyncStart', 'store asyncEnd', 'call asyncStart', 'call asyncEnd'],
  ])
  expect(events).toEqual([
    { kind: 'call', name: 'set', key: 'eu/a' },
    { kind: 'store', name: 'set', store: 'custom' },
  ])
})

test('a refused call is published with its error, and counted once', async () => {
  const registry = keep(await connect())
  const { steps, events } = await heardDuring(() =>
    expect(registry.get('..')).rejects.toEqual(code('invalid_key')),
  )
  expect(steps).toEqual(['start', 'error', 'end', 'asyncStart', 'asyncEnd'].map((s) => `call ${s}`))
  expect(events[0].error).toEqual(code('invalid_key'))
  expect(await registry.stats()).toMatchObject({ calls: 2, errors: 1 })
})

test('instrument works with no SDK, can be ended, and refuses an unknown option', async () => {
  const registry = keep(await connect())
  instrument()
  const stop = instrument({ keys: true })
  expect([channel.start.hasSubscribers, await registry.incr('n')]).toEqual([true, 1])
  stop()
  expect(channel.start.hasSubscribers).toBe(false)
  expect(() => instrument({ key: true })).toThrow(/"key"/)
})

test("an unknown command is counted as ever, and a lock's renewals are marked", async () => {
  const registry = keep(await connect())
  await heardDuring(() => expect(registry.call('nope')).rejects.toEqual(code('invalid_argument')))
  expect(await registry.stats()).toMatchObject({ calls: 2, errors: 1 })
  await registry.lock('job', { ttl: 600 })
  const { events } = await heardDuring(() => sleep(400))
  expect(new Set(events.map(({ isRenewal }) => isRenewal))).toEqual(new Set([true]))
})

test('a message whose field cannot be made text is refused before it is traced', async () => {
  const { events } = await heardDuring(async () => {
    const seneca = keep(SENECAS['Seneca 3, legacy: false']().use(require('seneca-registry')))
    await ready(seneca.add('role:shop,cmd:get', (_, reply) => reply()))
    const message = { role: 'shop', cmd: { toString: 1 }, remote$: true, id$: 'a/b' }
    expect(await new Promise((resolve) => seneca.act(message, resolve))).toBeTruthy()
  })
  expect(events).toEqual([])
})
