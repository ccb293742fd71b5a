const { EventEmitter } = require('node:events')
const { Keyv } = require('keyv')
const { connect } = require('seneca-registry')
const { keyvStore } = require('seneca-registry/keyv')
const { sleep, until } = require('../../support/processes')

/** A Keyv adapter on a map, which can fail in each way that published adapters do. */
class Adapter extends EventEmitter {
  opts = { dialect: 'postgres' }
  /** Calls that still work. */
  allowance = Infinity
  fail = () => Promise.reject(new Error('connect ECONNREFUSED postgres://user:hunter2@db/x'))

  constructor(map) {
    super()
    this.map = map
  }

  #try = async (call) => (this.allowance-- > 0 ? call() : this.fail(call))
  get = (key) => this.#try(() => this.map.get(key))
  set = (key, value) => this.#try(() => void this.map.set(key, value))
  delete = (key) => this.#try(() => this.map.delete(key))
  clear = () => this.#try(() => this.map.clear())

  async *iterator() {
    for (const pair of [...this.map].sort()) {
      if (this.allowance-- <= 0) return void (await this.fail(() => {}))
      yield pair
    }
  }
}

const FAILURES = {
  throws: (adapter) => adapter.fail,
  'only emits': (adapter) => () => void adapter.emit('error', new Error('down')),
  'acts, then throws': () => (call) => (call(), Promise.reject(new Error('no answer'))),
  'says nothing': () => () => undefined,
}

const clients = []
afterEach(() => Promise.all(clients.splice(0).map((client) => client.close())))

/** Each adapter stands for a process of its own. */
async function open(map, options, keyvOptions) {
  const adapter = new Adapter(map)
  const keyv = new Keyv(adapter, keyvOptions)
  const registry = await connect({ store: keyvStore(keyv), timeout: '30s', ...options })
  clients.push(registry)
  return { adapter, keyv, registry }
}

/** What a process that died some seconds ago has left. Its last heartbeat would only make the next one wait. */
const leftBy = (map) => new Map([...map].filter(([name]) => !name.endsWith(':heartbeat')))

const valuesOf = async (registry) =>
  Object.fromEntries((await registry.entries()).entries.map(({ key, value }) => [key, value]))

const BEFORE = { a: 1, 'old/x': 1, 'old/y': 1 }
const AFTER = { a: 2, b: 2, 'old/z': 2 }
const TRANSACTION = {
  ops: [
    { cmd: 'set', key: 'a', value: 2 },
    { cmd: 'remove', key: 'old', recurse: true },
    { cmd: 'set', key: 'old/z', value: 2 },
    { cmd: 'set', key: 'b', value: 2 },
  ],
}

async function filled() {
  const map = new Map()
  const opened = await open(map)
  await opened.registry.setMany(Object.entries(BEFORE).map(([key, value]) => ({ key, value })))
  return { map, ...opened }
}

describe.each(Object.keys(FAILURES))('a back end that fails and %s', (way) => {
  function failAfter(adapter, calls) {
    adapter.fail = FAILURES[way](adapter)
    adapter.allowance = calls
  }

  test('is never taken for an empty or a shorter tree', async () => {
    const { map } = await filled()
    for (let calls = 0; ; calls++) {
      const { adapter, registry } = await open(leftBy(map))
      failAfter(adapter, calls)
      const found = await valuesOf(registry).catch(({ code }) => code)
      if (found !== 'unavailable') return expect([found, calls > 5]).toEqual([BEFORE, true])
      adapter.allowance = Infinity
      expect(await valuesOf(registry)).toEqual(BEFORE)
    }
  })

  test('at any step of a transaction, and of its recovery, leaves all of it or none', async () => {
    const outcomes = new Set()
    for (let calls = 0; !outcomes.has(true); calls++) {
      const { adapter, map, registry } = await filled()
      failAfter(adapter, calls)
      const outcome = await registry.txn(TRANSACTION).catch(({ code }) => code)
      outcomes.add(outcome)
      const allowed = { true: [AFTER], unavailable: [BEFORE], outcome_unknown: [BEFORE, AFTER] }

      // As if the process had died there, and then its successor too.
      for (let recovery = 0; recovery < (outcome === 'outcome_unknown' ? 24 : 1); recovery++) {
        const left = leftBy(map)
        const successor = await open(left)
        failAfter(successor.adapter, recovery)
        await successor.registry.has('a').catch(() => {})
        await successor.registry.close()
        expect(allowed[outcome]).toContainEqual(await valuesOf((await open(leftBy(left))).registry))
      }

      adapter.allowance = Infinity
      const own = await valuesOf(registry)
      expect(allowed[outcome]).toContainEqual(own)
      await registry.close()
      expect(await valuesOf((await open(map)).registry)).toEqual(own)
    }
    expect([...outcomes]).toEqual(['unavailable', 'outcome_unknown', true])
  })
})

