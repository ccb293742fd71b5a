const { startService } = require('../../support/service')
const { ask, bearer, refusal } = require('./ask')

const APP = 'https://app.example.com'
const PREFLIGHT = { 'access-control-request-method': 'PUT' }

let service
beforeAll(async () => {
  const ages = ['--max-age', '1m', '--max-age-missing', '5s']
  service = await startService([
    '--allow-origin',
    'HTTPS://App.example.com:443/',
    '--token',
    'secret',
    ...ages,
  ])
})
const from = (origin, line, headers) => ask(service, line, { headers: { origin, ...headers } })

test('an allowed page gets leave with no token, and can read every answer', async () => {
  const allowed = { 'access-control-allow-origin': APP, vary: expect.stringContaining('Origin') }
  expect(await from(APP, 'OPTIONS /v1/keys/a', PREFLIGHT)).toMatchObject({
    status: 204,
    headers: allowed,
  })
  expect(await from(APP, 'GET /v1/keys/a')).toMatchObject({ status: 401, headers: allowed })
  expect(await from(APP, 'PUT /v1/keys/a', bearer('secret'))).toMatchObject({
    status: 204,
    headers: allowed,
  })
  const { headers } = await ask(service, 'GET /v1/keys/a', { headers: bearer('secret') })
  expect(headers.vary).toBe('Accept-Encoding, Authorization, Origin')
})

test.each(['https://app.example.com.example.net', 'http://app.example.com', 'null'])(
  '%s gets none',
  async (origin) => {
    const answer = await from(origin, 'OPTIONS /v1/keys/a', PREFLIGHT)
    expect([await refusal(answer), answer.headers['access-control-allow-origin']]).toEqual([
      '403 denied',
      undefined,
    ])
  },
)

test.each(['*', 'https://*.example.com', 'https://example.com/app'])(
  '--allow-origin %s fails the start',
  (origin) =>
    expect(startService(['--allow-origin', origin])).rejects.toThrow(
      '--allow-origin takes one site',
    ),
)

test('a 404 may be kept for its own time, and an idle key not at all', async () => {
  const headers = bearer('secret')
  const policyOf = async (key) =>
    (await ask(service, `GET /v1/keys/${key}`, { headers })).headers['cache-control']
  expect(await policyOf('none')).toBe('s-maxage=5, max-age=0, must-revalidate')
  const body = { key: 'idle', value: 1, idle: '1h' }
  await ask(service, 'POST /v1/commands/set', {
    headers: { ...headers, 'content-type': 'application/json' },
    body,
  })
  expect(await policyOf('idle')).toBe('no-store')
})
