// Builds the Dockerfile and runs the image, with buildah and no Docker engine. It needs root.
//   npm run test:image                 pulls the base image
//   npm run test:image -- --stand-in   makes one, with debootstrap and micromamba
const assert = require('node:assert/strict')
const fs = require('node:fs')
const { parseArgs } = require('node:util')
const { connect } = require('seneca-registry')
const { debianSource } = require('../support/binaries')
const {
  freePort,
  launch,
  printed,
  runAsScript,
  tempFolder,
  until,
} = require('../support/processes')
const { ROOT, run } = require('./project')

const BASE = /^FROM (\S+)/.exec(fs.readFileSync(`${ROOT}/Dockerfile`, 'utf8'))[1]
const TOKEN = 'a-token'

// A store of its own, so that the machine's images stay as they are.
const storage = tempFolder()
const FLAGS = ['--storage-driver=vfs', `--root=${storage}/root`, `--runroot=${storage}/run`]
const buildah = async (...args) => (await run('buildah', [...FLAGS, ...args], ROOT)).trim()

/** Debian, the Node that the Dockerfile names, and the user `node`, as the real base has them. */
async function makeStandIn() {
  const [mirror, release] = debianSource()
  const [system, node] = [`${tempFolder()}/system`, `${tempFolder()}/node`]
  await run('debootstrap', ['--variant=minbase', release, system, mirror], ROOT)
  const version = `nodejs=${/:(\d+)/.exec(BASE)[1]}`
  await run('micromamba', ['create', '-y', '-p', node, '-c', 'conda-forge', version], ROOT)
  await run('cp', ['-a', `${node}/bin`, `${node}/lib`, `${system}/usr/local`], ROOT)
  await run('chroot', [system, 'useradd', '--uid', '1000', '--create-home', 'node'], ROOT)
  const container = await buildah('from', 'scratch')
  await buildah('add', container, system, '/')
  const env = ['PATH=/usr/local/bin:/usr/bin:/bin']
  // Where packages come through a proxy, the build must trust it as this machine does.
  if (process.env.NODE_EXTRA_CA_CERTS) {
    await buildah(
      'add',
      '--chmod=644',
      container,
      process.env.NODE_EXTRA_CA_CERTS,
      '/etc/extra-ca.pem',
    )
    env.push('NODE_EXTRA_CA_CERTS=/etc/extra-ca.pem')
  }
  await buildah('config', ...env.map((each) => `--env=${each}`), container)
  await buildah('commit', '--rm', container, `docker.io/library/${BASE}`)
}

runAsScript(async () => {
  const standIn = parseArgs({ options: { 'stand-in': { type: 'boolean' } } }).values['stand-in']
  if (standIn) await makeStandIn()
  console.log(`Building on ${standIn ? 'a stand-in for ' : ''}${BASE}…`)
  await buildah(
    'bud',
    '--isolation=chroot',
    ...(standIn ? ['--pull-never'] : []),
    '--tag=registry',
    '.',
  )
  const container = await buildah('from', '--pull-never', 'registry')
  const inImage = ['run', '--isolation=chroot', `--env=REGISTRY_TOKEN=${TOKEN}`, container, '--']
  const { Cmd: command } = JSON.parse(await buildah('inspect', '--type=image', 'registry')).OCIv1
    .config
  assert.equal(await buildah(...inImage, 'id', '-un'), 'node')
  const examples = 'node_modules/seneca-registry/dist/services/examples'
  await buildah(
    ...inImage,
    'node',
    '-e',
    `require('@redis/client'); require.resolve('./${examples}/shop.js')`,
  )

  // It shares this machine's network, so the later --host keeps it on loopback.
  const port = await freePort()
  const serve = [...command, '--host', '127.0.0.1', '--port', String(port)]
  for (const expected of [1, 2]) {
    const service = launch('buildah', [
      ...FLAGS,
      ...inImage,
      'sh',
      '-c',
      'echo "pid $$"; exec "$@"',
      'sh',
      ...serve,
    ])
    const [, pid] = await printed(service, /pid (\d+)/)
    try {
      const url = `http://127.0.0.1:${port}`
      await until(async () => (await fetch(`${url}/health`)).ok)
      assert.equal((await fetch(`${url}/v1/access`)).status, 401)
      assert.match(await (await fetch(url)).text(), /<html/)
      const registry = await connect({ store: url, http: { token: TOKEN } })
      assert.equal(await registry.incr('starts').finally(() => registry.close()), expected)
    } finally {
      process.kill(Number(pid), 'SIGTERM')
    }
    assert.equal((await service.ended)[0], 0, service.output)
  }
  await buildah(...inImage, 'test', '-s', '/data/seneca-registry/registry.db')
  const version = await buildah(...inImage, 'node', '--version')
  console.log(
    `The image serves as "node" on Node ${version}, asks for its token, and keeps /data over a restart.`,
  )
})
