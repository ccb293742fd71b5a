const { connect } = require('seneca-registry')
const { withFaults } = require('seneca-registry/testing')
const { sleep, until } = require('../support/processes')
const { closeAfterEach, code, sharedTree } = require('../support/trees')

const keep = closeAfterEach()

test('onStatus hears of a store that is down from the start, and may throw', async () => {
  const logged = jest.spyOn(console, 'error').mockImplementation(() => {})
  const store = await withFaults('memory:', { down: true })
  const heard = []
  const onStatus = (status) => Promise.reject(new Error(heard.push(status)))
  keep(await connect({ store, onStatus }))
  await until(() => expect(heard).toEqual(['down']))
  store.setFaults({})
  await until(() => expect([heard, logged.mock.calls.length]).toEqual([['down', 'up'], 2]))
  logged.mockRestore()
})

test('one failed call is no outage, and nor is a refusal', async () => {
  const onStatus = jest.fn()
  const fail = (code) => () => Promise.reject(Object.assign(new Error('no'), { code }))
  const store = sharedTree().store({ commit: fail('unavailable'), read: fail('denied') })
  const registry = keep(await connect({ store, onStatus }))
  await expect(registry.set('a', 1)).rejects.toEqual(code('unavailable'))
  await sleep(50)
  expect(onStatus).not.toHaveBeenCalled()
})

test('withFaults delays reads and writes apart', async () => {
  const store = await withFaults('memory:', { delay: '1h', readDelay: 0 })
  const registry = keep(await connect({ store, timeout: 100 }))
  expect(await registry.has('a')).toBe(false)
  await expect(registry.set('a', 1)).rejects.toEqual(code('unavailable'))
  store.setFaults({ delay: '1h', writeDelay: 0 })
  await registry.set('a', 1)
  await expect(registry.has('a')).rejects.toEqual(code('unavailable'))
  expect(() => store.setFaults({ writeDelay: 'long' })).toThrow(/writeDelay/)
})
