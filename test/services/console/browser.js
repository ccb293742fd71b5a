const { chromium } = require('playwright-core')
const { connect } = require('seneca-registry')
const { findBinary } = require('../../support/binaries')
const { until } = require('../../support/processes')
const { startService } = require('../../support/service')

/** Chromium that reaches nothing but loopback. */
function launchChromium() {
  return chromium.launch({
    executablePath: findBinary('chromium'),
    args: [
      '--disable-background-networking',
      '--disable-component-update',
      '--no-proxy-server',
      '--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1',
    ],
  })
}

/** A service, a client of it in this process, and a page. `problems` gathers what must not happen. */
async function openConsole(browser, { args = [], token, ...contextOptions } = {}) {
  const service = await startService(args)
  const registry = await connect({ store: service.url, http: { token }, timeout: '30s' })
  const context = await browser.newContext({
    viewport: { width: 1100, height: 620 },
    ...contextOptions,
  })
  const page = await context.newPage()
  const problems = []
  page.on('pageerror', (error) => problems.push(error.message))
  page.on(
    'console',
    (line) => /Content.Security|Trusted/.test(line.text()) && problems.push(line.text()),
  )
  page.on(
    'request',
    (request) => request.url().startsWith(service.url) || problems.push(request.url()),
  )
  page.on('dialog', (dialog) => {
    if (dialog.type() !== 'beforeunload') problems.push(`A script ran: ${dialog.message()}`)
    return dialog.accept()
  })
  return {
    service,
    registry,
    page,
    problems,
    async visit(hash = '') {
      await page.goto('about:blank')
      await page.goto(`${service.url}/${hash}`)
      await page.locator('#link[data-state=live]').waitFor()
    },
    row: (key) => page.locator(`.row[data-key=${JSON.stringify(key)}]`),
    button: (name) => page.getByRole('button', { name, exact: true }),
    /** Waits until the elements have just these texts. */
    shows: (selector, ...texts) =>
      until(async () => expect(await page.locator(selector).allTextContents()).toEqual(texts)),
    /** Waits until the editor holds this. */
    holds: (text) =>
      until(async () => expect(await page.inputValue('#editor textarea')).toBe(text)),
    close: () => Promise.all([context.close(), registry.close(), service.stop()]),
  }
}

module.exports = { launchChromium, openConsole }
