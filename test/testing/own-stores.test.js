const { connect } = require('seneca-registry')
const { contractTests, withFaults } = require('seneca-registry/testing')
const { testContract } = require('../support/contract')
const { until } = require('../support/processes')

const codesOf = (calls) =>
  Promise.all(
    calls.map((call) =>
      call.then(
        () => 'ok',
        ({ code }) => code,
      ),
    ),
  )

describe('a store of your own, with jitter, through a protocol', () => {
  let store
  beforeEach(async () => (store = { ...(await withFaults('memory:', { jitter: 1 })), close() {} }))
  testContract({ options: () => ({ store: 'mine://somewhere', protocols: { mine: () => store } }) })
})

test('a protocol gets the whole URL, and must give a store', async () => {
  const urls = []
  const protocols = { consul: (url) => urls.push(url) }
  await expect(connect({ store: 'Consul://a/b?c', protocols })).rejects.toThrow(
    '"protocols.consul" must give a Store',
  )
  expect(urls).toEqual(['Consul://a/b?c'])
})

test("a store's own errors and silence get the registry's codes", async () => {
  const broken = () => Promise.reject(new Error('disk on fire'))
  const silent = () => new Promise(() => {})
  for (const method of [broken, silent]) {
    const registry = await connect({
      store: { ...(await withFaults('memory:')), read: method, commit: method },
      timeout: 50,
    })
    expect(await codesOf([registry.get('a'), registry.set('b', 1)])).toEqual([
      'unavailable',
      'outcome_unknown',
    ])
  }
})

describe('the contract suite', () => {
  test('fails a store that ignores checks', async () => {
    const sound = await withFaults('memory:')
    const store = {
      ...sound,
      commit: ({ writes }, deadline) => sound.commit({ checks: [], writes }, deadline),
    }
    const { run } = contractTests({ options: () => ({ store }) }).find(({ name }) =>
      /one wins a cas/.test(name),
    )
    await expect(run()).rejects.toMatchObject({ code: 'ERR_ASSERTION' })
  })

  test.each([
    ['nothing', () => undefined],
    ['a URL', () => 'memory:'],
    ['a bare store', () => withFaults('memory:')],
    ['an unset variable', () => ({ store: undefined })],
  ])('does not test memory in place of %s', async (_, options) => {
    await expect(contractTests({ options })[0].run()).rejects.toThrow('must name a store')
  })

  test('refuses a target that it does not understand', () => {
    expect(() => contractTests()).toThrow('needs "options"')
    expect(() => contractTests({ store: 'memory:' })).toThrow('"contractTests.store"')
    expect(() => contractTests({ options: { store: 'memory:' } })).toThrow('must be a function')
  })

  test('leaves a tree that is not empty alone', async () => {
    const store = await withFaults('memory:')
    const registry = await connect({ store })
    await registry.set('precious', 1)
    await expect(contractTests({ options: () => ({ store }) })[0].run()).rejects.toThrow(
      'only on an empty one',
    )
    expect(await registry.list()).toEqual(['precious'])
  })
})

describe('withFaults', () => {
  async function writeMany(faults) {
    const store = await withFaults('memory:', faults)
    const registry = await connect({ store })
    const codes = await codesOf(Array.from({ length: 200 }, (_, key) => registry.set(key, 1)))
    store.setFaults({})
    return {
      codes,
      written: (await registry.getMany([...codes.keys()])).map(({ value }) => value === 1),
    }
  }

  test('fails the same calls for the same seed, and each code tells the truth', async () => {
    const faults = { failureRate: 0.3, lostReplyRate: 0.3, seed: 7 }
    const { codes, written } = await writeMany(faults)
    expect(new Set(codes)).toEqual(new Set(['ok', 'unavailable', 'outcome_unknown']))
    expect(written).toEqual(codes.map((code) => code !== 'unavailable'))
    expect((await writeMany(faults)).codes).toEqual(codes)
    expect((await writeMany({ ...faults, seed: 8 })).codes).not.toEqual(codes)
  })

  test('a delay past the deadline writes nothing', async () => {
    const store = await withFaults('memory:', { delay: '1h' })
    const registry = await connect({ store, timeout: 100 })
    await expect(registry.set('a', 1)).rejects.toMatchObject({ code: 'unavailable' })
    store.setFaults({})
    expect(await registry.has('a')).toBe(false)
  })

  test('a watcher hears after an outage what happened in it', async () => {
    const sound = await withFaults('memory:')
    const store = await withFaults(sound)
    const seen = []
    const onStale = (stale) => seen.push({ stale })
    await (await connect({ store })).watch('', ({ key }) => seen.push(key), { onStale })
    store.setFaults({ down: true })
    await (await connect({ store: sound })).set('a', 1)
    await until(() => expect(seen).toEqual([{ stale: true }]))
    store.setFaults({})
    await until(() => expect(seen).toEqual([{ stale: true }, 'a', { stale: false }]))
  })

  test('refuses what is no store, and options that it would drop', async () => {
    for (const given of [undefined, { delay: 5 }, connect(), await connect()]) {
      await expect(withFaults(given)).rejects.toThrow('first takes a store')
    }
    await expect(withFaults({ store: 'memory:', namespace: 'test' })).rejects.toThrow(
      'Unknown option "withFaults.namespace"',
    )
    await expect(withFaults({ store: 'memory:', timeout: '1s' })).resolves.toHaveProperty(
      'setFaults',
    )
  })

  test('refuses a fault that it does not know', async () => {
    await expect(withFaults('memory:', { failureRate: 30 })).rejects.toThrow('from 0 to 1')
    await expect(withFaults('memory:', { lag: 1 })).rejects.toThrow('Unknown option "faults.lag"')
  })
})
