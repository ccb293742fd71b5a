const registry = require('seneca-registry')
const { launch, printed, until } = require('../../../support/processes')
const { ready } = require('../../../support/seneca')
const { describeWith } = require('../../../support/servers')
const { busForTest, outcome, tally } = require('./bus')

describeWith('nats-server')('A message across NATS', () => {
  const bus = busForTest()

  describe.each([
    ['with a role and a cmd', 'role:tax,cmd:rate'],
    ['with no cmd', 'role:tax'],
    ['with no role', 'aim:tax'],
  ])('%s', (_, general) => {
    const [ie, dublin] = [`${general},country:ie`, `${general},country:ie,city:dublin`]

    test('reaches one listener, with the most specific pin', async () => {
      const pins = { general, any: `${general},country:*`, ie, dublin, de: `${general},country:de` }
      // All at once, so that each must learn of those that are starting too.
      const listeners = await Promise.all(Object.entries(pins).map((each) => bus.listener(...each)))
      for (const pin of [general, undefined]) {
        const caller = await bus.client(pin)
        for (const name of Object.keys(pins)) {
          const message = pins[name].replace('*', 'fr')
          expect(await tally(() => caller.post(message))).toEqual([name])
        }
      }
      expect(listeners.map(({ got }) => got.length)).toEqual([80, 80, 80, 80, 80])
    })

    test.each(['', ', beside a monitor'])(
      'follows listeners as they come and go%s',
      async (tap) => {
        if (tap) await bus.monitor()
        const caller = await bus.client(general)
        const answerers = () => tally(() => caller.post(dublin))
        await bus.listener('general', general)
        expect(await answerers()).toEqual(['general'])
        const first = await bus.listener('first', ie)
        expect(await answerers()).toEqual(['first'])
        const second = await bus.listener('second', ie)
        expect(await answerers()).toEqual(['first', 'second'])
        await first.close()
        expect(await answerers()).toEqual(['second'])
        await second.close()
        expect(await answerers()).toEqual(['general'])
      },
    )

    test('goes to the general pin once the specific listener has crashed', async () => {
      await bus.listener('general', general)
      const child = launch(process.execPath, [require.resolve('./provider'), bus.urlOf(), ie])
      await printed(child, /ready/)
      const caller = await bus.client(general)
      expect(await tally(() => caller.post(ie))).toEqual(['child'])
      await child.stop()
      // NATS needs a moment to see the closed socket.
      await until(async () => (await outcome(caller.post(ie, { timeout$: 500 }))) === 'general')
      expect(await tally(() => caller.post(ie))).toEqual(['general'])
    })

    test('fails none and repeats none while listeners restart', async () => {
      const listeners = [await bus.listener('general', general)]
      const caller = await bus.client(general)
      let [sent, isOver] = [0, false]
      const callers = Array.from({ length: 4 }, async () => {
        while (!isOver) await caller.post(ie, { n: sent++ })
      })
      for (let i = 0; i < 5; i++) {
        listeners.push(await bus.listener('ie', ie))
        await until(() => listeners.at(-1).got.length > 10)
        await listeners.at(-1).close()
      }
      isOver = true
      await Promise.all(callers)
      const got = listeners.flatMap((each) => each.got.map(({ n }) => n)).sort((a, b) => a - b)
      expect(got).toEqual(Array.from({ length: sent }, (_, n) => n))
    })

    test('is unavailable at once where no pin matches', async () => {
      const caller = await bus.client(general, { timeout: 3_600_000 })
      expect(await outcome(caller.post(general))).toBe('unavailable')
      await bus.listener('ie', ie, { actions: general })
      expect(await tally(() => caller.post(`${general},country:de`))).toEqual(['unavailable'])
    })
  })

  test('from a plain client is handed over too, with a plain answer', async () => {
    for (const via of ['card', 'bank']) await bus.listener(via, `role:pay,via:${via}`)
    const plain = await bus.plain()
    expect(await tally(() => plain.ask('pay.charge', { via: 'card' }))).toEqual(['card'])
    expect(await plain.ask('pay.charge', { via: 'cash' })).toEqual({
      error: { code: 'unavailable', message: expect.stringContaining('pin') },
    })
  })

  test('from a plain client reaches any pin by its subject', async () => {
    await bus.listener('web', 'aim:web,on:a.b')
    const plain = await bus.plain()
    const reply = await plain.ask('seneca.pin.aim:web,on:a%2Eb.-.-', { aim: 'web', on: 'a.b' })
    expect(reply).toEqual({ by: 'web' })
  })

  test('keeps its meta, its error and its size when it is handed over', async () => {
    await bus.listener('bank', 'role:pay,via:bank')
    const card = bus.instance().add('role:pay,cmd:charge', ({ text }, reply, { custom, tx }) => {
      custom.seen = `${custom.user} in ${tx}`
      reply(text ? { text } : Object.assign(new TypeError('No.'), { code: 402, details: { a: 1 } }))
    })
    await ready(card.listen({ type: 'nats', pin: 'role:pay,via:card' }))
    const caller = await bus.client('role:pay')
    const text = 'é'.repeat(700_000)
    for (let i = 0; i < 10; i++) {
      const [custom$, charge] = [{ user: 'a' }, 'role:pay,cmd:charge,via:card']
      expect((await caller.post(charge, { text })).text === text).toBe(true)
      await expect(caller.post(charge, { custom$, tx$: 'TX' })).rejects.toMatchObject({
        name: 'TypeError',
        code: 402,
        details: { a: 1 },
      })
      expect(custom$.seen).toBe('a in TX')
    }
  })

  test('prefers a more specific pin of other fields', async () => {
    await bus.listener('role', 'role:a')
    await bus.listener('fields', 'x:1,y:2')
    const caller = await bus.client('role:a')
    expect(await tally(() => caller.post('role:a,cmd:b,x:1,y:2'))).toEqual(['fields'])
    expect(await tally(() => caller.post('role:a,cmd:b,x:1'))).toEqual(['role'])
    const best = await bus.listener('best', 'role:a,x:1,y:2')
    expect(await tally(() => caller.post('role:a,cmd:b,x:1,y:2'))).toEqual(['best'])
    await best.close()
    expect(await tally(() => caller.post('role:a,cmd:b,x:1,y:2'))).toEqual(['fields'])
  })

  test('prefers part of a value to any value', async () => {
    await Promise.all(['via:*', 'via:c*'].map((pin) => bus.listener(pin, pin)))
    const caller = await bus.client()
    expect(await tally(() => caller.post('via:card'))).toEqual(['via:c*'])
  })

  test('of a burst may go to any listener of its pin', async () => {
    const listeners = await Promise.all([1, 2, 3].map(() => bus.listener('it', 'role:a')))
    const caller = await bus.client('role:a')
    await Promise.all(Array.from({ length: 90 }, () => caller.post('role:a,cmd:b')))
    expect(listeners.map(({ got }) => got.length)).not.toContain(0)
  })

  test('goes to a responder that tells of no pin, before a listener with none', async () => {
    await bus.listener('no pin', undefined, { actions: 'format:hex' })
    const plain = await bus.plain()
    plain.subscribe('shop.*', {
      queue: 'seneca',
      callback: (_, each) => each.respond('{"by":"plain"}'),
    })
    await plain.flush()
    const caller = await bus.client('role:shop')
    expect(await tally(() => caller.post('role:shop,cmd:get'))).toEqual(['plain'])
  })

  test('may be relayed from one registry subject to another', async () => {
    const [from, to] = ['a', 'b'].map((path) => ({
      type: 'nats',
      pin: 'role:registry',
      url: `${bus.urlOf()}/${path}`,
    }))
    await ready(bus.instance().use(registry).listen(to))
    await ready(bus.instance().client(to).listen(from))
    expect(await (await bus.plain()).ask('a.has', { key: 'k' })).toEqual({ found: false })
  })

  test('that no action takes gives its default$', async () => {
    await bus.listener('it', 'role:a', { actions: 'role:a,cmd:b' })
    const caller = await bus.client('role:a')
    expect(await caller.post('role:a,cmd:c', { default$: { a: 1 } })).toEqual({ a: 1 })
  })

  test('finds the listener with no pin that has the action, unless another has a pin', async () => {
    for (const name of ['a', 'b'])
      await bus.listener(name, undefined, {
        actions: [`aim:${name},get:it`, `role:${name}`],
      })
    const caller = await bus.client()
    for (const message of ['aim:b,get:it', 'role:b,cmd:it'])
      expect(await tally(() => caller.post(message))).toEqual(['b'])
    expect(await (await bus.plain()).ask('b.it', {})).toEqual({ by: 'b' })
    await bus.listener('pinned', ['aim:b', 'role:b'])
    for (const message of ['aim:b,get:it', 'role:b,cmd:it'])
      expect(await tally(() => caller.post(message))).toEqual(['pinned'])
  })

  test('is not sent round by a listener that is a client too', async () => {
    const both = bus.instance().client({ type: 'nats' })
    await ready(both.listen({ type: 'nats', pin: 'role:a' }))
    expect(await outcome((await bus.client()).post('role:a,cmd:typo'))).toBe('invalid_argument')
  })

  test('finds a listener that began just before the client, and ended its start after it', async () => {
    const plain = await bus.plain()
    let starting
    // The client starts between the listener's first word and its taking questions.
    plain.subscribe('seneca.pins.list', {
      callback(_, question) {
        if (starting) return question.respond('{}')
        starting = bus.client('to:it')
        starting.then(() => question.respond('{}'))
      },
    })
    await plain.flush()
    await bus.listener('late', 'to:it,from:here')
    expect(await outcome((await starting).post('to:it,from:here'))).toBe('late')
  })

  test('finds its pin again after the server restarts', async () => {
    await Promise.all(['general', 'ie'].map((name, i) => bus.listener(name, i ? 'a:1,b:2' : 'a:1')))
    const caller = await bus.client('a:1')
    await bus.server.stop()
    await bus.server.start()
    await until(async () => expect(await tally(() => caller.post('a:1,b:2'))).toEqual(['ie']))
  })
})
