const { spawnSync } = require('node:child_process')
const fs = require('node:fs')
const path = require('node:path')
const Database = require('libsql')
const { connect } = require('seneca-registry')
const { tempFolder } = require('../../support/processes')
const { contentsOf, expectSound, newFile, open, resultOf, start, withRaw } = require('./support')

const failure = (code, pattern) => ({ code, message: expect.stringMatching(pattern) })
const modeOf = (file) => fs.statSync(file).mode & 0o777

async function registryFile(values = { a: 1 }) {
  const file = newFile()
  const registry = await open(file)
  await registry.setMany(Object.entries(values).map(([key, value]) => ({ key, value })))
  await registry.close()
  return file
}

describe('opening', () => {
  test('missing folders and files are made, for this user alone', async () => {
    const folder = path.join(tempFolder(), 'a', 'b')
    await (await open(path.join(folder, 'registry.db'))).set('a', 1)
    expect([path.dirname(folder), folder].map(modeOf)).toEqual([0o700, 0o700])
    const modes = fs.readdirSync(folder).map((name) => modeOf(path.join(folder, name)))
    expect(modes).toEqual([0o600, 0o600, 0o600])
  })

  test('the path is taken as it stands, and close leaves one file', async () => {
    const folder = tempFolder()
    const name = `it's "é" 100%25?mode=ro#.db`
    const file = path.join(folder, name)
    fs.symlinkSync(file, `${folder}/link`)
    for (const spelling of [file, `//${file}`, path.relative('.', file), `${folder}/link`]) {
      const registry = await open(spelling)
      await registry.incr('opened')
      await registry.close()
    }
    expect(fs.readdirSync(folder).sort()).toEqual([name, 'link'])
    expect(await (await open(file)).get('opened')).toBe(4)
  })

  test('a URL that names no file is refused', async () => {
    const file = await registryFile()
    const paths = ['', '//', ':memory:', '~/registry.db', 'a\0b', `${file}/`, `${file}/below`]
    for (const each of [...paths, path.dirname(file), `${file}${'x'.repeat(300)}`]) {
      await expect(connect(`sqlite:${each}`)).rejects.toMatchObject({ code: 'invalid_argument' })
    }
  })

  test('an empty file becomes a registry', async () => {
    const file = newFile()
    fs.writeFileSync(file, '')
    expect(await (await open(file)).incr('a')).toBe(1)
  })

  test('a backup made while it is open holds everything, and versions still grow', async () => {
    const [file, backup] = [newFile(), newFile()]
    const registry = await open(file)
    await registry.set('a', 1, { meta: { m: 1 }, ttl: '1h' })
    const saved = await registry.info('a')
    withRaw(file, ({ exec }) => exec(`VACUUM file INTO '${backup}'`))
    const { version } = await registry.cas('a', saved.version, 2)
    await new Promise((resolve) => setTimeout(resolve, 2))

    const restored = await open(backup)
    expect(await restored.info('a')).toEqual(saved)
    expect((await restored.cas('a', saved.version, 3)).version).toBeGreaterThan(version)
  })
})

describe('a file that is not for this version is refused untouched', () => {
  const sql = (text) => (file) => withRaw(file, ({ exec }) => exec(text))
  const FOREIGN = {
    text: (file) => fs.writeFileSync(file, 'name,port\n'.repeat(100)),
    'one byte': (file) => fs.writeFileSync(file, '\n'),
    'a database': sql('CREATE TABLE file.entries (key, value)'),
    'a database with a log': sql('PRAGMA file.journal_mode = WAL; CREATE TABLE file.notes (text)'),
    'an empty database with another id': sql('PRAGMA file.application_id = 7'),
    'a database in UTF-16': (file) => {
      const database = new Database(file)
      database.exec("PRAGMA encoding = 'UTF-16'; CREATE TABLE notes (text)")
      database.close()
    },
    'a database whose writer left a log': (file) => start('dieInForeignFile', file, 'WAL').ended,
    'a database whose writer left a journal': (file) =>
      start('dieInForeignFile', file, 'DELETE').ended,
  }

  async function expectUntouched(file, error) {
    // SQLite's index of a log holds no data, and every reader rebuilds it.
    const contents = () => ({ ...contentsOf(path.dirname(file)), 'registry.db-shm': undefined })
    const before = [contents(), fs.readdirSync(path.dirname(file))]
    await expect(open(file)).rejects.toMatchObject(error)
    expect([contents(), fs.readdirSync(path.dirname(file))]).toEqual(before)
  }

  test.each(Object.keys(FOREIGN))('%s', async (kind) => {
    const file = newFile()
    await FOREIGN[kind](file)
    await expectUntouched(file, failure('invalid_argument', /not a registry/))
  })

  test('a newer format', async () => {
    const file = await registryFile()
    sql('PRAGMA file.user_version = 2')(file)
    await expectUntouched(file, failure('unsupported', /format 2.*Upgrade/))
  })

  test('a format that becomes newer while the file is open', async () => {
    const file = await registryFile()
    const registry = await open(file)
    sql('PRAGMA file.user_version = 2')(file)
    await expect(registry.set('a', 2)).rejects.toMatchObject({ code: 'unsupported' })
    expect(withRaw(file, ({ rows }) => rows('SELECT value FROM entries'))).toEqual([['1']])
  })
})

