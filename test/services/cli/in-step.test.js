const fs = require('node:fs')
const { expectError, newUser, using } = require('./run')

test('--diff shows what --prune would do, and then that does it', async () => {
  const user = newUser()
  const file = user.write('a.toml', 'same = 1\nchanged = 2\nadded = 3\nbrief = 4')
  const run = (...flags) => user.run(['import', file, '--key', 'c', ...flags])
  expect((await run('--diff')).err).toMatch(/^Would add 4 keys/)
  expect(fs.readdirSync(user.home)).toEqual([file])

  const before = {
    c: 'own',
    'c/same': 1,
    'c/changed': '2',
    'c/brief': 4,
    'c/gone/deep': true,
    cc: 1,
  }
  await user.fill(before)
  await using(user.store, (registry) => registry.expire('c/brief', '1h'))
  const changes = 'change\tc/changed\t"2"\t2\nadd\tc/added\t3\nchange\tc/brief\t4\t4\texpiry\n'
  const [plain, pruning] = await Promise.all([run('--diff'), run('--diff', '--prune')])
  expect(plain).toEqual({
    status: 0,
    out: changes,
    err: expect.stringMatching(/With --prune, it would also remove 1 key/),
  })
  expect(pruning).toEqual({
    status: 0,
    out: `${changes}remove\tc/gone/deep\ttrue\n`,
    err: 'Would add 1 key, change 2, remove 1 and leave 1 as they are.\n',
  })
  expect(await user.values()).toEqual(before)

  expect((await run('--prune')).err).toBe('Imported 4 keys. Removed 1 key that the file lacks.\n')
  expect(await user.values()).toEqual({
    c: 'own',
    'c/same': 1,
    'c/changed': 2,
    'c/added': 3,
    'c/brief': 4,
    cc: 1,
  })
})

test('--prune refuses the root and a file with no keys, and an import of none says so', async () => {
  const user = newUser()
  await user.fill({ 'c/a': 1 })
  const [full, none] = [user.write('a.env', 'A=1'), user.write('b.yaml', '# nothing')]
  const [root, slash, empty, plain] = await Promise.all(
    [
      [full, '--prune'],
      [full, '--prune', '--key', '/'],
      [none, '--prune', '--key', 'c'],
      [none],
    ].map((args) => user.run(['import', ...args])),
  )
  for (const result of [root, slash]) expectError(result, /never prunes the root/)
  expectError(empty, /no keys, so --prune/)
  const pruning = 'registry import - --key c --prune'
  expectError(await user.shell(`echo null | ${pruning} --format json`), /no keys, so --prune/)
  expectError(
    await user.shell(`registry export c 2>/dev/null | ${pruning}`),
    /already begin with "c"/,
  )
  expect(plain).toMatchObject({ status: 0, err: expect.stringMatching(/nothing was stored/) })
  expect(await user.values()).toEqual({ 'c/a': 1 })
})

test('an export as settings imports to the same, through a codec, and names what it cannot hold', async () => {
  const user = newUser()
  const options = { codec: { secret: 'a secret of the test' } }
  const run = (...args) =>
    user.run([...args, '--config', user.write('o.json', JSON.stringify(options))])
  await using({ store: user.store, ...options }, (registry) =>
    registry.setMany([
      { key: 'c/db/port', value: 5432, ttl: '1h' },
      { key: 'd/object', value: { a: 1 } },
      { key: 'd', value: 1 },
    ]),
  )
  const [yaml, env, refused, lossy, single] = await Promise.all([
    run('export', 'c', '--format', 'yaml', '--lossy', '-o', 'c.yaml'),
    run('export', 'c', '--format', 'env'),
    run('export', 'd', '--format', 'json'),
    run('export', 'd', '--format', 'json', '--lossy'),
    run('export', 'c/db/port', '--format', 'json', '--lossy'),
  ])
  expect([yaml.status, user.read('c.yaml'), single.out]).toEqual([
    0,
    'db:\n  port: 5432\n',
    '5432\n',
  ])
  expect(yaml.err).toMatch(
    /^"c\/db\/port" is written without its expiry.\nExported 1 key. .*--key "c"/,
  )
  expect((await run('import', 'c.yaml', '--key', 'c', '--diff')).out).toBe(
    'change\tc/db/port\t5432\t5432\texpiry\n',
  )
  expect(env).toMatchObject({
    status: 2,
    out: '',
    err: expect.stringMatching(/"c\/db\/port" does not fit: its value is no text/),
  })
  expect(refused).toMatchObject({
    status: 2,
    out: '',
    err: expect.stringMatching(/"d" does not fit.*\n"d\/object" does not fit.*\n.*--lossy/),
  })
  expect(lossy).toMatchObject({ status: 0, out: '{\n  "object": "{\\"a\\":1}"\n}\n' })
})

test('a file with more keys than the heap could hold is imported, and an endless pipe is refused', async () => {
  const user = newUser()
  const members = Array.from({ length: 200_000 }, (_, i) => `"key-${i}":"😀 ${i}"`)
  const file = user.write('a.json', `{${members.join(',\n')}}`)
  const [large, endless] = await Promise.all([
    user.shell(`NODE_OPTIONS=--max-old-space-size=24 registry import ${file} --dry-run | wc -l`),
    user.shell(`registry import - --format toml < <(yes 'a = 1')`),
  ])
  expect([large.status, large.out.trim()]).toEqual([0, '200000'])
  expectError(endless, /over 8 MiB/)
})

test('a backup brings back idle and a meta at its limit, and --diff sees a lost idle', async () => {
  const user = newUser()
  const meta = { a: 'x'.repeat(8184) }
  const stamping = { store: user.store, timestamps: true }
  await using(stamping, (registry) => registry.set('k', 1, { meta, idle: '1h', ttl: '1d' }))
  await user.run(['export', '-o', 'all.jsonl'])
  await using(user.store, (registry) => registry.set('k', 1, { meta, ttl: '1h' }))
  expect((await user.run(['import', 'all.jsonl', '--diff'])).out).toBe('change\tk\t1\t1\texpiry\n')
  expect((await user.run(['import', 'all.jsonl'])).status).toBe(0)
  expect(await using(user.store, (registry) => registry.info('k'))).toMatchObject({
    meta,
    idle: 3_600_000,
  })
})

test('a default ttl of 0s is no expiry to --diff', async () => {
  const user = newUser()
  const [file, config] = [user.write('a.toml', 'a = 1'), user.write('c.json', '{"ttl":"0s"}')]
  await user.fill({ a: 1 })
  expect(await user.run(['import', file, '--diff', '--config', config])).toMatchObject({
    status: 0,
    out: '',
  })
})
