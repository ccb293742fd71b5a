const fs = require('node:fs')
const { freePort, launch, printed, tempFolder } = require('../support/processes')
const { describeWith, startConsul, startNats } = require('../support/servers')
const { freshClone, pack, projectWith, ROOT, run, userEnv } = require('./project')

jest.setTimeout(480_000)

const SENECA_3 = 'seneca@3.38'
const SENECA_4 = 'seneca@4.0.0-rc5'

const USERS_TEST = `
const Seneca = require('seneca')

test.each(JSON.parse(process.env.STORES))('%s', async (store) => {
  const service = Seneca({ log: 'silent' }).use('registry').use('registry/nats')
  if (store.startsWith('nats')) service.listen({ type: 'nats', pin: 'role:registry', url: store })
  await service.post('role:registry,cmd:stats')

  const seneca = Seneca().test().use('registry', { store, watch: ['x'] })
  await seneca.post('role:registry,cmd:set,key:x/u,value:2,ttl:1h')
  expect(await seneca.post('role:registry,cmd:get,key:x/u')).toEqual({ value: 2 })
  expect(await seneca.post('role:registry,cmd:list,key:x')).toEqual({ keys: ['u'] })
  await seneca.close()
  await service.close()
})`

const USERS_MODULE = `
import Seneca from 'seneca'
import plugin, { connect, RegistryError } from 'seneca-registry'
const seneca = Seneca({ log: 'silent' }).use('registry')
await seneca.post('role:registry,cmd:set,key:a,value:1')
const refusal = await (await connect()).get('..').catch((error) => error)
console.log(JSON.stringify([seneca.export('registry/store')(), refusal instanceof RegistryError, plugin.name]))
await seneca.close()`

const USERS_REQUIRES = `
import plugin = require('seneca-registry')
import discovery = require('seneca-registry/discovery')
import nats = require('seneca-registry/nats')
import otel = require('seneca-registry/otel')
import testing = require('seneca-registry/testing')

const plugins: Function[] = [plugin, discovery, nats, otel.instrument, testing.withFaults]
const read = async (redis: plugin.RedisOptions) => (await plugin.connect({ redis })).getMany(['a'])
export = { plugins, read }`

const USERS_IMPORTS = `
import plugin, { connect, type ConsulOptions, type StoreCommit } from 'seneca-registry'
import discovery from 'seneca-registry/discovery'
import nats from 'seneca-registry/nats'
import { contractTests, withFaults } from 'seneca-registry/testing'

export const plugins: Function[] = [plugin, discovery, nats]
export const tests = contractTests({ options: async () => ({ store: await withFaults('memory:') }) })
export const sets = ({ writes }: StoreCommit) => writes.flatMap((write) => (write.type === 'set' ? [write] : []))
export async function read(consul: ConsulOptions) {
  const registry = await connect({ consul })
  return [await registry.getMany(['a']), await registry.entries(), await registry.cas('a', 0, 1)] as const
}`

