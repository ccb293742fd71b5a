const fs = require('node:fs')
const path = require('node:path')
const { connect: connectNode } = require('seneca-registry')
const stored = require('../fixtures/codec-1.json')
const { until } = require('../support/processes')
const { describeWith } = require('../support/servers')
const { startService } = require('../support/service')
const { SECRET } = require('../values/formats')
const { startSite } = require('./site')

/* global connect, registry, seen */

describeWith('chromium')('a page and a service', () => {
  let site, tab, service, plain
  beforeAll(async () => {
    const cbor = fs.readFileSync(path.join(path.dirname(require.resolve('cbor-x')), 'index.js'))
    site = await startSite({ files: { '/cbor.js': cbor } })
    service = await startService(['--allow-origin', site.origin, '--token', 'secret'])
    plain = await connectNode({ store: service.url, http: { token: 'secret' }, timeout: '30s' })
  })
  beforeEach(async () => ([tab] = await site.tabs(1)))
  afterEach(() => site.closeTabs())
  afterAll(() => Promise.all([site.close(), plain.close()]))

  const open = (options) =>
    tab.evaluate(async (options) => void (globalThis.registry = await connect(options)), {
      store: service.url,
      http: { token: 'secret' },
      timeout: '30s',
      ...options,
    })
  const failureOf = (...call) =>
    tab.evaluate(
      ([name, ...args]) =>
        registry[name](...args).catch((error) => `${error.code}: ${error.message}`),
      call,
    )

  test('compression and encryption read what Node wrote, and Node reads them', async () => {
    await plain.setMany(Object.entries(stored).map(([key, value]) => ({ key, value })))
    await tab.addScriptTag({ url: '/cbor.js' })
    const codec = { compress: true, secret: SECRET, allowPlain: true }
    await open({ codec })
    const keys = Object.keys(stored).filter((key) => /^(json|cbor)\//.test(key))
    const texts = await tab.evaluate(
      async (keys) => (await registry.getMany(keys)).map(({ value }) => value.text),
      keys,
    )
    expect(texts).toEqual(Array(8).fill('é'.repeat(300)))
    expect(await failureOf('get', 'v8/whole/clear')).toMatch(/^corrupt: .*Only Node/)

    const value = { text: '🦊 long '.repeat(200_000) }
    await tab.evaluate((value) => registry.set('from-page', value), value)
    expect(await plain.get('from-page')).toMatchObject({
      compress: 'deflate',
      cipher: 'aes-256-gcm',
    })
    const node = await connectNode({ store: service.url, http: { token: 'secret' }, codec })
    expect(await node.get('from-page').finally(() => node.close())).toEqual(value)
    expect(await tab.evaluate(() => registry.get('from-page'))).toEqual(value)
    await plain.set('moved', await plain.get('from-page'))
    expect(await failureOf('get', 'moved')).toMatch(/^corrupt: .*another key/)
  })

  test('a value that expands too far, or is cut short, is corrupt', async () => {
    const node = await connectNode({
      store: service.url,
      http: { token: 'secret' },
      codec: { compress: true },
    })
    await node.set('bomb', 'a'.repeat(1e6)).finally(() => node.close())
    const wrapper = await plain.get('bomb')
    await plain.set('cut', { ...wrapper, data: wrapper.data.slice(0, 40) })
    await open({ codec: {}, limits: { decodedBytes: 100_000 } })
    expect(await failureOf('get', 'bomb')).toMatch(/^corrupt: .*expands past/)
    expect(await failureOf('get', 'cut')).toMatch(/^corrupt/)
  })

  test('many watches leave connections for calls, and outlive a restart', async () => {
    await open()
    await tab.evaluate(async () => {
      globalThis.seen = []
      for (let i = 0; i < 20; i++) await registry.watch(`w/${i}`, ({ key }) => seen.push(key))
      await registry.set('w/0', 1)
    })
    await until(async () => expect(await tab.evaluate(() => seen)).toEqual(['w/0']))
    await service.stop()
    expect(await failureOf('get', 'a')).toMatch(/^unavailable/)
    expect(await failureOf('set', 'a', 1)).toMatch(/^unavailable/)
    await service.start()
    await plain.set('w/19', 1)
    await until(async () => expect(await tab.evaluate(() => seen)).toContain('w/19'))
  })

  test('a token is asked for again after a refusal', async () => {
    await open({ http: { token: 'wrong' } })
    expect(await failureOf('set', 'a', 1)).toMatch(/^denied/)
    const sum = await tab.evaluate(async (store) => {
      const tokens = ['old', 'secret']
      return (await connect({ store, http: { token: () => tokens.shift() ?? 'secret' } })).incr(
        'once',
      )
    }, service.url)
    expect(sum).toBe(1)
  })

  test('without --allow-origin a page can do nothing', async () => {
    const closed = await startService()
    await open({ store: closed.url })
    expect(await failureOf('set', 'a', 1)).toMatch(/^unavailable: .*--allow-origin/)
    const direct = await connectNode(closed.url)
    expect(await direct.count().finally(() => direct.close())).toBe(0)
  })
})