describe('damage', () => {
  test.each([
    ['JSON', "'{oops'"],
    ['UTF-8', "CAST(x'22ff22' AS TEXT)"],
    ['whole', "'1' || char(0) || '2'"],
  ])('a value that is not %s is corrupt, and other keys work', async (_, value) => {
    const file = await registryFile({ a: 1, b: 2 })
    withRaw(file, ({ exec }) => exec(`UPDATE entries SET value = ${value} WHERE key = 'a'`))
    const registry = await open(file)
    await expect(registry.get('a')).rejects.toMatchObject({ code: 'corrupt' })
    expect((await registry.entries()).entries).toMatchObject([
      { key: 'a', error: { code: 'corrupt' } },
      { key: 'b', value: 2 },
    ])
    await registry.set('a', 3)
    expect(await registry.get('a')).toBe(3)
  })

  test('bytes flipped anywhere in the file give answers or errors, and never end the process', async () => {
    const values = Array.from({ length: 60 }, (_, i) => [`branch-${i % 3}/key-${i}`, `value ${i}`])
    const original = fs.readFileSync(await registryFile(Object.fromEntries(values)))
    const used = [...original.keys()].filter((at) => original[at] !== 0)
    const file = newFile()
    const coded = (error) => expect(error).toMatchObject({ name: 'RegistryError' })
    for (let i = 0; i < used.length; i += 41) {
      const bytes = Buffer.from(original)
      bytes[used[i]] ^= 0x80
      fs.writeFileSync(file, bytes)
      const registry = await open(file).catch(coded)
      await registry?.list('branch-1').catch(coded)
      await registry?.entries().catch(coded)
      await registry?.remove('branch-2', { recurse: true }).catch(coded)
      await registry?.close()
    }
  })

  test("a damaged page fails its own keys, and never gives another key's value", async () => {
    const keys = Array.from({ length: 40 }, (_, i) => `key-${i}`)
    const file = await registryFile(Object.fromEntries(keys.map((key) => [key, key.repeat(300)])))
    const bytes = fs.readFileSync(file)
    const page = bytes.indexOf('key-20key-20') & ~4095
    fs.writeFileSync(file, bytes.fill(0xff, page, page + 4096))

    const registry = await open(file)
    const damaged = []
    for (const key of keys) {
      const value = await registry.get(key).catch((error) => void damaged.push([key, error.code]))
      if (value !== undefined) expect(value).toBe(key.repeat(300))
    }
    expect(damaged).toContainEqual(['key-20', 'corrupt'])
    expect(damaged.length).toBeLessThan(5)
    await expect(registry.entries()).rejects.toMatchObject(failure('corrupt', /backup/))
  })

  test('a write to a file that was removed is refused, since it would be lost', async () => {
    const file = await registryFile()
    const registry = await open(file)
    fs.rmSync(file)
    await expect(registry.set('a', 2)).rejects.toMatchObject(failure('unavailable', /removed/))
  })
})

describe('no room', () => {
  /** In blocks of 512 bytes. It needs no rights, and to SQLite it is the same as a quota. */
  const limitFiles = (blocks) => ['sh', '-c', `ulimit -f ${blocks} && exec "$@"`, 'sh']
  const FULL = failure('full', /no room.*Nothing changed.*Free some space/)

  test('at a limit on file size, the error is clear and nothing is lost', async () => {
    const file = newFile()
    const result = await resultOf(start('fillUp', file, '', limitFiles(2000)))
    expect(result.failure).toEqual(FULL)
    expect(result.stored).toBeGreaterThan(20)
    const registry = await open(file)
    await registry.set('more', 1)
    expect(await registry.count('k')).toBe(result.stored)
    expectSound(file)
  })

  test('a write that does not fit fails none that share its commit', async () => {
    expect(await resultOf(start('oneLargeAmongSmall', newFile(), '', limitFiles(400)))).toEqual({
      outcomes: ['no failure', 'full', 'no failure'],
      keys: ['0', '2'],
    })
  })

  test('a transaction that runs out of room part of the way leaves nothing', async () => {
    const file = newFile()
    expect(await resultOf(start('longTransaction', file, '', limitFiles(2000)))).toEqual(FULL)
    expect(await (await open(file)).list()).toEqual([])
    expectSound(file)
  })

  // A small disk that only the program sees, where the system lets a user mount one.
  const mount = 'mount -t tmpfs -o size=3m tmpfs "$0" && exec "$@"'
  const smallDisk = (folder) => ['unshare', '-rm', 'sh', '-c', mount, folder]
  const [unshare, ...probe] = [...smallDisk(tempFolder()), 'true']
  const testWithDisk = spawnSync(unshare, probe).status === 0 ? test : test.skip

  testWithDisk('on a full disk too, and writes go on once there is room', async () => {
    const file = newFile()
    const result = await resultOf(
      start('fillUp', file, `${file}.filler`, smallDisk(path.dirname(file))),
    )
    expect(result.failure).toEqual(FULL)
    expect(result.stored).toBeGreaterThan(20)
  })
})

describe('no rights', () => {
  const DENIED = failure('denied', /Make the file and its folder writable/)

  test.each([
    ['a read-only folder', 0o555, 0o666, 'registry.db'],
    ['a read-only file', 0o777, 0o444, 'registry.db'],
    ['a new file in a read-only folder', 0o555, 0o666, 'new.db'],
    ['a new folder in a read-only folder', 0o555, 0o666, 'new/new.db'],
  ])('%s gives a clear error, and loses nothing', async (_, folderMode, fileMode, name) => {
    const file = await registryFile()
    const folder = path.dirname(file)
    const before = contentsOf(folder)
    fs.chmodSync(file, fileMode)
    fs.chmodSync(folder, folderMode)
    const result = await resultOf(start('openWithoutRights', path.join(folder, name))).finally(() =>
      fs.chmodSync(folder, 0o700),
    )
    expect(result).toEqual(DENIED)
    expect(contentsOf(folder)).toEqual(before)
  })
})
