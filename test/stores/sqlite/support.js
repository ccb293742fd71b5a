const { createHash } = require('node:crypto')
const fs = require('node:fs')
const path = require('node:path')
const Database = require('libsql')
const { connect } = require('seneca-registry')
const { launch, tempFolder } = require('../../support/processes')

const PROGRAMS = path.join(__dirname, 'programs.js')
const clients = []
afterEach(() => Promise.all(clients.splice(0).map((client) => client.close())))

const newFile = () => path.join(tempFolder(), 'registry.db')

/** A client that is closed after the test. */
async function open(file, options) {
  clients.push(await connect({ store: `sqlite:${file}`, timeout: '30s', ...options }))
  return clients.at(-1)
}

/** A connection of another tool. The file is attached, or `close` would leave it open. */
function openRaw(file) {
  const database = new Database(':memory:')
  database.exec(`PRAGMA busy_timeout = 30000; ATTACH '${file}' AS file`)
  return {
    exec: (sql) => database.exec(sql),
    rows: (sql) => JSON.parse(JSON.stringify(database.prepare(sql).raw().all())),
    close: () => database.exec('DETACH file'),
  }
}

function withRaw(file, use) {
  const raw = openRaw(file)
  try {
    return use(raw)
  } finally {
    raw.close()
  }
}

function expectSound(file) {
  withRaw(file, ({ rows }) => {
    expect(rows('PRAGMA file.integrity_check')).toEqual([['ok']])
    expect(rows('SELECT keys FROM state')).toEqual(rows('SELECT count(*) FROM entries'))
  })
}

/** Starts one of `programs.js`. `wrapper` is a command that takes the rest as its own. */
function start(program, file, argument = '', wrapper = []) {
  const [command, ...args] = [...wrapper, process.execPath, PROGRAMS, program, file, `${argument}`]
  return launch(command, args)
}

/** What a program gave, once it has ended by itself. */
async function resultOf(child) {
  const [status] = await child.ended
  if (status !== 0) throw new Error(`The program ended with ${status}:\n${child.output}`)
  return JSON.parse(child.output.trim().split('\n').at(-1))
}

/** Each file in a folder, with a hash of its bytes. */
function contentsOf(folder) {
  const hash = (name) =>
    createHash('sha256')
      .update(fs.readFileSync(path.join(folder, name)))
      .digest('hex')
  return Object.fromEntries(fs.readdirSync(folder).map((name) => [name, hash(name)]))
}

module.exports = { contentsOf, expectSound, newFile, open, openRaw, resultOf, start, withRaw }
