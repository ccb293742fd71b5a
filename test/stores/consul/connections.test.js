const { connectForTest } = require('../../faults/probes')
const { until } = require('../../support/processes')
const { startProxy } = require('../../support/proxy')
const { describeWith, startConsul } = require('../../support/servers')

const open = connectForTest()

describeWith('consul')('watches that come and go', () => {
  test.each([
    ['six branches', (lane) => `jobs${lane}`, 2 * 6],
    ['ever new branches', (lane, i) => `${i % 3}/${lane}/${i}`, 2 * 18],
  ])('on %s keep to their connections, and hear of each change', async (_, branchOf, most) => {
    const consul = await startConsul()
    const proxy = await startProxy(consul.ports.http)
    const [watcher, writer] = [await open(proxy.before(consul.url)), await open(consul.url)]
    const LANES = 6
    let peak = 0
    async function lane(_, n) {
      for (let i = 0; i < 30; i++) {
        const [branch, heard] = [branchOf(n, i), []]
        if (!(await writer.has(`${branch}/config`))) await writer.set(`${branch}/config`, 1)
        const watch = await watcher.watch(branch, ({ value }) => heard.push(value))
        await writer.set(`${branch}/state`, i)
        await until(() => heard.includes(i), 8000)
        watch.stop()
        await writer.set(`${branch}/state`, 'idle')
        peak = Math.max(peak, proxy.connections())
      }
    }
    await Promise.all(Array.from({ length: LANES }, lane))
    // Each lane also has one read under way, or has left its connection idle.
    expect(peak).toBeLessThanOrEqual(most + LANES)
  })
})
