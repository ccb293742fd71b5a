const { consulStore } = require('../../../dist/plugin/stores/consul')
const { connectForTest } = require('../../faults/probes')
const { sleep } = require('../../support/processes')
const { describeWith, startConsul } = require('../../support/servers')

const open = connectForTest()
const set = (key, value = 1) => ({ cmd: 'set', key, value })
const removeAll = (key) => ({ cmd: 'remove', key, recurse: true })

describeWith('consul')('Removing a tree from Consul', () => {
  let consul, registry
  beforeAll(async () => (consul = await startConsul()))
  beforeEach(async () => {
    registry = await open(consul.url)
    await registry.clear({ all: true })
    await registry.setMany(['x', 'x/a', 'x/b', 'x/b/c', 'y'].map((key) => ({ key, value: 1 })))
  })

  test.each([
    ['a recursive remove', () => registry.remove('x', { recurse: true })],
    ['a txn that first writes there', () => registry.txn({ ops: [set('x/d'), removeAll('x')] })],
    ['a txn that first removes', () => registry.txn({ ops: ['x/a', 'x'].map(removeAll) })],
  ])('%s wakes a query on a key below', async (_, remove) => {
    const { version } = await registry.info('x/b/c')
    const answer = consul.api(`kv/x/b/c?index=${version}&wait=20s`)
    const asleep = sleep(15_000, 'still asleep', { ref: false })
    // Time for the query to begin waiting. One that is late passes, and proves less.
    await sleep(300)
    await remove()
    expect(await Promise.race([answer.then(({ status }) => status), asleep])).toBe(404)
  })

  test('the ops of a txn still count in their order', async () => {
    const ops = [set('x/early'), set('xy'), removeAll('x'), set('x/b/gone'), removeAll('x/b')]
    await registry.txn({ ops: [...ops, set('x/b/late'), set('x')] })
    expect((await registry.entries()).entries.map(({ key }) => key)).toEqual([
      'x',
      'x/b/late',
      'xy',
      'y',
    ])
  })

  test('clearing all, in one turn with the deletion of an expired key, leaves Consul running', async () => {
    const store = consulStore(consul.url, undefined, 30_000)
    const commit = (write) => store.commit({ checks: [], writes: [write] }, Date.now() + 30_000)
    await Promise.all([
      commit({ type: 'remove', key: 'y', reason: 'expired' }),
      commit({ type: 'removeBelow', key: '' }),
    ]).finally(() => store.close())
    await registry.set('after', 1)
    expect(await registry.list()).toEqual(['after'])
  })
})
