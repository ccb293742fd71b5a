const natsTransport = require('seneca-registry/nats')
const { connectForTest, failure, follow } = require('../../faults/probes')
const { sleep, tempFolder, until } = require('../../support/processes')
const { ready, SENECAS } = require('../../support/seneca')
const { describeWith, startNats } = require('../../support/servers')
const { launchServe, startService } = require('../../support/service')
const { servicesForTest } = require('./services')

const open = connectForTest()
const { keep, serve } = servicesForTest()
const times = (length, make) => Array.from({ length }, (_, i) => make(i))

const account = (name, more) => `${name} { users: [{ user: ${name}, password: p }], ${more} }`
const from = (name, subject, more = '') =>
  `{ service: { account: ${name}, subject: "${subject}" } ${more} }`
const ACCOUNTS = [
  account('single', 'exports: [{ service: "registry.>" }, { service: "shop.>" }]'),
  account('app', `imports: [${from('single', 'registry.>')}, ${from('single', 'shop.>')}]`),
  account('renamed', `imports: [${from('single', 'registry.>', ', to: "far.tree.>"')}]`),
  account('stream', 'exports: [{ service: "registry.*", response_type: stream }]'),
  account('narrow', `imports: [${from('stream', 'registry.*')}]`),
  account('small', 'limits: { max_payload: 2048 }'),
  account('few', 'limits: { max_subscriptions: 10 }'),
  account('tight', 'limits: { max_subscriptions: 14 }, exports: [{ service: "registry.>" }]'),
  account('guest', `imports: [${from('tight', 'registry.>')}]`),
  account('fewest', 'limits: { max_subscriptions: 2 }'),
]

describeWith('nats-server')('NATS with accounts', () => {
  let server
  beforeAll(async () => (server = await startNats(`accounts {\n${ACCOUNTS.join('\n')}\n}`)))
  const as = (user, path = '') => `nats://${user}:p@${server.address}${path}`
  const serveAs = (user) => serve(as(user), { store: `sqlite:${tempFolder()}/tree.db` })

  /** Calls whose answers take many messages: batches that end bit by bit, and large values. */
  async function expectLargeCalls(registry, size) {
    const sums = await Promise.all(times(300, (i) => registry.incr(`n/${i % 150}`)))
    expect(sums).toEqual(times(300, (i) => (i < 150 ? 1 : 2)))
    const entries = times(6, (i) => ({ key: `large/${i}`, value: `${i}é`.repeat(size / 3) }))
    await registry.setMany(entries)
    const keys = entries.map(({ key }) => key)
    const values = await Promise.all(keys.map((key) => registry.get(key)))
    expect(values.map((value, i) => value === entries[i].value)).toEqual(times(6, () => true))
    expect(JSON.stringify(await registry.getMany(keys)) === JSON.stringify(entries)).toBe(true)
  }

  test.each([
    ['an export with one reply for a request', 'single', 'app', '', 450_000],
    ['the same, imported under another name', 'single', 'renamed', '/far/tree', 450_000],
    ['a max_payload of 2,048', 'small', 'small', '', 30_000],
  ])('%s carries batches, large values and watches', async (_, service, user, path, size) => {
    await serveAs(service)
    const registry = await open(as(user, path))
    await expectLargeCalls(registry, size)
    const view = await follow(registry, 'large')
    expect(Object.keys(view.state)).toHaveLength(6)
    const notices = []
    const onStale = (stale) => notices.push(stale)
    await Promise.all(times(200, (i) => registry.watch(`w/${i}`, () => {}, { onStale })))
    // Past the first pulse.
    await sleep(2500)
    await registry.remove('large', { recurse: true })
    await view.reaches({})
    expect(notices).toEqual([])
  })

  test('an export of many replies needs no session subject for them', async () => {
    await serveAs('stream')
    const registry = await open(as('narrow'))
    const value = 'x'.repeat(400_000)
    await registry.set('a', value)
    for (let i = 0; i < 3; i++)
      expect(await registry.getMany(times(4, () => 'a'))).toMatchObject({ length: 4, 3: { value } })
  })

  test('a large Seneca message and its reply cross accounts', async () => {
    const on = (user) =>
      keep(SENECAS['Seneca 3, legacy: false']().use(natsTransport, { url: as(user) }))
    const config = { type: 'nats', pin: 'role:shop' }
    const echo = ({ item }, reply) => reply({ item })
    await ready(on('single').add('role:shop,cmd:echo', echo).listen(config))
    const caller = await ready(on('app').client(config))
    const { item } = await caller.post('role:shop,cmd:echo', { item: 'x'.repeat(2_500_000) })
    expect(item).toHaveLength(2_500_000)
  })

  test('a watch beyond max_subscriptions says so, and the others work', async () => {
    await serveAs('few')
    const registry = await open(as('few'))
    const outcomes = await Promise.allSettled(times(15, (i) => follow(registry, `w${i}`)))
    const views = outcomes.flatMap(({ value }, i) => (value ? { key: `w${i}`, view: value } : []))
    expect(views.length).toBeGreaterThan(0)
    for (const { reason } of outcomes.filter(({ reason }) => reason))
      expect([reason.code, reason.message]).toEqual(['full', expect.stringContaining('max_subs')])
    expect(views.length).toBeLessThan(10)
    for (const { key, view } of views) {
      await registry.set(key, 1)
      await view.reaches({ [key]: 1 })
    }
    views[0].view.watch.stop()
    await until(() => registry.watch('late', () => {}))
  })

  test('with every subscription taken, large replies still cross and a large request says why not', async () => {
    await serveAs('tight')
    const registry = await open(as('guest'))
    const entries = times(6, (i) => ({ key: `large/${i}`, value: `${i}`.repeat(400_000) }))
    await registry.setMany(entries)
    const watches = await Promise.allSettled(times(15, (i) => registry.watch(`w${i}`, () => {})))
    expect(watches.some(({ reason }) => reason?.code === 'full')).toBe(true)
    const read = await registry.getMany(entries.map(({ key }) => key))
    expect(JSON.stringify(read) === JSON.stringify(entries)).toBe(true)
    const { code, message } = await failure(registry.setMany(entries))
    expect([code, message]).toEqual(['full', expect.stringContaining('max_subscriptions')])
  })

  test('a large reply reaches a client that was busy for longer than the service waits', async () => {
    const service = await startService(['--store', 'memory:', '--nats', as('single')])
    const registry = await open(as('app'), { timeout: '20s' })
    await registry.set('a', 'x'.repeat(400_000))
    const reading = registry.getMany(times(6, () => 'a'))
    for (let turn = 0; turn < 3; turn++) await new Promise(setImmediate)
    Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 3000)
    expect((await reading).map(({ value }) => value.length)).toEqual(times(6, () => 400_000))
    await service.stop()
  })

  test('a service that may not have its own subjects does not start', async () => {
    const child = launchServe(['--store', 'memory:', '--port', '0', '--nats', as('fewest')])
    expect((await child.ended)[0]).not.toBe(0)
    expect(child.output).toContain('max_subscriptions')
    expect((await failure((await open(as('fewest'))).get('a'))).code).toBe('unavailable')
  })
})
