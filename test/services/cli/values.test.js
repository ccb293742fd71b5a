const path = require('node:path')
const { entriesOf, expectError, newUser, using, valuesOf } = require('./run')

let user
beforeEach(() => (user = newUser()))

describe('with a codec and schemas', () => {
  const codec = { format: 'v8', secret: 'sixteen bytes or more' }
  const value = { at: new Date(0), ids: new Map([['a', 1n]]) }
  const configOf = (secret) => `module.exports = {
    codec: { format: 'v8', secret: ${JSON.stringify(secret)} },
    schemas: { 'users/*': { '~standard': { version: 1, vendor: 'test', validate: (value) =>
      value?.at ? { value } : { issues: [{ message: 'needs at' }] } } } },
  }`
  const shown = '{"at":"1970-01-01T00:00:00.000Z","ids":[["a","1"]]}\n'

  test('export, import and copy move the wrappers untouched, without the secret', async () => {
    await using({ store: user.store, codec }, (registry) => registry.set('users/a', value))
    const stored = await user.values()
    const noSecret = ['--config', user.write('without.cjs', configOf(undefined))]
    await user.run(['export', '-o', 'backup', ...noSecret])
    await user.run(['import', 'backup', '--store', 'sqlite:imported.db', ...noSecret])
    await user.run(['copy', '--to', 'sqlite:copied.db', ...noSecret])
    user.write('with.cjs', configOf(codec.secret))
    for (const file of ['imported.db', 'copied.db']) {
      const store = `sqlite:${path.join(user.home, file)}`
      expect(await valuesOf(store)).toEqual(stored)
      expect(
        (await user.run(['get', 'users/a', '--store', store, '--config', 'with.cjs'])).out,
      ).toBe(shown)
    }
    const cause = /would be unreadable.*--config/
    expectError(await user.run(['import', 'backup', '--key', 'x', '--dry-run']), cause)
    expectError(await user.run(['copy', '--to', 'memory:', '--to-namespace', 'x']), cause)
    const unsetThere = ['copy', '--to', 'memory:', '--to-config', 'without.cjs']
    expectError(await user.run(unsetThere), /"codec.secret" is empty/)
  })

  test.each([
    [undefined, ['--namespace', 'x'], false],
    ['live', [], false],
    ['live', ['--namespace', 'staging'], false],
    ['eu/live', ['--namespace', '/eu//live/'], true],
    ['eu/live', ['--namespace', 'eu', '--key', 'live'], true],
  ])(
    'an export of %j, imported with %j, needs the secret only for another key',
    async (namespace, flags, isSameKey) => {
      const own = { store: user.store, ...(namespace && { namespace }), codec }
      await using(own, (registry) => registry.set('a', value))
      await user.run(['export', '-o', 'backup', ...(namespace ? ['--namespace', namespace] : [])])
      const { status } = await user.run(['import', 'backup', '--store', 'sqlite:new.db', ...flags])
      const entries = await entriesOf({ store: `sqlite:${path.join(user.home, 'new.db')}`, codec })
      expect([status, entries.map((entry) => entry.value.at.getTime())]).toEqual(
        isSameKey ? [0, [0]] : [2, []],
      )
    },
  )

  test('a file of settings is checked first, and then encrypted', async () => {
    const config = ['--config', user.write('c.cjs', configOf(codec.secret))]
    const refused = await user.run([
      'import',
      user.write('a.yaml', 'a: 1\nusers:\n  b: 2'),
      ...config,
    ])
    expectError(
      refused,
      /a.yaml, line 3: "users\/b" cannot be stored\. The schema [^.]+\. Nothing was written\.\n/,
    )
    expect(await user.values()).toEqual({})
    await user.run(['import', user.write('.env', 'password=hunter2'), ...config])
    expect((await user.values()).password).toHaveProperty('cipher')
    expect(await valuesOf({ store: user.store, codec })).toEqual({ password: 'hunter2' })
  })
})

test('a long job shows progress on a terminal, and takes it away', async () => {
  // A schema that takes its time makes the job long on any machine.
  const validate = '(value) => new Promise((done) => setTimeout(done, 200, { value }))'
  user.write(
    'c.cjs',
    `exports.schemas = { '*': { '~standard': { version: 1, vendor: 'slow', validate: ${validate} } } }`,
  )
  const shown = await user.onTerminal([
    'import',
    user.write('.env', 'a=1\nb=2'),
    '--config',
    'c.cjs',
  ])
  expect(shown).toContain('\rChecking: 2 keys\x1b[K')
  expect(shown).toContain('\rWriting: 2 keys (100%)\x1b[K\r\x1b[KImported 2 keys.\n')
})
