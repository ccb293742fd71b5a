import type { Exchange } from './exchange'

/** Chromium keeps an answer no longer. */
const PREFLIGHT_SECONDS = 7200

/**
 * Lets a page of an allowed origin read the answer, whatever it will be. It gives true where the
 * request was only a browser asking for leave, which carries no token and is now answered.
 */
export function allowAcrossOrigins(exchange: Exchange, origins: string[]): boolean {
  if (origins.length === 0) return false
  const { request, response } = exchange
  const origin = exchange.header('origin')
  // Also without one, or a shared cache would give this answer to a page.
  response.setHeader('vary', 'Origin')
  if (origin === undefined || !origins.includes(origin)) return false
  response.setHeader('access-control-allow-origin', origin)
  response.setHeader('access-control-expose-headers', '*')
  if (request.method !== 'OPTIONS' || !exchange.header('access-control-request-method'))
    return false
  exchange
    .begin(204, {
      'access-control-allow-methods': 'GET, HEAD, POST, PUT, DELETE',
      'access-control-allow-headers': '*, authorization',
      'access-control-allow-private-network': 'true',
      'access-control-max-age': String(PREFLIGHT_SECONDS),
    })
    .end()
  return true
}
