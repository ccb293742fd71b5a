const fs = require('node:fs')
const path = require('node:path')
const { tempFolder } = require('../../test/support/processes')
const { compare } = require('../measure')
const { filled, getting, setting } = require('../work')

/** A copy of the build. `isTraced` is what stands in place of its look at the channel. */
function buildWith(isTraced) {
  const folder = tempFolder()
  fs.cpSync(path.resolve(__dirname, '../../dist/plugin'), folder, { recursive: true })
  const file = `${folder}/runtime/trace.js`
  if (isTraced) fs.appendFileSync(file, `\nexports.isTraced = ${isTraced}`)
  return require(`${folder}/api`)
}

// In memory, where a call is shortest, and so where the look weighs most.
module.exports = async function tracing() {
  const [ours, without, twin] = await Promise.all(
    [undefined, () => false, undefined].map(async (each) =>
      filled(await buildWith(each).connect()),
    ),
  )
  for (const [name, calling] of Object.entries({ set: setting, get: getting })) {
    await compare(`typed ${name} in memory, no subscriber`, {
      ours: calling(ours),
      peers: {
        'a build that never looks': [calling(without), 0.98],
        'the same build again': [calling(twin)],
      },
    })
  }
}
