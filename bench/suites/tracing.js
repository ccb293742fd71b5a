const { connect } = require('../..')
const { isTraced } = require('../../dist/plugin/runtime/trace')
const { figure, interleave, median, printRow } = require('../measure')
const { filled, getting, setting } = require('../work')

// With no subscriber, a call only looks at the channel. Two builds differ by more than that through
// the compiler's choices alone, so this times the look itself, with the benchmark's own loop around it.
module.exports = async function tracing() {
  const registry = await filled(await connect())
  for (const [name, calling] of Object.entries({ set: setting, get: getting })) {
    const [call, look, loop] = await interleave([calling(registry), isTraced, () => false], 1)
    const share = (rate, i) => rate / look.rates[i] - rate / loop.rates[i]
    printRow({
      work: `typed ${name}, in memory`,
      'a call': `${figure(1e9 / call.rate)} ns`,
      'a look, in a loop': `${figure(1e9 / look.rate)} ns`,
      'the loop alone': `${figure(1e9 / loop.rate)} ns`,
      'share of a call': `**${(100 * median(call.rates.map(share))).toFixed(2)}%**`,
      target: '2%',
    })
  }
}
