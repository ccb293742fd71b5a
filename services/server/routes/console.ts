import { createHash } from 'node:crypto'
import { readdir, readFile } from 'node:fs/promises'
import { extname, join } from 'node:path'
import type { Route } from '../router'

/** From `dist/services/server/routes`. The files are shipped as they are written. */
const FOLDER = join(__dirname, '../../../../services/console/public')

const TYPES: Record<string, string | undefined> = {
  '.html': 'text/html; charset=utf-8',
  '.css': 'text/css; charset=utf-8',
  '.mjs': 'text/javascript; charset=utf-8',
  '.svg': 'image/svg+xml',
}

/** The last rule makes the browser itself refuse any text that would be parsed as HTML. */
const POLICY = [
  "default-src 'none'",
  ...['script', 'style', 'img', 'connect'].map((kind) => `${kind}-src 'self'`),
  ...['base-uri', 'form-action', 'frame-ancestors'].map((rule) => `${rule} 'none'`),
  "require-trusted-types-for 'script'",
].join('; ')

/** One route for each file, read at the start, so that no request ever names a path on disk. */
export async function consoleRoutes(): Promise<Route[]> {
  const names = (await readdir(FOLDER)).filter((name) => TYPES[extname(name)])
  return Promise.all(names.map(fileRoute))
}

async function fileRoute(name: string): Promise<Route> {
  const bytes = await readFile(join(FOLDER, name))
  const headers = {
    'content-type': TYPES[extname(name)],
    'content-security-policy': POLICY,
    'cache-control': 'no-cache',
    etag: `W/"${createHash('sha256').update(bytes).digest('hex').slice(0, 16)}"`,
    vary: 'Accept-Encoding',
  }
  return {
    path: name === 'index.html' ? '/' : `/console/${name}`,
    open: true,
    methods: {
      async GET(exchange) {
        if (exchange.header('if-none-match') === headers.etag) exchange.begin(304, headers).end()
        else await exchange.send(200, headers, bytes)
      },
    },
  }
}
