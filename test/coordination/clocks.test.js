const { connect } = require('seneca-registry')
const { startPeer } = require('../support/peers')
const { sleep, until } = require('../support/processes')
const { portOf, startProxy } = require('../support/proxy')
const { describeShared } = require('../support/shared-stores')
const { closeAfterEach } = require('../support/trees')

const HOUR = 3_600_000
const keep = closeAfterEach()
let trees = 0

describeShared(
  (store) => {
    test.each([
      ['an hour ahead', HOUR, 0],
      ['an hour behind', -HOUR, 0],
      ['stepped forward', 0, HOUR],
      ['stepped back', 0, -HOUR],
    ])('a process whose clock is %s agrees with the others', async (_, skew, step) => {
      const options = { store: store(), namespace: `tree-${++trees}` }
      const [sound, odd] = [keep(await connect(options)), startPeer(options)]
      keep({ close: odd.kill })
      await sound.set('lasting', 1, { ttl: '10m' })
      await sound.register('mail', 1, { id: 'sound', ttl: '3s' })
      const lock = await sound.lock('sound')

      await odd.stepClock(skew)
      await odd.follow('mail')
      await odd.register('mail', 1, { id: 'odd', ttl: '3s' })
      await odd.lock('odd', { ttl: '4s', wait: 0 })
      await odd.stepClock(step)
      await odd.set('odd', 1, { ttl: '10m' })
      await Promise.all([odd, sound].map((each, i) => each.set(`brief/${i}`, 1, { ttl: 500 })))
      await Promise.all([
        expect(odd.lock('sound', { wait: '4s' })).rejects.toMatchObject({ held: true }),
        expect(sound.lock('odd', { wait: '4s' })).rejects.toMatchObject({ held: true }),
      ])

      const keysFor = async (each) => (await each.entries()).entries.map(({ key }) => key)
      const keys = ['lasting', 'locks/odd', 'locks/sound', 'odd', 'services/mail/odd']
      expect(await keysFor(odd)).toEqual([...keys, 'services/mail/sound'])
      expect(await keysFor(sound)).toEqual([...keys, 'services/mail/sound'])
      expect(await odd.seen('mail')).toEqual(['join sound', 'join odd'])
      expect([await odd.isHeld('odd'), lock.signal.aborted]).toEqual([true, false])
      const left = (await sound.info('odd')).expiresAt - Date.now()
      expect(Math.round(left / 60_000)).toBe(10)

      await sound.set('services/mail/brief', 1, { ttl: 1000 })
      await until(async () => expect(await odd.seen('mail')).toContain('leave brief'))
    })
  },
  ['SQLite', 'Redis', 'Consul', 'memory, across NATS'],
)

describeShared(
  (store) => {
    test('clocks that are off by under a second give no lock two holders', async () => {
      const proxy = await startProxy(portOf(store()))
      const [behind, ahead] = [
        startPeer({ store: proxy.before(store()) }),
        startPeer({ store: store() }),
      ]
      for (const peer of [behind, ahead]) keep({ close: peer.kill })
      await Promise.all([behind.stepClock(-700), ahead.stepClock(700)])
      await behind.lock('job', { ttl: '3s' })
      proxy.cut()
      await ahead.lock('job', { ttl: '3s' })
      expect(await behind.isHeld('job')).toBe(false)
    })
  },
  ['Redis', 'Consul'],
)

describeShared(
  (store) => {
    test("a mount is judged by its own store's clock", async () => {
      const sound = keep(await connect(store()))
      await sound.setMany([
        { key: 'lasting', value: 1, ttl: '10m' },
        { key: 'brief', value: 1, ttl: 100 },
      ])
      await sleep(200)
      const odd = startPeer({ mounts: { far: store() } })
      keep({ close: odd.kill })
      await odd.stepClock(HOUR)
      expect(await odd.list('', { recurse: true })).toEqual(['far', 'far/lasting'])
    })
  },
  ['Redis', 'memory, over HTTP'],
)
