const { testContract } = require('../../support/contract')
const { tempFolder } = require('../../support/processes')
const { natsService } = require('../../support/seneca')
const { describeWith, startConsul, startNats } = require('../../support/servers')

// Under keys that the suite uses, but that none of its transactions leaves.
describeWith('consul', 'nats-server')('mounts', () => {
  let options, service
  beforeAll(async () => {
    const [consul, nats] = await Promise.all([startConsul(), startNats()])
    service = await natsService(nats.url)
    const file = () => `sqlite:${tempFolder()}/tree.db`
    const mounts = { x: nats.url, 'x/v': file(), 'tree/120': file() }
    for (const key of ['apple', 'bank', 'many', 'order', 'large', 'tree'])
      mounts[key] = `${consul.url}/${key}`
    options = { store: file(), mounts }
  })
  afterAll(() => service.close())
  testContract({ options: () => options })
})
