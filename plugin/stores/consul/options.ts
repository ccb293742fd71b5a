import { readFileSync } from 'node:fs'
import { createSecureContext, type SecureContext } from 'node:tls'
import { invalidArgument, messageOf } from '../../base/errors'
import { parseBranch } from '../../base/keys'
import { DEFAULT_LIMITS } from '../../base/limits'
import { checkOptions, listOf, oneOf, PEM, type Rule, TEXT } from '../../base/option-rules'
import { parseAddress, parseServerUrl } from '../../base/server-url'

/** How to reach Consul. */
export interface ConsulOptions {
  /** The ACL token. The default is `CONSUL_HTTP_TOKEN`, then the file named by `CONSUL_HTTP_TOKEN_FILE`. */
  token?: string
  /** The datacenter. The default is the agent's own. */
  dc?: string
  /** More agents, as `host:port`, for when the URL's own does not answer. */
  servers?: string[]
  /** Consul's read mode. Only `consistent`, the default, never gives an outdated value. */
  consistency?: 'consistent' | 'default' | 'stale'
  /** The certificates to trust, as PEM. The default is the file named by `CONSUL_CACERT`. */
  ca?: string | Uint8Array
  /** The client certificate, as PEM. The default is the file named by `CONSUL_CLIENT_CERT`. */
  cert?: string | Uint8Array
  /** The client certificate's key, as PEM. The default is the file named by `CONSUL_CLIENT_KEY`. */
  key?: string | Uint8Array
  /** The name on the agent's certificate. The default is `CONSUL_TLS_SERVER_NAME`, then the host. */
  servername?: string
}

export interface ConsulSettings extends Pick<ConsulOptions, 'token' | 'dc'> {
  addresses: string[]
  /** The Consul key that the tree lives under, or the root. */
  prefix: string
  consistency: NonNullable<ConsulOptions['consistency']>
  /** @internal So that the public types need no `@types/node`. */
  tls?: { secureContext: SecureContext; servername?: string }
}

const DEFAULT_PORT = 8500
const TOKEN: Rule = [
  'printable ASCII',
  (given) => typeof given === 'string' && /^[ -~]*$/.test(given),
]
const URL_RULES = { dc: TEXT, consistency: oneOf('consistent', 'default', 'stale') }
const RULES = {
  ...URL_RULES,
  token: TOKEN,
  servers: listOf(TEXT),
  ca: PEM,
  cert: PEM,
  key: PEM,
  servername: TEXT,
}

export function checkConsulOptions(given: unknown): ConsulOptions {
  return checkOptions<ConsulOptions>(given, RULES, 'consul')
}

export function consulSettings(url: string, given: ConsulOptions | undefined): ConsulSettings {
  const { scheme, addresses, user, path, query } = parseServerUrl(url, DEFAULT_PORT)
  if (user !== undefined) {
    throw invalidArgument(
      'A Consul URL takes no credentials. Set consul.token or CONSUL_HTTP_TOKEN.',
    )
  }
  const options = {
    ...checkOptions<Pick<ConsulOptions, 'dc' | 'consistency'>>(query, URL_RULES, 'store'),
    ...checkConsulOptions(given),
  }
  const secure = scheme === 'consul+https'
  if (!secure && (options.ca ?? options.cert ?? options.key)) {
    throw invalidArgument(
      'The consul.ca, consul.cert and consul.key options need a consul+https:// URL.',
    )
  }
  const more = (options.servers ?? []).map((address) => parseAddress(address, DEFAULT_PORT))
  return {
    addresses: [...new Set([...addresses, ...more])],
    prefix: parseBranch(path, DEFAULT_LIMITS),
    token: options.token ?? tokenFromEnvironment(),
    dc: options.dc,
    consistency: options.consistency ?? 'consistent',
    tls: secure ? tlsSettings(options) : undefined,
  }
}

function tokenFromEnvironment(): string | undefined {
  const token = (process.env.CONSUL_HTTP_TOKEN || fileNamedBy('CONSUL_HTTP_TOKEN_FILE'))?.trim()
  const [wanted, accepts] = TOKEN
  if (token === undefined || accepts(token)) return token
  throw invalidArgument(`The token in CONSUL_HTTP_TOKEN or its file must be ${wanted}.`)
}

function tlsSettings(options: ConsulOptions): ConsulSettings['tls'] {
  const ca = (options.ca ?? fileNamedBy('CONSUL_CACERT')) as string | Buffer | undefined
  const cert = (options.cert ?? fileNamedBy('CONSUL_CLIENT_CERT')) as typeof ca
  const key = (options.key ?? fileNamedBy('CONSUL_CLIENT_KEY')) as typeof ca
  if (!cert !== !key) throw invalidArgument('Give consul.cert and consul.key together, or neither.')
  const servername = options.servername ?? (process.env.CONSUL_TLS_SERVER_NAME || undefined)
  try {
    return {
      secureContext: createSecureContext({ ca, cert, key }),
      ...(servername && { servername }),
    }
  } catch (error) {
    throw invalidArgument(
      `consul.cert and consul.key must be a certificate and its key, as PEM: ${messageOf(error)}.`,
    )
  }
}

function fileNamedBy(variable: string): string | undefined {
  const path = process.env[variable]
  try {
    return path ? readFileSync(path, 'utf8') : undefined
  } catch (error) {
    throw invalidArgument(`${variable} names a file that cannot be read: ${messageOf(error)}.`)
  }
}
