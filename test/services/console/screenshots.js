/* Draws the console with sample keys: node test/services/console/screenshots.js FOLDER. keys-light.png is docs/console.png. */
const path = require('node:path')
const { cleanUp, sleep } = require('../../support/processes')
const { launchChromium, openConsole } = require('./browser')

const announcement = (host, port, ...pins) => ({ pins, type: 'web', host, port })
const CANARY = {
  ...announcement('10.0.3.15', 9001, 'role:cart,cmd:*'),
  weight: 0.1,
  tags: ['canary'],
  zone: 'eu-1',
}
const SAMPLE = [
  ['config/shop/checkout', { currency: 'EUR', retries: 3, providers: ['card', 'invoice'] }],
  ['config/shop/greeting', 'Welcome back'],
  ['config/shop/maxItems', 50],
  ['flags/new-search', true],
  ['locks/nightly-report', 'worker-2', '4m'],
  ['services/cart/a41f', announcement('10.0.3.14', 9001, 'role:cart,cmd:*'), '15s'],
  [
    'services/cart/c07e/.standby',
    { value: CANARY, reason: 'connect ECONNREFUSED 10.0.9.1:5432' },
    '12s',
  ],
  [
    'services/prices/9b2d',
    announcement('10.0.4.7', 9002, 'role:prices,cmd:quote', 'role:tax'),
    '14s',
  ],
  ['services/reports/main', { url: 'http://10.0.5.2:8080' }],
]

async function shoot(browser, colorScheme, folder) {
  const { page, registry, visit, row, button, close } = await openConsole(browser, {
    colorScheme,
    viewport: { width: 1000, height: 520 },
  })
  const shot = async (name) => {
    await sleep(600)
    await page.screenshot({ path: path.join(folder, `${name}-${colorScheme}.png`) })
  }
  await visit()
  await shot('empty')
  await registry.setMany(SAMPLE.map(([key, value, ttl]) => ({ key, value, ttl })))
  for (const key of [
    'services',
    'services/cart',
    'locks',
    'flags',
    'config',
    'config/shop',
    SAMPLE[0][0],
  ])
    await row(key).click()
  await page.mouse.move(0, 0)
  await shot('keys')
  await page.click('#services-link')
  await shot('services')
  await page.click('#keys-link')
  await page.fill('#editor textarea', '{ "currency": "CHF" }')
  await registry.set(SAMPLE[0][0], { currency: 'USD' }, { ttl: '2h', meta: { owner: 'billing' } })
  await shot('conflict')
  for (const name of ['Add key', 'Remove']) {
    await button(name).click()
    await shot(name.split(' ')[0].toLowerCase())
    await page.keyboard.press('Escape')
  }
  await page.setViewportSize({ width: 390, height: 760 })
  await shot('narrow')
  await close()
}

async function main(folder) {
  const browser = await launchChromium()
  try {
    for (const colorScheme of ['light', 'dark']) await shoot(browser, colorScheme, folder)
  } finally {
    await Promise.all([browser.close(), cleanUp()])
  }
}

main(process.argv[2] ?? '.')
