const fs = require('node:fs')
const path = require('node:path')
const { connect } = require('seneca-registry')
const { launch, tempFolder } = require('../../support/processes')

const MAIN = path.resolve(__dirname, '../../../dist/services/cli/main.js')

const shellWord = (word) => `'${word.replaceAll("'", "'\\''")}'`

/** A user with a home folder of their own, which is also where their commands run. */
function newUser() {
  const home = tempFolder()
  const options = (env) => ({
    cwd: home,
    env: { PATH: process.env.PATH, HOME: home, XDG_DATA_HOME: home, TERM: 'xterm', ...env },
  })
  const store = `sqlite:${path.join(home, 'seneca-registry', 'registry.db')}`
  const command = [process.execPath, MAIN].map(shellWord).join(' ')
  const user = {
    home,
    /** The default store. */
    store,
    start: (args, env) => launch(process.execPath, [MAIN, ...args], options(env)),
    run: (args, { input, env } = {}) => finish(user.start(args, env), input),
    /** In `line`, `registry` is the command. */
    shell(line) {
      const script = `set -o pipefail; registry() { ${command} "$@"; }; ${line}`
      return finish(launch('bash', ['-c', script], options()))
    },
    /** On a real pseudo-terminal, where both streams arrive as `out`. */
    async onTerminal(args, env) {
      const line = `${command} ${args.map(shellWord).join(' ')}`
      const flags =
        process.platform === 'linux'
          ? ['-qec', line, '/dev/null']
          : ['-q', '/dev/null', 'sh', '-c', line]
      const child = launch('script', flags, { ...options(env), stdio: ['ignore', 'pipe', 'pipe'] })
      return (await finish(child)).out.replaceAll('\r\n', '\n')
    },
    write(name, content) {
      fs.writeFileSync(path.join(home, name), content)
      return name
    },
    read: (name) => fs.readFileSync(path.join(home, name), 'utf8'),
    fill: (values) =>
      using(store, (registry) =>
        registry.setMany(Object.entries(values).map(([key, value]) => ({ key, value }))),
      ),
    values: () => valuesOf(store),
  }
  return user
}

async function finish(child, input = '') {
  const streams = [child.stdout, child.stderr].map((stream) => {
    const chunks = []
    stream.on('data', (chunk) => chunks.push(chunk))
    return chunks
  })
  child.stdin?.on('error', () => undefined).end(input)
  const [status] = await child.ended
  const [out, err] = streams.map((chunks) => Buffer.concat(chunks).toString())
  return { status, out, err }
}

async function using(options, job) {
  const registry = await connect(options)
  try {
    return await job(registry)
  } finally {
    await registry.close()
  }
}

function entriesOf(options) {
  return using(options, async (registry) => (await registry.entries()).entries)
}

async function valuesOf(options) {
  return Object.fromEntries((await entriesOf(options)).map(({ key, value }) => [key, value]))
}

function expectError(result, pattern) {
  expect(result.err).toMatch(/^seneca-registry: [^\n]+\n$/)
  expect(result.err).toMatch(pattern)
  expect(result).toMatchObject({ status: 2, out: '' })
}

module.exports = { entriesOf, expectError, finish, MAIN, newUser, using, valuesOf }
