const { spawnSync } = require('node:child_process')
const fs = require('node:fs')
const path = require('node:path')
const { tempFolder } = require('../../test/support/processes')
const { cliOf } = require('../../test/support/service')
const { figure, printRow, time } = require('../measure')

const MIB = 1024 * 1024
const KEYS_IN_A_GROUP = 20
const REPORT_PEAK = `process.on('exit', () => console.error('peak', process.resourceUsage().maxRSS))`

const settingAt = (i) => [`setting_${i % KEYS_IN_A_GROUP}`, `value number ${i}`]
const groupAt = (i) => `group_${Math.floor(i / KEYS_IN_A_GROUP)}`
const isFirst = (i) => i % KEYS_IN_A_GROUP === 0
const inSections = (quote) => (i) => {
  const [name, value] = settingAt(i)
  return `${isFirst(i) ? `[${groupAt(i)}]\n` : ''}${name} = ${quote}${value}${quote}\n`
}
const flat = (separator) => (i) => `${groupAt(i)}${separator}${settingAt(i).join('=')}\n`

/** Each format's text for one key, and the most that it takes. */
const FORMATS = {
  json: {
    line: (i) =>
      `${isFirst(i) ? `${i ? '},' : ''}"${groupAt(i)}":{` : ','}\n"${settingAt(i).join('":"')}"`,
    ends: ['{', '}}'],
    bytes: 64 * MIB,
  },
  env: { line: flat('_'), bytes: 64 * MIB },
  yaml: {
    line: (i) => `${isFirst(i) ? `${groupAt(i)}:\n` : ''}  ${settingAt(i).join(': ')}\n`,
    bytes: 8 * MIB,
    keys: 140_000,
  },
  toml: { line: inSections('"'), bytes: 8 * MIB, keys: 190_000 },
  ini: { line: inSections(''), bytes: 8 * MIB, keys: 190_000 },
  properties: { line: flat('.'), bytes: 8 * MIB, keys: 200_000 },
}

function textOf({ line, ends = ['', ''] }, bytes, most = Infinity) {
  const lines = []
  for (let size = 100; size < bytes && lines.length < most; size += lines.at(-1).length)
    lines.push(line(lines.length))
  return { text: ends.join(lines.join('')), keys: lines.length }
}

/** A whole command, with a heap of 256 MB, into a new SQLite file. */
function importOf(format, { text, keys }, status = 0) {
  const folder = tempFolder()
  const [file, hook] = [`a.${format}`, 'peak.js'].map((name) => path.join(folder, name))
  fs.writeFileSync(file, text)
  fs.writeFileSync(hook, REPORT_PEAK)
  const args = [
    '--max-old-space-size=256',
    '-r',
    hook,
    cliOf(),
    'import',
    file,
    '--store',
    `sqlite:${folder}/a.db`,
  ]
  const began = performance.now()
  const run = spawnSync(process.execPath, args, { encoding: 'utf8' })
  const ms = performance.now() - began
  if (run.status !== status) throw new Error(`${format}: ${run.stderr}`)
  fs.rmSync(folder, { recursive: true })
  return { ms, keys, mib: text.length / MIB, peak: Number(/peak (\d+)/.exec(run.stderr)[1]) / 1024 }
}

module.exports = function imports() {
  for (const [name, format] of Object.entries(FORMATS)) {
    const real = importOf(name, textOf(format, 200_000))
    const shown = ({ ms, peak }) => `${time(ms)} (${figure(ms / real.ms)}x), ${figure(peak)} MiB`
    const tenfold = importOf(name, textOf(format, 2_000_000))
    const largest = importOf(name, textOf(format, format.bytes, format.keys))
    const over = importOf(
      name,
      textOf(format, format.bytes + 1000, 1.3 * (format.keys ?? Infinity)),
      2,
    )
    printRow({
      format: name,
      '200 KB': `${time(real.ms)}, ${figure(real.peak)} MiB`,
      '2 MB': shown(tenfold),
      'the limit': `${figure(largest.mib)} MiB, ${figure(largest.keys)} keys`,
      'at the limit': shown(largest),
      'refused past it in': time(over.ms),
    })
  }
}
