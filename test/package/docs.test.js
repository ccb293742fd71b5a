const fs = require('node:fs')
const path = require('node:path')
const { connect } = require('seneca-registry')
const { findBinary } = require('../support/binaries')
const { launch, printed, tempFolder } = require('../support/processes')
const { startRedis } = require('../support/redis')
const { describeWith, startConsul, startNats } = require('../support/servers')
const { startService } = require('../support/service')
const { blocksOf, commandsOf, PAGES } = require('./pages')
const { pack, projectWith, ROOT, run, userEnv } = require('./project')

const EXAMPLES = PAGES.flatMap((each) =>
  blocksOf(each, 'js').map(({ code, line }) => [`${each.page}:${line}`, code]),
)
const SESSIONS = PAGES.map((each) => [each.page, commandsOf(each)]).filter(([, all]) => all.length)

/** The commands that run until they are stopped, and what each prints once it works. */
const ENDLESS = [
  [/^seneca-registry serve/, /listening on/],
  [/^curl -N/, /event: ready/],
]

/** Spaces and quotes do not count, and `…` stands for anything. */
function expectToSay(output, said) {
  const plain = (text) => text.replace(/[\s'"]/g, '')
  for (const part of said.split('…')) expect(plain(output)).toContain(plain(part))
}

describeWith(
  'consul',
  'nats-server',
  'redis-server',
)('in a project with the packed package', () => {
  let project, servers, trees

  beforeAll(async () => {
    project = await projectWith(await pack(), 'seneca@3', '@opentelemetry/sdk-trace-node@2')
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

  test.each(EXAMPLES)('the example at %s runs, and prints what it says', async (_, code) => {
    const folder = fs.mkdtempSync(`${project}/example-`)
    fs.writeFileSync(`${folder}/example.mjs`, onTestServers(code))
    const output = await run(process.execPath, ['example.mjs'], folder, {
      XDG_DATA_HOME: tempFolder(),
    })
    // A comment after `console.log` that begins like a value is the output.
    for (const [, said] of code.matchAll(
      /console\.log\(.*\) \/\/ ([[{'].*[\]}']|\d+|true|false|undefined)$/gm,
    )) {
      expectToSay(output, said)
    }
    expect(output).not.toMatch(/"level_name":"(error|fatal)"/)
  })

  test.each(SESSIONS)('the commands of %s run, in order', async (_, commands) => {
    const cwd = tempFolder()
    // The reader's own files.
    fs.writeFileSync(`${cwd}/settings.yaml`, 'db:\n  pool: 10\n')
    fs.writeFileSync(`${cwd}/.env`, 'CURRENCY=EUR\n')
    // So that an error's status fails the command.
    fs.writeFileSync(`${cwd}/.curlrc`, 'fail\nsilent\nshow-error\nnoproxy = "*"\n')
    fs.symlinkSync(findBinary('consul'), `${cwd}/consul`)
    const env = {
      PATH: [`${project}/node_modules/.bin`, cwd, process.env.PATH].join(path.delimiter),
      XDG_DATA_HOME: cwd,
      CURL_HOME: cwd,
      CONSUL_HTTP_ADDR: servers[8500].address,
    }

    for (const { command, prints } of commands) {
      const line = onTestServers(command).replace(/^seneca-registry serve/, '$& --port 0')
      const [, working] = ENDLESS.find(([pattern]) => pattern.test(line)) ?? []
      if (working) {
        const child = launch('bash', ['-c', `exec ${line}`], { cwd, env: userEnv(env) })
        await printed(child, working).finally(() => child.stop('SIGTERM'))
      } else {
        const output = await run('bash', ['-o', 'pipefail', '-c', line], cwd, env)
        for (const said of prints) expectToSay(output, said)
      }
    }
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
