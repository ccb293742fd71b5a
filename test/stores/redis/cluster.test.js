const { startRedisCluster } = require('../../support/redis')
const { describeWith } = require('../../support/servers')
const {
  documentedRules,
  failure,
  keysOf,
  observe,
  open,
  startCounting,
  times,
} = require('./clients')

describeWith('redis-server')('Redis Cluster', () => {
  let cluster
  beforeAll(async () => (cluster = await startRedisCluster('cluster-node-timeout 2000')))

  async function locate(tree) {
    const slot = await cluster.nodes[0].send('CLUSTER', 'KEYSLOT', keysOf(tree).entries)
    const ranges = await cluster.nodes[0].send('CLUSTER', 'SLOTS')
    const [, , [, port]] = ranges.find(([first, last]) => first <= slot && slot <= last)
    return { slot, owner: cluster.nodes.find((node) => node.port === port) }
  }

  test('trees spread over the nodes, and any node leads to each', async () => {
    for (const tree of times(9, (i) => `tree-${i}`)) {
      await (await open(cluster.nodes[0].url, { redis: { tree } })).set('name', tree)
      expect(await (await open(cluster.nodes[2].url, { redis: { tree } })).get('name')).toBe(tree)
    }
    for (const node of cluster.nodes) expect(await node.send('DBSIZE')).toBeGreaterThan(0)
  })

  test('a database number is refused', async () => {
    const error = await failure((await open(`${cluster.url}/1`)).get('a'))
    expect(error).toMatchObject({
      code: 'invalid_argument',
      message: expect.stringMatching(/datab/),
    })
  })

  test("moving the tree's slot under load loses nothing and repeats nothing", async () => {
    const rules = documentedRules('registry').map((rule) => rule.replace('default', 'moving'))
    for (const node of cluster.nodes) await node.send('ACL', 'SETUSER', 'me', 'on', '>pw', ...rules)
    const login = { username: 'me', password: 'pw' }
    const registry = await open(`${cluster.url}?tree=moving`, { redis: login })
    const seen = await observe(registry, 'count')
    const load = startCounting(registry)
    await load.progress()

    const { slot, owner } = await locate('moving')
    const target = cluster.nodes.find((node) => node !== owner)
    await target.send('CLUSTER', 'SETSLOT', slot, 'IMPORTING', owner.id)
    await owner.send('CLUSTER', 'SETSLOT', slot, 'MIGRATING', target.id)
    await load.progress()
    for (const key of Object.values(keysOf('moving'))) {
      await owner.send('MIGRATE', '127.0.0.1', target.port, key, 0, 20_000)
    }
    // The keys have gone and the slot has not, so these calls follow ASK.
    await load.progress()
    for (const node of new Set([target, ...cluster.nodes]))
      await node.send('CLUSTER', 'SETSLOT', slot, 'NODE', target.id)
    await load.progress()
    await seen.reaches(await load.stop())
    expect(await target.send('CLUSTER', 'COUNTKEYSINSLOT', slot)).toBe(3)
    for (const node of cluster.nodes) expect(await node.send('ACL', 'LOG')).toEqual([])
  })

  test('under load, the owner is killed, and it was the only node in the URL', async () => {
    const { owner } = await locate('default')
    const replica = await cluster.addReplica(owner)
    const registry = await open(owner.url)
    const seen = await observe(registry, 'count')
    const load = startCounting(registry)
    await load.progress()
    await owner.stop()
    await load.progress()
    await seen.reaches(await load.stop({ mayLose: true }))
    expect((await replica.send('ROLE'))[0]).toBe('master')
  })
})
