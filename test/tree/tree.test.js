const { connectForTest, failure } = require('../faults/probes')

const open = connectForTest()
const set = { cmd: 'set', key: 'a', value: 2 }

test.each([
  ['tll', (registry) => registry.set('a', 2, { tll: '1s' })],
  ['ttl', (registry) => registry.setMany([set], { ttl: '1s' })],
  ['keepTtl', (registry) => registry.cas('new', 0, 2, { keepTtl: true })],
  ['recursive', (registry) => registry.remove('a', { recursive: true })],
  ['check', (registry) => registry.txn({ check: [{ key: 'a', version: 0 }], ops: [set] })],
  ['branch', (registry) => registry.clear({ branch: 'b', all: true })],
  ['expires', (registry) => registry.incr('a', 1, { expires: 1 })],
  ['deep', (registry) => registry.list('', { deep: true })],
  ['glob', (registry) => registry.count('', { glob: '*' })],
  ['prefix', (registry) => registry.entries('', { prefix: 'a' })],
  ['limit', (registry) => registry.iterateKeys('', { limit: 1 }).next()],
  ['intial', (registry) => registry.watch('', () => {}, { intial: true })],
  ['signal', (registry) => registry.watch('', () => {}, { signal: new AbortController() })],
  ['onStale', (registry) => registry.changes('', { onStale() {} }).next()],
])('a method refuses the option %s by name, and changes nothing', async (name, call) => {
  const registry = await open('memory:')
  await registry.set('a', 1)
  expect(await failure(call(registry))).toMatchObject({
    code: 'invalid_argument',
    message: expect.stringContaining(name),
  })
  expect((await registry.entries()).entries).toMatchObject([{ key: 'a', value: 1 }])
  expect((await registry.stats()).watchers).toBe(0)
})

test('a getMany that would give over 256 MiB is refused', async () => {
  const registry = await open('memory:')
  await registry.set('large', 'x'.repeat(500_000))
  expect((await failure(registry.getMany(Array(10_000).fill('large')))).code).toBe('too_large')
  expect(await registry.getMany(['large', 'large'])).toHaveLength(2)
})

test('watchers that come between changes each begin with the state of their own time', async () => {
  const registry = await open('memory:')
  const begin = async () => {
    const keys = []
    await registry.watch('', ({ key }) => void keys.push(key), { initial: true })
    return [...keys]
  }
  await registry.setMany(['b', 'a'].map((key) => ({ key, value: 1 })))
  expect(await Promise.all([begin(), begin(), begin()])).toEqual(Array(3).fill(['a', 'b']))
  await registry.remove('a')
  expect(await begin()).toEqual(['b'])
})
