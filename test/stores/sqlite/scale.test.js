const fs = require('node:fs')
const { until } = require('../../support/processes')
const { newFile, open, withRaw } = require('./support')

/** Cost is counted in bytes read, which a busy machine does not change. Linux keeps that count. */
const COUNTS = '/proc/self/io'
const bytesRead = () => Number(/rchar: (\d+)/.exec(fs.readFileSync(COUNTS, 'utf8'))[1])
const describeWithCounts = fs.existsSync(COUNTS) ? describe : describe.skip

describeWithCounts('with 1,000,000 keys', () => {
  const file = newFile()

  beforeAll(async () => {
    await (await open(file)).close()
    // 100 branches of 10,000 keys. Each has an expiry, so that all are in that index too.
    withRaw(file, ({ exec }) =>
      exec(`
        PRAGMA file.synchronous = OFF;
        WITH RECURSIVE n(i) AS (SELECT 0 UNION ALL SELECT i + 1 FROM n WHERE i < 999999)
        INSERT INTO entries (version, key, expires_at, value)
        SELECT i + 1, printf('big/%02d/%04d', i / 10000, i % 10000), ${Date.now() + 1e9} + i, i FROM n;
        UPDATE state SET version = 1000000, keys = 1000000`),
    )
  })

  /** From a new connection, whose cache is empty. */
  async function expectCheap(use, share = 0.01) {
    const before = bytesRead()
    await use(await open(file))
    expect(bytesRead() - before).toBeLessThan(fs.statSync(file).size * share)
  }

  test('a shallow list skips what is below each child', async () => {
    await expectCheap(async (registry) => expect(await registry.list()).toEqual(['big']))
    await expectCheap(
      async (registry) => expect(await registry.list('big')).toHaveLength(100),
      0.03,
    )
  })

  test('a page of a list costs by the page', () =>
    expectCheap(async (registry) => {
      const { cursor } = await registry.call('list', { key: 'big/50', limit: 2 })
      expect(await registry.list('big/50', { limit: 2, cursor })).toEqual(['0002', '0003'])
    }))

  test('a page of entries costs by the page, from anywhere and either way', () =>
    expectCheap(async (registry) => {
      const values = async (options) =>
        (await registry.entries('', { limit: 2, ...options })).entries.map(({ value }) => value)
      expect(await values({ from: 'big/70' })).toEqual([700_000, 700_001])
      expect(await values({ reverse: true })).toEqual([999_999, 999_998])
      expect(await values({ reverse: true, to: 'big/30' })).toEqual([299_999, 299_998])
    }))

  test('counting a branch costs by the branch', () =>
    expectCheap(async (registry) => expect(await registry.count('big/42')).toBe(10_000), 0.03))

  test('writing, watching, and finding expired keys cost by the keys concerned', () =>
    expectCheap(async (registry) => {
      const seen = []
      await registry.watch('big/07/0007', ({ type }) => seen.push(type))
      await registry.expire('big/07/0007', 50)
      await registry.remove('big/08/0008', { recurse: true })
      await until(async () => (await registry.stats()).keys === 999_998)
      await until(() => seen.at(-1) === 'remove')
    }))
})

test('the log stays short under a stream of writes', async () => {
  const file = newFile()
  const registry = await open(file)
  for (let i = 0; i < 100; i++) await registry.set('a', `${i % 10}`.repeat(400_000))
  expect(fs.statSync(`${file}-wal`).size).toBeLessThan(6_000_000)
})
