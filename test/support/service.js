const fs = require('node:fs')
const path = require('node:path')
const { freePort, launch, printed, tempFolder } = require('./processes')

const ROOT = path.resolve(__dirname, '../..')

/** The command line of the build in `root`. */
const cliOf = (root = ROOT) => path.join(root, 'dist/services/cli/main.js')

/** Runs `serve` with just these arguments, out of reach of the user's settings and data. */
function launchServe(args, env = {}, root = ROOT) {
  const inherited = Object.entries(process.env).filter(([name]) => !name.startsWith('REGISTRY_'))
  const home = tempFolder()
  return launch(process.execPath, [cliOf(root), 'serve', ...args], {
    cwd: home,
    env: { ...Object.fromEntries(inherited), HOME: home, XDG_DATA_HOME: home, ...env },
  })
}

/**
 * A real `serve` process on a free port, and on memory unless `args` or `env` name a store. It can
 * be killed, paused and started again on the same port. `root` is the folder of another build.
 */
async function startService(args = [], env = {}, root = ROOT) {
  const named = args.includes('--store') || args.includes('--config') || env.REGISTRY_STORE
  const port = await freePort()
  const all = [...(named ? [] : ['--store', 'memory:']), '--port', String(port), ...args]
  const service = {
    port,
    address: `127.0.0.1:${port}`,
    async start() {
      const child = (service.process = launchServe(all, env, root))
      const [, url] = await printed(child, /listening on (\S+)\n|^seneca-registry: /m)
      if (!url) throw new Error(`The service did not start:\n${child.output}`)
      service.url = url
      return service
    },
    stop: (signal) => service.process.stop(signal),
    pause: () => service.process.kill('SIGSTOP'),
    resume: () => service.process.kill('SIGCONT'),
  }
  return service.start()
}

/** The path of a new file with this JSON, or this text. */
function fileWith(content, name = 'file.json') {
  const file = path.join(tempFolder(), name)
  fs.writeFileSync(file, typeof content === 'string' ? content : JSON.stringify(content))
  return file
}

/** The arguments that give a service these options, on memory unless they name a store. */
const configured = (options) => ['--config', fileWith({ store: 'memory:', ...options })]

module.exports = { cliOf, configured, fileWith, launchServe, startService }
