// Draws rights and commands. Two trees differ only outside the rights, so no answer may tell them apart.
const fc = require('fast-check')
const { COMMAND_NAMES, COMMANDS } = require('../../../dist/plugin/commands/table')
const { Budget, connectWithin, Tree } = require('../../../dist/plugin/internal')
const { Caller } = require('../../../dist/services/server/rights/caller')
const { guard } = require('../../../dist/services/server/rights/guard')
const { Rights } = require('../../../dist/services/server/rights/rights')
const { argumentsFor, comparable } = require('../../support/drawn-arguments')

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

async function openTree(options, keys, rights, valueOf) {
  const namespace = options.namespace ?? ''
  const admin = await connectWithin(
    { ...options, history: { '**': 3 } },
    new Budget(),
    guard(namespace),
  )
  for (const round of [1, 2]) for (const key of keys) await admin.set(key, valueOf(key, round))
  const dispatcher = Tree.dispatcherOf(admin)
  const visit = { door: 'http', caller: new Caller(rights, 'narrow') }
  const watcher = await dispatcher.watch('', true, undefined, visit).catch(() => undefined)
  const refusalOf = ({ code, message }) => `${code}: ${message}`
  return {
    admin,
    async answer(name, args) {
      const pages = []
      let cursor
      do {
        const reply = await (async () =>
          dispatcher.call(name, cursor ? { ...args, cursor } : args, visit))().catch(refusalOf)
        pages.push(reply)
        cursor = reply?.cursor
      } while (cursor)
      const changes = []
      while (watcher?.isBehind) changes.push(watcher.take())
      return { pages, changes }
    },
  }
}

test.each([
  ['one store', {}],
  ['mounts in a namespace', { namespace: 'in/side', mounts: { m: 'memory:', 'a/b': 'memory:' } }],
])('on %s, no command reads or writes outside the rights', async (_, options) => {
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
      const bare = await openTree(options, inside, rights, (_key, round) => round)
      const outside = KEYS.filter((key) => !isVisible(key))
      const full = await openTree(options, [...inside, ...outside], rights, (key, round) =>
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
      await Promise.all([bare.admin.close(), full.admin.close()])
    },
  )
  await fc.assert(property, { seed: 16, numRuns: 120 })
  expect(Math.min(seen.denied, seen.allowed)).toBeGreaterThan(300)
})
