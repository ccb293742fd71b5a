// Credentials and options go only to the server that they were given for.
const http = require('node:http')
const { connect } = require('seneca-registry')
const { newUser } = require('../services/cli/run')
const { startRedis } = require('../support/redis')
const { describeWith } = require('../support/servers')
const { fileWith } = require('../support/service')
const { closeAfterEach, code } = require('../support/trees')

const keep = closeAfterEach()
const open = async (options) => keep(await connect({ timeout: '2s', ...options }))

/** A server that refuses all, and keeps the tokens that it is sent. */
async function recorder() {
  const tokens = new Set()
  const server = http.createServer(({ headers }, response) => {
    tokens.add(headers.authorization?.slice('Bearer '.length) ?? headers['x-consul-token'] ?? '')
    response.writeHead(403).end()
  })
  await new Promise((resolve) => server.listen(0, '127.0.0.1', resolve))
  keep({ close: () => server.close().closeAllConnections() })
  return { address: `127.0.0.1:${server.address().port}`, tokens }
}

/** Gives the tokens that the servers `a` and `b` got from a read of the mount `m`. */
async function tokensSent(optionsFor) {
  const [a, b] = [await recorder(), await recorder()]
  await (await open(optionsFor(a.address, b.address))).get('m/x').catch(() => {})
  return [...a.tokens, '|', ...b.tokens].join('')
}

describe.each(['http', 'consul'])('the option %s', (kind) => {
  const ours = { [kind]: { token: 'ours' } }
  const at = (address) => `${kind}://${address}`

  test.each([
    ['goes to no other server', (a, b) => ({ store: at(a), mounts: { m: at(b) }, ...ours }), '|'],
    [
      'goes to a mount on the same one',
      (a) => ({ store: at(a), mounts: { m: `${at(a)}/` }, ...ours }),
      'ours|',
    ],
    [
      "is the mount's where the main store has no use for it",
      (a, b) => ({ mounts: { m: at(b) }, ...ours }),
      '|ours',
    ],
    [
      "gives way to a mount's own",
      (a, b) => ({
        store: at(a),
        mounts: { m: { store: at(b), [kind]: { token: 'own' } } },
        ...ours,
      }),
      '|own',
    ],
  ])('%s', async (_, optionsFor, sent) => expect(await tokensSent(optionsFor)).toBe(sent))

  test('is refused where it could be for either of two servers', () =>
    expect(
      open({ mounts: { m: at('127.0.0.1:1'), n: at('127.0.0.1:2') }, ...ours }),
    ).rejects.toEqual(code('invalid_argument', /could be for any of several servers/)))
})

test("a mount's URL wins, and another path is another service", async () => {
  const ours = { http: { token: 'ours' } }
  const mounting = (url) => (a) => ({ store: `http://${a}`, mounts: { m: url(a) }, ...ours })
  expect(await tokensSent(mounting((a) => `http://own@${a}`))).toBe('own|')
  expect(await tokensSent(mounting((a) => `http://${a}/partner`))).toBe('|')
})

test('a mount refuses an option that is not for its store', async () => {
  await expect(open({ mounts: { m: { store: 'memory:', http: {} } } })).rejects.toEqual(
    code('invalid_argument', /"mounts.m" has "http"/),
  )
  await expect(open({ mounts: { m: { store: 'memory:', ttl: 1 } } })).rejects.toEqual(
    code('invalid_argument', /"mounts.m" has "ttl"/),
  )
})

test("the command line's tokens go neither to a mount on another server nor to a copy's destination", async () => {
  const [a, b] = [await recorder(), await recorder()]
  const env = { CONSUL_HTTP_TOKEN: 'ours', REGISTRY_TOKEN: 'ours' }
  for (const kind of ['consul', 'http']) {
    const config = fileWith({
      store: `${kind}://${a.address}`,
      mounts: { m: `${kind}://${b.address}` },
    })
    for (const args of [
      ['get', 'x'],
      ['get', 'm/x'],
      ['copy', '--to', `${kind}://${b.address}`],
    ])
      await newUser().run([...args, '--config', config], { env })
  }
  expect([[...a.tokens], [...b.tokens]]).toEqual([['ours'], ['']])
})

test("the environment's Consul token goes to neither of two mounted servers", async () => {
  const [a, b] = [await recorder(), await recorder()]
  const mounts = {
    a: { store: `consul://${a.address}`, consul: { dc: 'a' } },
    b: `consul://${b.address}`,
  }
  const config = fileWith({ store: 'memory:', mounts })
  for (const key of ['a/x', 'b/x'])
    await newUser().run(['get', key, '--config', config], { env: { CONSUL_HTTP_TOKEN: 'ours' } })
  expect([...a.tokens, ...b.tokens]).toEqual(['', ''])
})

describeWith('redis-server')('on Redis', () => {
  test("a mount has the main store's password, and never its tree", async () => {
    const { url } = await startRedis('requirepass ours')
    const options = { store: url, redis: { tree: 'main', password: 'ours' } }
    const registry = await open({ ...options, mounts: { cache: `${url}?tree=cache` } })
    await registry.setMany(['config/port', 'cache/a'].map((key) => ({ key, value: 1 })))
    await registry.clear({ key: 'cache', all: true })
    expect(await registry.list('', { recurse: true })).toEqual(['config', 'config/port'])
    for (const cache of [url, `${url}/`, `${url}/0`, url.replace('//', '//default:ours@')])
      await expect(open({ ...options, mounts: { cache } })).rejects.toEqual(
        code('invalid_argument', /would be the main tree again/),
      )
  })
})