test('an error names the cause and shows no password', async () => {
  const { adapter, registry } = await open(new Map())
  adapter.allowance = 0
  const { message } = await registry.get('a').catch((error) => error)
  expect(message).toMatch(/ECONNREFUSED/)
  expect(message).not.toMatch(/hunter2/)
})

test('while a write hangs, no read says that it did not happen; watchers hear when it lands', async () => {
  const { adapter, registry } = await open(new Map(), { timeout: 300 })
  await until(() => registry.set('a', 1))
  const seen = []
  await registry.watch('a', ({ value }) => seen.push(value))
  const { set } = adapter
  let land
  adapter.set = (key, value) => new Promise((resolve) => (land = () => resolve(set(key, value))))
  await expect(registry.set('a', 2)).rejects.toMatchObject({ code: 'outcome_unknown' })
  await expect(registry.get('a')).rejects.toMatchObject({ code: 'unavailable' })
  adapter.set = set
  land()
  await until(async () => expect([await registry.get('a'), seen]).toEqual([2, [2]]))
})

describe('one owner', () => {
  const refusal = { code: 'unsupported', message: expect.stringMatching(/only one owner/) }

  test('a newcomer is refused and changes nothing, until the owner has closed', async () => {
    const { map, registry: first } = await filled()
    const before = leftBy(map)
    const { registry: second } = await open(map)
    await expect(second.get('a')).rejects.toMatchObject(refusal)
    await expect(second.set('a', 5)).rejects.toMatchObject(refusal)
    expect(leftBy(map)).toEqual(before)
    expect(await first.incr('a')).toBe(2)

    const { registry: third } = await open(map)
    await third.close()
    await expect(second.get('a')).rejects.toMatchObject(refusal)
    await first.close()
    expect(leftBy(map)).toEqual(map)
    expect(await second.incr('a')).toBe(3)
  })

  test('one that fails to read the tree in keeps nobody out', async () => {
    const map = leftBy((await filled()).map)
    const broken = await open(map)
    broken.adapter.iterator = () => []
    await expect(broken.registry.get('a')).rejects.toMatchObject({ code: 'unavailable' })
    expect(await (await open(map)).registry.get('a')).toBe(1)
  })

  test('a silent owner is replaced, writes no more, and has the tree again when the other has gone', async () => {
    const { adapter, map, registry: first } = await filled()
    adapter.allowance = 0
    const { registry: second } = await open(map)
    await second.set('a', 2)
    adapter.allowance = Infinity
    await until(() => expect(first.get('a')).rejects.toMatchObject(refusal))
    await expect(first.set('a', 9)).rejects.toMatchObject(refusal)
    expect(await second.incr('a')).toBe(3)
    await second.close()
    await until(async () => expect(await first.get('a')).toBe(3))
  })

  test('an owner that stood still checks its claim before it answers a read', async () => {
    const { keyv, map, registry } = await filled()
    const state = JSON.parse(await keyv.get('registry:state'))
    await keyv.set('registry:state', JSON.stringify({ ...state, owner: 'another' }))
    for (const name of [...map.keys()]) if (/[\da-f]{64}$|heartbeat$/.test(name)) map.delete(name)
    Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 3200)
    expect(await registry.get('a').catch(() => undefined)).toBeUndefined()
  })
})

