const { until } = require('../support/processes')
const { describeWith } = require('../support/servers')
const { startSite } = require('./site')

/* global connect, registry, seen */

describeWith('chromium')('in Chromium', () => {
  let site
  beforeAll(async () => (site = await startSite()))
  afterEach(() => site.closeTabs())
  afterAll(() => site.close())

  /** Tabs that each have a `registry` on this store, and gather its changes in `seen`. */
  async function tabsOn(store, count = 2) {
    const tabs = await site.tabs(count)
    for (const tab of tabs) {
      await tab.evaluate(async (store) => {
        globalThis.registry = await connect({ store, timeout: '30s' })
        globalThis.seen = []
        await registry.watch('', ({ type, key, value, reason }) =>
          seen.push([type, key, value ?? reason].join(' ').trim()),
        )
      }, store)
    }
    return tabs
  }
  const hears = (tab, ...changes) =>
    until(async () => expect(await tab.evaluate(() => seen)).toEqual(changes))

  describe.each(['indexeddb:app', 'localstorage:app'])('%s', (store) => {
    test('two tabs that increment one key never get the same number', async () => {
      const tabs = await tabsOn(store)
      const count = async () => {
        const numbers = []
        for (await registry.incr('ready'); (await registry.get('ready')) < 2;);
        while (numbers.length < 150) numbers.push(await registry.incr('n'))
        return [...numbers, ...(await Promise.all(numbers.map(() => registry.incr('n'))))]
      }
      const [first, second] = await Promise.all(tabs.map((tab) => tab.evaluate(count)))
      const all = [...first, ...second].sort((a, b) => a - b)
      expect(all).toEqual(Array.from({ length: 600 }, (_, i) => i + 1))
      // They really took turns.
      expect(Math.max(first[0], second[0])).toBeLessThan(Math.min(first.at(-1), second.at(-1)))
    })

    test('a lock keeps a second tab out', async () => {
      const [first, second] = await tabsOn(store)
      await first.evaluate(async () => void (globalThis.held = await registry.lock('job')))
      const tryIt = (wait) =>
        registry.lock('job', { wait }).then(
          () => 'taken',
          (error) => error.code,
        )
      expect(await second.evaluate(tryIt, 50)).toBe('unavailable')
      const waiting = second.evaluate(tryIt, 30_000)
      await first.evaluate(() => globalThis.held.release())
      expect(await waiting).toBe('taken')
    })

    test('a tab reads what another has just written', async () => {
      const [writer, reader] = await tabsOn(store)
      await reader.evaluate(() => {
        const channel = new BroadcastChannel('test')
        channel.onmessage = async () => channel.postMessage((await registry.get('n')) ?? null)
      })
      const outdated = await writer.evaluate(async () => {
        const [channel, outdated] = [new BroadcastChannel('test'), []]
        for (let n = 0; n < 200; n++) {
          const value = n % 3 === 0 ? null : n
          await (value === null ? registry.remove('n') : registry.set('n', n))
          channel.postMessage('read')
          const { data } = await new Promise((resolve) => (channel.onmessage = resolve))
          if (data !== value) outdated.push(n)
        }
        return outdated
      })
      expect(outdated).toEqual([])
    })

    test('tabs hear each other, also of an expiry after its writer has gone', async () => {
      const [writer, reader] = await tabsOn(store)
      await writer.evaluate(() => registry.set('a/b', 1))
      await hears(reader, 'set a/b 1')
      await writer.evaluate(() => registry.remove('a', { recurse: true }))
      await hears(reader, 'set a/b 1', 'remove a/b')
      await writer.evaluate(() => registry.set('c', 2, { ttl: 1500 }))
      await writer.close()
      await hears(reader, 'set a/b 1', 'remove a/b', 'set c 2', 'remove c expired')
    })

    test('settings and a cache follow another tab', async () => {
      const [writer, reader] = await tabsOn(store)
      await reader.evaluate(async (store) => {
        globalThis.registry = await connect({ store, cache: {} })
        globalThis.settings = await registry.settings('ui', { size: 12 })
        await registry.get('other')
      }, store)
      await writer.evaluate(() =>
        registry.txn({
          ops: ['ui/size', 'other'].map((key) => ({ cmd: 'set', key, value: '14' })),
        }),
      )
      const read = async () => [globalThis.settings.size, await registry.get('other')]
      await until(async () => expect(await reader.evaluate(read)).toEqual([14, '14']))
    })

    test('a full quota gives full, loses nothing, and still lets keys go', async () => {
      const [tab] = await site.tabs(1)
      const browser = await tab.context().newCDPSession(tab)
      await browser.send('Storage.overrideQuotaForOrigin', { origin: site.origin, quotaSize: 2e6 })
      const outcome = await tab.evaluate(async (store) => {
        const registry = await connect({ store, timeout: '30s' })
        const noise = () =>
          Array.from({ length: 10_000 }, () => Math.random().toString(36)).join('')
        const codeOf = (call) =>
          call.then(
            () => 'done',
            (error) => error.code,
          )
        await registry.set('kept', 'old')
        let [written, code] = [0]
        while ((code = await codeOf(registry.set(`big/${written}`, noise()))) === 'done') written++
        const ops = [
          { cmd: 'set', key: 'kept', value: 'new' },
          { cmd: 'set', key: 'more', value: noise() + noise().slice(0, 90_000) },
        ]
        return {
          codes: [code, await codeOf(registry.txn({ ops }))],
          lost: written - (await registry.count('big')),
          kept: await registry.get('kept'),
          removal: await codeOf(registry.remove('big', { recurse: true })),
          left: await registry.list(),
        }
      }, store)
      expect(outcome).toEqual({
        codes: ['full', 'full'],
        lost: 0,
        kept: 'old',
        removal: 'done',
        left: ['kept'],
      })
    })
  })

  test('after localStorage.clear(), both tabs go on from an empty tree', async () => {
    const [first, second] = await tabsOn('localstorage:app')
    await first.evaluate(() => registry.set('n', 7).then(() => localStorage.clear()))
    await until(async () => expect(await second.evaluate(() => localStorage.length)).toBe(0))
    expect(await second.evaluate(() => registry.incr('n'))).toBe(1)
    expect(await first.evaluate(() => registry.incr('n'))).toBe(2)
  })

  test('a call refuses a field that it does not know', async () => {
    const [tab] = await tabsOn('memory:', 1)
    const clear = () => registry.call('clear', { key: 'a', match: '*' }).catch(({ code }) => code)
    expect(await tab.evaluate(clear)).toBe('invalid_argument')
  })

  test('a change that no tab announced still reaches a watcher, as does a deleted database', async () => {
    const [writer, reader] = await tabsOn('indexeddb:app')
    await writer.evaluate(() => {
      BroadcastChannel.prototype.postMessage = () => {}
      return registry.set('a', 1)
    })
    await hears(reader, 'set a 1')
    await writer.evaluate(
      () => new Promise((done) => (indexedDB.deleteDatabase('app').onsuccess = () => done())),
    )
    await hears(reader, 'set a 1', 'remove a')
    expect(await reader.evaluate(() => registry.incr('b'))).toBe(1)
  })

  test('each tab has its own sessionstorage, and other items are left alone', async () => {
    const [first, second] = await tabsOn('sessionstorage:app')
    const items = await first.evaluate(async () => {
      sessionStorage.setItem('app', 'theirs')
      sessionStorage.setItem('apple/a', 'theirs')
      await registry.set('gone', 1)
      await registry.clear({ all: true })
      await registry.set('a', 1)
      return Object.keys(sessionStorage).sort()
    })
    expect(items).toEqual(['app', 'app/', 'app/a', 'apple/a'])
    expect(await second.evaluate(() => registry.list())).toEqual([])
  })

  test('what a browser cannot do is refused by name', async () => {
    const [tab] = await site.tabs(1)
    const codes = await tab.evaluate(async () => {
      await new Promise((done) => (indexedDB.open('theirs').onsuccess = done))
      await new Promise((done) => (indexedDB.open('newer', 2).onsuccess = done))
      localStorage.setItem('newer/', '2 0')
      const all = [
        ...['consul://127.0.0.1', 'sqlite:a.db', 'nats://127.0.0.1', 'redis://127.0.0.1', 'etcd:'],
        ...['indexeddb:theirs', 'indexeddb:newer', 'localstorage:newer', 'memory:?minFreeMemory=1'],
        { codec: { format: 'v8' } },
        { store: location.origin, http: { servername: 'a' } },
        'indexeddb:',
        'localstorage:a/b',
      ]
      const codeOf = (options) =>
        connect(options)
          .then((each) => each.get('a'))
          .catch(({ code }) => code)
      return Promise.all(all.map(codeOf))
    })
    expect(codes).toEqual([
      ...Array(11).fill('unsupported'),
      'invalid_argument',
      'invalid_argument',
    ])
  })
})
