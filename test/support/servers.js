const fs = require('node:fs')
const path = require('node:path')
const { findBinary, libraryEnv } = require('./binaries')
const { freePort, launch, printed, tempFolder, until } = require('./processes')

/** A server that can be killed, paused and started again on the same port and data. */
async function startServer(name, args, isUp, fields) {
  if (globalThis.WITHOUT_SERVERS) throw new Error(`Put a test that starts ${name} in describeWith.`)
  const server = {
    ...fields,
    async start() {
      server.process = launch(findBinary(name), args, { env: libraryEnv(name) })
      await isUp(server.process)
      return server
    },
    stop: (signal) => server.process.stop(signal),
    pause: () => server.process.kill('SIGSTOP'),
    resume: () => server.process.kill('SIGCONT'),
  }
  return server.start()
}

async function consulNode(config, index = 0) {
  const folder = tempFolder()
  const ports = { dns: -1, grpc: -1, serf_wan: -1, ...config.ports }
  for (const name of ['http', 'server', 'serf_lan']) ports[name] ??= await freePort()
  const file = path.join(folder, 'consul.json')
  const defaults = {
    server: true,
    bootstrap_expect: 1,
    node_name: `node-${index}`,
    bind_addr: '127.0.0.1',
    client_addr: '127.0.0.1',
    data_dir: path.join(folder, 'data'),
    disable_update_check: true,
    disable_host_node_id: true,
    log_level: 'warn',
    performance: { raft_multiplier: 1 },
  }
  fs.writeFileSync(file, JSON.stringify({ ...defaults, ...config, ports }))
  const address = `127.0.0.1:${ports.http}`
  const http = `http://${address}`
  const headers = { 'x-consul-token': config.acl?.tokens?.master ?? '', connection: 'close' }
  const api = (route, init) => fetch(`${http}/v1/${route}`, { headers, ...init })
  const isUp = () => until(async () => (await api('kv/is-up?consistent')).status === 404, 60_000)
  const fields = { address, http, api, ports, url: `consul://${address}` }
  return startServer('consul', ['agent', '-config-file', file], isUp, fields)
}

/** One Consul server, with its data on disk. `config` adds to Consul's own configuration. */
function startConsul(config = {}) {
  return consulNode(config)
}

/** The configuration for an HTTPS port that demands a client certificate. */
async function consulTls({ caFile, server }) {
  const files = { ca_file: caFile, cert_file: server.certFile, key_file: server.keyFile }
  return { ports: { https: await freePort() }, ...files, verify_incoming_https: true }
}

async function startConsulCluster(size = 3) {
  const ports = []
  while (ports.length < size) ports.push(await freePort())
  const common = {
    bootstrap_expect: size,
    retry_interval: '1s',
    retry_join: ports.map((port) => `127.0.0.1:${port}`),
  }
  return Promise.all(
    ports.map((port, i) => consulNode({ ...common, ports: { serf_lan: port } }, i)),
  )
}

/** One NATS server. `config` is more lines of its configuration file. */
async function startNats(config = '') {
  const address = `127.0.0.1:${await freePort()}`
  const file = path.join(tempFolder(), 'nats.conf')
  fs.writeFileSync(file, `listen: "${address}"\n${config}\n`)
  const isUp = (child) => printed(child, /Server is ready/)
  return startServer('nats-server', ['-c', file], isUp, { address, url: `nats://${address}` })
}

/** `describe`, for tests that need these servers. The global set-up reports those that are missing. */
function describeWith(...names) {
  return !globalThis.WITHOUT_SERVERS && names.every(findBinary) ? describe : describe.skip
}

module.exports = {
  consulTls,
  describeWith,
  startConsul,
  startConsulCluster,
  startNats,
  startServer,
}
