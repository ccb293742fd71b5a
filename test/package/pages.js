const fs = require('node:fs')
const path = require('node:path')
const { ROOT } = require('./project')

const PAGES = [
  'README.md',
  'CONTRIBUTING.md',
  'CHANGELOG.md',
  ...fs.readdirSync(`${ROOT}/docs`).map((name) => `docs/${name}`),
]
  .filter((page) => page.endsWith('.md'))
  .map((page) => ({ page, text: fs.readFileSync(path.join(ROOT, page), 'utf8') }))

/** The blocks fenced with just one of these words. One that cannot stand alone is `js fragment`. */
function blocksOf({ text }, ...languages) {
  const fence = new RegExp(`^\`\`\`(?:${languages.join('|')})\n([^]*?)^\`\`\``, 'gm')
  return [...text.matchAll(fence)].map(({ 1: code, index }) => ({
    code,
    line: text.slice(0, index).split('\n').length,
  }))
}

/**
 * A page's `seneca-registry` and `curl` commands, in order, each with the lines that a `console`
 * block says it prints. A block that needs Docker is left to compose.test.js.
 */
function commandsOf(page) {
  return blocksOf(page, 'sh', 'console')
    .filter(({ code }) => !/^docker /m.test(code))
    .flatMap(({ code }) => code.trim().split(code.startsWith('$ ') ? /^\$ /m : '\n'))
    .map((step) => step.trim().split('\n'))
    .map(([command, ...prints]) => ({ command: command.replace(/ # .*/, ''), prints }))
    .filter(({ command }) => /(^|\| )(seneca-registry|curl) /.test(command))
}

module.exports = { blocksOf, commandsOf, PAGES }
