const { launch } = require('../../support/processes')

test('after a million keys have expired, the heap is back where it began', async () => {
  const child = launch(process.execPath, ['--expose-gc', require.resolve('./expiry-heap')])
  await child.ended
  const { before, full, after, expiries } = JSON.parse(child.output)
  expect(expiries).toBe(1_000_000)
  expect(after - before).toBeLessThan((full - before) / 200)
})

test('a key that has yet to expire does not keep the process alive', async () => {
  const program = `require('seneca-registry').connect().then((registry) => registry.set('a', 1, { ttl: '90d' }))`
  const child = launch(process.execPath, ['-e', program], { cwd: __dirname })
  expect([await child.ended, child.output]).toEqual([[0, null], ''])
})
