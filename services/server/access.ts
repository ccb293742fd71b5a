import type { IncomingHttpHeaders } from 'node:http'
import { isIP } from 'node:net'
import { quote, spelled } from '../../plugin/internal'
import type { Exchange } from './exchange'
import { Refusal } from './failures'
import { hostNameOf, isLoopback, isWildcard } from './hosts'
import type { Caller } from './rights/caller'
import { whyDenied } from './rights/guard'
import type { Tokens } from './rights/tokens'
import type { ServiceSettings } from './settings'

/** Decides which sites may ask. */
export class Access {
  readonly #names: Set<string>
  readonly #anyAddress: boolean
  readonly #origins: string[]

  constructor({ address, hostNames, origins }: ServiceSettings) {
    this.#names = new Set(['localhost', '127.0.0.1', address, ...hostNames])
    // Only a name can be rebound, and behind NAT the service cannot know its own address.
    this.#anyAddress = !isLoopback(address)
    this.#origins = origins
  }

  /** Keeps out other sites' pages, whether they call across origins or rebind their own name. */
  checkSite({ host = 'localhost', origin }: IncomingHttpHeaders): void {
    if (!this.#isOwn(hostNameOf(host))) {
      throw new Refusal(
        403,
        `The service does not answer to the host ${quote(host)}. Start it with --allow-host for that name.`,
      )
    }
    if (origin === undefined || origin.replace(/^https?:\/\//, '') === host.toLowerCase()) return
    if (this.#origins.includes(origin)) return
    throw new Refusal(
      403,
      `A page from ${quote(origin)} may not call this service. Start it with --allow-origin for that site, and have a proxy pass Host on unchanged.`,
    )
  }

  #isOwn(name: string | undefined): boolean {
    if (name === undefined) return false
    if (this.#names.has(name) || isWildcard(name)) return true
    return this.#anyAddress ? isIP(name) !== 0 : isLoopback(name)
  }
}

/** For the header `Authorization`, on either door. */
export function callerOf(tokens: Tokens, authorization: string | undefined): Caller {
  const token = tokenIn(authorization)
  const caller = tokens.callerOf(token)
  if (caller) return caller
  const cause = token ? 'The service does not know this token' : 'The service needs a token'
  throw new Refusal(401, `${cause}. Send its own as "Authorization: Bearer TOKEN".`, {
    'www-authenticate': 'Bearer realm="seneca-registry"',
  })
}

/** For a route that would read, or take in a body, before its write. The audit then tells of a write. */
export function refuseUnwritable({ visit }: Exchange, given: string): void {
  const { rights } = visit.caller
  const key = spelled(given)
  if (!rights.mayWrite(key)) throw new Refusal(403, whyDenied('write', key, rights), {}, [key])
}

/** Basic is for clients that can put credentials in a URL, and cannot add a header. */
function tokenIn(authorization = ''): string | undefined {
  const [, scheme, credentials] = /^(bearer|basic) +(\S+)$/i.exec(authorization) ?? []
  if (scheme?.toLowerCase() !== 'basic') return credentials
  const pair = Buffer.from(credentials, 'base64').toString()
  return pair.slice(pair.indexOf(':') + 1)
}
