// Makes a fresh clone ready: installs where nothing is installed, then builds what has changed.
const { execSync } = require('node:child_process')
const { existsSync, readdirSync, rmSync } = require('node:fs')
const path = require('node:path')

const root = path.resolve(__dirname, '..')
const run = (command) => execSync(command, { cwd: root, stdio: 'inherit' })

if (!existsSync(path.join(root, 'node_modules/typescript'))) {
  run('npm ci --include=dev --ignore-scripts --no-audit --no-fund')
}

// The compiler leaves the output of a source that has moved, and `npm pack` would ship it.
const dist = path.join(root, 'dist')
for (const file of existsSync(dist) ? readdirSync(dist, { recursive: true }) : []) {
  const source = file.replace(/\.(m?)js$|\.d\.(m?)ts$/, '.$1$2ts')
  const isBundle = file.startsWith('browser') || file === path.join('plugin', 'core.js')
  if (source !== file && !isBundle && !existsSync(path.join(root, source)))
    rmSync(path.join(dist, file))
}
run('npm run --silent build')
