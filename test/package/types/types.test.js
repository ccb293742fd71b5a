const { launch } = require('../../support/processes')

test('types are inferred, and a wrong value does not compile', async () => {
  const child = launch(process.execPath, [
    require.resolve('typescript/bin/tsc'),
    '--project',
    __dirname,
  ])
  expect([await child.ended, child.output]).toEqual([[0, null], ''])
})
