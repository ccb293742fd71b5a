// Draws rights and commands. Two trees differ only outside the rights, so no answer may tell them apart.
const fc = require('fast-check')
const nats = require('nats')
const { connect } = require('seneca-registry')
const { COMMAND_NAMES, COMMANDS } = require('../../../dist/plugin/commands/table')
const { startService } = require('../../../dist/services/server/service')
const { parseSettings } = require('../../../dist/services/server/settings')
const { Budget, connectWithin, Tree } = require('../../../dist/plugin/internal')
const { Caller } = require('../../../dist/services/server/rights/caller')
const { guard } = require('../../../dist/services/server/rights/guard')
const { Rights } = require('../../../dist/services/server/rights/rights')
const { argumentsFor, comparable } = require('../../support/drawn-arguments')
const { describeWith, startNats } = require('../../support/servers')
const { fileWith } = require('../../support/service')
const { closeAfterEach } = require('../../support/trees')
const { bearer } = require('./ask')

const KEYS = ['a', 'a/b', 'a/b/c', 'a/bb', 'ab', 'm', 'm/x', 'm/x/y', 'm/y']
const covers = (branches, key) =>
  branches.some((branch) => branch === '' || `${key}/`.startsWith(`${branch}/`))
const branches = fc.subarray(KEYS, { maxLength: 3 })
const branch = fc.constantFrom('', 'a', 'm')
const call = fc.oneof(
  ...COMMAND_NAMES.map((name) => fc.tuple(fc.constant(name), argumentsFor(COMMANDS[name], KEYS))),
  ...['list', 'entries', 'count'].map((name) =>
    fc.tuple(
      fc.constant(name),
      fc.record({
        key: branch,
        recurse: fc.boolean(),
        reverse: fc.boolean(),
        limit: fc.integer({ min: 1, max: 3 }),
      }),
    ),
  ),
)

const keep = closeAfterEach()
const history = { '**': 3 }
const refusalOf = ({ code, message }) => `${code}: ${message}`

/** Each door gives a function that makes an empty tree, with a way in for a caller with some rights. */
function inProcess(options) {
  return async (rights) => {
    const hook = guard(options.namespace ?? '')
    const admin = await connectWithin({ ...options, history }, new Budget(), hook)
    const dispatcher = Tree.dispatcherOf(admin)
    const visit = { door: 'http', caller: new Caller(rights, 'narrow') }
    return {
      admin,
      call: async (name, args) => dispatcher.call(name, args, visit),
      async watch() {
        const watcher = await dispatcher.watch('', true, undefined, visit)
        return () => {
          const changes = []
          while (watcher.isBehind) changes.push(watcher.take())
          return changes
        }
      },
      close: () => admin.close(),
    }
  }
}

let services = 0

/** One real service for all runs. Requests go as they were drawn, past the checks of our client. */
async function throughDoor(door, options, bus) {
  const subject = `tree${++services}`
  const settings = await parseSettings({
    ...{ host: '127.0.0.1', port: '0', maxAge: '0', sweep: '0', logLevel: 'silent' },
    ...{ maxBody: '100000', maxConnections: '100', maxStreams: '100' },
    nats: `${bus.url}/${subject}`,
    token: 'full',
    tokens: fileWith({ narrow: { token: 'narrow' } }),
  })
  const service = await startService(settings, { ...options, history }, () => {})
  const admin = await connect({ store: service.url, http: { token: 'full' } })
  const connection = await nats.connect({ servers: bus.address })
  keep({ close: () => Promise.all([admin.close(), connection.close()]).then(service.stop) })
  const headers = nats.headers()
  headers.set('Authorization', 'Bearer narrow')
  const send = {
    HTTP: (name, body) =>
      fetch(`${service.url}/v1/commands/${name}`, {
        method: 'POST',
        headers: bearer('narrow'),
        body,
      }),
    NATS: (name, body) =>
      connection.request(`${subject}.${name}`, body, { headers, timeout: 30_000 }),
  }[door]
  const store = door === 'HTTP' ? service.url : settings.nats
  const narrow = await connect({
    store,
    http: { token: 'narrow' },
    nats: { serviceToken: 'narrow' },
  })
  keep(narrow)
  return async (rights) => {
    await admin.clear({ all: true })
    await admin.purge('/', { recurse: true })
    settings.tokens.callerOf('narrow').grant(rights)
    let watch
    return {
      admin,
      async call(name, args) {
        const reply = await (await send(name, JSON.stringify(args))).json()
        if (reply.error) throw reply.error
        return reply
      },
      // Changes come in their own time here, so they are judged at the end and not compared.
      async watch(onChange) {
        watch = await narrow.watch('', onChange, { initial: true })
        return () => []
      },
      close: () => watch?.stop(),
    }
  }
}

