const fs = require('node:fs')
const path = require('node:path')
const { gzipSync } = require('node:zlib')
const esbuild = require('esbuild')
const { startSite } = require('../browser/site')
const { tempFolder } = require('../support/processes')
const { startRedis } = require('../support/redis')
const { describeWith, startConsul, startNats } = require('../support/servers')
const { startService } = require('../support/service')
const { pack, ROOT, run } = require('./project')

const { dependencies } = require('../../package.json')

const WEBPACK = `
  const [webpack, entry, path, target] = process.argv.slice(1)
  const output = { path, filename: 'out.js', publicPath: '/' }
  // Minifying takes webpack half a minute, and the esbuild bundles show what it does to names.
  const optimization = { minimize: false }
  // Seneca ships .ts files beside its .js files, and webpack would take those.
  const resolve = { extensions: ['.js', '.json'] }
  require(webpack)({ mode: 'production', target, entry, output, optimization, resolve }, (error, stats) => {
    if (error || stats.hasErrors()) throw error ?? new Error(stats.toString('errors-only'))
  })`

let tarball
beforeAll(async () => (tarball = await pack()))
afterAll(() => esbuild.stop())

/** A project with the packed package, what that depends on, and these packages alone. */
async function projectWith(...packages) {
  const folder = tempFolder()
  const own = `${folder}/node_modules/seneca-registry`
  fs.mkdirSync(own, { recursive: true })
  await run('tar', ['-xzf', tarball, '--strip-components=1'], own)
  for (const name of [...Object.keys(dependencies), ...packages]) link(folder, name)
  fs.copyFileSync(`${__dirname}/bundled-program.js`, `${folder}/program.js`)
  return folder
}

function link(folder, name) {
  fs.mkdirSync(path.dirname(`${folder}/node_modules/${name}`), { recursive: true })
  fs.symlinkSync(`${ROOT}/node_modules/${name}`, `${folder}/node_modules/${name}`)
}

/** Each gives the path of a bundle in a folder of its own. */
const BUNDLERS = {
  'esbuild as CommonJS': (entry) => withEsbuild(entry, 'cjs', 'out.cjs'),
  'esbuild as an ES module': (entry) => withEsbuild(entry, 'esm', 'out.mjs'),
  webpack: (entry) => withWebpack(entry, 'node'),
}

async function withEsbuild(entry, format, name) {
  const outfile = path.join(tempFolder(), name)
  const options = { bundle: true, minify: true, platform: 'node', logLevel: 'silent' }
  await esbuild.build({ entryPoints: [entry], format, outfile, ...options })
  return outfile
}

async function withWebpack(entry, target) {
  const folder = tempFolder()
  const args = ['-e', WEBPACK, require.resolve('webpack'), entry, folder, target]
  await run(process.execPath, args, path.dirname(entry))
  return `${folder}/out.js`
}

describeWith(
  'consul',
  'nats-server',
  'redis-server',
)('a bundle for Node', () => {
  const EVERYWHERE = {
    memory: [1, 2, 3],
    consul: [1, 2, 3],
    nats: [1, 2, 3],
    http: [1, 2, 3],
    faults: 1,
  }
  let project, env
  beforeAll(async () => {
    const [consul, nats, redis] = await Promise.all([startConsul(), startNats(), startRedis()])
    const service = await startService(['--nats', nats.url])
    env = {
      STORES: JSON.stringify({
        consul: consul.url,
        bus: nats.url,
        service: service.url,
        redis: redis.url,
      }),
    }
    project = await projectWith('seneca')
  })
  const resultsOf = async (bundle) =>
    JSON.parse(await run(process.execPath, [bundle], path.dirname(bundle), env))

  test.each(Object.keys(BUNDLERS))('by %s runs far from any node_modules', async (name) => {
    expect(await resultsOf(await BUNDLERS[name](`${project}/program.js`))).toEqual({
      ...EVERYWHERE,
      peers: [/mark libsql as external/, /npm install @redis\/client/, /npm install cbor-x/].map(
        ({ source }) => expect.stringMatching(new RegExp(`^unsupported: .*${source}`)),
      ),
    })
  })

  test('takes in the peers that are installed, and finds libsql beside it', async () => {
    const full = await projectWith('seneca', '@redis/client', 'cbor-x', 'libsql')
    fs.writeFileSync(
      `${full}/entry.mjs`,
      "import { connect } from 'seneca-registry'\nimport './program.js'\nawait connect()",
    )
    const bundle = await withEsbuild(`${full}/entry.mjs`, 'esm', 'out.mjs')
    link(path.dirname(bundle), 'libsql')
    expect(await resultsOf(bundle)).toEqual({ ...EVERYWHERE, peers: [1, 1, 1] })
  })
})

describeWith('chromium')('a bundle for a browser', () => {
  let entry
  beforeAll(async () => {
    entry = `${await projectWith()}/page.js`
    fs.writeFileSync(
      entry,
      "import { connect } from 'seneca-registry'\nglobalThis.connect = connect",
    )
  })

  /** Runs a page that loads `script`. Gives the gzipped bytes that it has fetched after each step. */
  async function visit(script, ...steps) {
    const folder = path.dirname(script)
    const site = await startSite({ folder, files: { '/index.mjs': fs.readFileSync(script) } })
    const sizeOf = (url) =>
      gzipSync(fs.readFileSync(url === '/index.mjs' ? script : folder + url), { level: 9 }).length
    try {
      const [tab] = await site.tabs(1)
      const sizes = []
      for (const step of steps) {
        expect(await tab.evaluate(step)).toBe('worked')
        sizes.push(site.requested.reduce((sum, url) => sum + sizeOf(url), 0))
      }
      return sizes
    } finally {
      await site.close()
    }
  }

  async function inMemory() {
    const registry = await globalThis.connect()
    const heard = new Promise((hear) => registry.watch('a', hear, { initial: true }))
    await registry.set('a', 'worked')
    return (await heard).value
  }

  async function inIndexedDb() {
    const schemas = { 'ui/*': { '~standard': { validate: (value) => ({ value }) } } }
    const registry = await globalThis.connect({ store: 'indexeddb:app', schemas })
    const [settings, mirror] = [
      await registry.settings('ui', { a: '' }),
      await registry.mirror('ui'),
    ]
    await registry.lock('job')
    await settings.set('a', 'worked')
    await mirror.sync()
    return mirror.get('a')
  }

  const forBrowser = async (options) => {
    const outdir = tempFolder()
    await esbuild.build({
      entryPoints: [entry],
      bundle: true,
      minify: true,
      format: 'esm',
      outdir,
      ...options,
    })
    return `${outdir}/page.js`
  }

  test('loads 25 KB gzipped at most, and the rest as it is used', async () => {
    const [first, second] = await visit(
      await forBrowser({ splitting: true }),
      inMemory,
      inIndexedDb,
    )
    expect(first).toBeLessThanOrEqual(25_000)
    expect(second).toBeLessThanOrEqual(43_000)
  })

  test('runs as one file too', async () => {
    const [size] = await visit(await forBrowser(), inIndexedDb)
    expect(size).toBeLessThanOrEqual(87_000)
  })

  test('runs from webpack', async () => {
    expect(await visit(await withWebpack(entry, 'web'), inIndexedDb)).toHaveLength(1)
  })
})
