// Each commit of a call is refused in turn. Only a call that changed nothing may give that refusal's code.
const { connect } = require('seneca-registry')
const { sharedTree } = require('../support/trees')

const KEYS = Array.from({ length: 70 }, (_, i) => `${i % 2 ? 'c' : 'c/m'}/${i}`)
const TOPS = Array.from({ length: 40 }, (_, i) => `top${i}`)
const entriesOf = (keys, value) => keys.map((key) => ({ key, value }))

const CALLS = {
  setMany: (registry) => registry.setMany(entriesOf(KEYS.slice(0, 6), 3)),
  removeMany: (registry) => registry.removeMany(KEYS.slice(0, 6)),
  remove: (registry) => registry.remove('c', { recurse: true }),
  clear: (registry) => registry.clear({ all: true }),
  rollback: (registry) => registry.rollback('c', { recurse: true }),
  purge: (registry) => registry.purge('c', { recurse: true }),
}

async function outcomeOf(name, hasMount, refusal, allowed) {
  const trees = [sharedTree(), sharedTree()]
  let left = Infinity
  const [store, mounted] = trees.map((tree) =>
    tree.store({
      commit(...args) {
        if (left-- <= 0) throw Object.assign(new Error('Refused.'), { code: refusal })
        return tree.memory.commit(...args)
      },
    }),
  )
  const mounts = hasMount ? { 'c/m': mounted } : {}
  const registry = await connect({ store, mounts, history: { 'c/**': 3 } })
  await registry.setMany(entriesOf([...KEYS, ...TOPS], 'x'.repeat(500)))
  await registry.setMany(entriesOf(KEYS, 2))
  // The records of history are what a purge writes, and for the others they only go along.
  const state = async () =>
    name === 'purge'
      ? trees.map(({ memory }) => memory.stats().keys)
      : (await registry.entries('')).entries
  const before = JSON.stringify(await state())
  left = allowed
  const code = await CALLS[name](registry).then(
    () => 'ok',
    (error) => error.code,
  )
  const hasChanged = JSON.stringify(await state()) !== before
  await registry.close()
  return { code, hasChanged }
}

describe.each([
  ['one store', false],
  ['two stores', true],
])('in %s', (_, hasMount) => {
  test.each(Object.keys(CALLS))('%s gives outcome_unknown if it wrote in part', async (name) => {
    for (const refusal of ['denied', 'unavailable']) {
      const first = await outcomeOf(name, hasMount, refusal, 0)
      expect(first).toEqual({ code: refusal, hasChanged: false })
      for (let allowed = 1, code; code !== 'ok'; allowed += Math.ceil(allowed / 2)) {
        const outcome = await outcomeOf(name, hasMount, refusal, allowed)
        code = outcome.code
        if (outcome.hasChanged) expect(code).toMatch(/^(ok|outcome_unknown)$/)
      }
    }
  })
})
