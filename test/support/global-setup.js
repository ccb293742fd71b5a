const { hasRelease, RELEASE } = require('../release/build')
const { fetchBinaries } = require('./binaries')

const indented = (lines) => lines.map((line) => `  ${line}`).join('\n')

module.exports = function setUp() {
  const missing = fetchBinaries()
  if (missing.length > 0 && process.env.CI === 'true')
    throw new Error(`These servers are missing:\n${indented(missing)}`)
  if (!hasRelease()) {
    missing.push(
      `the commit ${RELEASE.slice(0, 7)}: test/release/side-by-side.test.js. Fetch the whole history.`,
    )
  }
  if (missing.length === 0) return
  const rule = '!'.repeat(80)
  // At exit, where it cannot scroll away.
  process.on('exit', () =>
    console.error(`\n${rule}\nLEFT OUT: every test that needs\n${indented(missing)}\n${rule}`),
  )
}
