const { testContract } = require('../../support/contract')
const { describeWith, startConsul } = require('../../support/servers')

describeWith('consul')('Consul', () => {
  let consul
  beforeAll(async () => (consul = await startConsul()))
  testContract({ options: () => ({ store: consul.url }) })
})
