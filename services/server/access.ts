import { createHash, timingSafeEqual } from 'node:crypto'
import type { IncomingHttpHeaders } from 'node:http'
import { isIP } from 'node:net'
import { type Hook, quote } from '../../plugin/internal'
import { Failure } from './failures'
import { hostNameOf, isLoopback, isWildcard } from './hosts'
import type { ServiceSettings } from './settings'

export type Permission = 'read' | 'write'

/** Decides who may ask, and for what. */
export class Access {
  readonly #names: Set<string>
  readonly #anyAddress: boolean
  readonly #tokens: [Permission, Buffer][] = []

  constructor({ address, hostNames, token, readToken }: ServiceSettings) {
    this.#names = new Set(['localhost', '127.0.0.1', address, ...hostNames])
    // Only a name can be rebound, and behind NAT the service cannot know its own address.
    this.#anyAddress = !isLoopback(address)
    if (token !== undefined) this.#tokens.push(['write', digest(token)])
    if (readToken !== undefined) this.#tokens.push(['read', digest(readToken)])
  }

  /** Keeps out other sites' pages, whether they call across origins or rebind their own name. */
  checkSite({ host = 'localhost', origin }: IncomingHttpHeaders): void {
    if (!this.#isOwn(hostNameOf(host))) {
      throw new Failure(
        403,
        'denied',
        `The service does not answer to the host ${quote(host)}. Start it with --allow-host for that name.`,
      )
    }
    if (origin === undefined || origin.replace(/^https?:\/\//, '') === host.toLowerCase()) return
    throw new Failure(
      403,
      'denied',
      `A page from ${quote(origin)} may not call this service. A proxy must pass Host on unchanged.`,
    )
  }

  permissionOf({ authorization }: IncomingHttpHeaders): Permission {
    if (this.#tokens.length === 0) return 'write'
    const token = tokenIn(authorization)
    const presented = digest(token ?? '')
    const match = this.#tokens.find(([, known]) => timingSafeEqual(known, presented))
    if (match) return match[0]
    const cause = token ? 'The service does not know this token' : 'The service needs a token'
    throw new Failure(401, 'denied', `${cause}. Send its own as "Authorization: Bearer TOKEN".`, {
      'www-authenticate': 'Bearer realm="seneca-registry"',
    })
  }

  #isOwn(name: string | undefined): boolean {
    if (name === undefined) return false
    if (this.#names.has(name) || isWildcard(name)) return true
    return this.#anyAddress ? isIP(name) !== 0 : isLoopback(name)
  }
}

/** Refuses what would change anything, where the caller may only read. */
export const guardWrites: Hook = (attempt, next) => {
  const { origin, command } = attempt
  if (!origin || origin.mayWrite) return next()
  if (command.writes || command.resetsCounters?.(attempt.checked().args)) throw readOnly()
  return next()
}

export function readOnly(): Failure {
  return new Failure(403, 'denied', 'This token can only read. Use the full token to write.')
}

/** Basic is for clients that can put credentials in a URL, and cannot add a header. */
function tokenIn(authorization = ''): string | undefined {
  const [, scheme, credentials] = /^(bearer|basic) +(\S+)$/i.exec(authorization) ?? []
  if (scheme?.toLowerCase() !== 'basic') return credentials
  const pair = Buffer.from(credentials, 'base64').toString()
  return pair.slice(pair.indexOf(':') + 1)
}

/** Equal lengths, so that comparing takes the same time for any guess. */
function digest(token: string): Buffer {
  return createHash('sha256').update(token).digest()
}
