const fs = require('node:fs')
const path = require('node:path')
const { launch, tempFolder } = require('../support/processes')

const ROOT = path.resolve(__dirname, '../..')

/** The environment of a user's shell: without what `npm test` and Jest have added, or a store. */
function userEnv(more = {}) {
  const own = Object.entries(process.env).filter(
    ([name]) =>
      !/^(npm_(package|lifecycle|config_local|command)|JEST_|REGISTRY_|NODE_ENV|INIT_CWD)/.test(
        name,
      ),
  )
  const quick = {
    npm_config_prefer_offline: 'true',
    npm_config_audit: 'false',
    npm_config_fund: 'false',
  }
  return { ...Object.fromEntries(own), ...quick, ...more }
}

/** Gives what a command printed, or throws that if it failed. */
async function run(command, args, cwd, env) {
  const child = launch(command, args, { cwd, env: userEnv(env) })
  const [status] = await child.ended
  if (status !== 0)
    throw new Error(`${command} ${args.join(' ')} ended with ${status}:\n${child.output}`)
  return child.output
}

/** The path of a tarball of the build. */
async function pack() {
  const folder = tempFolder()
  await run('npm', ['pack', '--ignore-scripts', '--pack-destination', folder], ROOT)
  return path.join(folder, fs.readdirSync(folder)[0])
}

/** A user's project, outside the checkout, with these packages installed. */
async function projectWith(...packages) {
  const folder = tempFolder()
  fs.writeFileSync(path.join(folder, 'package.json'), '{ "private": true }')
  await run('npm', ['install', ...packages], folder)
  return folder
}

/** What a clone of the working tree would hold, as a git repository of its own. */
async function freshClone() {
  const folder = tempFolder()
  const listed = await run(
    'git',
    ['ls-files', '-z', '--cached', '--others', '--exclude-standard'],
    ROOT,
  )
  for (const file of listed
    .split('\0')
    .filter((name) => name && fs.existsSync(path.join(ROOT, name)))) {
    fs.cpSync(path.join(ROOT, file), path.join(folder, file))
  }
  const git = (...args) =>
    run('git', ['-c', 'user.name=test', '-c', 'user.email=test@example.com', ...args], folder)
  await git('init')
  await git('add', '.')
  await git('commit', '--no-gpg-sign', '--no-verify', '-m', 'Copy')
  return folder
}

module.exports = { freshClone, pack, projectWith, ROOT, run, userEnv }
