// Makes a fresh clone ready: installs where nothing is installed, then builds what has changed.
const { execSync } = require('node:child_process')
const { existsSync } = require('node:fs')
const path = require('node:path')

const root = path.resolve(__dirname, '..')
const run = (command) => execSync(command, { cwd: root, stdio: 'inherit' })

if (!existsSync(path.join(root, 'node_modules/typescript'))) {
  run('npm ci --include=dev --ignore-scripts --no-audit --no-fund')
}
run('npm run --silent build')
