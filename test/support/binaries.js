const { execFileSync } = require('node:child_process')
const fs = require('node:fs')
const os = require('node:os')
const path = require('node:path')

const CACHE = path.resolve(__dirname, '../../.cache/servers')

/** Each server: its variable, and the Debian packages and file to use where it is not installed. */
const SERVERS = {
  // Debian 11 is the last with Consul, and that build runs on later releases.
  consul: {
    variable: 'CONSUL_BIN',
    file: 'usr/bin/consul',
    packages: ['consul'],
    release: 'bullseye',
  },
  // Debian 13 is the first with 2.10, and that build runs on earlier releases.
  'nats-server': {
    variable: 'NATS_SERVER_BIN',
    file: 'usr/sbin/nats-server',
    packages: ['nats-server'],
    release: 'trixie',
  },
  'redis-server': {
    variable: 'REDIS_SERVER_BIN',
    file: 'usr/bin/redis-server',
    packages: ['redis-server', 'redis-tools', 'libjemalloc2', 'liblzf1', 'libatomic1'],
  },
  nginx: { variable: 'NGINX_BIN', file: 'usr/sbin/nginx', packages: ['nginx'] },
  prometheus: { variable: 'PROMETHEUS_BIN', file: 'usr/bin/prometheus', packages: ['prometheus'] },
  // Debian 13 is the first with 3.5.
  etcd: {
    variable: 'ETCD_BIN',
    file: 'usr/bin/etcd',
    packages: ['etcd-server'],
    release: 'trixie',
    isForBenchmark: true,
  },
  // These need too many libraries to unpack. `.ci/run` installs them.
  postgres: { variable: 'POSTGRES_BIN', folders: () => subfolders('/usr/lib/postgresql', 'bin') },
  chromium: { variable: 'CHROMIUM_BIN' },
  'docker-compose': { variable: 'DOCKER_COMPOSE_BIN' },
}

const FOR_TESTS = Object.keys(SERVERS).filter((name) => !SERVERS[name].isForBenchmark)

const cacheOf = (name) => path.join(CACHE, [name, SERVERS[name].release ?? []].flat().join('-'))

function subfolders(parent, name) {
  return fs.existsSync(parent)
    ? fs.readdirSync(parent).map((each) => path.join(parent, each, name))
    : []
}

/** The path of a server's binary, or undefined: from its variable, the PATH, or the cache. */
function findBinary(name) {
  const { variable, file, folders } = SERVERS[name]
  if (process.env[variable]) return process.env[variable]
  const searched = [...process.env.PATH.split(path.delimiter), ...(folders?.() ?? [])]
  const candidates = searched.map((folder) => path.join(folder, name))
  if (file) candidates.push(path.join(cacheOf(name), file))
  return candidates.find((candidate) => fs.existsSync(candidate))
}

/** The environment in which an unpacked binary finds the libraries that came with it. */
function libraryEnv(name) {
  const folders = subfolders(path.join(cacheOf(name), 'usr/lib'), '')
  return folders.length > 0
    ? { ...process.env, LD_LIBRARY_PATH: folders.join(path.delimiter) }
    : process.env
}

function run(command, args, cwd) {
  return execFileSync(command, args, { cwd, encoding: 'utf8', stdio: 'pipe', timeout: 180_000 })
}

/** The machine's own mirror and release. */
function debianSource() {
  const format = '$(REPO_URI) $(RELEASE)'
  const targets = run('apt-get', ['indextargets', '--no-release-info', '--format', format])
  const main = targets.split('\n').find((line) => /^\S+ [a-z]+$/.test(line))
  if (!main) throw new Error('apt names no Debian mirror')
  return main.split(' ')
}

/** Needs no root: apt gets a source list and a state folder of its own, with signature checks on. */
function unpack(name) {
  const [mirror, ownRelease] = debianSource()
  const { packages, release = ownRelease } = SERVERS[name]
  const work = fs.mkdtempSync(path.join(os.tmpdir(), 'registry-apt-'))
  try {
    for (const folder of ['lists/partial', 'cache/archives/partial']) {
      fs.mkdirSync(path.join(work, folder), { recursive: true })
    }
    fs.writeFileSync(path.join(work, 'sources.list'), `deb ${mirror} ${release} main\n`)
    const options = [
      `Dir::Etc::sourcelist=${work}/sources.list`,
      'Dir::Etc::sourceparts=-',
      `Dir::State::lists=${work}/lists`,
      'Dir::State::status=/dev/null',
      `Dir::Cache=${work}/cache`,
    ].flatMap((option) => ['-o', option])
    run('apt-get', [...options, 'update'], work)
    run('apt-get', [...options, 'download', ...packages], work)
    // Beside its final place, so that an interrupted run leaves no half of a server there.
    fs.mkdirSync(CACHE, { recursive: true })
    const root = fs.mkdtempSync(path.join(CACHE, 'partial-'))
    for (const file of fs.readdirSync(work)) {
      if (file.endsWith('.deb')) run('dpkg-deb', ['-x', file, root], work)
    }
    fs.renameSync(root, cacheOf(name))
  } finally {
    fs.rmSync(work, { recursive: true, force: true })
  }
}

/** Fetches what is missing. Gives one line for each server that cannot be had. */
function fetchBinaries(names = FOR_TESTS) {
  const missing = []
  for (const name of names.filter((each) => !findBinary(each))) {
    const { packages, variable } = SERVERS[name]
    try {
      if (!packages) throw new Error('it is not installed')
      console.log(`Fetching ${name} from Debian…`)
      unpack(name)
    } catch (error) {
      missing.push(
        `${name}: ${error.message.split('\n')[0]}. Put it on the PATH, or set ${variable}.`,
      )
    }
  }
  return missing
}

module.exports = { debianSource, fetchBinaries, findBinary, libraryEnv }
