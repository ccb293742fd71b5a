const { once } = require('node:events')
const fs = require('node:fs')
const http = require('node:http')
const path = require('node:path')
const esbuild = require('esbuild')
const { launchChromium } = require('../services/console/browser')

const ROOT = path.resolve(__dirname, '../..')

const PAGE = `<!doctype html><script type="module">
  import * as registry from '/index.mjs'
  Object.assign(globalThis, registry)
</script>`

/** What the contract suite needs of Node. The registry itself is the browser build, as shipped. */
const STAND_INS = {
  'node:assert/strict': "module.exports = require('assert/').strict",
  '../../runtime/peers': "import fc from 'fast-check'; export const loadFastCheck = () => fc",
  '../../setup/connect': 'export const { connect } = globalThis',
}

async function contractSuite() {
  const setup = (on) => {
    on.onResolve({ filter: /./ }, ({ path }) =>
      path in STAND_INS ? { path, namespace: 'stand-in' } : undefined,
    )
    on.onLoad({ filter: /./, namespace: 'stand-in' }, ({ path }) => ({
      contents: STAND_INS[path],
      resolveDir: ROOT,
    }))
  }
  const { outputFiles } = await esbuild.build({
    entryPoints: [`${ROOT}/plugin/testing/contract/index.ts`],
    resolveExtensions: ['.browser.ts', '.ts', '.js'],
    banner: { js: 'const process = { env: {} }' },
    plugins: [{ name: 'stand-ins', setup }],
    bundle: true,
    format: 'esm',
    write: false,
  })
  await esbuild.stop()
  return outputFiles[0].text
}

/** Chromium, and a site on loopback whose page has `connect`. `folder` holds the site's modules. */
async function startSite({ folder = `${ROOT}/dist/browser`, files = {} } = {}) {
  const requested = []
  const server = http.createServer(({ url }, response) => {
    const file = path.join(folder, path.basename(url))
    const script =
      files[url] ?? (url.endsWith('js') && fs.existsSync(file) && fs.readFileSync(file))
    if (script) requested.push(url)
    response.setHeader('content-type', script ? 'text/javascript' : 'text/html')
    response.end(script || PAGE)
  })
  await once(server.listen(0, '127.0.0.1'), 'listening')
  const origin = `http://127.0.0.1:${server.address().port}`
  const browser = await launchChromium()
  return {
    origin,
    requested,
    /** Tabs of a new profile, which share its storage. */
    async tabs(count) {
      const context = await browser.newContext()
      const open = async () => {
        const page = await context.newPage()
        await page.goto(origin)
        return page
      }
      return Promise.all(Array.from({ length: count }, open))
    },
    closeTabs: () => Promise.all(browser.contexts().map((context) => context.close())),
    async close() {
      await browser.close()
      server.closeAllConnections()
      server.close()
    },
  }
}

module.exports = { contractSuite, startSite }
