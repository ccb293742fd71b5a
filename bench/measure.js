const { KEY_COUNT } = require('./work')

const ROUNDS = Number(process.env.BENCH_ROUNDS ?? 21)
const ROUND_MS = Number(process.env.BENCH_ROUND_MS ?? 200)
const ONLY = new RegExp(process.env.BENCH_ROWS ?? '')
const WARM_UP_MS = 1000
/** Above this rate, reading the clock at every call would show in the result. */
const FAST = 100_000

function quantile(numbers, share) {
  const sorted = [...numbers].sort((a, b) => a - b)
  return sorted[Math.min(sorted.length - 1, Math.floor(share * sorted.length))]
}

const median = (numbers) => quantile(numbers, 0.5)

/** One round. Each call gets a number that no earlier one had, so values always change. */
async function round(runner, callers, ms) {
  const { call, stride, latencies } = runner
  const [first, began] = [runner.serial, performance.now()]
  async function caller() {
    for (let now = began; now - began < ms;) {
      for (let i = 1; i < stride; i++) {
        const result = call(runner.serial++)
        if (result instanceof Promise) await result
      }
      const sent = performance.now()
      await call(runner.serial++)
      latencies.push((now = performance.now()) - sent)
    }
  }
  await Promise.all(Array.from({ length: callers }, caller))
  return ((runner.serial - first) * 1000) / (performance.now() - began)
}

/** Warms each up, then runs them in turns, in an order that rotates. Gives each one's figures. */
async function interleave(calls, callers) {
  const runners = calls.map((call) => ({ call, serial: 0, stride: 1, latencies: [], rates: [] }))
  for (const runner of runners) {
    if ((await round(runner, callers, WARM_UP_MS)) / callers > FAST) runner.stride = 251
    runner.latencies = []
  }
  for (let i = 0; i < ROUNDS; i++) {
    for (let turn = 0; turn < runners.length; turn++) {
      const runner = runners[(i + turn) % runners.length]
      runner.rates.push(await round(runner, callers, ROUND_MS))
    }
  }
  return runners.map(({ rates, latencies }) => ({
    rates,
    rate: median(rates),
    spread: (quantile(rates, 0.75) - quantile(rates, 0.25)) / median(rates),
    p99: quantile(latencies, 0.99),
  }))
}

const figure = (number) =>
  Number(number.toPrecision(3)).toLocaleString('en', { maximumFractionDigits: 6 })
const time = (ms) => (ms < 1 ? `${figure(ms * 1000)} µs` : `${figure(ms)} ms`)

/** Prints a row of a Markdown table, after its head if the row before had other columns. */
function printRow(row) {
  const line = (cells) => console.log(`| ${cells.join(' | ')} |`)
  const head = Object.keys(row)
  if (printRow.head !== head.join()) {
    console.log()
    line(head)
    line(head.map(() => '---'))
  }
  printRow.head = head.join()
  line(Object.values(row))
}

/**
 * Races `ours` with each of `peers`, given as `{ name: [call, target ratio] }`. `keysPerCall` counts
 * our one call as that many of theirs.
 */
async function compare(work, { ours, peers, callers = 1, keysPerCall = 1 }) {
  if (!ONLY.test(work)) return
  const rivals = Object.entries(peers)
  const [own, ...others] = await interleave([ours, ...rivals.map(([, [call]]) => call)], callers)
  own.rate *= keysPerCall
  const rate = ({ rate, spread }) => `${figure(rate)} ±${Math.round(50 * spread)}%`
  rivals.forEach(([against, [, target]], i) => {
    // Round by round, so that a slow spell of the machine weighs on both sides.
    const ratio =
      keysPerCall * median(own.rates.map((rate, round) => rate / others[i].rates[round]))
    printRow({
      work,
      ...(process.env.BENCH_KEYS && { keys: figure(KEY_COUNT) }),
      against,
      'ours /s': rate(own),
      'theirs /s': rate(others[i]),
      'p99, ours': time(own.p99),
      'p99, theirs': time(others[i].p99),
      ratio: `**${figure(ratio)}x**`,
      target: target ? `${figure(target)}x${ratio < target ? ', missed' : ''}` : '',
    })
  })
}

module.exports = { compare, figure, interleave, median, printRow, quantile, time }
