const { until } = require('../../support/processes')
const { describeWith } = require('../../support/servers')
const { launchChromium, openConsole } = require('./browser')

describeWith('chromium')('slips of the hand in the console', () => {
  let browser, ui, page, registry
  beforeAll(async () => {
    browser = await launchChromium()
    ui = await openConsole(browser)
    ;({ page, registry } = ui)
  })
  beforeEach(async () => {
    await registry.clear({ all: true })
    await registry.set('a/b', 'x')
    await ui.visit('#/keys/a/b')
    await ui.holds('x')
  })
  afterEach(() => expect(ui.problems.splice(0)).toEqual([]))
  afterAll(() => ui.close().finally(() => browser.close()))

  test('an expiry without a unit is refused, and not taken as milliseconds', async () => {
    await page.fill('#editor [name=ttl]', '30')
    await ui.button('Save').click()
    await ui.shows('#editor-error', expect.stringContaining('30s'))
    await ui.button('Add below').click()
    await page.fill('#add-dialog [name=ttl]', '5')
    await ui.button('Add').click()
    await ui.shows('#add-dialog .error', expect.stringContaining('5s'))
    expect(await registry.get('a/b')).toBe('x')
  })

  test('a large save keeps idle, and the countdown of a key in use goes on', async () => {
    await registry.set('a/b', 'y', { idle: '1h', ttl: '1d' })
    await ui.holds('y')
    await page.fill('#editor textarea', 'z'.repeat(300_000))
    await ui.button('Save').click()
    await until(async () => expect(await registry.get('a/b')).toHaveLength(300_000))
    expect(await registry.info('a/b')).toMatchObject({
      idle: 3_600_000,
      endsAt: expect.any(Number),
    })

    await registry.set('a/c', 1, { idle: '5s' })
    const shownEnd = async () =>
      Number(await ui.row('a/c').locator('.countdown').getAttribute('data-at'))
    const first = await until(async () => (await shownEnd()) || false)
    await until(async () => (await registry.get('a/c')) && (await shownEnd()) > first)
  })

  test('a watch that fails is opened again', async () => {
    const headers = { 'content-type': 'text/event-stream' }
    await page.addInitScript((headers) => {
      const real = fetch
      // The first stream fails and stays open, as the service's does when it is short of memory.
      globalThis.fetch = (url, init) => {
        if (!String(url).includes('v1/watch')) return real(url, init)
        globalThis.fetch = real
        const say = (stream, text) => stream.enqueue(new TextEncoder().encode(text))
        const start = (stream) => {
          say(stream, 'event: ready\ndata: {}\n\nevent: failed\ndata: {}\n\n')
          setInterval(() => say(stream, ':\n\n'), 1000)
        }
        return Promise.resolve(new Response(new ReadableStream({ start }), { headers }))
      }
    }, headers)
    await page.reload()
    await ui.holds('x')
    await registry.set('a/b', 'later')
    await ui.holds('later')
  })

  test('a space at the end of a name shows', async () => {
    await registry.setMany(['a/b ', 'a/ ', 'a/c d'].map((key) => ({ key, value: 1 })))
    await ui.shows('.row .name', 'a', '\\u0020', 'b', 'b\\u0020', 'c d')
  })

  test.each(['a/b', 'a'])('unsaved input goes with the removal of %s', async (key) => {
    await page.fill('#editor textarea', 'unsaved')
    if (key === 'a') await ui.row(key).click()
    await ui.button('Remove').click()
    await ui.button('Remove 1 key').click()
    await ui.shows('.row .name')
    await registry.set('a/b', 'again')
    await page.evaluate("location.hash = '#/keys/a/b'")
    await ui.holds('again')
  })
})