async function fill(newTree, keys, rights, valueOf) {
  const tree = await newTree(rights)
  for (const round of [1, 2]) for (const key of keys) await tree.admin.set(key, valueOf(key, round))
  const heard = []
  const takeChanges = await tree.watch((change) => heard.push(change)).catch(() => () => [])
  async function answer(name, args) {
    const pages = []
    let cursor
    do {
      const reply = await tree.call(name, cursor ? { ...args, cursor } : args).catch(refusalOf)
      pages.push(reply)
      cursor = reply?.cursor
    } while (cursor)
    return { pages, changes: takeChanges() }
  }
  return { ...tree, heard, answer }
}

async function checkRights(newBare, newFull, numRuns) {
  const seen = { denied: 0, allowed: 0 }
  const property = fc.asyncProperty(
    branches,
    branches,
    fc.subarray(KEYS),
    fc.array(call, { minLength: 15, maxLength: 15 }),
    async (read, write, present, calls) => {
      const rights = new Rights(read, write)
      const isVisible = (key) => covers([...read, ...write], key)
      const inside = present.filter(isVisible)
      const bare = await fill(newBare, inside, rights, (_key, round) => round)
      const outside = KEYS.filter((key) => !isVisible(key))
      const full = await fill(newFull, [...inside, ...outside], rights, (key, round) =>
        isVisible(key) ? round : `secret ${round}`,
      )
      const locked = KEYS.filter((key) => !covers(write, key))
      const stateOfLocked = () =>
        Promise.all(
          locked.flatMap((key) => [full.admin.info(key, { peek: true }), full.admin.history(key)]),
        )
      const before = await stateOfLocked()
      for (const [name, args] of calls) {
        const answer = await full.answer(name, args)
        expect(comparable(answer)).toBe(comparable(await bare.answer(name, args)))
        expect(JSON.stringify(answer)).not.toContain('secret')
        seen[/^denied/.test(JSON.stringify(answer.pages[0])?.slice(1)) ? 'denied' : 'allowed']++
      }
      expect(await stateOfLocked()).toEqual(before)
      // A list from above hides nothing that the token may see.
      const visible = (await full.admin.entries()).entries.filter(({ key }) => isVisible(key))
      const { pages } = await full.answer('entries', { limit: 2 })
      expect(pages.flatMap((page) => page.entries ?? [])).toEqual(visible)
      expect(full.heard.filter(({ key }) => !isVisible(key))).toEqual([])
      await Promise.all([bare.close(), full.close()])
    },
  )
  await fc.assert(property, { seed: 16, numRuns })
  expect(Math.min(seen.denied, seen.allowed)).toBeGreaterThan(2.5 * numRuns)
}

describe.each([
  ['one store', {}],
  ['mounts in a namespace', { namespace: 'in/side', mounts: { m: 'memory:', 'a/b': 'memory:' } }],
])('on %s, no command reads or writes outside the rights', (_, options) => {
  test('in this process', () => checkRights(inProcess(options), inProcess(options), 120))

  describeWith('nats-server')('through the door', () => {
    test.each(['HTTP', 'NATS'])('%s', async (door) => {
      const bus = await startNats()
      await checkRights(
        await throughDoor(door, options, bus),
        await throughDoor(door, options, bus),
        60,
      )
    })
  })
})

test('a call whose arguments cannot be checked does not run, though they could be a moment later', async () => {
  const { admin, call } = await inProcess({})(new Rights([], ['mine']))
  keep(admin)
  let reads = 0
  const args = {
    key: 'other/b',
    get value() {
      if (reads++ === 0) throw new Error('not now')
      return 1
    },
  }
  await expect(call('set', args)).rejects.toThrow('not now')
  await expect(call('get', { key: 'other/b', $probe: true })).rejects.toMatchObject({
    code: 'denied',
  })
  expect(await admin.count()).toBe(0)
})
