const fs = require('node:fs')
const { printed, sleep, until } = require('../../support/processes')
const { expectSound, newFile, open, openRaw, resultOf, start, withRaw } = require('./support')

const range = (count) => Array.from({ length: count }, (_, i) => i)
const sorted = (lists) => lists.flat().sort((a, b) => a - b)
const fill = (registry, branch, count, ttl) =>
  registry.setMany(range(count).map((i) => ({ key: `${branch}/${i}`, value: i, ttl })))

/** Holds the write lock, as another program in a long transaction would. */
function lock(file) {
  const raw = openRaw(file)
  raw.exec('BEGIN IMMEDIATE')
  return () => (raw.exec('ROLLBACK'), raw.close())
}

describe('several processes', () => {
  test('incr, cas and take are atomic between them', async () => {
    const file = newFile()
    const registry = await open(file)
    await fill(registry, 'jobs', 100)
    const counts = []
    await registry.watch('count', ({ value }) => counts.push(value))
    const results = await Promise.all(range(4).map(() => resultOf(start('contend', file, 4))))
    expect(await registry.get('count')).toBe(400)
    expect(sorted(results.map(({ won }) => won))).toEqual(range(100))
    expect(sorted(results.map(({ taken }) => taken))).toEqual(range(100))
    await until(() => counts.at(-1) === 400)
    expect(counts).toEqual(sorted([...new Set(counts)]))
    expectSound(file)
  })

  test('overlapping reads and writes of one key never see a damaged value', async () => {
    const file = newFile()
    const seen = await Promise.all([...'abc'].map((id) => resultOf(start('overlap', file, id))))
    expect(seen.some((letters) => letters.length > 1)).toBe(true)
    expectSound(file)
  })

  test('they can all make the file at once, and end without closing it', async () => {
    const file = newFile()
    await Promise.all(range(6).map((id) => resultOf(start('setOne', file, id))))
    expect(await (await open(file)).count()).toBe(6)
  })

  test('a watcher stays alive, and catches up after it was paused', async () => {
    const file = newFile()
    const registry = await open(file)
    const watcher = start('watch', file)
    await printed(watcher, /watching/)
    await registry.set('app/a', 1)
    await printed(watcher, /set app\/a 1/)

    watcher.kill('SIGSTOP')
    await registry.remove('app/a')
    await registry.set('app/b', 2)
    watcher.kill('SIGCONT')
    await printed(watcher, /remove app\/a undefined\nset app\/b 2/)
  })
})

describe('watching', () => {
  test('a removal of too many keys to record is told key by key', async () => {
    const file = newFile()
    const [registry, other] = [await open(file), await open(file)]
    await fill(other, 'app/many', 1500)
    await other.set('app/kept', 1)
    const removed = new Set()
    await registry.watch('app', ({ type, key }) => removed.add(`${type} ${key}`))
    await other.remove('app/many', { recurse: true })
    await until(() => removed.size === 1500)
    expect([...removed].every((line) => line.startsWith('remove app/many/'))).toBe(true)
    expectSound(file)
  })

  test('where the system reports no changes to files, polling finds them', async () => {
    const file = newFile()
    const broken = jest.spyOn(fs, 'watch').mockImplementation(() => {
      throw new Error('ENOSPC: System limit for number of file watchers reached')
    })
    const seen = []
    await (await open(file)).watch('a', ({ value }) => seen.push(value))
    expect(broken).toHaveBeenCalled()
    broken.mockRestore()
    await (await open(file)).set('a', 1)
    await until(() => seen.length === 1)
  })

  test('an expiry is told even while the key cannot be deleted', async () => {
    const file = newFile()
    const registry = await open(file)
    await registry.set('a', 1)
    const seen = []
    await registry.watch('a', (change) => seen.push(change))
    await registry.expire('a', 200)
    const unlock = lock(file)
    await until(() => expect(seen.at(-1)).toEqual({ type: 'remove', key: 'a', reason: 'expired' }))
    unlock()
  })
})

describe('tidying', () => {
  test('expired keys are deleted, also where their writer has gone', async () => {
    const file = newFile()
    const writer = await open(file)
    await fill(writer, 'brief', 3000, 300)
    await writer.set('kept', 1, { ttl: '1h' })
    await writer.close()
    const registry = await open(file)
    await until(async () => (await registry.stats()).keys === 1)
    expect(withRaw(file, ({ rows }) => rows('SELECT key FROM entries'))).toEqual([['kept']])
  })

  test('records of removals are dropped after a minute, and a watcher that missed them catches up', async () => {
    const file = newFile()
    const registry = await open(file)
    await registry.set('app/a', 1)
    const watcher = start('watch', file)
    await printed(watcher, /watching/)
    watcher.kill('SIGSTOP')
    await registry.remove('app/a')
    const clock = jest.spyOn(Date, 'now').mockReturnValue(Date.now() + 61_000)
    await registry.set('other', 1).finally(() => clock.mockRestore())
    expect(withRaw(file, ({ rows }) => rows('SELECT * FROM removals'))).toEqual([])
    watcher.kill('SIGCONT')
    await printed(watcher, /remove app\/a/)
  })
})

describe("another program's lock", () => {
  test('a write fails at its deadline and is never made, while reads go on', async () => {
    const file = newFile()
    await (await open(file)).set('a', 1)
    const registry = await open(file, { timeout: 300 })
    const unlock = lock(file)
    await expect(registry.set('a', 2)).rejects.toMatchObject({
      code: 'unavailable',
      message: expect.stringMatching(/locked/),
    })
    expect(await registry.get('a')).toBe(1)
    unlock()
    await registry.close()
    expect(await (await open(file)).get('a')).toBe(1)
  })

  test('the event loop runs during the wait, and the write follows the unlock', async () => {
    const file = newFile()
    const registry = await open(file)
    const unlock = lock(file)
    let done = false
    const write = registry.set('a', 1).then(() => (done = true))
    // The lock is this thread's own, so a wait that blocked the thread could never end well.
    for (let turn = 0; turn < 20; turn++) await sleep(5)
    expect(done).toBe(false)
    unlock()
    await write
    expect(await registry.get('a')).toBe(1)
  })

  test('connect waits for an exclusive lock, until its deadline', async () => {
    const file = newFile()
    await (await open(file)).close()
    const raw = openRaw(file)
    raw.exec(
      'PRAGMA file.locking_mode = EXCLUSIVE; BEGIN EXCLUSIVE; UPDATE state SET keys = 0; COMMIT',
    )
    await expect(open(file, { timeout: 100 })).rejects.toMatchObject({ code: 'unavailable' })
    const opening = open(file)
    await sleep(50)
    raw.close()
    expect(await (await opening).list()).toEqual([])
  })
})
