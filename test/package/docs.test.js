const fs = require('node:fs')
const path = require('node:path')
const { connect } = require('seneca-registry')
const { tempFolder } = require('../support/processes')
const { startRedis } = require('../support/redis')
const { describeWith, startConsul, startNats } = require('../support/servers')
const { startService } = require('../support/service')
const { pack, projectWith, ROOT, run } = require('./project')

const PAGES = ['README.md', ...fs.readdirSync(`${ROOT}/docs`).map((name) => `docs/${name}`)]
  .filter((page) => page.endsWith('.md'))
  .map((page) => ({ page, text: fs.readFileSync(path.join(ROOT, page), 'utf8') }))

/** The blocks fenced with just this word. One that cannot stand alone is fenced as `js fragment`. */
function blocksOf(language) {
  return PAGES.flatMap(({ page, text }) =>
    [...text.matchAll(new RegExp(`^\`\`\`${language}\n([^]*?)^\`\`\``, 'gm'))].map(
      ({ 1: code, index }) => [`${page}:${text.slice(0, index).split('\n').length}`, code],
    ),
  )
}

describeWith(
  'consul',
  'nats-server',
  'redis-server',
)('in a project with the packed package', () => {
  let project, servers, trees

  beforeAll(async () => {
    project = await projectWith(await pack(), 'seneca@3')
    // What the examples ask the reader to install.
    for (const name of fs.readdirSync(`${ROOT}/node_modules`)) {
      const link = `${project}/node_modules/${name}`
      if (!fs.existsSync(link)) fs.symlinkSync(`${ROOT}/node_modules/${name}`, link)
    }
    const [consul, nats, redis] = await Promise.all([startConsul(), startNats(), startRedis()])
    const service = await startService(['--store', consul.url, '--nats', nats.url])
    servers = { 8500: consul, 4222: nats, 6379: redis, 10101: service }
    trees = await Promise.all([consul, redis].map(({ url }) => connect(url)))
  }, 300_000)
  beforeEach(() => Promise.all(trees.map((tree) => tree.clear({ all: true }))))
  afterAll(() => Promise.all(trees.map((tree) => tree.close())))

  const onTestServers = (code) =>
    code.replace(/127\.0\.0\.1:(8500|4222|6379|10101)/g, (_, port) => servers[port].address)

  test.each(blocksOf('js'))('the example at %s runs, and prints what it says', async (_, code) => {
    const folder = fs.mkdtempSync(`${project}/example-`)
    fs.writeFileSync(`${folder}/example.mjs`, onTestServers(code))
    const output = await run(process.execPath, ['example.mjs'], folder, {
      XDG_DATA_HOME: tempFolder(),
    })
    const plain = (text) => text.replace(/[\s'"]/g, '')
    // A comment after `console.log` that begins like a value is the output.
    for (const [, said] of code.matchAll(
      /console\.log\(.*\) \/\/ ([[{'].*[\]}']|\d+|true|false|undefined)$/gm,
    )) {
      for (const part of said.split('…')) expect(plain(output)).toContain(plain(part))
    }
    expect(output).not.toMatch(/"level_name":"(error|fatal)"/)
  })
})

test.each(PAGES)('the links of $page lead somewhere', ({ page, text }) => {
  const anchorsOf = (file) =>
    [...fs.readFileSync(file, 'utf8').matchAll(/^#+ (.*)/gm)].map(([, title]) =>
      title
        .toLowerCase()
        .replace(/[^\w -]/g, '')
        .replaceAll(' ', '-'),
    )
  const prose = text.replace(/```[^]*?```|`[^`\n]*`/g, '')
  const broken = [...prose.matchAll(/\]\((?!https?:)([^)#]*)#?([^)]*)\)/g)].filter(
    ([, target, anchor]) => {
      const file = path.join(ROOT, target ? path.join(path.dirname(page), target) : page)
      return !fs.existsSync(file) || (anchor && !anchorsOf(file).includes(anchor))
    },
  )
  expect(broken.map(([link]) => link)).toEqual([])
})
