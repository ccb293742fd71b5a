const { execFileSync } = require('node:child_process')
const fs = require('node:fs')
const path = require('node:path')
const { ROOT, run } = require('../package/project')

/** The commit of version 1.0.0. */
const RELEASE = 'd1360eed899123e34007035cd17433d76e84d5eb'
const CACHE = path.join(ROOT, '.cache/releases')

/** False in a shallow clone, or in a copy with no history. */
function hasRelease() {
  try {
    execFileSync('git', ['cat-file', '-e', `${RELEASE}^{tree}`], { cwd: ROOT, stdio: 'ignore' })
    return true
  } catch {
    return false
  }
}

/** The folder of the release, built with the dependencies of its own lock file. */
async function buildRelease() {
  const folder = path.join(CACHE, RELEASE)
  if (fs.existsSync(folder)) return folder
  // Beside its final place, so that an interrupted run leaves no half of a build there.
  fs.mkdirSync(CACHE, { recursive: true })
  const partial = fs.mkdtempSync(path.join(CACHE, 'partial-'))
  const archive = path.join(partial, 'source.tar')
  await run('git', ['archive', '--output', archive, RELEASE], ROOT)
  await run('tar', ['-xf', archive], partial)
  await run(process.execPath, ['scripts/setup.js'], partial)
  fs.renameSync(partial, folder)
  return folder
}

module.exports = { buildRelease, hasRelease, RELEASE }
