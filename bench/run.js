// Runs the suites named on the command line, or all, each in a process of its own.
const { execFileSync, execSync } = require('node:child_process')
const fs = require('node:fs')
const os = require('node:os')
const path = require('node:path')
const { fetchBinaries } = require('../test/support/binaries')
const { cleanUp } = require('../test/support/processes')
const { SIZES } = require('./work')

const SUITES = [
  'patterns',
  'memory',
  'consul',
  'nats',
  'nats-kv',
  'durable',
  'routing',
  'tracing',
  'values',
  'history',
  'cache',
  'imports',
  'footprint',
  'scale',
  'watching',
  'fleet',
  'leases',
]

const BY_SIZE = SUITES.slice(0, SUITES.indexOf('routing'))

function installPeers() {
  const needed = ['sqlite3/build/Release/node_sqlite3.node', 'moleculer', 'etcd3']
  if (needed.every((name) => fs.existsSync(path.join(__dirname, 'node_modules', name)))) return
  console.error('Installing the peers. One may compile SQLite, which takes minutes.')
  // Node's own headers, where they are installed, save node-gyp a download.
  const prefix = path.resolve(process.execPath, '../..')
  const headers = fs.existsSync(path.join(prefix, 'include/node')) && { npm_config_nodedir: prefix }
  execSync('npm ci --legacy-peer-deps', {
    cwd: __dirname,
    stdio: 'inherit',
    env: { ...process.env, ...headers },
  })
}

function runAll(names) {
  const unknown = names.find((name) => !SUITES.includes(name))
  if (unknown) throw new Error(`There is no suite ${unknown}. Use any of ${SUITES.join(', ')}.`)
  installPeers()
  const missing = fetchBinaries(['consul', 'nats-server', 'redis-server', 'etcd'])
  if (missing.length > 0) throw new Error(missing.join('\n'))
  console.log(
    `${os.availableParallelism()} cores of ${os.cpus()[0].model}, Node ${process.version}`,
  )
  for (const name of names) {
    const sizes = process.env.BENCH_KEYS?.split(',') ?? SIZES
    for (const size of BY_SIZE.includes(name) ? sizes : [undefined]) {
      execFileSync(process.execPath, ['--expose-gc', __filename, '--suite', name], {
        stdio: 'inherit',
        env: { ...process.env, BENCH_KEYS: size },
      })
    }
  }
}

async function runSuite(name) {
  try {
    await require(`./suites/${name}`)()
  } finally {
    await cleanUp()
  }
  process.exit()
}

const args = process.argv.slice(2)
if (args[0] === '--suite') runSuite(args[1])
else runAll(args.length > 0 ? args : SUITES)
