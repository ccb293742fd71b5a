const nats = require('nats')
const { busForTest, outcome } = require('../../doors/seneca/nats/bus')
const { natsService, ready } = require('../../support/seneca')
const { describeWith } = require('../../support/servers')
const { sharedTree } = require('../../support/trees')
const { toHeaders } = require('./services')

describeWith('nats-server')('with a small max_payload', () => {
  const bus = busForTest('max_payload: 8KB')

  test('writes to one key keep their order, though their batch goes in parts', async () => {
    // It applies each message late, and the first ones latest, as replicas of uneven speed would.
    const [service, applied] = [await bus.plain(), []]
    let messages = 0
    function apply(message) {
      const calls = [message.json()].flat()
      applied.push(...calls.map(({ value }) => value))
      const headers = toHeaders({ 'Registry-Mode': 'batch' })
      message.respond(nats.JSONCodec().encode(calls.map((_, id) => ({ id }))), { headers })
    }
    service.subscribe('registry.set', {
      callback: (_, message) => setTimeout(() => apply(message), 200 / ++messages),
    })
    await service.flush()
    const caller = await bus.client('role:registry')
    const custom$ = { padding: 'x'.repeat(1500) }
    const values = Array.from({ length: 9 }, (_, i) => i)
    await Promise.all(
      values.map((value) => caller.post('role:registry,cmd:set,key:a', { value, custom$ })),
    )
    expect([applied, messages > 3]).toEqual([values, true])
  })

  test('a reply that a plain client cannot take never says that nothing happened', async () => {
    const [tree, large] = [sharedTree(), 'x'.repeat(10_000)]
    await bus.keep(await tree.connect()).set('a', large)
    bus.keep(await natsService(bus.server.url, { store: tree.store() }))
    const shop = bus.instance().add('role:shop,cmd:buy', (_, reply) => reply({ large }))
    await ready(shop.listen({ type: 'nats', pin: 'role:shop' }))
    const plain = await bus.plain()
    const codes = []
    for (const subject of ['registry.get', 'registry.take', 'shop.buy'])
      codes.push(await outcome(plain.ask(subject, { key: 'a' })))
    expect(codes).toEqual(['too_large', 'outcome_unknown', 'action_failed'])
  })
})
