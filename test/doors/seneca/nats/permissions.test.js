const fs = require('node:fs')
const path = require('node:path')
const { ROOT } = require('../../../package/project')
const { until } = require('../../../support/processes')
const { ready } = require('../../../support/seneca')
const { describeWith } = require('../../../support/servers')
const { busForTest, outcome, tally } = require('./bus')

/** The users of the manual's example for pins, as they stand there. */
function documentedUsers() {
  const page = fs.readFileSync(path.join(ROOT, 'docs/nats.md'), 'utf8')
  const users = page.match(/\{ user: (shop|buyer|stock|clerk),[^]*?\} \}/g)
  return users.map((user) => user.replace(/\$\w+_PASSWORD/, 'p')).join('\n')
}

const CONFIG = `authorization { users: [
  ${documentedUsers()}
  { user: admin, password: p }
  { user: narrow-shop, password: p, permissions: { subscribe: "shop.*", publish: "_INBOX.>" } }
  { user: narrow-buyer, password: p, permissions: { subscribe: "_INBOX.>", publish: "shop.*" } }
] }`

describeWith('nats-server')('Permissions for a pin', () => {
  const bus = busForTest(CONFIG)

  function logged(user) {
    const entries = []
    const logger = (entry) => entry.level >= 400 && entry.kind === 'registry' && entries.push(entry)
    return { entries, options: { user, log: { level: 'warn', logger } } }
  }

  test('those of the manual let listeners of one role sort out their messages', async () => {
    const { entries, options } = logged('shop')
    await bus.listener('general', 'role:shop', options)
    await bus.listener('ie', 'role:shop,country:ie', options)
    const other = await bus.listener('bank', 'role:bank', { user: 'admin' })
    const buyer = await bus.client(undefined, { user: 'buyer' })
    for (const message of ['role:shop,cmd:price,country:ie', 'role:shop,get:it,country:ie'])
      expect(await tally(() => buyer.post(message))).toEqual(['ie'])
    const large = { text: 'x'.repeat(1_500_000) }
    for (const each of ['cmd:a', 'cmd:b', 'cmd:c', 'cmd:d', 'get:it'])
      expect(await outcome(buyer.post(`role:shop,country:ie,${each}`, large))).toBe('ie')
    for (const message of ['role:bank,cmd:pay', 'role:bank,get:it'])
      expect(await outcome(buyer.post(message))).toBe('denied')
    expect([entries, other.got]).toEqual([[], []])
  })

  test('those of the manual give the right to some commands of a pin with no role', async () => {
    await bus.listener('stock', 'sys:entity,base:shop', { user: 'stock' })
    await bus.listener('users', 'sys:entity,base:user', { user: 'admin' })
    const clerk = await bus.client('sys:entity', { user: 'clerk' })
    const messages = ['base:shop,cmd:load', 'base:shop,cmd:save', 'base:user,cmd:load']
    const outcomes = messages.map((each) => outcome(clerk.post(`sys:entity,${each}`)))
    expect(await Promise.all(outcomes)).toEqual(['stock', 'denied', 'denied'])
  })

  test("those for a role's subjects alone are enough, and log nothing", async () => {
    const { entries, options } = logged('narrow-shop')
    const buyer = await bus.client('role:shop', { user: 'narrow-buyer' })
    expect(await outcome(buyer.post('role:shop,cmd:price'))).toBe('unavailable')
    const shop = await bus.listener('shop', 'role:shop', options)
    expect(await tally(() => buyer.post('role:shop,cmd:price'))).toEqual(['shop'])
    await shop.close()
    expect(entries).toEqual([])
  })

  test('a listener that needs the news of pins and may not have it says so', async () => {
    const { entries, options } = logged('narrow-shop')
    await bus.listener('ie', 'role:shop,country:ie', options)
    await until(() =>
      expect(entries).toMatchObject([{ notice: expect.stringContaining('NATS forbids') }]),
    )
  })

  test('a listener that may not have the subject of its pin does not start', async () => {
    const seneca = await ready(bus.instance({ user: 'stock' }))
    const listen = seneca.post({ role: 'transport', hook: 'listen', type: 'nats', pin: 'aim:web' })
    expect(await outcome(listen)).toBe('denied')
  })
})
