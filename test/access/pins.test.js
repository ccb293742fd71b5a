// Which pins a token may announce.
const { connect } = require('seneca-registry')
const { configured, fileWith, launchServe, startService } = require('../support/service')
const { closeAfterEach, code } = require('../support/trees')

const keep = closeAfterEach()
const TOKENS = {
  blog: { token: 'blog', write: ['services/blog', 'live/services/blog', 'data'] },
  shop: {
    token: 'shop',
    write: ['services/shop', 'config'],
    pins: ['role:cart', 'sys:entity,base:shop*'],
  },
  fleet: { token: 'fleet', write: ['services'] },
  any: { token: 'any', write: ['services/any'], pins: ['*'] },
}
const announcement = (...pins) => ({ pins, type: 'web', host: '127.0.0.1', port: 1 })
const NOT_YOURS = code('denied', /may not announce the pin/)

describe.each([
  ['a service', {}],
  [
    'a service with a codec and a namespace',
    { codec: { secret: 'a secret of the test' }, namespace: 'n' },
  ],
])('on %s', (_, options) => {
  let service
  beforeAll(async () => {
    const config = configured({ ...options, history: { 'services/**': 3 } })
    service = await startService(['--tokens', fileWith(TOKENS), ...config])
  })
  const as = async (token, more) =>
    keep(await connect({ store: service.url, http: { token }, ...more }))

  test.each([
    ['blog', 'role:blog', true],
    ['blog', ` cmd: post, role: 'blog'`, true],
    ['blog', 'role:blog,cmd:*', true],
    ['blog', 'role:blog,v:1.5,cmd:2fa,path:/a', true],
    ['blog', 'a:/*,role:blog,b:*/', false],
    ['blog', 'role:pay', false],
    ['blog', 'role:blog*', false],
    ['blog', 'cmd:charge', false],
    ['blog', 'role:blog,role:pay', false],
    ['blog', 'note:"role:blog,",role:pay', false],
    ['blog', '{role:pay}', false],
    ['blog', { role: 'blog' }, false],
    ['shop', 'role:cart,cmd:add', true],
    ['shop', 'sys:entity,base:shop-eu,name:*', true],
    ['shop', 'sys:entity,base:*', false],
    ['shop', 'sys:entity', false],
    ['shop', 'role:shop', false],
    ['fleet', 'role:pay', true],
    ['any', 'sys:entity', true],
  ])('%s announces %j: %s', async (token, pin, isAllowed) => {
    const registering = (await as(token)).register(token, announcement(pin))
    if (isAllowed) await registering
    else await expect(registering).rejects.toEqual(code('denied', /may (not )?announce/))
  })

  test('no command, key or namespace leads round it', async () => {
    const blog = await as('blog')
    const [key, value] = ['services/blog/1', announcement('role:blog', 'role:pay')]
    for (const write of [
      () => blog.set(key, value),
      () => blog.set(`${key}/.standby`, { value }),
      () => blog.setMany([{ key, value }]),
      () => blog.call('cas', { key, value, version: 0 }),
      () => blog.txn({ ops: [{ cmd: 'set', key, value }] }),
      async () => (await as('blog', { namespace: 'live' })).register('blog', value),
    ])
      await expect(write()).rejects.toEqual(NOT_YOURS)
    const coded = await as('blog', { codec: { secret: 'the secret of a fleet' } })
    await expect(coded.set(key, value)).rejects.toEqual(code('denied', /cannot see which pins/))
    const fleet = await as('fleet')
    await fleet.set(key, value)
    await fleet.remove(key)
    await expect(blog.rollback(key)).rejects.toEqual(code('denied', /could announce any pin/))
    expect(await fleet.has(key)).toBe(false)
    await blog.set('data/board', value)
    const shop = await as('shop', { codec: { secret: 'the secret of a fleet' } })
    await shop.set('config/services/mail/password', 'hunter2')
  })
})

test.each([['role:shop'], [['role']], [['role:a,role:b']], [[null]]])(
  'a tokens file with the pins %j is refused',
  async (pins) => {
    const child = launchServe(['--port', '0', '--tokens', fileWith({ a: { token: 'x', pins } })])
    await child.ended
    expect(child.output).toMatch(/pins must be a list of patterns/)
  },
)
