const { connect } = require('seneca-registry')
const { newFile, open } = require('./support')

const sets = (count, value) =>
  Array.from({ length: count }, (_, i) => ({ key: `a/${i % 23}`, value: `${value}${i}` }))

/** Sets are held back to be written 16 at a time, so each other step must see those before it. */
const STEPS = {
  'a removal': (registry) => registry.remove('a/1'),
  'a recursive removal': (registry) => registry.remove('a', { recurse: true }),
  'a check': (registry) => registry.cas('b', 0, 'new'),
  'a transaction that sets a key twice': (registry) =>
    registry.txn({ ops: sets(30, 'txn').map((entry) => ({ cmd: 'set', ...entry })) }),
}

test.each(Object.keys(STEPS))('grouped sets around %s end as they do in memory', async (step) => {
  const [file, memory] = [await open(newFile()), await connect()]
  for (const count of [1, 15, 16, 17, 32, 40]) {
    const [got, wanted] = await Promise.all(
      [file, memory].map(async (registry) => {
        await Promise.all([
          registry.setMany(sets(count, 'before')),
          STEPS[step](registry),
          registry.setMany(sets(count >> 1, 'after')),
        ])
        const { entries } = await registry.entries()
        return [entries.map(({ key, value }) => [key, value]), (await registry.stats()).keys]
      }),
    )
    expect(got).toEqual(wanted)
  }
  await memory.close()
})
