const { testContract } = require('../../support/contract')
const { describeWith, startConsul } = require('../../support/servers')
const { startService } = require('../../support/service')

describe('HTTP in front of memory', () => {
  let service
  beforeAll(async () => (service = await startService(['--token', 'secret'])))
  testContract({ options: () => ({ store: service.url, http: { token: 'secret' } }) })
})

describeWith('consul')('HTTP in front of Consul', () => {
  let service
  beforeAll(async () => (service = await startService(['--store', (await startConsul()).url])))
  testContract({ options: () => ({ store: service.url }) })
})
