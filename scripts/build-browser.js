// Builds dist/browser: ES modules that import no package, in parts that load when they are used.
const { readFileSync, rmSync, writeFileSync } = require('node:fs')
const path = require('node:path')
const { build } = require('esbuild')

const root = path.resolve(__dirname, '..')
const outdir = path.join(root, 'dist/browser')
const ENTRY = path.join(root, 'plugin/index.browser.ts')

const OPTIONS = {
  absWorkingDir: root,
  entryPoints: { index: ENTRY },
  resolveExtensions: ['.browser.ts', '.ts', '.js'],
  bundle: true,
  splitting: true,
  format: 'esm',
  platform: 'browser',
  target: 'es2022',
  outdir,
  outExtension: { '.js': '.mjs' },
  minifySyntax: true,
  metafile: true,
  // Or a part that was trimmed and is still used would only be a warning.
  logOverride: { 'import-is-undefined': 'error' },
}

/** The command table's sentences and lists of required arguments, which only the service's OpenAPI document shows. */
const PROSE = /\b(summary|description|requires):\s+('[^'\n]*'|"[^"\n]*"|\[.*\]),?/g
/** The same for a reply's schema. A client asks only whether there is one. */
const REPLY = /^( +)gives: is\.[^]*?,\n(?=\1[\w./])/gm
/** The named schemas that only replies use. */
const REPLY_PARTS =
  /^(export )?const (keyValue|entry|info|pastChange|found|notes|extras|error) = [^]*?\n(?=[\n\w/])/gm

/** `parts` are the files that load on demand. */
function trimming(parts) {
  const load = ({ path: file }) => {
    let contents = readFileSync(file, 'utf8')
    if (path.dirname(file).endsWith('commands'))
      contents = contents.replace(REPLY, '$1gives: {},\n').replace(PROSE, '')
    if (file.endsWith('json-schemas.ts')) contents = contents.replace(REPLY_PARTS, '')
    // A browser has no tracing channel, and esbuild does not look into the function to see that.
    contents = contents.replace(/(?<=\(!?)isTraced\(\)/g, 'false')
    // Or esbuild would cut the core into twenty files, by which of the parts use each.
    if (parts.includes(file)) contents += `\nimport ${JSON.stringify(ENTRY)}`
    return { contents, loader: 'ts' }
  }
  return { name: 'trimming', setup: (on) => on.onLoad({ filter: /\.ts$/ }, load) }
}

function licencesOf(files) {
  const names = files.flatMap((file) => /node_modules\/((?:@[^/]+\/)?[^/]+)/.exec(file)?.[1] ?? [])
  const textOf = (name) => readFileSync(path.join(root, 'node_modules', name, 'LICENSE'), 'utf8')
  return [...new Set(names)].map((name) => `${name}\n\n${textOf(name)}`).join('\n\n')
}

async function main() {
  const { inputs, outputs } = (await build({ ...OPTIONS, write: false })).metafile
  const parts = Object.values(outputs)
    .flatMap(({ entryPoint }) => (entryPoint ? path.join(root, entryPoint) : []))
    .filter((file) => file !== ENTRY)
  rmSync(outdir, { recursive: true, force: true })
  await build({ ...OPTIONS, plugins: [trimming(parts)] })
  writeFileSync(path.join(outdir, 'LICENSES.txt'), licencesOf(Object.keys(inputs)))
}

void main()
