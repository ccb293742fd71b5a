const { expectError, newUser, using } = require('./run')

test('history, rollback and purge', async () => {
  const user = newUser()
  const history = { 'config/**': 5 }
  const run = (...args) =>
    user.run([...args, '--config', user.write('registry.json', JSON.stringify({ history }))])
  await using({ store: user.store, history }, async (registry) => {
    await registry.setMany([
      { key: 'config/a', value: 'one\x1b[2J' },
      { key: 'config/b', value: 2 },
    ])
    await registry.remove('config', { recurse: true })
  })

  const rows = (await run('history', 'config/a')).out.split('\n').map((line) => line.split('\t'))
  expect(rows.map((row) => row.slice(2))).toEqual([
    ['-', 'remove', ''],
    ['-', 'set', '"one\\u001b[2J"'],
    [],
  ])
  expect(await run('rollback', 'config', '-r', '--dry-run')).toEqual({
    status: 0,
    out: 'set\tconfig/a\t"one\\u001b[2J"\nset\tconfig/b\t2\n',
    err: 'Would restore 2 keys.\n',
  })
  expect(await user.values()).toEqual({})

  await run('set', 'config/b', 'newer')
  expect(await run('rollback', 'config', '-r', '--change', rows[0][0])).toEqual({
    status: 2,
    out: '',
    err: expect.stringMatching(/^Left "config\/b": it has changed since.\nRestored 1 key.\n/),
  })
  expect(JSON.parse((await run('rollback', 'config', '-r', '--to', '10m', '--json')).out)).toEqual({
    restored: 0,
    removed: 2,
    left: [],
  })

  expect((await run('purge', 'config', '-r')).err).toBe('Purged the history of 2 keys.\n')
  expect(await run('history', 'config/a')).toMatchObject({
    status: 1,
    err: expect.stringMatching(/has no history/),
  })
  expectError(await run('rollback', 'config/a', '--to', '3'), /to must be an id/)
})
