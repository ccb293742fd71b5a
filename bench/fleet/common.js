const { once } = require('node:events')
const fs = require('node:fs')
const { launch } = require('../../test/support/processes')
const { ready, SENECAS } = require('../../test/support/seneca')

const SERVICES = 20

/** Milliseconds on the machine's monotonic clock, which all its processes share. */
const now = () => Number(process.hrtime.bigint() / 1000n) / 1000

/** A Seneca instance with every default. With a pin, it also listens. */
function senecaOn(store, pin) {
  const seneca = SENECAS['Seneca 3, legacy: false']()
  seneca.use(require('../..'), { store }).use(require('../../dist/plugin/discovery'))
  return ready(pin ? provide(seneca, pin) : seneca)
}

function provide(seneca, pin) {
  return seneca.add(pin, (_, reply) => reply({})).listen({ pin, host: '127.0.0.1', port: 0 })
}

/** A process of members.js. `ask` runs one of its tasks. */
function startMembers() {
  const stdio = ['ignore', 'pipe', 'pipe', 'ipc']
  const args = ['--max-old-space-size=8192', require.resolve('./members')]
  const child = launch(process.execPath, args, { stdio })
  const died = child.ended.then(() => new Error(`A fleet's process died:\n${child.output}`))
  child.ask = async (...question) => {
    child.send(question)
    const answer = await Promise.race([once(child, 'message'), died])
    if (answer instanceof Error) throw answer
    return answer[0].result
  }
  return child
}

/** The processor time of these processes, in milliseconds. It needs Linux. */
function cpuTime(processes) {
  const ticksOf = ({ pid }) => {
    const fields = fs.readFileSync(`/proc/${pid}/stat`, 'utf8').split(') ')[1].split(' ')
    return Number(fields[11]) + Number(fields[12])
  }
  return process.platform === 'linux'
    ? processes.reduce((sum, each) => sum + 10 * ticksOf(each), 0)
    : NaN
}

module.exports = { cpuTime, now, provide, senecaOn, SERVICES, startMembers }
