const { connect } = require('seneca-registry')
const { startPeer } = require('../support/peers')
const { sleep, until } = require('../support/processes')
const { describeShared } = require('../support/shared-stores')
const { closeAfterEach } = require('../support/trees')

const TTL = 2400
const KEY = 'services/mail/a'
/** A busy test machine can hold up any of the processes. The benchmark measures the real delay. */
const SLACK = 1500

const keep = closeAfterEach()
let trees = 0

describeShared((store) => {
  let options
  beforeEach(() => (options = { store: store(), namespace: `tree-${++trees}` }))
  const open = async () => keep(await connect(options))

  test('a renewal changes no version, and wakes no watcher', async () => {
    const [owner, other] = [await open(), await open()]
    const onError = jest.fn()
    await Promise.all(['a', 'b'].map((id) => owner.register('mail', id, { id, ttl: TTL, onError })))
    const changes = []
    await other.watch('services', (change) => changes.push(change))
    const before = await other.info(KEY)
    await sleep(1.5 * TTL)
    const after = await other.info(KEY)
    expect(after).toEqual({ ...before, expiresAt: expect.any(Number) })
    expect(after.expiresAt).toBeGreaterThan(Math.max(before.expiresAt, Date.now()))
    expect(after.expiresAt).toBeLessThanOrEqual(Date.now() + TTL)
    const { entries } = await other.entries('services')
    expect(entries.map(({ expiresAt }) => expiresAt > Date.now())).toEqual([true, true])
    expect([changes, onError.mock.calls]).toEqual([[], []])
  })

  test('a renewal does not bring an expiry nearer', async () => {
    const registry = await connect({ store: store(), namespace: 'nearer' })
    await registry.set('a', 1, { ttl: '1h' })
    const { version, expiresAt } = await registry.info('a')
    await registry.call('renew', { keys: [{ key: 'a', version }], ttl: 1000 })
    expect((await registry.info('a').finally(() => registry.close())).expiresAt).toBe(expiresAt)
  })

  test('a killed instance expires at its ttl, and one that stops or closes is removed', async () => {
    const [watcher, owner, peer] = [await open(), await open(), startPeer(options)]
    const left = []
    const live = await watcher.watchService('mail', ({ type, id, reason }) => {
      if (type === 'leave') left.push([id, reason])
    })
    await peer.register('mail', 1, { id: 'killed', ttl: TTL })
    const { stop } = await owner.register('mail', 1, { id: 'stopped', ttl: TTL })
    await owner.register('mail', 1, { id: 'closed', ttl: TTL })
    await sleep(TTL / 2)
    expect(live.instances).toHaveLength(3)
    await stop()
    await until(() => left.length === 1)
    await owner.close()
    await peer.kill()
    await until(() => left.length === 3, TTL + SLACK)
    expect(left).toEqual([
      ['stopped', undefined],
      ['closed', undefined],
      ['killed', 'expired'],
    ])
    expect(await watcher.count()).toBe(0)
  })

  test('a registration that was removed or replaced comes back within its ttl', async () => {
    const [owner, other] = [await open(), await open()]
    await Promise.all(['a', 'b', 'c'].map((id) => owner.register('mail', id, { id, ttl: TTL })))
    const untouched = await other.info('services/mail/c')
    await Promise.all([other.remove(KEY), other.set('services/mail/b', 'another')])
    const values = async () => (await other.discover('mail')).map(({ value }) => value)
    await until(async () => expect(await values()).toEqual(['a', 'b', 'c']), TTL)
    expect((await other.info('services/mail/c')).version).toBe(untouched.version)
  })

  test('an instance that was paused past its ttl comes back', async () => {
    const [other, peer] = [await open(), startPeer(options)]
    keep({ close: peer.kill })
    await peer.register('mail', 1, { id: 'a', ttl: 1000 })
    peer.signal('SIGSTOP')
    await until(async () => !(await other.has(KEY)))
    peer.signal('SIGCONT')
    await until(() => other.has(KEY), 1000 + SLACK)
  })
})
