const { busForTest, outcome } = require('../../doors/seneca/nats/bus')
const { connectForTest, follow } = require('../../faults/probes')
const { tempFolder } = require('../../support/processes')
const { natsService, ready } = require('../../support/seneca')
const { describeWith } = require('../../support/servers')
const { code } = require('../../support/trees')

const open = connectForTest()

describeWith('nats-server')('beside JetStream streams on the same subjects', () => {
  const bus = busForTest(`max_payload: 64KB\njetstream { store_dir: "${tempFolder()}" }`)
  async function addStream(name, subjects, more) {
    const { streams } = await (await bus.plain()).jetstreamManager()
    await streams.add({ name, subjects, storage: 'memory', ...more })
  }

  test.each([
    ['takes each message', 'takes', {}],
    ['is full', 'full', { max_msgs: 1, discard: 'new' }],
  ])('a registry answers for itself, where the stream %s', async (_, subject, limits) => {
    await addStream(subject, [`${subject}.>`], limits)
    const url = `${bus.server.url}/${subject}`
    await expect((await open(url, { timeout: 500 })).set('a', 1)).rejects.toEqual(
      code('outcome_unknown', `stream "${subject}"`),
    )
    bus.keep(await natsService(url))
    const registry = await open(url)
    const view = await follow(registry, 'a')
    const large = 'x'.repeat(200_000)
    await registry.set('a', large)
    await view.reaches({ a: large })
    for (let i = 0; i < 10; i++) expect(await registry.get('a')).toBe(large)
    expect(await Promise.all([registry.has('a'), registry.has('b')])).toEqual([true, false])
  })

  test("an action's own reply or error counts, and a listener's refusal", async () => {
    await addStream('orders', ['orders.>', 'seneca.>'])
    const declined = Object.assign(new Error('No.'), { code: 'card_declined' })
    const shop = bus
      .instance()
      .add('role:orders,cmd:pay', (_, reply) => setTimeout(() => reply(declined), 100))
      .add('role:orders,cmd:where', (_, reply) => reply({ stream: 'orders', seq: 7 }))
    await ready(shop.listen({ type: 'nats', pin: 'role:orders' }))
    const caller = await bus.client('role:orders')
    expect(await outcome(caller.post('role:orders,cmd:pay'))).toBe('card_declined')
    expect(await caller.post('role:orders,cmd:where')).toEqual({ stream: 'orders', seq: 7 })
    expect(await outcome(caller.post('role:orders,cmd:none'))).toBe('invalid_argument')
  })

  test('a plain responder is still heard', async () => {
    await addStream('video', ['video.>'])
    const [plain, answer] = [await bus.plain(), { stream: 'live', seq: 3, title: 'News' }]
    plain.subscribe('video.now', {
      callback: (_, message) => setTimeout(() => message.respond(JSON.stringify(answer)), 100),
    })
    await plain.flush()
    expect(await (await bus.client('role:video')).post('role:video,cmd:now')).toEqual(answer)
  })
})
