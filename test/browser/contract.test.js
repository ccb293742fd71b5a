const { contractTests } = require('seneca-registry/testing')
const { HISTORY } = require('../support/contract')
const { describeWith } = require('../support/servers')
const { configured, startService } = require('../support/service')
const { contractSuite, startSite } = require('./site')

describeWith('chromium')('in Chromium', () => {
  let site, page, service
  const thrown = []
  beforeAll(async () => {
    site = await startSite({ files: { '/contract.js': await contractSuite() } })
    ;[page] = await site.tabs(1)
    page.on('pageerror', (error) => thrown.push(error))
    service = await startService([
      ...['--allow-origin', site.origin, '--token', 'secret'],
      ...configured({ history: HISTORY }),
    ])
  })
  afterEach(() => expect(thrown.splice(0)).toEqual([]))
  afterAll(() => site.close())

  describe.each(['memory:', 'indexeddb:a', 'localstorage:a', 'sessionstorage:a', 'http'])(
    '%s',
    (url) => {
      const shared = url !== 'memory:'
      test.each(contractTests({ options: () => ({}), shared }).map(({ name }) => name))(
        '%s',
        async (name) => {
          const store = url === 'http' ? `http://secret@${service.address}` : url
          const passed = await page.evaluate(
            async ([name, store, shared]) => {
              const { contractTests } = await import('/contract.js')
              const all = contractTests({ options: () => ({ store }), shared })
              await all.find((each) => each.name === name).run()
              return name
            },
            [name, store, shared],
          )
          expect(passed).toBe(name)
        },
      )
    },
  )
})
