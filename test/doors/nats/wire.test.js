const net = require('node:net')
const { createInbox } = require('nats')
const { connectForTest, failure, follow } = require('../../faults/probes')
const { until } = require('../../support/processes')
const { natsService } = require('../../support/seneca')
const { describeWith, startNats } = require('../../support/servers')
const { servicesForTest, toHeaders } = require('../../backends/nats/services')

const open = connectForTest()
const { plainClient } = servicesForTest()

describeWith('nats-server')('The NATS protocol', () => {
  let server, service, tree, plain
  beforeAll(async () => {
    server = await startNats()
    service = await natsService(server.url, { watch: ['watched'] })
    tree = service.export('registry/client')
  })
  afterAll(() => service.close())
  beforeEach(async () => {
    await tree.clear({ all: true })
    plain = await plainClient(server)
  })

  /** Every message on a subject from now on. */
  async function record(subject) {
    const messages = []
    plain.subscribe(subject, { callback: (_, message) => messages.push(message) })
    await plain.flush()
    return messages
  }

  describe('for a plain client', () => {
    test('JSON arguments go in, and a JSON reply comes out', async () => {
      expect(await plain.ask('registry.set', { key: 'a/b', value: { n: 1 } })).toEqual({})
      expect(await plain.ask('registry.get', { key: 'a/b' })).toEqual({ value: { n: 1 } })
      expect(await plain.ask('registry.get', { key: 'none' })).toEqual({})
      expect(await plain.ask('registry.list', '')).toEqual({ keys: ['a'] })
      expect(await plain.ask('registry.get', { key: '..' })).toEqual({
        error: { code: 'invalid_key', message: expect.stringContaining('".."') },
      })
      plain.publish('registry.remove', '{"key":"a/b"}')
      await until(async () => !(await tree.has('a/b')))
    })

    test('a batch is answered call by call', async () => {
      const inbox = createInbox()
      const replies = await record(inbox)
      const headers = toHeaders({ 'Registry-Mode': 'batch' })
      plain.publish('registry.incr', '[{"key":"n"},7,{"key":"n","by":2}]', {
        reply: inbox,
        headers,
      })
      await until(() =>
        expect(replies.flatMap((reply) => reply.json()).sort((a, b) => a.id - b.id)).toMatchObject([
          { id: 0, reply: { value: 1 } },
          { id: 1, error: { code: 'invalid_argument' } },
          { id: 2, reply: { value: 3 } },
        ]),
      )
    })

    test('a watch is a snapshot, then one request for each lot of changes', async () => {
      await tree.set('w/a', 1)
      const { session, ...first } = await plain.ask('registry.watch', { key: 'w' })
      expect(first).toEqual({
        stale: false,
        changes: [{ type: 'set', key: 'w/a', value: 1, version: expect.any(Number) }],
      })
      await tree.remove('w/a')
      expect((await plain.ask(session, {})).changes).toEqual([{ type: 'remove', key: 'w/a' }])
      plain.publish(session, '{"stop":true}')
      await until(async () => (await tree.stats()).watchers === 1)
    })

    test('a reply that fits no message is refused with the remedy', async () => {
      await tree.setMany([1, 2, 3].map((i) => ({ key: `big/${i}`, value: 'x'.repeat(400_000) })))
      expect((await plain.ask('registry.entries', { key: 'big' })).error).toEqual({
        code: 'too_large',
        message: expect.stringContaining('limit and cursor'),
      })
    })
  })

  describe('bad messages', () => {
    const SET = '{"key":"a","value":1}'
    const nested = (depth) => '['.repeat(depth) + ']'.repeat(depth)

    test('get a clear error and change nothing', async () => {
      for (const [code, body, headers, subject = 'registry.set'] of [
        ['invalid_argument', '{"key":'],
        ['invalid_argument', 'null'],
        ['invalid_argument', `[${SET}]`],
        ['invalid_argument', Buffer.from('{"key":"a","value":"\xff"}', 'latin1')],
        ['invalid_argument', SET, { 'Registry-Mode': 'batch' }],
        ['invalid_argument', `[${Array(10_001).fill(SET)}]`, { 'Registry-Mode': 'batch' }],
        ['invalid_argument', SET, {}, 'registry.nonsense'],
        ['invalid_argument', SET, {}, 'registry.__proto__'],
        ['invalid_argument', '[]', {}, 'registry.watch'],
        ['invalid_key', '{"key":{}}', {}, 'registry.watch'],
        ['invalid_key', '{"key":"\\ud800","value":1}'],
        ['invalid_key', `{"key":${nested(100_000)},"value":1}`],
        ['invalid_value', '{"key":"a"}'],
        ['invalid_value', '{"key":"a","value":1e999}'],
        ['too_large', `{"key":"a","value":"${'x'.repeat(600_000)}"}`],
        ['too_large', `{"key":"a","value":${nested(100_000)}}`],
        ['invalid_value', '{"key":"a","value":{"id":12345678901234567891}}'],
        ['invalid_value', '[{"key":"a","value":1e400}]', { 'Registry-Mode': 'batch' }],
        ['unavailable', SET, { 'Registry-Part': '2/2' }],
        ['unavailable', SET, { 'Registry-Part': 'one' }],
        ['unavailable', SET, { 'Registry-Part': '1/1e9' }],
      ]) {
        const { error } = await plain.ask(subject, body, headers)
        const which = String(body).slice(0, 40)
        expect([which, error]).toEqual([
          which,
          { code, message: expect.stringMatching(/\w+ \w+.*\.$/) },
        ])
      }
      expect(await tree.list()).toEqual([])
    })

    test('a request of over 64 MiB is refused before it is sent', async () => {
      const value = 'x'.repeat(500_000)
      const entries = Array.from({ length: 135 }, (_, key) => ({ key, value }))
      expect((await failure((await open(server.url)).setMany(entries))).code).toBe('too_large')
      expect(await tree.list()).toEqual([])
    })

    test('a header that the NATS client cannot parse does not deafen the service', async () => {
      const [host, port] = server.address.split(':')
      const socket = net.connect(port, host)
      let heard = ''
      socket.on('data', (chunk) => (heard += chunk))
      const header = 'NATS/1.0\r\nnot a name: 1\r\n\r\n'
      socket.write(
        'CONNECT {"headers":true}\r\nSUB answer 1\r\n' +
          `HPUB registry.list answer ${header.length} ${header.length + 2}\r\n${header}{}\r\n`,
      )
      await until(() => heard.includes('{"keys":[]}')).finally(() => socket.destroy())
    })

    test('no field that steers Seneca comes in', async () => {
      const seen = []
      const forged = []
      service.sub('role:registry,info:change', (message) => forged.push(message))
      service.add('role:registry,cmd:get', function (message, reply, meta) {
        seen.push({ fatal: Boolean(meta.fatal), custom: meta.custom.admin, id: meta.id })
        this.prior(message, reply)
      })
      const steering =
        '"fatal$":true,"default$":{"a":1},"custom$":{"admin":1},"id$":"x/y","timeout$":1'
      for (const fields of [steering, `"__proto__":{${steering}}`, '"info":"change"']) {
        const reply = await plain.ask('registry.get', `{"key":"..",${fields}}`)
        expect(reply.error.code).toBe('invalid_key')
        expect((await plain.ask('registry.none', `{${fields}}`)).error.code).toBe(
          'invalid_argument',
        )
      }
      expect(seen).toEqual(Array(3).fill({ fatal: false, id: expect.not.stringContaining('x/y') }))
      expect(forged).toEqual([])
    })

    test('nor can a body reach an action of another role', async () => {
      const body = { role: 'seneca', sys: 'seneca', key: 'a' }
      expect((await plain.ask('registry.close', body)).error.code).toBe('invalid_argument')
      expect(await plain.ask('registry.has', body)).toEqual({ found: false })
    })

    test('inside a value, such fields are data', async () => {
      const json = '{"fatal$":true,"meta$":{"a":1},"error":{"code":"x"},"__proto__":{"b":2}}'
      const registry = await open(server.url)
      await registry.set('a', JSON.parse(json))
      expect(JSON.stringify(await registry.get('a'))).toBe(json)
    })

    test('an answer that is not the protocol fails the call, and no more', async () => {
      let answer
      plain.subscribe('impostor.*', { callback: (_, message) => message.respond(answer) })
      await plain.flush()
      const registry = await open(`${server.url}/impostor`)
      for (answer of ['<html>', '', 'null', '"text"', '[]']) {
        const calls = [registry.get('a'), follow(registry, 'a'), registry.set('a', 1)].map(failure)
        expect([answer, ...(await Promise.all(calls)).map(({ code }) => code)]).toEqual([
          answer,
          'unavailable',
          'unavailable',
          'outcome_unknown',
        ])
      }
    })
  })

  describe("for the package's own client", () => {
    test('no responder gives unavailable, long before the deadline', async () => {
      const registry = await open(`${server.url}/nobody`, { timeout: '1h' })
      for (const call of [registry.get('a'), registry.set('a', 1), follow(registry)].map(failure)) {
        const { code, message } = await call
        expect([code, message]).toEqual([
          'unavailable',
          expect.stringMatching(/No service listens/),
        ])
      }
    })

    test('concurrent calls share messages, and fail one by one', async () => {
      const registry = await open(server.url)
      await registry.set('n/7', 'text')
      const requests = await record('registry.incr')
      const calls = Array.from({ length: 500 }, (_, i) => registry.incr(`n/${i}`, i))
      expect(
        (await Promise.allSettled(calls)).map(({ value, reason }) => reason?.code ?? value),
      ).toEqual(calls.map((_, i) => (i === 7 ? 'invalid_value' : i)))
      await plain.flush()
      // In two halves, so that the service has work while the client reads its answers.
      expect(requests.map((request) => request.json().length)).toEqual([250, 250])
    })

    test('a list of 100,000 keys arrives, and so does a watch of them', async () => {
      const registry = await open(server.url)
      const names = Array.from({ length: 100_000 }, (_, i) => `instance-é-${100_000 + i}`)
      for (let at = 0; at < names.length; at += 10_000) {
        const value = 'x'.repeat(100)
        await registry.setMany(
          names.slice(at, at + 10_000).map((name) => ({ key: `many/${name}`, value })),
        )
      }
      expect((await registry.list('many')).join()).toBe(names.join())
      expect((await follow(registry, 'many')).changes).toHaveLength(100_000)
    })

    test('1,000 watchers each hear of their own key', async () => {
      const registry = await open(server.url)
      const keys = Array.from({ length: 1000 }, (_, i) => `each/${i}`)
      const views = await Promise.all(keys.map((key) => follow(registry, key)))
      await tree.setMany(keys.map((key, value) => ({ key, value })))
      for (const [i, view] of views.entries()) await view.reaches({ [keys[i]]: i })
      for (const view of views) view.watch.stop()
      await until(async () => (await tree.stats()).watchers === 1)
    })
  })
})