test('versions outlive a restart, and never come back even if the clock does', async () => {
  const { map, registry } = await filled()
  const info = await registry.info('a')
  const { version } = await registry.cas('gone', 0, 1)
  await registry.remove('gone')
  await registry.close()

  const now = Date.now
  const clock = jest.spyOn(Date, 'now').mockImplementation(() => now() - 86_400_000)
  try {
    const { registry: next } = await open(map)
    expect(await next.info('a')).toEqual(info)
    expect((await next.cas('gone', 0, 1)).version).toBeGreaterThan(version)
  } finally {
    clock.mockRestore()
  }
})

test("after Keyv's clear, watchers move to the new truth", async () => {
  const { keyv, registry } = await filled()
  const seen = []
  await registry.watch('a', ({ type }) => seen.push(type))
  await keyv.clear()
  await until(() => expect(seen).toEqual(['remove']))
  expect(await registry.count()).toBe(0)
})

test("the Keyv's own keys, other namespaces and default ttl are no concern of the tree", async () => {
  const map = new Map()
  const { keyv, registry } = await open(map, {}, { ttl: 1 })
  const other = await open(map, {}, { namespace: 'other' })
  await keyv.set('mine', 1, 0)
  await other.registry.set('b', 2)
  await registry.clear({ all: true })
  await registry.set('a', 1)
  await registry.set('brief', 1, { ttl: 50 })
  await registry.close()
  await sleep(60)
  expect(await valuesOf((await open(map)).registry)).toEqual({ a: 1 })
  expect([...map.values()].join()).not.toMatch(/brief/)
  expect([await keyv.get('mine'), await other.registry.get('b')]).toEqual([1, 2])
})

test("the Keyv's serializer applies, and the wrong one is refused untouched", async () => {
  const map = new Map()
  const codec = {
    serialize: (data) => Buffer.from(JSON.stringify(data)).toString('hex'),
    deserialize: (text) => JSON.parse(Buffer.from(text, 'hex')),
  }
  const { registry } = await open(map, {}, codec)
  await registry.set('a', 'secret')
  await registry.close()
  const before = [...map].join()
  expect(before).not.toMatch(/secret/)
  await expect((await open(map)).registry.get('a')).rejects.toMatchObject({ code: 'corrupt' })
  expect([...map].join()).toBe(before)
  expect(await (await open(map, {}, codec)).registry.get('a')).toBe('secret')
})

test('a newer format is refused untouched', async () => {
  const { map, keyv, registry } = await filled()
  await registry.close()
  await keyv.set('registry:state', '{"format":2}')
  const before = [...map].join()
  const { registry: next } = await open(map)
  await expect(next.set('a', 2)).rejects.toMatchObject({ code: 'unsupported' })
  expect([...map].join()).toBe(before)
})

test('a damaged record is corrupt until it is set again, and other keys work', async () => {
  const { map, registry } = await filled()
  await registry.close()
  map.set([...map].find(([, text]) => text.includes('old/x'))[0], '{oops')
  const { registry: next } = await open(map)
  await expect(next.get('old/x')).rejects.toMatchObject({ code: 'corrupt' })
  expect(await next.get('old/y')).toBe(1)
  await next.set('old/x', 1)
  expect(await valuesOf(next)).toEqual(BEFORE)
})

test('what is no Keyv, or cannot list its keys, is refused', () => {
  for (const given of [undefined, new Map(), new Adapter(new Map())]) {
    expect(() => keyvStore(given)).toThrow(expect.objectContaining({ code: 'invalid_argument' }))
  }
  const blind = Object.assign(new Adapter(new Map()), { iterator: undefined, opts: undefined })
  expect(() => keyvStore(new Keyv(blind))).toThrow(expect.objectContaining({ code: 'unsupported' }))
})

test('the store lets go of a read at its deadline, though the back end never answers', async () => {
  const store = keyvStore(new Keyv(Object.assign(new Map(), { get: () => new Promise(() => {}) })))
  await expect(store.read(['a'], Date.now() + 20)).rejects.toMatchObject({ code: 'unavailable' })
  store.close()
})
