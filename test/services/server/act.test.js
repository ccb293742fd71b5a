const { promisify } = require('node:util')
const { ready, SENECAS, unwrap } = require('../../support/seneca')
const { startService } = require('../../support/service')
const { ask, refusal } = require('./ask')

let service
beforeAll(async () => (service = await startService()))

const act = (body) => ask(service, 'POST /act', { body })

async function withClient(name, config, use) {
  const seneca = await ready(SENECAS[name]().client({ pin: 'role:registry', ...config }))
  const send = promisify((message, done) => seneca.act({ role: 'registry', ...message }, done))
  try {
    await use(send)
  } finally {
    await new Promise((resolve) => seneca.close(resolve))
  }
}

// Seneca 4 comes with no web transport.
describe.each(['Seneca 3', 'Seneca 3, legacy: false'])('the stock client of %s', (name) => {
  test('sets, gets, lists and removes, and hears the code of an error', () =>
    withClient(name, { port: service.port }, async (send) => {
      expect(await send({ cmd: 'set', key: 'x/u', value: { port: 1 } })).toBeNull()
      expect(await send({ cmd: 'get', key: 'x/u' })).toEqual({ value: { port: 1 } })
      expect(await send({ cmd: 'list', key: 'x' })).toEqual({ keys: ['u'] })
      await send({ cmd: 'remove', key: 'x', recurse: true })
      expect(await send({ cmd: 'get', key: 'x/u' })).toEqual({})
      const error = await send({ cmd: 'get', key: '..' }).catch(unwrap)
      expect(error).toMatchObject({
        code: 'invalid_key',
        message: expect.stringMatching(/segment/),
      })
    }))

  test('gives a token in front of the host', async () => {
    const { port } = await startService(['--token', 'full', '--read-token', 'reader'])
    await withClient(name, { port, host: 'registry:reader@127.0.0.1' }, async (send) => {
      expect(await send({ cmd: 'count' })).toEqual({ count: 0 })
      const error = await send({ cmd: 'set', key: 'a', value: 1 }).catch(unwrap)
      expect(error.code).toBe('denied')
    })
  })

  test.each([
    ['no token', ['--token', 'full'], 'denied'],
    ['too large a body', ['--max-body', '10'], 'too_large'],
  ])('hears an error where its message is not even read: %s', async (_, args, code) => {
    const { port } = await startService(args)
    await withClient(name, { port }, async (send) => {
      expect(await send({ cmd: 'set', key: 'a', value: 1 }).catch(unwrap)).toMatchObject({ code })
    })
  })
})

test('the lines that the service prints to try are answered', async () => {
  const bodies = [...service.process.output.matchAll(/curl \S+\/act -d '(.*)'/g)]
  expect((await act(bodies[0][1])).json).toEqual({})
  expect((await act(bodies[1][1])).json).toEqual({ value: 'world' })
})

test.each([
  [{ role: 'seneca', cmd: 'close' }, '400 invalid_argument'],
  [{ cmd: 'stats' }, '400 invalid_argument'],
  [{ role: 'registry', cmd: 'constructor' }, '400 invalid_argument'],
  [{ role: 'registry', cmd: 'get', key: '..', fatal$: true, default$: {} }, '400 invalid_key'],
  [{ role: 'registry', cmd: 'set', key: 'a', value: 'x'.repeat(600_000) }, '413 too_large'],
  ['[1]', '400 invalid_argument'],
  ['{"role":', '400 invalid_argument'],
])('a plain caller gets an ordinary status: %#', async (body, expected) => {
  expect(await refusal(act(body))).toBe(expected)
})
