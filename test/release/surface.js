// Prints the public surface of a build as JSON: `node test/release/surface.js [folder]`.
// It asks the running product, as a program would, and so works on any version.
const { createRequire } = require('node:module')
const path = require('node:path')
const { findBinary } = require('../support/binaries')
const { cleanUp, tempFolder } = require('../support/processes')
const { run } = require('../package/project')
const { ready, SENECAS } = require('../support/seneca')
const { startNats } = require('../support/servers')
const { cliOf, startService } = require('../support/service')
const { declaredIn } = require('./declarations')

const root = path.resolve(process.argv[2] ?? path.join(__dirname, '../..'))
const load = createRequire(path.join(root, 'package.json'))
const plugin = load('seneca-registry')
const UNKNOWN = { '?': 1 }

const each = (prefix, names) => names.map((name) => `${prefix} ${name}`)

/** The names in the list that the refusal of `attempt` ends with. */
async function namesInRefusal(attempt, list = /Known: (.*)\.$/) {
  const refusal = await Promise.resolve()
    .then(attempt)
    .catch((error) => error)
  return list.exec(refusal.message)[1].split(', ')
}

function exported() {
  const { exports, bin } = load('./package.json')
  const entries = Object.keys(exports).filter((entry) => entry !== './package.json')
  const lines = entries.flatMap((entry) => {
    const name = path.posix.join('seneca-registry', entry)
    const module = load(name)
    const own = typeof module === 'function' ? [`function ${module.name}`] : []
    return each(`${name}:`, [...own, ...Object.keys(module)])
  })
  return [...lines, ...each('bin', Object.keys(bin))]
}

async function methods() {
  const registry = await plugin.connect()
  const handles = {
    registry,
    watch: await registry.watch('a', () => {}),
    registration: await registry.register('a', 1),
    watchService: await registry.watchService('a'),
    lock: await registry.lock('a'),
    election: await registry.elect('a', () => {}),
    mirror: await registry.mirror('a'),
    settings: await registry.settings('a', {}),
  }
  const declared = new Set(surface.types.map((line) => line.replace(/.*\./, '')))
  const lines = Object.entries(handles).flatMap(([name, handle]) => {
    const names = []
    for (let at = handle; at && at !== Object.prototype; at = Object.getPrototypeOf(at))
      names.push(...Object.getOwnPropertyNames(at))
    return names.filter((field) => declared.has(field)).map((field) => `${name}.${field}`)
  })
  await registry.close()
  return lines
}

async function patterns() {
  const seneca = SENECAS['Seneca 3']().use(plugin, { watch: ['a'] })
  await ready(seneca.use(load('seneca-registry/nats')))
  const own = [...seneca.list('role:registry'), ...seneca.list('role:transport,type:nats')]
  const shown = ['client', 'store'].filter((name) => seneca.export(`registry/${name}`))
  await seneca.close()
  return [...own.map((pattern) => seneca.util.pattern(pattern)), ...each('export', shown)]
}

async function options() {
  const { connect } = plugin
  const { withFaults } = load('seneca-registry/testing')
  const registry = await connect()
  const seneca = SENECAS['Seneca 3']()
  const attempts = {
    connect: () => connect(UNKNOWN),
    plugin: () => plugin.call(seneca, UNKNOWN),
    discovery: () => load('seneca-registry/discovery').call(seneca, UNKNOWN),
    'registry/nats': () => load('seneca-registry/nats').call(seneca, UNKNOWN),
    'memory URL': () => connect('memory:?unknown=1'),
    'consul URL': () => connect('consul://127.0.0.1?unknown=1'),
    'redis URL': () => connect('redis://127.0.0.1?unknown=1'),
    withFaults: () => withFaults({ store: 'memory:', ...UNKNOWN }),
    faults: () => withFaults('memory:', UNKNOWN),
    iterateEntries: () => registry.iterateEntries('a', UNKNOWN).next(),
    changes: () => registry.changes('a', UNKNOWN).next(),
    settings: () => registry.settings('a', {}, UNKNOWN),
    cas: () => registry.cas('a', 0, 1, UNKNOWN),
  }
  for (const name of ['limits', 'codec', 'consul', 'nats', 'redis', 'http'])
    attempts[name] = () => connect({ [name]: UNKNOWN })
  for (const name of ['txn', 'clear', 'stats']) attempts[name] = () => registry[name](UNKNOWN)
  for (const name of ['list', 'remove', 'info', 'entries', 'count', 'lock', 'mirror'])
    attempts[name] = () => registry[name]('a', UNKNOWN)
  for (const name of ['set', 'incr', 'watch', 'register', 'watchService', 'elect'])
    attempts[name] = () => registry[name]('a', () => {}, UNKNOWN)

  const schemes = await namesInRefusal(() => connect('unknown:'), /one of (.*)\.$/)
  const lines = each('scheme', schemes)
  for (const [name, attempt] of Object.entries(attempts))
    lines.push(...each(`${name}:`, await namesInRefusal(attempt)))
  await Promise.all([registry.close(), seneca.close()])
  return lines
}

