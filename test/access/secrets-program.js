// Runs every command through one way to a registry, and prints all that Seneca logs and every error.
const { inspect } = require('node:util')
const { SENECAS, ready } = require('../support/seneca')
const registry = require('seneca-registry')
const natsTransport = require('seneca-registry/nats')

const { version, ways, calls, log } = JSON.parse(process.argv[2])
const show = (label, thing) => console.log(label, inspect(thing, { depth: 8, showHidden: true }))

function instance() {
  const seneca = SENECAS[version]({ log: 'all' })
  if (log === 'test') seneca.test('print')
  if (version !== 'Seneca 3') seneca.use(require('seneca-transport'))
  return seneca
}

async function runAll(name, seneca, more) {
  for (const message of calls) {
    const outcome = await seneca.post({ role: 'registry', ...message, ...more }).then(
      () => 'ok',
      (error) => (show('error', error), 'failed'),
    )
    console.log(`ran ${name}: ${message.cmd} ${outcome}`)
  }
}

async function main() {
  for (const [name, { options, transport, timeout$ }] of Object.entries(ways)) {
    const own = instance()
      .use(registry, options)
      .use(natsTransport, transport?.plugin)
      .use(require('seneca-registry/discovery'), { drain: 0 })
    const caller = transport ? instance().use(natsTransport, transport.plugin) : own
    if (transport) await ready(own.listen({ ...transport.config, pin: 'role:registry' }))
    if (transport) caller.client({ ...transport.config, pin: 'role:registry' })
    await ready(caller)
    await runAll(name, caller, timeout$ && { timeout$ })
    show('options', own.options())
    await Promise.all(
      [...new Set([caller, own])].map((each) => new Promise((done) => each.close(done))),
    )
    await runAll(`${name}, closed`, caller)
  }
  // On Seneca 4, nothing closes seneca-transport's tcp client.
  process.stdout.write('done\n', () => process.exit())
}

main()
