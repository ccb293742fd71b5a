// Runs the commands of docs/production.md with the packed package: npm run test:guide
// It takes the guide's own ports on 127.0.0.11 to 127.0.0.13, which only Linux has.
const assert = require('node:assert/strict')
const fs = require('node:fs')
const https = require('node:https')
const path = require('node:path')
const { buildRelease } = require('../release/build')
const { fetchBinaries, findBinary } = require('../support/binaries')
const { freePort, launch, printed, runAsScript, sleep, until } = require('../support/processes')
const { cliOf } = require('../support/service')
const { blocksOf, PAGES } = require('./pages')
const { pack, projectWith, userEnv } = require('./project')

const REPLICAS = ['127.0.0.11', '127.0.0.12']
const GUIDE = PAGES.find(({ page }) => page === 'docs/production.md')

/** One bash for all blocks, as a reader has. */
function openShell(cwd) {
  const folders = ['consul', 'prometheus'].map((name) => path.dirname(findBinary(name)))
  const env = userEnv({ PATH: [...folders, process.env.PATH].join(path.delimiter), no_proxy: '*' })
  const shell = launch('bash', ['-e', '-o', 'pipefail'], { cwd, env })
  shell.stdin.write("trap 'kill $(cat *.pid) 2> /dev/null' EXIT\n")
  return {
    async run(code) {
      shell.output = ''
      shell.stdin.write(`{\n${code}\n} < /dev/null\necho '== done'\n`)
      await printed(shell, /== done\n/, 90_000)
      return shell.output
    },
    close: () => shell.stop('SIGTERM'),
  }
}

/** A real Prometheus must reach both replicas, and know each metric that an alert names. */
async function checkAlerts(cwd) {
  const address = `127.0.0.1:${await freePort()}`
  launch(
    findBinary('prometheus'),
    [
      '--config.file=prometheus.yml',
      '--storage.tsdb.path=metrics',
      `--web.listen-address=${address}`,
    ],
    { cwd },
  )
  const names = fs.readFileSync(`${cwd}/alerts.yml`, 'utf8').match(/registry_\w+/g)
  for (const query of ['sum(up) == 2', 'sum(registry_up) == 2', ...names]) {
    await until(async () => {
      const answer = await fetch(`http://${address}/api/v1/query?${new URLSearchParams({ query })}`)
      assert.ok((await answer.json()).data.result.length > 0, query)
    }, 60_000)
  }
}

/** Counts up through the replicas as a load balancer would, which tries the next if one takes no connection. */
function keepCounting(cwd) {
  const read = (name) => fs.readFileSync(`${cwd}/${name}`, 'utf8')
  const headers = { authorization: `Bearer ${read('ops.token')}` }
  const options = { method: 'POST', ca: read('consul-agent-ca.pem'), headers, agent: false }
  const incr = (host) =>
    new Promise((resolve, reject) => {
      const request = https.request(
        `https://${host}:10101/v1/commands/incr`,
        options,
        (response) => {
          response.setEncoding('utf8').on('data', (text) => resolve(JSON.parse(text)))
        },
      )
      let isConnected = false
      request.on('socket', (socket) => socket.on('secureConnect', () => (isConnected = true)))
      request.on('error', (error) => (isConnected ? reject(error) : resolve(undefined)))
      request.end('{"key":"upgrade"}')
    })
  let [count, goesOn] = [0, true]
  const counted = (async () => {
    while (goesOn) {
      const [first, second] = count % 2 ? REPLICAS : REPLICAS.toReversed()
      const reply = await incr(first)
      // One that is starting says that nothing changed.
      const isTurnedAway = !reply || reply.error?.code === 'unavailable'
      assert.deepEqual(isTurnedAway ? await incr(second) : reply, { value: ++count })
      await sleep(5)
    }
    return count
  })()
  return () => ((goesOn = false), counted)
}

runAsScript(async () => {
  assert.deepEqual(fetchBinaries(['consul', 'prometheus']), [])
  const [cwd, release] = [await projectWith(await pack(), 'seneca@3'), await buildRelease()]
  const blocks = blocksOf(GUIDE, 'bash')
  const upgrade = blocks.pop()
  const shell = openShell(cwd)
  try {
    for (const { code, line } of blocks) {
      await shell.run(code)
      console.log(`The commands at line ${line} ran.`)
    }
    await checkAlerts(cwd)
    console.log('Prometheus reads both replicas, and has every metric that an alert names.')
    assert.doesNotMatch(
      await shell.run('cat shop.log replica-*.log'),
      /lease.*polic|"level":"error"/i,
    )

    // The guide's last step begins with replicas of 1.0.0.
    const released = `start_replica() {
      REGISTRY_TOKEN=$(cat ops.token) CONSUL_HTTP_TOKEN=$(cat registry.token) \\
        node ${cliOf(release)} serve --host "$1" \\
        --store "$(awk '/^store/ { print $2 }' registry.yaml)" \\
        --tls-cert dc1-client-consul-0.pem --tls-key dc1-client-consul-0-key.pem >> old.log 2>&1 &
      echo $! > "replica-$1.pid"
    }`
    await shell.run(`current=$(declare -f start_replica)\n${released}\n${upgrade.code}`)
    const hasHistory = 'ops history config/shop/currency > /dev/null 2>&1'
    await shell.run(`if ${hasHistory}; then exit 1; fi`)
    const stop = keepCounting(cwd)
    await shell.run(`sleep 1\neval "$current"\n${upgrade.code}\nsleep 1`)
    console.log(`The upgrade from 1.0.0 lost and repeated none of ${await stop()} increments.`)
    await shell.run(`${hasHistory}\nops services shop`)
  } finally {
    await shell.close()
    // So that the servers have let go of their folders.
    await sleep(3000)
  }
})