async function flags() {
  const help = (...words) => run(process.execPath, [cliOf(root), ...words, '--help'], tempFolder())
  const flagsIn = (text) => [
    ...[...text.matchAll(/^ {2}(-\S+(?: --\S+)?)/gm)].flatMap(([, both]) => both.split(', ')),
    ...[...text.matchAll(/\(env:\s+(\w+)\)/g)].map(([, variable]) => `$${variable}`),
  ]
  const main = await help()
  const [, listing] = /^Commands:\n([^]*?)\n\n/m.exec(main)
  const lines = flagsIn(main)
  for (const [, command] of listing.matchAll(/^ {2}(?!help)(\w+)/gm)) {
    const text = await help(command)
    const [, names] = /^Usage: seneca-registry (\S+)/.exec(text)
    lines.push(...names.split('|'), ...each(command, flagsIn(text)))
  }
  return lines
}

async function routes({ url }) {
  const { paths } = await (await fetch(`${url}/v1/openapi.json`)).json()
  const lines = []
  for (const [route, item] of Object.entries({ ...paths, '/': { get: {} } })) {
    for (const method of ['put', 'get', 'head', 'post', 'delete'].filter((name) => item[name])) {
      const response = await fetch(url + route.replace('{key}', 'a'), { method })
      await response.body?.cancel()
      if ([404, 405].includes(response.status)) continue
      const { parameters = [], requestBody } = item[method]
      const fields = requestBody?.content['application/json']?.schema.properties ?? {}
      const named = [...parameters, ...(item.parameters ?? [])].map(({ name }) => name)
      const line = `${method.toUpperCase()} ${route}`
      lines.push(line, ...each(line, [...named, ...Object.keys(fields)]))
    }
  }
  const metrics = await (await fetch(`${url}/metrics`)).text()
  return [...lines, ...metrics.match(/(?<=^# TYPE )registry_.*/gm)]
}

async function subjects(nats) {
  const connection = await require('nats').connect({ servers: nats.address })
  const ask = async (subject, body) => (await connection.request(subject, body)).json()
  const listed = (await ask('registry.unknown')).error.message
  const lines = []
  for (const name of [.../one of (.*)\.$/.exec(listed)[1].split(', '), 'watch']) {
    const { error, session } = await ask(`registry.${name}`, '{"key":"a"}')
    if (!/no command/.test(error?.message)) lines.push(`registry.${name}`)
    if (session) lines.push(session.replace(/[^.]+$/, '*'))
  }
  const greeting = await ask('registry.service.hello', '{"id":"~"}')
  await connection.close()
  return [...lines, ...each('registry.service.hello', Object.keys(greeting))]
}

const surface = { types: declaredIn(root) }

async function main() {
  const nats = findBinary('nats-server') && (await startNats())
  const service = await startService(nats ? ['--nats', nats.url] : [], {}, root)
  Object.assign(surface, {
    exports: exported(),
    methods: await methods(),
    patterns: await patterns(),
    options: await options(),
    flags: await flags(),
    routes: await routes(service),
    subjects: nats ? await subjects(nats) : [],
  })
  for (const part in surface) surface[part] = [...new Set(surface[part])].sort()
  console.log(JSON.stringify(surface, null, 2))
}

main().finally(cleanUp)
