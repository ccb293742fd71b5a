// npm run test:faults -- [--minutes 5] [--seed N] [--only tree|watchers]
const fs = require('node:fs')
const os = require('node:os')
const path = require('node:path')
const { parseArgs } = require('node:util')
const { fetchBinaries, findBinary } = require('../support/binaries')
const { cleanUp, runAsScript } = require('../support/processes')
const { check, PROPERTIES } = require('./checker')
const { runConvergence } = require('./convergence/run')
const { SYSTEMS } = require('./convergence/systems')
const { countOutcomes, runFaults } = require('./run')

const PARTS = { tree: checkTree, watchers: checkWatchers }

async function main() {
  const {
    minutes = '5',
    seed = String(Date.now()),
    only,
  } = parseArgs({
    options: { minutes: { type: 'string' }, seed: { type: 'string' }, only: { type: 'string' } },
  }).values
  if (!(Number(minutes) > 0)) throw new Error('--minutes must be a number above 0.')
  if (only !== undefined && !(only in PARTS)) throw new Error('--only takes tree or watchers.')
  const missing = fetchBinaries(['consul', 'nats-server', 'redis-server'])
  if (missing.length > 0) throw new Error(missing.join('\n'))

  console.log(`Seed ${seed}, ${minutes} minutes for each part`)
  for (const part of only ? [only] : Object.keys(PARTS)) {
    await PARTS[part](seed, minutes * 60_000)
    await cleanUp()
  }
}

/** The stores share the time. Each runs once as shipped, and once with no reconciler to hide a fault. */
async function checkWatchers(seed, duration) {
  const stores = Object.keys(SYSTEMS).filter((store) => SYSTEMS[store][0].every(findBinary))
  const leftOut = Object.keys(SYSTEMS).filter((store) => !stores.includes(store))
  if (leftOut.length > 0) console.log(`LEFT OUT, for want of Chromium: ${leftOut.join(', ')}`)
  for (const store of stores) {
    for (const reconciles of [true, false]) {
      const options = { store, seed: `${seed} ${reconciles}`, reconciles }
      const share = duration / stores.length / 2
      const { violations, ...counts } = await runConvergence({ ...options, duration: share })
      await cleanUp()
      console.log(violations.length === 0 ? 'held   ' : 'BROKEN ', store, JSON.stringify(counts))
      for (const violation of violations.slice(0, 5)) console.log(violation)
      if (violations.length > 0) process.exitCode = 1
    }
  }
}

async function checkTree(seed, duration) {
  const history = await runFaults({ seed, duration, log: console.log })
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