describeWith('consul', 'nats-server')('installed outside the checkout', () => {
  let stores, tarball
  beforeAll(async () => {
    stores = JSON.stringify(['memory:', (await startConsul()).url, (await startNats()).url])
    tarball = await pack()
  })

  async function expectToWork(project) {
    fs.writeFileSync(`${project}/user.test.js`, USERS_TEST)
    fs.writeFileSync(`${project}/user.mjs`, USERS_MODULE)
    expect(await run(process.execPath, ['user.mjs'], project)).toBe(
      '[{"a":{"$":1}},true,"registry"]\n',
    )
    const args = [require.resolve('jest/bin/jest'), '--detectOpenHandles', '--testTimeout=60000']
    const output = await run(process.execPath, args, project, { STORES: stores })
    expect(output).toContain('3 passed')
    expect(output).not.toMatch(/open handle|did not exit/)
  }

  test.each([SENECA_3, SENECA_4])('from a tarball, with %s', async (seneca) => {
    const project = await projectWith(tarball, seneca)
    await expectToWork(project)
    const slip = `require('seneca')().use('registry', 'sqlite:a.db').post('role:registry,cmd:list')`
    await expect(run(process.execPath, ['-e', slip], project)).rejects.toThrow('must be an object')
  })

  test('from a git URL, with both', async () => {
    const project = await projectWith(`git+file://${await freshClone()}`, SENECA_3)
    await expectToWork(project)
    await run('npm', ['install', SENECA_4], project)
    await expectToWork(project)
  })

  describe('without the optional packages', () => {
    let project
    beforeAll(async () => (project = await projectWith(tarball, '--omit=optional', '--omit=peer')))

    test('what needs one gives the install command', async () => {
      const program = `
        const { connect } = require('seneca-registry')
        const { contractTests } = require('seneca-registry/testing')
        const tell = (done) => done.then(() => 'fine', (error) => error.message).then(console.log)
        for (const options of ['sqlite:a.db', 'redis://127.0.0.1:${await freePort()}', { codec: { format: 'cbor' } }, { codec: { format: 'v8' } }]) {
          tell(connect(options))
        }
        tell(contractTests({ options: () => ({}), shared: false }).find(({ name }) => /random commands/.test(name)).run())`
      const lines = (await run(process.execPath, ['-e', program], project)).trim().split('\n')
      const needed = lines.map((line) => line.replace(/.*npm install (@?[^@]+).*/, '$1'))
      expect(needed.sort()).toEqual([
        '--save-dev fast-check',
        '@redis/client',
        'cbor-x',
        'fine',
        'libsql',
      ])
    })

    test.each([
      ['node16', 'node16', 'imports.mts'],
      ['bundler', 'preserve', 'imports.mts'],
      ['node10', 'commonjs', 'imports.ts'],
    ])('a strict library compiles under %s', async (moduleResolution, module, file) => {
      fs.writeFileSync(`${project}/${file}`, USERS_IMPORTS)
      fs.writeFileSync(`${project}/requires.cts`, USERS_REQUIRES)
      const files = [file, 'requires.cts']
      const compilerOptions = {
        module,
        moduleResolution,
        target: 'es2022',
        strict: true,
        esModuleInterop: true,
        isolatedModules: true,
        declaration: true,
        outDir: 'out',
        skipDefaultLibCheck: true,
        types: [],
      }
      fs.writeFileSync(`${project}/tsconfig.json`, JSON.stringify({ compilerOptions, files }))
      expect(await run(process.execPath, [require.resolve('typescript/bin/tsc')], project)).toBe('')
    })
  })

  test('publint and attw find nothing', async () => {
    expect(await run('npx', ['publint', 'run', tarball, '--strict'], ROOT)).toContain('All good')
    expect(await run('npx', ['attw', tarball, '--no-definitely-typed'], ROOT)).toContain(
      'No problems found',
    )
  })
})

test.each(['pack', 'test', 'examples', 'bench'])(
  'npm %s sets a clone up as npm start does',
  (name) => {
    const { scripts } = require('../../package.json')
    expect(scripts[`pre${name}`]).toBe(scripts.prestart)
  },
)

test('in a fresh clone, npm start serves a second process', async () => {
  const [clone, port] = [await freshClone(), await freePort()]
  // In a group of its own, because npm does not pass every signal on.
  const options = { cwd: clone, env: userEnv({ XDG_DATA_HOME: tempFolder() }), detached: true }
  const npm = launch('npm', ['start', '--', '--port', port], options)
  try {
    await printed(npm, /Try:\n.*curl/, 240_000)
    const program = `
      const seneca = require('seneca')({ log: 'silent' }).client({ host: '127.0.0.1', port: ${port}, pin: 'role:registry' })
      seneca.act('role:registry,cmd:set,key:x/u,value:2', () =>
        seneca.act('role:registry,cmd:list,key:x', (_, listed) =>
          seneca.act('role:registry,cmd:get,key:x/u', (_, got) => seneca.close(() => console.log(JSON.stringify([listed, got]))))))`
    expect(await run(process.execPath, ['-e', program], clone)).toBe(
      '[{"keys":["u"]},{"value":2}]\n',
    )
  } finally {
    if (npm.exitCode === null) process.kill(-npm.pid, 'SIGTERM')
    await npm.ended
  }
})
