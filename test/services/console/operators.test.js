const fs = require('node:fs')
const { until } = require('../../support/processes')
const { describeWith } = require('../../support/servers')
const { configured, fileWith } = require('../../support/service')
const { launchChromium, openConsole } = require('./browser')

const VALUE = '#editor textarea'
const TOKENS = {
  ops: { token: 'o', write: ['/'] },
  billing: { token: 'b', read: ['config/billing'], write: ['config/billing/flags'] },
}

describeWith('chromium')('history and rights in Chromium', () => {
  let browser, ui, page, registry, tokens
  beforeAll(async () => {
    browser = await launchChromium()
    tokens = fileWith(TOKENS)
    const args = ['--tokens', tokens, ...configured({ history: { 'config/**': 20 } })]
    ui = await openConsole(browser, { args, token: 'o' })
    ;({ page, registry } = ui)
    await page.goto(`${ui.service.url}/`)
    await signIn('o')
  })
  afterEach(async () => {
    await registry.clear({ all: true })
    await registry.purge('/', { recurse: true })
    expect(ui.problems.splice(0)).toEqual([])
  })
  afterAll(() => ui.close().finally(() => browser.close()))

  async function signIn(token) {
    await page.fill('[name=token]', token)
    await ui.button('Sign in').click()
    await page.locator('#link[data-state=live]').waitFor()
  }
  const stored = (key, value) => until(async () => expect(await registry.get(key)).toEqual(value))
  async function save(text) {
    await page.fill(VALUE, text)
    await ui.button('Save').click()
    await ui.shows('#editor-state', 'Saved')
  }

  test('shows the changes with their differences, and restores one', async () => {
    const first = { a: 1, b: 2, c: 3, d: 4, e: 5, markup: '<img src=x onerror=alert(1)>' }
    for (const value of [first, { ...first, e: 6 }]) await registry.set('config/a', value)
    await ui.visit('#/keys/config/a')
    await page.getByText('History', { exact: true }).click()
    await ui.shows(
      '#changes li:first-child .diff > *',
      '…',
      '  "c": 3,',
      '  "d": 4,',
      '  "e": 5,',
      '  "e": 6,',
      expect.stringContaining('<img'),
      '}',
    )
    await ui.shows('#changes li:first-child :is(del, ins)', '  "e": 5,', '  "e": 6,')
    await ui.shows(
      '#changes header > :first-child',
      ...Array(2).fill(expect.stringMatching(/^Set by ops, /)),
    )
    await ui.button('Restore').click()
    await stored('config/a', first)
    await ui.shows('#changes li:first-child ins', '  "e": 5,')
  })

  test("undoes a save, but not over somebody else's, and offers none without a history", async () => {
    await registry.setMany(['config/a', 'plain'].map((key) => ({ key, value: 'old' })))
    await ui.visit('#/keys/config/a')
    await ui.holds('old')
    await save('mistake')
    await ui.button('Undo').click()
    await ui.holds('old')
    await save('mine')
    await registry.set('config/a', 'theirs')
    await ui.button('Undo').click()
    await ui.shows('#undo-text', 'config/a was left: it has changed since.')
    expect(await registry.get('config/a')).toBe('theirs')

    await ui.row('plain').click()
    await ui.holds('old')
    await save('new')
    expect([await page.isVisible('#undo-bar'), await page.isVisible('#history')]).toEqual([
      false,
      false,
    ])
  })

  test('undoes the removal of a branch', async () => {
    await registry.setMany(
      Array.from({ length: 300 }, (_, i) => ({ key: `config/app/${i}`, value: i })),
    )
    await ui.visit('#/keys/config/app')
    await ui.button('Remove').click()
    await ui.shows('#remove-text', expect.stringMatching(/You can undo this/))
    await ui.button('Remove 300 keys').click()
    await ui.shows('#undo-text', 'Removed 300 keys with a history in config/app.')
    expect(await registry.count()).toBe(0)
    await ui.button('Undo').click()
    await ui.shows('#undo-text', 'Undone for 300 keys.')
    expect(await registry.count()).toBe(300)
  })

  test('a narrow token sees and changes its own branches, until it is revoked', async () => {
    const keys = [
      'config',
      'config/billing/db',
      'config/billing/flags/on',
      'config/shop/db',
      'other',
    ]
    await registry.setMany(
      keys.map((key) => ({ key, value: key.includes('billing') ? 'own' : 'hidden' })),
    )
    await ui.visit('#/keys/config/billing/db')
    await ui.button('Sign out').click()
    await signIn('b')
    await ui.shows('#token-name', 'billing')
    await ui.shows('.row .name', 'config', 'billing', 'db', 'flags')
    await ui.holds('own')
    expect([await page.isEditable(VALUE), await ui.button('Remove').isVisible()]).toEqual([
      false,
      false,
    ])
    await ui.row('config').click()
    await ui.shows('#facts', 'This token may not read this key.')
    expect(await page.innerText('body')).not.toMatch(/hidden|shop|other|denied/)

    await ui.visit('#/keys/config/billing/flags/on')
    await ui.holds('own')
    await save('changed')
    expect((await registry.history('config/billing/flags/on'))[0]).toMatchObject({ by: 'billing' })
    await ui.button('Undo').click()
    await stored('config/billing/flags/on', 'own')

    fs.writeFileSync(tokens, JSON.stringify({ ops: TOKENS.ops }))
    await page.locator('#token-dialog[open]').waitFor()
  })
})
