// npm run test:faults -- [--minutes 5] [--seed N]
const fs = require('node:fs')
const os = require('node:os')
const path = require('node:path')
const { parseArgs } = require('node:util')
const { fetchBinaries } = require('../support/binaries')
const { runAsScript } = require('../support/processes')
const { check, PROPERTIES } = require('./checker')
const { countOutcomes, runFaults } = require('./run')

async function main() {
  const { minutes = '5', seed = String(Date.now()) } = parseArgs({
    options: { minutes: { type: 'string' }, seed: { type: 'string' } },
  }).values
  if (!(Number(minutes) > 0)) throw new Error('--minutes must be a number above 0.')
  const missing = fetchBinaries(['consul', 'nats-server'])
  if (missing.length > 0) throw new Error(missing.join('\n'))

  console.log(`Seed ${seed}, ${minutes} minutes`)
  const history = await runFaults({ seed, duration: minutes * 60_000, log: console.log })
  const file = path.join(fs.mkdtempSync(path.join(os.tmpdir(), 'registry-faults-')), 'history.json')
  fs.writeFileSync(file, JSON.stringify(history))

  const faults = history.faults.flatMap(({ names }) => names).length
  console.log(
    `\n${history.calls.length} calls and ${history.holdings.length} holders of a lock under ${faults} faults. The history is in ${file}`,
  )
  console.table(countOutcomes(history.calls))
  const violations = check(history)
  for (const [name, promise] of Object.entries(PROPERTIES)) {
    const found = violations.filter(({ property }) => property === name)
    console.log(found.length === 0 ? `held    ${promise}` : `BROKEN  ${promise} (${found.length})`)
    for (const { evidence } of found.slice(0, 3)) console.log(JSON.stringify(evidence))
  }
  if (violations.length > 0) process.exitCode = 1
}

runAsScript(main)
