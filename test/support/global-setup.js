const { fetchBinaries } = require('./binaries')

module.exports = function setUp() {
  const missing = fetchBinaries()
  if (missing.length === 0) return
  const lines = missing.map((line) => `  ${line}`).join('\n')
  if (process.env.CI === 'true') throw new Error(`These servers are missing:\n${lines}`)
  const rule = '!'.repeat(80)
  // At exit, where it cannot scroll away.
  process.on('exit', () =>
    console.error(`\n${rule}\nLEFT OUT: every test that needs\n${lines}\n${rule}`),
  )
}
