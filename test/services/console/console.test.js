const { until } = require('../../support/processes')
const { describeWith } = require('../../support/servers')
const { ask } = require('../server/ask')
const { launchChromium, openConsole } = require('./browser')

const VALUE = '#editor textarea'

describeWith('chromium')('the console in Chromium', () => {
  let browser, ui, page, registry
  beforeAll(async () => {
    browser = await launchChromium()
    ui = await openConsole(browser)
    ;({ page, registry } = ui)
  })
  afterEach(async () => {
    await page.goto('about:blank')
    await registry.clear({ all: true })
    expect(ui.problems.splice(0)).toEqual([])
  })
  afterAll(() => ui.close().finally(() => browser.close()))

  const fill = (values) =>
    registry.setMany(Object.entries(values).map(([key, value]) => ({ key, value })))
  const names = (...texts) => ui.shows('.row .name', ...texts)
  const stored = (key, value) => until(async () => expect(await registry.get(key)).toEqual(value))
  const press = async (...keys) => {
    for (const key of keys) await page.keyboard.press(key)
  }

  test('browses branch by branch, and edits without losing type, expiry or meta', async () => {
    await fill({ 'a/b/text': '1', z: 1 })
    await registry.set('a/b/json', { n: 1 }, { ttl: '1h', meta: { owner: 'billing' }, reads: 1 })
    const before = await registry.call('info', { key: 'a/b/json', peek: true })
    await ui.visit()
    await names('a', 'z')
    for (const key of ['a', 'a/b', 'a/b/text']) await ui.row(key).click()
    await names('a', 'b', 'json', 'text', 'z')
    await ui.holds('1')
    await page.fill(VALUE, '2')
    await ui.button('Save').click()
    await stored('a/b/text', '2')

    await ui.row('a/b/json').click()
    await ui.holds('{\n  "n": 1\n}')
    for (const [text, problem] of [
      ['{"n":', /not JSON/],
      ['[12345678901234567890]', /exactly/],
      ['{"n":1,"m":[{":":1,"\\u003a":2}]}', /same name twice/],
    ]) {
      await page.fill(VALUE, text)
      await ui.button('Save').click()
      await ui.shows('#editor-error', expect.stringMatching(problem))
    }
    await page.fill(VALUE, '{"n":2}')
    await ui.button('Save').click()
    await ui.shows('#editor-state', 'Saved')
    const after = await registry.call('info', { key: 'a/b/json', peek: true })
    expect(after).toEqual({ ...before, value: { n: 2 }, version: expect.any(Number) })
  })

  test('shows what another process changes, and counts an expiry down', async () => {
    await fill({ 'a/m': 'first' })
    await ui.visit('#/keys/a/m')
    await ui.holds('first')
    await fill({ 'a/m': 'second', 'a/\u{1f600}': 1, 'a/\uff5e': 1, 'b/c': 1 })
    await ui.holds('second')
    await names('a', 'm', '\uff5e', '\u{1f600}', 'b')
    await registry.removeMany(['b/c', 'a/\uff5e', 'a/\u{1f600}'])
    await names('a', 'm')

    await registry.expire('a/m', '10m')
    await ui.shows('#facts .countdown', expect.stringMatching(/^9m \d+s$/))
    await ui.shows('.row .countdown', '', expect.stringMatching(/^9m \d+s$/))
    await registry.expire('a/m', 1)
    await ui.shows('#tree-note', 'There are no keys yet.')
  })

  test('warns of a concurrent change, and overwrites only when told to', async () => {
    await fill({ k: 'base', other: 1 })
    await ui.visit('#/keys/k')
    await ui.holds('base')
    await page.fill(VALUE, 'mine')
    await ui.row('other').click()
    await ui.holds('1')
    await registry.set('k', 'theirs')
    await ui.row('k').click()
    await ui.shows('#conflict:visible #theirs', 'theirs')
    await ui.holds('mine')
    expect(await ui.button('Save').isDisabled()).toBe(true)
    await ui.button('Overwrite with mine').click()
    await stored('k', 'mine')
    await ui.shows('#editor-state', 'Saved')

    await page.fill(VALUE, 'mine again')
    await registry.remove('k')
    await ui.shows('#conflict:visible strong', expect.stringMatching(/removed/))
    await ui.button('Discard mine').click()
    await ui.holds('')
  })

  test('a conflict that no event told of is caught at the save', async () => {
    await fill({ k: 'base' })
    await page.route('**/v1/watch*', (route) => route.abort())
    await page.goto(`${ui.service.url}/#/keys/k`)
    await ui.holds('base')
    await page.fill(VALUE, 'mine')
    await registry.set('k', 'theirs')
    await ui.button('Save').click()
    await ui.shows('#conflict:visible #theirs', 'theirs')
    expect(await registry.get('k')).toBe('theirs')
    await page.unrouteAll()
  })

  test('shows keys and values as text, and a stored page runs no script', async () => {
    const markup = '<img src=x onerror=alert(1)>'
    await fill({
      [markup]: markup,
      [`services/${markup}/${markup}`]: { pins: [markup], host: markup },
      'z\u202e': 'a\r\nb',
    })
    await ui.visit()
    await names(markup, 'services', 'z\\u202e')
    await ui.row('z\u202e').click()
    await ui.holds('"a\\r\\nb"')
    await ui.row(markup).click()
    await ui.holds(markup)
    await ui.shows('#editor-key', markup)
    await ui.button('Remove').click()
    await ui.shows('#remove-key', markup)
    await press('Escape')
    await page.click('#services-link')
    await ui.shows('.service h2, .service a, .pin', markup, markup, markup)
    expect(await page.locator('img').count()).toBe(1)

    const body = '<p>static</p><script>document.body.textContent = "ran"</script>'
    await ask(ui.service, 'PUT /v1/keys/page', { body, headers: { 'content-type': 'text/html' } })
    await page.goto(`${ui.service.url}/v1/keys/page`)
    expect(await page.innerText('body')).toBe('static')
  })

  test('removes no more keys than its confirmation counted', async () => {
    await fill({ app: 0, 'app/a': 1, 'app/b/c': 2, apple: 3 })
    await ui.visit('#/keys/app')
    await ui.button('Remove').click()
    await ui.shows('#remove-text', expect.stringContaining('its value and 2 keys below it'))
    await ui.button('Remove only its value').click()
    await stored('app', undefined)

    await ui.row('app').click()
    await ui.button('Remove').click()
    await ui.button('Remove 2 keys').waitFor()
    await registry.set('app/late', 1)
    await ui.button('Remove 2 keys').click()
    await ui.button('Remove 3 keys').waitFor()
    expect(await registry.count()).toBe(4)
    await ui.button('Remove 3 keys').click()
    await names('apple')
  })

  test('browses, edits, adds, searches and removes by keyboard alone', async () => {
    await fill({ 'a/x': 'old', b: 1 })
    await ui.visit()
    await names('a', 'b')
    await press(...Array(5).fill('Tab'), 'ArrowDown', 'ArrowRight')
    await names('a', 'x', 'b')
    await press('ArrowRight')
    await ui.holds('old')
    await press('Enter', 'Control+a', 'n', '/', 'Control+s')
    await stored('a/x', 'n/')

    await press('Escape', 'n', 'x', 'Enter')
    await ui.shows('#add-dialog .error', expect.stringMatching(/already has a value/))
    await press('y', 'Tab', '7', 'Tab', 'ArrowDown', 'Tab', '1', 'h', 'Enter')
    await ui.shows('#editor-key', 'a/xy')
    expect(await registry.info('a/xy')).toMatchObject({ value: 7, expiresAt: expect.any(Number) })

    await press('/', 'x')
    await names('a/x', 'a/xy')
    await press('ArrowDown', 'Delete')
    await ui.button('Remove 1 key').waitFor()
    await press('Tab', 'Enter')
    await names('a/xy')
  })

  test('lists live services with their patterns', async () => {
    await ui.visit('#/services')
    await ui.shows('#services-note', expect.stringMatching(/^No service/))
    const value = { pins: ['role:cart,cmd:*'], type: 'web', host: 'cart.test', port: 9001 }
    const registration = await registry.register('cart', value, { id: 'one', ttl: '50s' })
    await registry.set('services/other/x', null)
    await ui.shows(
      '.service td',
      'one',
      'web cart.test:9001',
      'role:cart,cmd:*',
      expect.stringMatching(/^\d+s$/),
      'healthyDrain',
      'weight 1',
      'x',
      '',
      'null',
      'never',
      'healthyDrain',
      'weight 1',
    )
    await registration.stop()
    await ui.shows('.service h2', 'other')
    await fill({
      'services/other/x': { pins: [], type: 'nats', url: 'nats://bus.test:4222' },
      'services/other/y': { pins: [], type: 'web', host: '::1', port: 9001 },
    })
    await ui.shows('.service td:nth-child(2)', 'nats://bus.test:4222', 'web [::1]:9001')
  })

  test('shows health, weight, zone and tags, and drains and resumes an instance', async () => {
    let trouble = new Error('<b>No</b> database')
    const value = { host: 'cart.test', port: 1, weight: 3, zone: 'eu', tags: ['blue'] }
    const options = { id: 'one', checkEvery: 50, check: () => trouble && Promise.reject(trouble) }
    const registration = await registry.register('cart', value, options)
    await ui.visit('#/services')
    await ui.shows(
      '.service td:nth-child(n+5)',
      'sickDrain<b>No</b> database',
      'weight 3zone eublue',
    )
    trouble = undefined
    await ui.shows('.health', 'healthy')
    await page.getByRole('button', { name: 'Drain one' }).click()
    await ui.shows('.health', 'drained')
    expect(await registry.discover('cart')).toEqual([])
    await page.keyboard.press('Enter')
    await ui.shows('.health', 'healthy')
    await registration.stop()
  })

  test.each(['#/services', '#/keys/services/cart/one'])(
    'at %s, the countdown of a registration follows its renewals',
    async (address) => {
      const registration = await registry.register('cart', 1, { id: 'one', ttl: '4s' })
      await ui.visit(address)
      const { expiresAt } = await registry.info('services/cart/one')
      const shown = page.locator('.countdown:visible').last()
      await until(async () => Number(await shown.getAttribute('data-at')) > expiresAt)
      await registration.stop()
    },
  )

  test('with 100,000 keys in one branch it draws a screenful, and finds any', async () => {
    for (let part = 0; part < 10; part++) {
      const keys = Array.from({ length: 10_000 }, (_, i) => `big/${100_000 + part * 10_000 + i}`)
      await registry.setMany(keys.map((key) => ({ key, value: key })))
    }
    await ui.visit()
    await ui.row('big').click()
    await ui.row('big/100000').waitFor()
    await press('End')
    await ui.shows('[aria-selected=true][aria-posinset="100000"] .preview', '"big/199999"')
    expect(await page.locator('.row').count()).toBeLessThan(60)
    await page.fill('#search', '154321')
    await names('big/154321')
    await page.fill('#search', '')
    await registry.remove('big', { recurse: true })
    await names()
  })

  test('follows the light or dark setting', async () => {
    await ui.visit()
    const backgrounds = []
    for (const colorScheme of ['dark', 'light']) {
      await page.emulateMedia({ colorScheme })
      backgrounds.push(await page.evaluate('getComputedStyle(document.body).backgroundColor'))
    }
    expect(backgrounds).toEqual(['rgb(20, 23, 28)', 'rgb(255, 255, 255)'])
  })

  test('says when the service is gone, and catches up when it is back', async () => {
    await fill({ before: 1 })
    await ui.visit()
    await names('before')
    await ui.service.stop()
    await ui.shows('#link', 'Reconnecting')
    await ui.service.start()
    await fill({ after: 1 })
    await names('after')
    await ui.shows('#link', 'Live')
  })

  test('asks for a token, and offers no writing to the read-only one', async () => {
    const guarded = await openConsole(browser, {
      args: ['--token', 'full', '--read-token', 'reader'],
      token: 'full',
    })
    const signIn = async (token) => {
      await guarded.page.fill('[name=token]', token)
      await guarded.button('Sign in').click()
    }
    await guarded.registry.set('k', 'secret')
    await guarded.page.goto(`${guarded.service.url}/#/keys/k`)
    await signIn('wrong')
    await guarded.shows('#token-dialog .error', 'The service does not know this token.')
    await signIn('reader')
    await guarded.holds('secret')
    expect(await guarded.page.isEditable(VALUE)).toBe(false)
    await guarded.shows('button:visible', 'Sign out')

    await guarded.button('Sign out').click()
    await signIn('full')
    await guarded.holds('secret')
    await guarded.page.fill(VALUE, 'new')
    await guarded.button('Save').click()
    await until(async () => expect(await guarded.registry.get('k')).toBe('new'))
    expect(guarded.problems).toEqual([])
    await guarded.close()
  })
})
