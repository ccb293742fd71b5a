// On Consul a key's history lies beside the key, so that one ACL rule covers both.
const fs = require('node:fs')
const { connect } = require('seneca-registry')
const { checkHistory } = require('../fixtures/history')
const { startPeer } = require('../support/peers')
const { sleep, until } = require('../support/processes')
const { describeWith, startConsul } = require('../support/servers')
const { configured, startService } = require('../support/service')
const { closeAfterEach, code } = require('../support/trees')

const MASTER = 'master-secret'
const history = { 'config/**': 20 }
const keep = closeAfterEach()
const long = (text) => text.repeat(200)
const valuesOf = async (registry, key) => (await registry.history(key)).map(({ value }) => value)

describeWith('consul')('history on Consul', () => {
  let consul
  let trees = 0
  let policies = 0

  beforeAll(async () => {
    consul = await startConsul({
      acl: { enabled: true, default_policy: 'deny', tokens: { master: MASTER } },
    })
  })

  async function put(route, body) {
    const response = await consul.api(route, { method: 'PUT', body: JSON.stringify(body) })
    if (!response.ok) throw new Error(await response.text())
    return response.json()
  }

  /** A tree under a prefix of its own. */
  function newTree() {
    const prefix = `tree${++trees}`
    const store = `${consul.url}/${prefix}`
    return {
      store,
      open: async (token = MASTER, options) =>
        keep(await connect({ store, consul: { token }, history, timeout: '60s', ...options })),
      /** `rules` has a policy for each prefix. */
      async token(rules) {
        const Rules = Object.entries(rules)
          .map(([start, policy]) => `key_prefix "${prefix}/${start}" { policy = "${policy}" }`)
          .join('\n')
        const { ID } = await until(() => put('acl/policy', { Name: `p${++policies}`, Rules }))
        return (await put('acl/token', { Policies: [{ ID }] })).SecretID
      },
      /** What Consul's own API shows a token, by name. */
      async raw(token = MASTER, start = '') {
        const headers = { 'x-consul-token': token }
        const response = await consul.api(`kv/${prefix}/${start}?recurse`, { headers })
        const pairs = response.ok ? await response.json() : []
        return Object.fromEntries(
          pairs.map(({ Key, Value }) => [Key.slice(prefix.length + 1), atob(Value ?? '')]),
        )
      },
      async load(pairs) {
        const steps = pairs.map(({ key, flags, value }) => ({
          KV: { Verb: 'set', Key: `${prefix}/${key}`, Flags: flags, Value: value },
        }))
        for (let at = 0; at < steps.length; at += 64) await put('txn', steps.slice(at, at + 64))
      },
    }
  }

  test.each(['config/secrets/', 'config/secrets', 'config/secrets/db'])(
    'a token that is denied %s neither reads nor purges its history',
    async (denied) => {
      const tree = newTree()
      const admin = await tree.open()
      const secrets = ['hunter1', long('hunter2'), 'hunter3']
      for (const value of secrets) await admin.set('config/secrets/db', value)
      await admin.set('config/port', 1)
      const token = await tree.token({ '': 'write', [denied]: 'deny' })
      const app = await tree.open(token)
      expect(JSON.stringify(await tree.raw(token))).not.toContain('hunter')
      for (const call of ['history', 'purge', 'rollback'])
        await expect(app[call]('config/secrets/db')).rejects.toEqual(code('denied'))
      await expect(app.remove('config', { recurse: true })).rejects.toEqual(code('denied'))
      expect(await app.get('config/port')).toBe(1)
      expect(await app.purge('config', { recurse: true })).toBe(1)
      expect(await valuesOf(admin, 'config/secrets/db')).toEqual(secrets.reverse())
    },
  )

  test('a token for one branch needs no second rule, and sees nothing of the key above', async () => {
    const tree = newTree()
    const admin = await tree.open()
    for (const value of ['hunter1', 'hunter2']) await admin.set('config/app', value)
    const token = await tree.token({ 'config/app/': 'write' })
    const app = await tree.open(token, { namespace: 'config/app', history: { '**': 5 } })
    for (const value of [1, long('two'), 3]) await app.set('a/b', value)
    await app.clear({ all: true })
    await app.rollback('/', { recurse: true })
    expect(await valuesOf(app, 'a/b')).toEqual([3, undefined, 3, long('two'), 1])
    expect(JSON.stringify(await tree.raw(token))).not.toContain('hunter')
  })

  test.each([3, 200])(
    'a writer without the option removes a branch of %i keys, and spares its history',
    async (count) => {
      const tree = newTree()
      const [registry, plain] = [await tree.open(), await tree.open(MASTER, { history: undefined })]
      const entries = (start) =>
        Array.from({ length: count }, (_, i) => ({ key: `${start}/${i % 7}/${i}`, value: i }))
      await registry.setMany([...entries('config/a'), ...entries('data')])
      await tree.load([{ key: 'config/folder/', flags: 0, value: '' }])
      expect(await plain.clear({ all: true, count: true })).toBe(2 * count)
      expect(Object.keys(await tree.raw()).filter((name) => !name.includes(',history/'))).toEqual(
        [],
      )
      expect((await plain.rollback('config', { recurse: true })).restored).toBe(count)
    },
  )

  test('a key that is named like the folder of a history is a key like any other', async () => {
    const registry = await newTree().open()
    for (const value of [1, 2]) await registry.set('config/a', value)
    await registry.set('config/a,history/head', 'mine')
    expect(await registry.count()).toBe(2)
    await registry.remove('config/a,history', { recurse: true })
    expect(await valuesOf(registry, 'config/a')).toEqual([2, 1])
    expect(await valuesOf(registry, 'config/a,history/head')).toEqual([undefined, 'mine'])
  })

  test('a txn that removes a branch with history is atomic, or is refused', async () => {
    const registry = await newTree().open()
    const keysIn = (start, length) =>
      Array.from({ length }, (_, i) => ({ key: `config/${start}/${i}`, value: i }))
    await registry.setMany([...keysIn('few', 40), ...keysIn('many', 70)])
    const replacing = (name) => ({
      ops: [
        { cmd: 'remove', key: `config/${name}`, recurse: true },
        { cmd: 'set', key: `config/${name}/0`, value: 'new' },
      ],
    })
    await registry.txn(replacing('few'))
    await expect(registry.txn(replacing('many'))).rejects.toEqual(code('too_large', /outside/))
    expect([await registry.count('config/few'), await registry.count('config/many')]).toEqual([
      1, 70,
    ])
    expect(await valuesOf(registry, 'config/few/0')).toEqual(['new', 0])
    expect(await valuesOf(registry, 'config/many/0')).toEqual([0])
  })

  test.each([[history], [undefined]])(
    'with the option %j, of two txns that replace a branch, one stands',
    async (option) => {
      const tree = newTree()
      const [admin, ...rivals] = [
        await tree.open(),
        ...(await Promise.all([1, 2].map(() => tree.open(MASTER, { history: option })))),
      ]
      await admin.set('config/b/old', 0)
      for (let round = 0; round < 10; round++) {
        const replace = (rival, i) =>
          rival.txn({
            ops: [
              { cmd: 'remove', key: 'config/b', recurse: true },
              { cmd: 'set', key: `config/b/${round}.${i}`, value: i },
            ],
          })
        await Promise.all(rivals.map(replace))
        expect(await admin.count('config/b')).toBe(1)
      }
    },
  )

  test('a removal leaves all of a txn that races it, or none', async () => {
    const tree = newTree()
    const [writer, remover] = [await tree.open(), await tree.open(MASTER, { history: undefined })]
    const ops = ['host', 'port'].map((name) => ({
      cmd: 'set',
      key: `config/b/${name}`,
      value: name,
    }))
    for (let round = 0; round < 30; round++) {
      await writer.remove('config/b/port')
      await writer.set('config/b/host', round)
      const late = () => sleep(round % 5).then(() => remover.remove('config/b', { recurse: true }))
      await Promise.all([writer.txn({ ops }), late()])
      expect([0, 2]).toContain(await writer.count('config/b'))
    }
  })

  test('a branch with no history goes in one step, also where a glob could match in it', async () => {
    const registry = await newTree().open(MASTER, { history: { 'users/*/email': 5 } })
    await registry.setMany(
      Array.from({ length: 100 }, (_, i) => ({ key: `users/${i}/name`, value: i })),
    )
    await registry.txn({ ops: [{ cmd: 'remove', key: 'users', recurse: true }] })
    expect(await registry.count()).toBe(0)
  })

  test("a caller's own keys below .history keep their history", async () => {
    const tree = newTree()
    const first = await tree.open(MASTER, { history: { '**': 5 } })
    const keys = ['.history/bob', '.history/keys/a', '.history/values/a/b']
    for (const value of [1, long('two'), 3])
      await first.setMany(keys.map((key) => ({ key, value })))
    const second = await tree.open()
    for (const key of keys) expect(await valuesOf(second, key)).toEqual([3, long('two'), 1])
  })

  test("history takes none of a service's room for a read", async () => {
    const tree = newTree()
    const config = configured({
      store: tree.store,
      consul: { token: MASTER },
      history,
      timeout: '60s',
    })
    const service = await startService(config, { NODE_OPTIONS: '--max-old-space-size=256' })
    const registry = keep(await connect({ store: service.url, timeout: '60s' }))
    for (let i = 0; i < 20; i++)
      await registry.setMany(
        Array.from({ length: 12 }, (_, n) => ({
          key: `config/${n}`,
          value: `${i}`.padEnd(100_000),
        })),
      )
    expect((await registry.entries('config')).entries).toHaveLength(12)
    expect((await registry.mirror('config')).size).toBe(12)
  })

  describe('as version 1.1 stored it', () => {
    const FIXTURE = JSON.parse(
      fs.readFileSync(require.resolve('../fixtures/consul-history-1.1.dump')),
    )
    const isMoved = (tree) =>
      until(async () => expect(await tree.raw(MASTER, '.history/')).toEqual({}))
    const under = (start) =>
      FIXTURE.map((pair) => ({ ...pair, key: pair.key.replace('kept/', `${start}/kept/`) }))

    test('moves as soon as an instance with the option starts, and leaves no copy', async () => {
      const tree = newTree()
      await tree.load(FIXTURE)
      await tree.open()
      await isMoved(tree)
      const outsider = await tree.token({ '': 'write', 'kept/': 'deny' })
      expect(await tree.raw(outsider)).toEqual({})
      await checkHistory(await tree.open(MASTER, { history: undefined }))
    })

    test('is read where it is by a token that may not write, and is not lost by one that may not move it', async () => {
      const tree = newTree()
      await tree.load(FIXTURE)
      const before = await tree.raw()
      const reader = await tree.open(await tree.token({ '': 'read' }))
      expect((await valuesOf(reader, 'kept/a'))[1]).toMatch(/^a value with a record/)
      expect((await reader.rollback('kept', { recurse: true, dryRun: true })).restored).toBe(33)
      const writer = await tree.open(await tree.token({ '': 'read', 'kept/': 'write' }))
      await expect(writer.purge('kept/a')).rejects.toEqual(code('denied', /must first be moved/))
      const outsider = await tree.open(await tree.token({ '': 'write', 'kept/': 'deny' }))
      await expect(outsider.purge('kept/a')).rejects.toEqual(code('denied'))
      delete before['.history/tidy/']
      expect(await tree.raw()).toMatchObject(before)

      await tree.open()
      await isMoved(tree)
      expect(await valuesOf(reader, 'kept/a')).toHaveLength(3)
      expect(await writer.purge('kept/a')).toBe(1)
    })

    test.each([1, 4])('joins the %i changes of a token that could not see it', async (count) => {
      const tree = newTree()
      await tree.load(FIXTURE)
      const narrow = await tree.open(await tree.token({ 'kept/': 'write' }), {
        history: { 'kept/**': 20 },
      })
      const values = Array.from({ length: count }, (_, i) => i)
      for (const value of values) await narrow.set('kept/a', value)
      const story = await valuesOf(await tree.open(), 'kept/a')
      expect(story).toEqual([...values.reverse(), undefined, expect.any(String), { n: 1 }])
      await isMoved(tree)
    })

    test('is purged too where it came after the instance had started', async () => {
      const tree = newTree()
      const registry = await tree.open()
      await registry.history('kept/a')
      await tree.load(FIXTURE)
      expect(await registry.purge('kept/a')).toBe(1)
      expect(Object.keys(await tree.raw()).filter((name) => /kept\/a[,/]/.test(name))).toEqual([])
    })

    test('loses nothing to processes that are killed while they move it', async () => {
      const tree = newTree()
      const copies = Array.from({ length: 40 }, (_, i) => `copy${i}`)
      await tree.load(copies.flatMap(under))
      const left = async () => Object.keys(await tree.raw(MASTER, '.history/')).length
      let cutShort = 0
      for (let before = await left(); before > 0 && cutShort < 5; before = await left()) {
        const victim = startPeer({ store: tree.store, consul: { token: MASTER }, history })
        await victim.has('config')
        while ((await left()) > Math.max(0, before - 150));
        await victim.kill()
        if ((await left()) > 0) cutShort++
      }
      expect(cutShort).toBeGreaterThan(0)
      for (const namespace of copies)
        await checkHistory(await tree.open(MASTER, { namespace, history: undefined }))
      await isMoved(tree)
    })
  })
})
