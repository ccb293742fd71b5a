const { execFileSync } = require('node:child_process')
const { Keyv } = require('keyv')
const { createStorage } = require('unstorage')
const { connect } = require('../..')
const { buildRelease } = require('../../test/release/build')
const { figure, median, printRow, time } = require('../measure')

const KEY_COUNT = 1_000_000

async function heapPerKey(store) {
  const heap = () => global.gc() ?? process.memoryUsage().heapUsed
  const before = heap()
  for (let i = 0; i < KEY_COUNT; i++)
    await store.set(`services/s${i % 1000}/i${i}`, { port: 8080, beat: i })
  const bytes = (heap() - before) / KEY_COUNT
  // Used once more, or it would be garbage before it was weighed.
  await store.get('services/s0/i0')
  return `${figure(bytes)} bytes`
}

/** Until Seneca's first reply, in a new process. Its `ready` would hide all behind a 111 ms timer. */
function startUp(plugin) {
  const program = `
    const seneca = require('seneca')({ log: 'silent' })
    seneca.ready(() => {
      const began = performance.now()
      seneca.use(${plugin}).act('role:registry,cmd:get,key:a', (error) => {
        console.log(error ?? performance.now() - began)
        process.exit()
      })
    })`
  return Number(execFileSync(process.execPath, ['-e', program], { cwd: __dirname }))
}

module.exports = async function footprint() {
  const heaps = []
  for (const store of [await connect({}), new Keyv(), createStorage()])
    heaps.push(await heapPerKey(store))
  const [ours, keyv, unstorage] = heaps
  printRow({
    cost: 'heap for each of 1,000,000 small keys',
    ours,
    'Keyv 5': keyv,
    unstorage,
    target: '250 bytes',
  })

  const empty = `function registry() { this.add('role:registry,cmd:get', (_, reply) => reply()) }`
  const plugins = [`require('../..')`, `require(${JSON.stringify(await buildRelease())})`, empty]
  const runs = Array.from({ length: 31 }, () => plugins.map(startUp))
  const [loaded, released, bare] = plugins.map((_, column) =>
    median(runs.map((run) => run[column])),
  )
  printRow({
    cost: 'from `use` to the first reply',
    ours: time(loaded),
    'version 1.0': time(released),
    'an empty plugin': time(bare),
    added: time(loaded - bare),
    target: '30 ms',
  })
}
