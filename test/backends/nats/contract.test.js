const { HISTORY, testContract, testKeepsHistory } = require('../../support/contract')
const { natsService } = require('../../support/seneca')
const { describeWith, startConsul, startNats } = require('../../support/servers')

function behindNats(startServices) {
  let nats, services
  beforeAll(async () => {
    nats = await startNats()
    services = await startServices(nats.url)
  })
  afterAll(() => Promise.all(services.map((service) => service.close())))
  testContract({ options: () => ({ store: nats.url }) })
  testKeepsHistory(() => ({ store: nats.url }))
}

describeWith('nats-server')('NATS in front of memory', () => {
  behindNats(async (url) => [await natsService(url, { history: HISTORY })])
})

describeWith('nats-server', 'consul')('NATS in front of Consul, with two replicas', () => {
  behindNats(async (url) => {
    const options = {
      store: `${(await startConsul()).url}/a/prefix`,
      timeout: '20s',
      history: HISTORY,
    }
    return Promise.all([natsService(url, options), natsService(url, options)])
  })
})
