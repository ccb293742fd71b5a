const { tracingChannel } = require('node:diagnostics_channel')
const { connect } = require('seneca-registry')
const { instrument } = require('seneca-registry/otel')
const { withFaults } = require('seneca-registry/testing')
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
  expect(steps).toEqual(['start', 'error', 'asyncStart', 'asyncEnd', 'end'].map((s) => `call ${s}`))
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
