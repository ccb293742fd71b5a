import { type Credential, orFunction } from '../../base/credentials'
import { invalidArgument } from '../../base/errors'
import { checkOptions, PEM, type Rule, TEXT } from '../../base/option-rules'
import { parseServerUrl } from '../../base/server-url'
import { isToken } from './wire'

/** How to reach a registry service over HTTP. */
export interface HttpOptions {
  /** The service's token. It may also stand in the URL, as `https://token@host`. */
  token?: Credential<string>
  /** The certificates to trust in place of the system's, as PEM. */
  ca?: Credential<string | Uint8Array>
  /** The path of a PEM file that holds them. */
  caFile?: string
  /** A client certificate as PEM, for a proxy that asks for one. */
  cert?: Credential<string | Uint8Array>
  /** The client certificate's private key, as PEM. */
  key?: Credential<string | Uint8Array>
  /** The name that the service's certificate has, where it is not the URL's host. */
  servername?: string
}

export interface HttpSettings extends HttpOptions {
  secure: boolean
  /** As `host:port`. */
  address: string
  /** What each path starts with, where a proxy has the service in a folder. */
  base: string
}

/** @internal */
export const TOKEN: Rule = ['ASCII text with no space or line break', isToken]
const RULES: Record<keyof HttpOptions, Rule> = {
  token: orFunction(TOKEN),
  ca: orFunction(PEM),
  caFile: TEXT,
  cert: orFunction(PEM),
  key: orFunction(PEM),
  servername: TEXT,
}

export function checkHttpOptions(given: unknown): HttpOptions {
  return checkOptions<HttpOptions>(given, RULES, 'http')
}

export function httpSettings(url: string, given: HttpOptions | undefined): HttpSettings {
  const secure = /^https:/i.test(url)
  const { addresses, user, password, path, query } = parseServerUrl(url, secure ? 443 : 80)
  if (addresses.length > 1)
    throw invalidArgument('An HTTP store URL takes one host. Put a load balancer before replicas.')
  if (Object.keys(query).length > 0)
    throw invalidArgument('An HTTP store URL takes no query. Use the http option.')
  const token = password ?? user
  if (token !== undefined && !isToken(token))
    throw invalidArgument(`The token in the store URL must be ${TOKEN[0]}.`)
  const base = path === '' ? '' : `/${path.split('/').map(encodeURIComponent).join('/')}`
  return { token, ...checkHttpOptions(given), secure, address: addresses[0], base }
}
