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
