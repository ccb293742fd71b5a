const { once } = require('node:events')
const { sleep } = require('../../support/processes')
const { expectSound, newFile, open, start } = require('./support')

/** Kills a writer at a random moment, and gives the keys whose writes it saw acknowledged. */
async function killWriter(file, id, whileOpening) {
  const writer = start('writeForEver', file, id)
  const died = writer.ended.then(() => Promise.reject(new Error(`It ended:\n${writer.output}`)))
  const sign = whileOpening ? 'opening' : 'writers/'
  while (!writer.output.includes(sign)) await Promise.race([once(writer.stdout, 'data'), died])
  await sleep(Math.random() * 60)
  died.catch(() => {})
  expect(await writer.stop()).toEqual([null, 'SIGKILL'])
  return writer.output.split('\n').slice(1, -1)
}

async function expectNothingLost(file, acknowledged) {
  const registry = await open(file)
  for (const key of acknowledged) {
    const value = await registry.get(key)
    if (value !== Number(key.split('/').at(-1))) throw new Error(`${key} holds ${value}`)
  }
  for (const lane of await registry.list('pair')) {
    const [a, b] = await registry.getMany([`pair/${lane}/a`, `pair/${lane}/b`])
    expect(a.value === b.value && (await registry.has(a.value.split(' ')[0]))).toBe(true)
  }
  await registry.close()
}

test('100 writers killed at random lose no acknowledged write, and leave a sound file', async () => {
  const file = newFile()
  const acknowledged = []
  // In pairs: one dies beside a live writer, and the other leaves its log to the next to open it.
  for (let id = 0; id < 100; id += 2) {
    const keys = await Promise.all(
      [id, id + 1].map((each) => killWriter(file, each, each % 7 === 6)),
    )
    acknowledged.push(...keys.flat())
    if (id % 10 === 0) await expectNothingLost(file, keys.flat())
  }
  expect(acknowledged.length).toBeGreaterThan(80)
  await expectNothingLost(file, acknowledged)
  expectSound(file)
}, 240_000)

test('a writer killed while it makes the file leaves one that opens', async () => {
  for (let round = 0; round < 5; round++) {
    const files = [newFile(), newFile()]
    const keys = await Promise.all(files.map((file) => killWriter(file, round, true)))
    for (const [i, file] of files.entries()) {
      await expectNothingLost(file, keys[i])
      expectSound(file)
    }
  }
})
