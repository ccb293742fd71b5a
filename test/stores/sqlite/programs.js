// What the tests run in other processes: node programs.js <name> <file> <argument>
const assert = require('node:assert/strict')
const fs = require('node:fs')
const os = require('node:os')
const path = require('node:path')
const { setTimeout: sleep } = require('node:timers/promises')
const { connect } = require('seneca-registry')

const [name, file, argument] = process.argv.slice(2)
const NOBODY = 65534

const open = (at = file) => connect({ store: `sqlite:${at}`, timeout: '60s' })
const together = (count, run) => Promise.all(Array.from({ length: count }, (_, i) => run(i)))
const failureOf = (call) =>
  call.then(
    () => 'no failure',
    ({ code, message }) => ({ code, message }),
  )

const PROGRAMS = {
  /** Prints each acknowledged write, until it is killed. */
  async writeForEver() {
    fs.writeSync(1, 'opening\n')
    const registry = await open()
    await together(4, async (lane) => {
      for (let n = 0; ; n++) {
        const key = `writers/${argument}/${lane}/${n}`
        const ops = [key, `pair/${lane}/a`, `pair/${lane}/b`].map((each, i) => ({
          cmd: 'set',
          key: each,
          // Large, so that kills also fall in checkpoints.
          value: i === 0 ? n : `${key} `.repeat(2000),
        }))
        await (lane === 0 ? registry.set(key, n) : registry.txn({ ops }))
        process.stdout.write(`${key}\n`)
      }
    })
  },

  async contend() {
    const registry = await open()
    await registry.incr('ready')
    while ((await registry.get('ready')) < Number(argument)) await sleep(5)
    const won = []
    const taken = []
    for (let i = 0; i < 100; i++) {
      await registry.incr('count')
      if ((await registry.cas(`claims/${i}`, 0, process.pid)).ok) won.push(i)
      if ((await registry.take(`jobs/${i}`)) !== undefined) taken.push(i)
    }
    await registry.close()
    return { won, taken }
  },

  /** Each value is one letter many times, and says its own length. */
  async overlap() {
    const registry = await open()
    // A second client, whose reads do not wait for the first one's writes.
    const reader = await open()
    await registry.incr('ready')
    const seen = new Set()
    for (let round = 0; round < 150 || (await registry.get('ready')) < 3; round++) {
      const length = Math.floor(Math.random() * 200_000)
      let written = false
      const value = { letter: argument, length, text: argument.repeat(length) }
      const write = registry.set('shared', value).then(() => (written = true))
      while (!written) {
        const found = await reader.get('shared')
        if (found) {
          assert.ok(found.text === found.letter.repeat(found.length))
          seen.add(found.letter)
        }
        await new Promise(setImmediate)
      }
      await write
    }
    await Promise.all([registry.close(), reader.close()])
    return [...seen]
  },

  /** Never closes: the watch alone keeps it alive. */
  async watch() {
    const registry = await open()
    await registry.watch('app', ({ type, key, value }) => console.log(type, key, value))
    console.log('watching')
    return new Promise(() => {})
  },

  /** Never closes: an idle store must not keep it alive. */
  async setOne() {
    const registry = await open()
    await registry.set(`app/${argument}`, argument, { ttl: '1h' })
    return true
  },

  /** Leaves a write-ahead log or a journal behind, in another program's database. */
  async dieInForeignFile() {
    const database = new (require('libsql'))(file)
    database.exec(`
      PRAGMA journal_mode = ${argument}; PRAGMA cache_size = 1;
      CREATE TABLE notes (text); INSERT INTO notes VALUES ('kept');
      BEGIN; INSERT INTO notes VALUES (randomblob(500000))`)
    process.kill(process.pid, 'SIGKILL')
  },

  /** Runs where room is short. `argument` is a file to remove to make more, if there can be more. */
  async fillUp() {
    if (argument) fs.writeFileSync(argument, Buffer.alloc(1_000_000))
    let registry = await open()
    const value = (i) => `${i} `.repeat(5000)
    let stored = 0
    let failure
    while ((failure = await failureOf(registry.set(`k/${stored}`, value(stored)))) === 'no failure')
      stored++
    const check = async () => {
      assert.equal(await registry.count('k'), stored)
      for (let i = 0; i < stored; i++) assert.equal(await registry.get(`k/${i}`), value(i))
    }
    await check()
    await registry.close()
    if (argument) fs.rmSync(argument)
    registry = await open()
    await check()
    if (argument) {
      // Full again, and then freed while the store stays open.
      assert.throws(() => fs.writeFileSync(argument, Buffer.alloc(9_000_000)), { code: 'ENOSPC' })
      assert.equal((await failureOf(registry.set('more', 'x'.repeat(400_000)))).code, 'full')
      fs.rmSync(argument)
      await registry.set('more', 'x'.repeat(400_000))
      await check()
    }
    await registry.close()
    return { failure, stored }
  },

  async oneLargeAmongSmall() {
    const registry = await open()
    const values = [1, 'x'.repeat(500_000), 2]
    const outcomes = await Promise.all(values.map((v, i) => failureOf(registry.set(i, v))))
    const keys = await registry.list()
    await registry.close()
    return { outcomes: outcomes.map((outcome) => outcome.code ?? outcome), keys }
  },

  /** Too long for SQLite's cache, so that it writes, and fails, before the commit. */
  async longTransaction() {
    const limits = { txnOps: 100, txnBytes: 100_000_000 }
    const registry = await connect({ store: `sqlite:${file}`, timeout: '60s', limits })
    const value = 'x'.repeat(200_000)
    const ops = Array.from({ length: 100 }, (_, key) => ({ cmd: 'set', key, value }))
    return failureOf(registry.txn({ ops }))
  },

  async openWithoutRights() {
    if (process.getuid() === 0) {
      // Root may write anywhere. The code is loaded first, since another user may not reach it.
      const scratch = fs.mkdtempSync(path.join(os.tmpdir(), 'registry-test-'))
      await (await open(path.join(scratch, 'registry.db'))).close()
      fs.rmSync(scratch, { recursive: true })
      process.setgid(NOBODY)
      process.setuid(NOBODY)
    }
    return failureOf(open())
  },
}

PROGRAMS[name]().then((result) => console.log(JSON.stringify(result)))
