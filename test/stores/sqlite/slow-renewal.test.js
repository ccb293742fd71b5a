const { prototype: driver } = require('libsql/promise')
const { connectForTest, follow } = require('../../faults/probes')
const { tempFolder, until } = require('../../support/processes')

const open = connectForTest()
afterEach(() => jest.restoreAllMocks())

test('a key that was reported as expired comes back when its renewal lands', async () => {
  const store = `sqlite:${tempFolder()}/tree.db`
  const [owner, early, late] = [await open(store), await open(store), await open(store)]
  const before = await follow(early, 'a')
  const { version } = await owner.call('lease', { key: 'a', value: 1, ttl: '2s' })

  let land
  const { exec } = driver
  jest.spyOn(driver, 'exec').mockImplementationOnce(async function (sql) {
    await new Promise((resolve) => (land = resolve))
    return exec.call(this, sql)
  })
  const renewal = owner.call('renew', { keys: [{ key: 'a', version }], ttl: '10s' })
  await until(() => expect(before.changes.at(-1)).toMatchObject({ reason: 'expired' }))
  const during = await follow(late, 'a')
  expect(during.state).toEqual({})
  land()
  expect(await renewal).toEqual({ state: 'renewed', lost: [] })
  for (const view of [before, during]) await view.reaches({ a: 1 }, 5000)
})
