const { connect } = require('seneca-registry')
const { tempFolder, until } = require('../support/processes')
const { startRedis } = require('../support/redis')
const { describeWith } = require('../support/servers')
const { startService } = require('../support/service')
const { closeAfterEach } = require('../support/trees')

const keep = closeAfterEach()

async function coordinate(store) {
  const [a, b] = [keep(await connect(store)), keep(await connect(store))]
  const [mine, theirs] = [await a.settings('c', { n: 0 }), await b.settings('c', { n: 0 })]
  for (let n = 1; n <= 10; n++) {
    await mine.set('n', n)
    expect(mine.n).toBe(n)
  }
  await until(() => theirs.n === 10)

  const live = await b.watchService('shop')
  await a.register('shop', 'here', { id: 'a' })
  await until(() => expect(live.instances).toEqual([{ id: 'a', value: 'here' }]))
  const first = await a.lock('job', { ttl: '1h' })
  const second = b.lock('job')
  await a.close()
  expect((await second).token).toBeGreaterThan(first.token)
  await until(() => live.instances.length === 0)
}

test('two clients coordinate on SQLite', () => coordinate(`sqlite:${tempFolder()}/tree.db`))

test('two clients coordinate across HTTP', async () => coordinate((await startService()).url))

describeWith('redis-server')('on Redis', () => {
  test('two clients coordinate', async () => coordinate((await startRedis()).url))
})
