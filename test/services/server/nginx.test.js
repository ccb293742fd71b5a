const fs = require('node:fs')
const path = require('node:path')
const { connect } = require('seneca-registry')
const { freePort, sleep, tempFolder, until } = require('../../support/processes')
const { describeWith, startServer } = require('../../support/servers')
const { startService } = require('../../support/service')
const { ask, bearer } = require('./ask')

const DOCS = fs.readFileSync(path.join(__dirname, '../../../docs/http.md'), 'utf8')

/** nginx with the documented configuration. Only its addresses and folder are changed. */
async function startNginx(service) {
  const folder = tempFolder()
  const address = `127.0.0.1:${await freePort()}`
  const documented = /```nginx\n(.*?)```/s
    .exec(DOCS)[1]
    .replace('127.0.0.1:10101', service.address)
    .replace('listen 8080', `listen ${address}`)
    .replace('/var/cache/nginx', folder)
  const temporary = ['client_body', 'proxy', 'fastcgi', 'uwsgi', 'scgi'].map(
    (name) => `${name}_temp_path ${folder}/${name};`,
  )
  const file = path.join(folder, 'nginx.conf')
  fs.writeFileSync(
    file,
    `daemon off; master_process off; pid ${folder}/pid; events {}
     http { access_log off; ${temporary.join(' ')}\n${documented} }`,
  )
  const proxy = { url: `http://${address}` }
  const isUp = () => until(async () => (await ask(proxy, 'GET /health')).status === 200)
  return startServer('nginx', ['-e', 'stderr', '-p', folder, '-c', file], isUp, proxy)
}

describeWith('nginx')('behind nginx', () => {
  let service, nginx, registry
  beforeAll(async () => {
    const flags = /seneca-registry serve (--max-age .*)/.exec(DOCS)[1].split(' ')
    service = await startService([...flags, '--token', 'secret'])
    nginx = await startNginx(service)
    registry = await connect({ store: nginx.url, http: { token: 'secret' }, timeout: '20s' })
  })
  afterAll(() => registry.close())

  async function get(key, headers = bearer('secret')) {
    const answer = await ask(nginx, `GET /v1/keys/${key}`, { headers })
    return `${answer.status} ${answer.headers['x-cache']} ${answer.status < 400 ? answer.text : ''}`.trim()
  }

  test('a key is served from the cache, in ranges too, and only to the token that read it', async () => {
    await ask(nginx, 'PUT /v1/keys/a%3Fb', { body: 'cached', headers: bearer('secret') })
    expect(await get('a%3Fb')).toBe('200 MISS cached')
    service.pause()
    try {
      expect(await get('a%3Fb')).toBe('200 HIT cached')
      expect(await get('a%3Fb', { ...bearer('secret'), range: 'bytes=0-2' })).toBe('206 HIT cac')
    } finally {
      service.resume()
    }
    expect(await get('a%3Fb', {})).toBe('401 MISS')
    expect(await get('a%3Fb', bearer('wrong'))).toBe('401 MISS')
  })

  test('the cache never outlives a key, and keeps a miss', async () => {
    await registry.set('brief', 'here', { ttl: 3500 })
    const { expiresAt } = await registry.info('brief')
    while (Date.now() <= expiresAt) await Promise.all([get('brief'), sleep(50)])
    expect(await get('brief')).toMatch(/^404/)
    expect([await get('never'), await get('never')]).toEqual(['404 MISS', '404 HIT'])
    expect(await get('never', {})).toBe('401 MISS')
  })

  test('watches, large calls, full meta and a page’s Origin pass through', async () => {
    const seen = []
    await registry.watch('big/0', ({ value }) => seen.push(value.length))
    const meta = { note: 'm'.repeat(8000) }
    await registry.setMany(
      [0, 1, 2, 3].map((i) => ({ key: `big/${i}`, value: 'x'.repeat(400_000), meta })),
    )
    await until(() => expect(seen).toEqual([400_000]))
    const site = { host: 'registry.example.com:8080', origin: 'http://registry.example.com:8080' }
    expect(await get('big/1', { ...site, ...bearer('secret') })).toMatch(/^200/)
  })

  test('with the service gone, a gateway error promises nothing of a write', async () => {
    await service.stop()
    await expect(registry.get('a')).rejects.toMatchObject({ code: 'unavailable' })
    await expect(registry.set('a', 1)).rejects.toMatchObject({ code: 'outcome_unknown' })
  })
})
