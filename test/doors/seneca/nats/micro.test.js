const { until } = require('../../../support/processes')
const { ready } = require('../../../support/seneca')
const { describeWith } = require('../../../support/servers')
const { startService } = require('../../../support/service')
const { busForTest, tally } = require('./bus')

describeWith('nats-server')("NATS's services client", () => {
  const bus = busForTest()

  async function ask(verb, ...whom) {
    const answers = []
    const services = (await bus.plain()).services.client({ strategy: 'timer', maxWait: 300 })
    for await (const answer of await services[verb](...whom)) answers.push(answer)
    return answers
  }
  const one = (...question) =>
    until(async () => {
      const answers = await ask(...question)
      expect(answers).toHaveLength(1)
      return answers[0]
    })

  test('finds a listener, with its pins and its counts', async () => {
    const seneca = bus.instance({ tag: 'my shop' })
    seneca.add('role:shop', ({ cmd }, reply) => reply(cmd === 'fail' ? new Error('a\x1bb') : {}))
    await ready(seneca.listen({ type: 'nats', pin: ['role:shop', 'aim:web'] }))
    const caller = await bus.client('role:shop')
    for (const cmd of ['get', 'fail']) await tally(() => caller.post({ role: 'shop', cmd }))

    const { id, ...found } = await one('ping')
    expect(found).toMatchObject({ name: 'my_shop', metadata: { pins: 'role:shop;aim:web' } })
    expect((await one('info', 'my_shop')).endpoints).toMatchObject([
      { subject: 'shop.*', queue_group: 'seneca', metadata: { pin: 'role:shop' } },
      { subject: 'seneca.pin.aim:web.*.*', metadata: { pin: 'aim:web' } },
    ])
    const { endpoints } = await one('stats', 'my_shop', id)
    expect(endpoints).toMatchObject([
      { name: 'role_shop', num_requests: 80, num_errors: 40, last_error: 'a b' },
      { name: 'aim_web', num_requests: 0, num_errors: 0 },
    ])
    expect(endpoints[0].processing_time).toBeGreaterThan(0)

    await seneca.close()
    await expect(ask('ping')).rejects.toMatchObject({ code: '503' })
  })

  test('finds the registry service', async () => {
    const service = await startService(['--nats', bus.urlOf()])
    const plain = await bus.plain()
    for (const key of ['a', '..']) await plain.ask('registry.get', { key })
    expect((await one('stats', 'registry')).endpoints).toMatchObject([
      { subject: 'registry.*', num_requests: 2, num_errors: 1 },
    ])
    await service.stop()
  })
})
