import { type Credential, orFunction } from '../../base/credentials'
import { invalidArgument } from '../../base/errors'
import { checkOptions, listOf, notUnset, PEM, TEXT, type Rule } from '../../base/option-rules'
import { parseAddress, parseServerUrl } from '../../base/server-url'

/** How to reach Redis. Each option overrides what the URL says. */
export interface RedisOptions {
  /** The ACL user. The default is the URL's, then `default`. */
  username?: Credential<string>
  /** The user's password. The default is the URL's. */
  password?: Credential<string>
  /** The name of the tree, so that one Redis can hold several. The default is `default`. */
  tree?: string
  /** More servers, as `host:port`, for when the URL's own does not answer. */
  servers?: string[]
  /** The name under which Sentinel monitors the primary. The URL then names the Sentinels. */
  sentinel?: string
  /** The ACL user on the Sentinels. */
  sentinelUsername?: Credential<string>
  /** The password on the Sentinels. */
  sentinelPassword?: Credential<string>
  /** The certificates to trust, as PEM. The default is Node's own list. */
  ca?: Credential<string | Uint8Array>
  /** The client certificate, as PEM. */
  cert?: Credential<string | Uint8Array>
  /** The client certificate's key, as PEM. */
  key?: Credential<string | Uint8Array>
  /** The name on the servers' certificates. The default is each server's host. */
  servername?: string
}

type Login = Pick<RedisOptions, 'username' | 'password'>

export interface RedisSettings {
  addresses: string[]
  database: number
  tree: string
  login: Login
  sentinel?: { name: string; login: Pick<RedisOptions, 'sentinelUsername' | 'sentinelPassword'> }
  tls?: Pick<RedisOptions, 'ca' | 'cert' | 'key' | 'servername'>
}

const REDIS_PORT = 6379
const SENTINEL_PORT = 26379
/** Nothing that means something in a Cluster hash tag or an ACL pattern. */
const TREE: Rule = [
  'up to 100 letters, digits, dots, dashes and underscores',
  (given) => typeof given === 'string' && /^[\w.-]{1,100}$/.test(given),
]
const URL_RULES = { tree: notUnset(TREE), sentinel: TEXT }
const RULES = {
  username: orFunction(TEXT),
  password: orFunction(TEXT),
  ...URL_RULES,
  servers: listOf(TEXT),
  sentinelUsername: orFunction(TEXT),
  sentinelPassword: orFunction(TEXT),
  ca: orFunction(PEM),
  cert: orFunction(PEM),
  key: orFunction(PEM),
  servername: TEXT,
}

export function checkRedisOptions(given: unknown): RedisOptions {
  return checkOptions<RedisOptions>(given, RULES, 'redis')
}

export function redisSettings(url: string, given: RedisOptions | undefined): RedisSettings {
  const { scheme, user, password, path, query } = parseServerUrl(url, REDIS_PORT)
  // Before the query, whose names are quoted: a password with a slash would end up in either.
  if (!/^\d{0,9}$/.test(path)) {
    throw invalidArgument(
      'The path of a Redis URL is a database number. Name a tree with ?tree=, as in redis://host/0?tree=app.',
    )
  }
  const options = {
    username: user || undefined,
    password: password || undefined,
    ...checkOptions<Pick<RedisOptions, 'tree' | 'sentinel'>>(query, URL_RULES, 'store'),
    ...checkRedisOptions(given),
  }
  const { sentinel, sentinelUsername, sentinelPassword, ca, cert, key, servername } = options
  const secure = scheme === 'rediss'
  if (!secure && (ca ?? cert ?? key ?? servername)) {
    throw invalidArgument('The redis options ca, cert, key and servername need a rediss:// URL.')
  }
  if (!cert !== !key) throw invalidArgument('Give redis.cert and redis.key together.')
  if (!sentinel && (sentinelUsername ?? sentinelPassword)) {
    throw invalidArgument("Sentinel credentials need redis.sentinel, the primary's name.")
  }
  const port = sentinel ? SENTINEL_PORT : REDIS_PORT
  const more = (options.servers ?? []).map((address) => parseAddress(address, port))
  return {
    addresses: [...new Set([...parseServerUrl(url, port).addresses, ...more])],
    database: Number(path),
    tree: options.tree ?? 'default',
    login: { username: options.username, password: options.password },
    sentinel: sentinel
      ? { name: sentinel, login: { sentinelUsername, sentinelPassword } }
      : undefined,
    tls: secure ? { ca, cert, key, servername } : undefined,
  }
}
