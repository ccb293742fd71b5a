const http = require('node:http')
const https = require('node:https')

/** One request, sent and given back as it is: `fetch` would tidy its path, Host and encoding. */
function ask(service, line, { body, headers, ...options } = {}) {
  const [method, path] = line.split(' ')
  const bytes = body === undefined || Buffer.isBuffer(body) || typeof body === 'string'
  return new Promise((resolve, reject) => {
    const request = (service.url.startsWith('https') ? https : http).request(
      service.url,
      { method, path, headers, agent: false, ...options },
      (response) => {
        const chunks = []
        response.on('data', (chunk) => chunks.push(chunk)).on('error', reject)
        response.on('end', () => {
          const all = Buffer.concat(chunks)
          resolve({
            status: response.statusCode,
            headers: response.headers,
            bytes: all,
            text: all.toString(),
            get json() {
              return JSON.parse(all.toString())
            },
          })
        })
      },
    )
    // As bytes, or Node would write the headers in the body's encoding.
    const payload = bytes ? body : JSON.stringify(body)
    request.on('error', reject).end(payload === undefined ? undefined : Buffer.from(payload))
  })
}

/** The status and the error's code, for one assertion on both. */
async function refusal(answer) {
  const { status, json } = await answer
  expect(json.error.message).toMatch(/\w\W+\w/)
  return `${status} ${json.error.code}`
}

const bearer = (token) => ({ authorization: `Bearer ${token}` })

/** The service's log lines so far. */
function logOf(service) {
  const lines = service.process.output.split('\n').slice(0, -1)
  return lines.filter((line) => line.startsWith('{')).map((line) => JSON.parse(line))
}

/** The figure of a metric that has no labels. */
async function metric(service, name) {
  const { text } = await ask(service, 'GET /metrics')
  return Number(new RegExp(`^${name} (.*)$`, 'm').exec(text)[1])
}

module.exports = { ask, bearer, logOf, metric, refusal }
