const fs = require('node:fs')
const path = require('node:path')
const { findBinary } = require('../../support/binaries')
const { freePort, launch, printed, tempFolder } = require('../../support/processes')

const NOBODY = 65534

/** One PostgreSQL server. End it with `stop`, so that its own processes end too. */
async function startPostgres() {
  const binary = fs.realpathSync(findBinary('postgres'))
  const folder = tempFolder()
  // PostgreSQL refuses to run as root.
  const user = process.getuid() === 0 ? { uid: NOBODY, gid: NOBODY } : {}
  if (user.uid) fs.chownSync(folder, user.uid, user.gid)
  const options = { ...user, cwd: folder, env: { LC_ALL: 'C' } }

  const setUp = ['-D', 'data', '-U', 'registry', '-A', 'trust', '-E', 'UTF8', '--no-sync']
  const initdb = launch(path.join(path.dirname(binary), 'initdb'), setUp, options)
  const [status] = await initdb.ended
  if (status !== 0) throw new Error(`initdb failed:\n${initdb.output}`)

  const port = await freePort()
  const args = ['-D', 'data', '-h', '127.0.0.1', '-p', String(port), '-k', '']
  const server = {
    uri: `postgresql://registry@127.0.0.1:${port}/postgres`,
    async start() {
      server.process = launch(binary, args, options)
      await printed(server.process, /ready to accept connections/)
      return server
    },
    /** At once and with no checkpoint, as in a crash. */
    stop: () => server.process.stop('SIGQUIT'),
  }
  return server.start()
}

module.exports = { startPostgres }
