import { type Credential, orFunction } from '../../base/credentials'
import { invalidArgument } from '../../base/errors'
import { parseBranch } from '../../base/keys'
import { DEFAULT_LIMITS } from '../../base/limits'
import {
  checkOptions,
  listOf,
  notUnset,
  oneOf,
  PEM,
  TEXT,
  type Rule,
} from '../../base/option-rules'
import { parseAddress, parseServerUrl } from '../../base/server-url'

/** How to reach Consul. */
export interface ConsulOptions {
  /** The ACL token. The default is `CONSUL_HTTP_TOKEN`, then the file named by `CONSUL_HTTP_TOKEN_FILE`. */
  token?: Credential<string>
  /** The datacenter. The default is the agent's own. */
  dc?: string
  /** More agents, as `host:port`, for when the URL's own does not answer. */
  servers?: string[]
  /** Where a gateway has Consul's API, such as `/consul` for `/consul/v1/kv`. */
  basePath?: string
  /** The agent's unix socket, in place of the URL's host. */
  socketPath?: string
  /** Consul's read mode. Only `consistent`, the default, never gives an outdated value. */
  consistency?: 'consistent' | 'default' | 'stale'
  /** The certificates to trust, as PEM. The default is the file named by `CONSUL_CACERT`. */
  ca?: Credential<string | Uint8Array>
  /** The client certificate, as PEM. The default is the file named by `CONSUL_CLIENT_CERT`. */
  cert?: Credential<string | Uint8Array>
  /** The client certificate's key, as PEM. The default is the file named by `CONSUL_CLIENT_KEY`. */
  key?: Credential<string | Uint8Array>
  /** The name on the agent's certificate. The default is `CONSUL_TLS_SERVER_NAME`, then the host. */
  servername?: string
}

export interface ConsulSettings extends Omit<ConsulOptions, 'servers'> {
  addresses: string[]
  secure: boolean
  /** Escaped, and either empty or with a slash at its start. */
  basePath: string
  /** The Consul key that the tree lives under, or the root. */
  prefix: string
  consistency: NonNullable<ConsulOptions['consistency']>
}

const DEFAULT_PORT = 8500
/** @internal */
export const TOKEN: Rule = [
  'printable ASCII',
  (given) => typeof given === 'string' && /^[ -~]*$/.test(given),
]
const BASE_PATH: Rule = [
  'a path such as /consul',
  (given) => typeof given === 'string' && !/:\/\/|[?#\p{Cc}\p{Cs}]|(^|\/)\.\.?(\/|$)/u.test(given),
]
const URL_RULES = { dc: notUnset(TEXT), consistency: oneOf('consistent', 'default', 'stale') }
const RULES = {
  ...URL_RULES,
  token: orFunction(TOKEN),
  servers: listOf(TEXT),
  basePath: BASE_PATH,
  socketPath: notUnset(TEXT),
  ca: orFunction(PEM),
  cert: orFunction(PEM),
  key: orFunction(PEM),
  servername: TEXT,
}

export function checkConsulOptions(given: unknown): ConsulOptions {
  return checkOptions<ConsulOptions>(given, RULES, 'consul')
}

export function consulSettings(url: string, given: ConsulOptions | undefined): ConsulSettings {
  const defaultHost = given?.socketPath === undefined ? undefined : '127.0.0.1'
  const { scheme, addresses, user, path, query } = parseServerUrl(url, DEFAULT_PORT, defaultHost)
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
  const all = [...new Set([...addresses, ...more])]
  if (options.socketPath !== undefined && all.length > 1)
    throw invalidArgument('consul.socketPath reaches one agent. Name no further host or server.')
  const segments = (options.basePath ?? '').split('/').filter(Boolean)
  return {
    ...options,
    addresses: all,
    secure,
    basePath: segments.map((segment) => `/${encodeURIComponent(segment)}`).join(''),
    prefix: parseBranch(path, DEFAULT_LIMITS),
    consistency: options.consistency ?? 'consistent',
    servername: options.servername ?? (process.env.CONSUL_TLS_SERVER_NAME || undefined),
  }
}
