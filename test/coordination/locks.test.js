const { once } = require('node:events')
const { connect, RegistryError } = require('seneca-registry')
const { until } = require('../support/processes')
const { closeAfterEach, code, sharedTree } = require('../support/trees')

const keep = closeAfterEach()
const aborted = (signal) => signal.aborted || once(signal, 'abort')

/** Two clients of one tree. `fault.next` stands between the first one and its commits. */
async function twoClients() {
  const tree = sharedTree()
  const fault = {}
  const commit = (...args) => {
    const run = () => tree.memory.commit(...args)
    return fault.next ? fault.next(run) : run()
  }
  return { a: keep(await tree.connect({ commit })), b: keep(await tree.connect()), fault }
}

describe('lock', () => {
  test('has one holder at a time, with a growing token', async () => {
    const registry = keep(await connect())
    const tokens = []
    let holders = 0
    const work = async () => {
      const { token, signal, release } = await registry.lock('job')
      expect(++holders).toBe(1)
      tokens.push(token)
      await new Promise(setImmediate)
      holders--
      await release()
      expect(signal.aborted).toBe(true)
    }
    await Promise.all(Array.from({ length: 20 }, work))
    expect(tokens).toEqual([...new Set(tokens)].sort((a, b) => a - b))
    expect([await registry.count(), (await registry.stats()).watchers]).toEqual([0, 0])
  })

  test('renews itself past its ttl, and a wait that runs out says why', async () => {
    const { a, b } = await twoClients()
    const lock = await a.lock('job', { ttl: '2s' })
    const error = await b.lock('job', { wait: 2200 }).catch((error) => error)
    expect(error).toEqual(code('unavailable', /"locks\/job".*2200 ms.*Another holder/))
    expect([error.held, lock.signal.aborted]).toEqual([true, false])
  })

  test('aborts before another can hold it, when the store is lost', async () => {
    const { a, b, fault } = await twoClients()
    const lock = await a.lock('job', { ttl: 500 })
    const { signal } = lock
    fault.next = () => Promise.reject(new RegistryError('unavailable', 'Cut off.'))
    const next = await b.lock('job')
    expect(signal.reason).toEqual(code('unavailable', /not renewed in time/))
    expect(next.token).toBeGreaterThan(lock.token)
    await expect(a.lock('other', { wait: 0 })).rejects.toMatchObject({ held: false })
    fault.next = undefined
    await lock.release()
    expect(await b.has('locks/job')).toBe(true)
  })

  test('a holder that was blocked past its ttl sees that at once', async () => {
    const lock = await keep(await connect()).lock('job', { ttl: 100 })
    Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 100)
    expect(lock.signal.aborted).toBe(true)
  })

  test("neither renews nor frees another holder's lock", async () => {
    const { a, b } = await twoClients()
    const [released, renewed] = [await a.lock('x'), await a.lock('y', { ttl: '3s' })]
    await b.remove('locks', { recurse: true })
    await Promise.all([b.lock('x'), b.lock('y')])
    const before = await b.getMany(['locks/x', 'locks/y'])
    await released.release()
    await aborted(renewed.signal)
    await renewed.release()
    expect(await b.getMany(['locks/x', 'locks/y'])).toEqual(before)
  })

  test('is taken, kept and freed though the answers to its writes are lost', async () => {
    const { a, b, fault } = await twoClients()
    const loseOneAnswer = () => {
      fault.next = (run) => {
        fault.next = undefined
        run()
        throw new RegistryError('outcome_unknown', 'No answer.')
      }
    }
    loseOneAnswer()
    const lock = await a.lock('job', { ttl: '3s', wait: '2s' })
    loseOneAnswer()
    await until(() => !fault.next)
    const { version } = await b.info('locks/job')
    await until(async () => (await b.info('locks/job')).version > version)
    expect(lock.signal.aborted).toBe(false)
    await lock.release()
    expect(await b.has('locks/job')).toBe(false)
  })

  test('close frees what is held and ends each wait, as a signal does', async () => {
    const { a, b } = await twoClients()
    const held = await a.lock('job')
    const controller = new AbortController()
    const waits = Promise.allSettled([
      a.lock('job', { wait: Infinity }),
      b.lock('job', { signal: controller.signal }),
    ])
    await until(async () => (await b.stats()).watchers === 1)
    controller.abort('enough')
    await a.close()
    expect((await waits).map(({ reason }) => reason)).toEqual([code('closed'), 'enough'])
    expect([held.signal.aborted, await b.count()]).toEqual([true, 0])
  })

  test.each(
    [[''], ['a', { ttl: 5 }], ['a', { wait: 'long' }], ['a', { signal: {} }]].map((a) => [a]),
  )('refuses %j', async (args) => {
    const refusal = { code: expect.stringMatching(/^invalid_/) }
    await expect(keep(await connect()).lock(...args)).rejects.toMatchObject(refusal)
  })
})

describe('elect', () => {
  test('hands over only once the leader has finished', async () => {
    const { a, b } = await twoClients()
    const log = []
    const lead = (id) => async (term) => {
      log.push(`${id} begins`)
      await aborted(term.signal)
      await new Promise((resolve) => setTimeout(resolve, 50))
      log.push(`${id} ends`)
    }
    const first = await a.elect('cron', lead('a'), { id: 'a' })
    await until(() => first.isLeader)
    const second = await b.elect('cron', lead('b'), { id: 'b' })
    expect([await second.leader(), second.isLeader]).toEqual(['a', false])
    await a.close()
    await until(() => second.isLeader)
    await second.stop()
    expect(log).toEqual(['a begins', 'a ends', 'b begins', 'b ends'])
    expect([first.isLeader, await second.leader()]).toEqual([false, undefined])
  })

  test('stands again after its work throws, and after it loses the lock', async () => {
    const registry = keep(await connect())
    const [terms, onError] = [[], jest.fn()]
    const lead = (term) => {
      if (terms.push(term) === 1) throw new Error('First try')
    }
    await registry.elect('cron', lead, { ttl: '2s', onError })
    await until(() => terms.length === 2)
    await registry.remove('leaders/cron')
    await until(() => terms.length === 3)
    expect(terms.map(({ signal }) => signal.aborted)).toEqual([true, true, false])
    expect(terms[2].token).toBeGreaterThan(terms[1].token)
    expect(onError.mock.calls).toEqual([[new Error('First try')]])
  })
})
