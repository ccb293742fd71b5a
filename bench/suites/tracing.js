const fs = require('node:fs')
const path = require('node:path')
const { tempFolder } = require('../../test/support/processes')
const { compare } = require('../measure')
const { filled, getting, setting } = require('../work')

/** A copy of the build, which may have its look at the channel cut out. */
function copyOfBuild(looks) {
  const folder = tempFolder()
  fs.cpSync(path.resolve(__dirname, '../../dist/plugin'), folder, { recursive: true })
  const [file, look] = [`${folder}/core.js`, 'if (isTraced())']
  const code = fs.readFileSync(file, 'utf8')
  if (!code.includes(look)) throw new Error(`The core has no "${look}" to cut out.`)
  if (!looks) fs.writeFileSync(file, code.replaceAll(look, 'if (false)'))
  return require(`${folder}/api`)
}

// In memory, where a call is shortest, and so where the look weighs most.
module.exports = async function tracing() {
  const [ours, without, twin] = await Promise.all(
    [true, false, true].map(async (looks) => filled(await copyOfBuild(looks).connect())),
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
