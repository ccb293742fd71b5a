const { connect, RegistryError } = require('seneca-registry')
const { Tree } = require('../../dist/plugin/tree/tree')
const { closeAfterEach, code } = require('../support/trees')

const keep = closeAfterEach()

async function hooked(options, ...hooks) {
  const registry = keep(await connect(options))
  const dispatcher = Tree.dispatcherOf(registry)
  for (const hook of hooks) dispatcher.around(hook)
  return { registry, dispatcher }
}

test('hooks nest in the order added, and keep a call on memory synchronous', async () => {
  const log = []
  const logging = (label) => (attempt, next) => {
    log.push(`${label} ${attempt.name} from ${attempt.origin.door}`)
    const reply = next()
    log.push(`${label} done`)
    return reply
  }
  const { dispatcher } = await hooked({}, logging('outer'), logging('inner'))
  expect(dispatcher.call('incr', { key: 'n' }, { door: 'test' })).toEqual({ value: 1 })
  expect(log).toEqual(['outer incr from test', 'inner incr from test', 'inner done', 'outer done'])
})

test('a hook can refuse a call by its full keys, which are then checked only once', async () => {
  const { registry } = await hooked({ namespace: 'eu' }, (attempt, next) => {
    if (attempt.command.keys.touches(attempt.checked().args) !== 'eu/secret') return next()
    throw new RegistryError('denied', 'Not that one.')
  })
  const toJSON = jest.fn(() => 1)
  await registry.set('open', { toJSON })
  const withHook = toJSON.mock.calls.length
  await keep(await connect()).set('open', { toJSON })
  expect(toJSON).toHaveBeenCalledTimes(2 * withHook)
  await expect(registry.set('/secret/', 1)).rejects.toEqual(code('denied'))
  expect(await registry.list()).toEqual(['open'])
})

test('a hook sees a call whose arguments are refused', async () => {
  const codes = []
  const { registry } = await hooked({}, (_, next) => {
    try {
      return next()
    } catch (error) {
      codes.push(error.code)
      throw error
    }
  })
  await expect(registry.get('..')).rejects.toEqual(code('invalid_key'))
  expect(codes).toEqual(['invalid_key'])
})

test('a call that a hook held back does not run once the registry is closed', async () => {
  const { registry } = await hooked({}, async (attempt, next) => {
    attempt.checked()
    await registry.close()
    return next()
  })
  await expect(registry.set('a', 1)).rejects.toEqual(code('closed'))
})
