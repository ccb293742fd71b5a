const { HISTORY, testContract, testKeepsHistory } = require('../../support/contract')
const { describeWith, startConsul } = require('../../support/servers')
const { configured, startService } = require('../../support/service')

describe('HTTP in front of memory', () => {
  let service
  beforeAll(
    async () =>
      (service = await startService(['--token', 'secret', ...configured({ history: HISTORY })])),
  )
  const options = () => ({ store: service.url, http: { token: 'secret' } })
  testContract({ options })
  testKeepsHistory(options)
})

describeWith('consul')('HTTP in front of Consul', () => {
  let service
  beforeAll(
    async () =>
      (service = await startService(
        configured({ store: (await startConsul()).url, history: HISTORY, timeout: '20s' }),
      )),
  )
  testContract({ options: () => ({ store: service.url }) })
  testKeepsHistory(() => ({ store: service.url }))
})
