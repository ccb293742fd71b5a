const { freePort, launch, printed, until } = require('../../support/processes')

const example = (name) => require.resolve(`../../../dist/services/examples/${name}.js`)

test('the tour shows discovery, a live setting, a canary that goes bad and a graceful stop, and ends', async () => {
  const tour = launch(process.execPath, [example('run')])
  expect([await tour.ended, tour.output]).toEqual([
    [0, null],
    expect.stringMatching(
      /900.*pricing-1.*900.*pricing-2.*720.*canary [3-6],.*sick.*quotes: pricing-1 \d+, pricing-2 \d+\n.*720.*pricing-2/s,
    ),
  ])
})

test('each example runs alone from its environment, and waits for the registry', async () => {
  const [registryPort, shopPort] = [await freePort(), await freePort()]
  const common = {
    REGISTRY_STORE: `http://127.0.0.1:${registryPort}`,
    REGISTRY_TOKEN: 'x'.repeat(32),
  }
  const start = (args, env) => launch(process.execPath, args, { env: { ...common, ...env } })
  const status = async (query) =>
    (await fetch(`http://127.0.0.1:${shopPort}/quote?${query}`)).status

  const shop = start([example('shop')], { HOST: '127.0.0.1', PORT: shopPort })
  await printed(shop, /Waiting for the registry/)
  const cli = require.resolve('../../../dist/services/cli/main.js')
  start([cli, 'serve', '--port', registryPort], { REGISTRY_STORE: 'memory:' })
  await until(async () => (await status('item=tea')) === 503)
  const pricing = start([example('pricing')], { HOST: '127.0.0.1', PORT: await freePort() })
  await until(async () => (await status('item=tea')) === 200)
  expect([await status('item=gold'), await status('item=tea&quantity=11')]).toEqual([404, 400])
  for (const ended of await Promise.all([shop.stop('SIGTERM'), pricing.stop('SIGTERM')]))
    expect(ended).toEqual([0, null])
})
