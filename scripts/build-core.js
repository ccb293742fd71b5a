// Joins the modules that every program loads into dist/plugin/core.js, and leaves a one-line
// pointer in the place of each. Node took longer to find so many files than to run them.
const { execSync } = require('node:child_process')
const { readdirSync, readFileSync, rmSync, writeFileSync } = require('node:fs')
const path = require('node:path')
const { build } = require('esbuild')

const root = path.resolve(__dirname, '..')
const [source, dist] = [path.join(root, 'plugin'), path.join(root, 'dist/plugin')]
/** These stay as the compiler made them: two name types as if they were values, and one must run first. */
const APART = ['index', 'api', 'runtime/bundle']
const ENTRIES = ['index.js', 'api.js'].map((file) => path.join(dist, file))
/** An import of theirs, as the compiler writes it or as this script does. */
const IMPORT = /= require\("\.\/(?:core"\)\.modules\[")?([^"]+)"(?:\)|\]\(\))/g
const POINTER = '// This module is in core.js.\n'

const slashed = (file) => file.split(path.sep).join('/')
/** Such as `base/keys`. */
const nameOf = (file) => slashed(path.relative(source, file)).replace(/\.ts$/, '')

/** What is loaded on demand stays a file of its own. */
const LAZY_APART = {
  name: 'lazy-apart',
  setup: (on) =>
    on.onResolve({ filter: /^\./ }, ({ kind, path: target, resolveDir }) => {
      const name = nameOf(path.resolve(resolveDir, target))
      const isApart = kind !== 'import-statement' || APART.includes(name)
      return isApart ? { path: `./${name}`, external: true } : undefined
    }),
}

function bundle(contents, more) {
  return build({
    stdin: { contents, resolveDir: source, loader: 'ts' },
    absWorkingDir: root,
    bundle: true,
    packages: 'external',
    platform: 'node',
    target: 'node20',
    // Jest cannot run import() without a flag.
    supported: { 'dynamic-import': false },
    plugins: [LAZY_APART],
    ...more,
  })
}

/** The modules that the main entry imports, however indirectly. */
async function coreNames() {
  const code = ENTRIES.map((file) => readFileSync(file, 'utf8')).join()
  const imports = [...code.matchAll(IMPORT)].map(([, name]) => `import './${name}'`)
  const { inputs } = (await bundle(imports.join('\n'), { write: false, metafile: true })).metafile
  const files = Object.keys(inputs).filter((file) => file.endsWith('.ts'))
  return files.map((file) => nameOf(path.join(root, file)))
}

/** The compiler does not write a file again whose source is unchanged. */
function restoreLeavers(names) {
  const isLeaver = (file) =>
    file.endsWith('.js') &&
    !names.includes(slashed(file).slice(0, -3)) &&
    readFileSync(path.join(dist, file), 'utf8').startsWith(POINTER)
  if (!readdirSync(dist, { recursive: true }).some(isLeaver)) return
  rmSync(path.join(root, 'dist/build.tsbuildinfo'))
  execSync('npx tsc', { cwd: root, stdio: 'inherit' })
}

/** The source of core.js. A module's exports are gathered only when something asks for them. */
async function tableOf(names) {
  const entryPoints = Object.fromEntries(
    names.map((name) => [name, path.join(source, `${name}.ts`)]),
  )
  const options = {
    entryPoints,
    absWorkingDir: root,
    outdir: 'plugin',
    format: 'esm',
    logLevel: 'error',
  }
  const { outputs } = (await build({ ...options, write: false, metafile: true })).metafile
  const [imports, table] = [[], []]
  for (const [i, name] of names.entries()) {
    const { exports } = outputs[`plugin/${name}.js`]
    imports.push(`import * as module${i} from './${name}'`)
    table.push(`'${name}': () => ({ ${exports.map((each) => `${each}: module${i}.${each}`)} })`)
  }
  return `${imports.join('\n')}\nexport const modules = { ${table} }`
}

async function main() {
  const names = await coreNames()
  restoreLeavers(names)
  await bundle(await tableOf(names), { outfile: path.join(dist, 'core.js') })
  for (const name of names) {
    const core = `${'../'.repeat(name.split('/').length - 1) || './'}core`
    const code = `module.exports = { __esModule: true, ...require('${core}').modules['${name}']() }\n`
    writeFileSync(path.join(dist, `${name}.js`), POINTER + code)
  }
  const direct = (text, name) =>
    names.includes(name) ? `= require("./core").modules["${name}"]()` : text
  for (const file of ENTRIES)
    writeFileSync(file, readFileSync(file, 'utf8').replace(IMPORT, direct))
}

void main()
