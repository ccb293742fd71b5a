import { type Credential, orFunction } from '../../base/credentials'
import { invalidArgument, quote } from '../../base/errors'
import {
  BOOLEAN,
  checkOptions,
  FUNCTION,
  listOf,
  OBJECT,
  POSITIVE_INTEGER,
  type Rule,
  TEXT,
} from '../../base/option-rules'
import { parseAddress, parseServerUrl } from '../../base/server-url'
import { TOKEN } from '../http/options'

/** How to reach NATS. Apart from `serviceToken` and `credsFile`, these are the `nats` client's own options. */
export interface NatsOptions {
  /** More servers, as `host:port` or as URLs. */
  servers?: string[]
  /** The token. It may also stand in the URL, as `nats://token@host`. */
  token?: Credential<string>
  /** The user. It may also stand in the URL, as `nats://user:pass@host`. */
  user?: Credential<string>
  /** The user's password. */
  pass?: Credential<string>
  /** The registry service's own token, where it was started with one. NATS does not read it. */
  serviceToken?: Credential<string>
  /** The path of a `.creds` file. It is read again at each connection. */
  credsFile?: string
  /** An authenticator from the `nats` package, such as one for an NKey. */
  authenticator?: unknown
  /** Demands TLS: `ca`, `cert` and `key` as PEM or as functions, or `caFile`, `certFile` and `keyFile`. */
  tls?: Record<string, unknown>
  /** The connection's name in the server's monitoring. */
  name?: string
  /** Replaces `_INBOX` in the subjects of replies. */
  inboxPrefix?: string
  /** Milliseconds between pings. Two that go unanswered end a connection. The default is 2,000. */
  pingInterval?: number
  /** Uses only the servers given, and none that the cluster tells of. */
  ignoreClusterUpdates?: boolean
}

export interface NatsSettings extends NatsOptions {
  servers: string[]
  /** What the registry's subjects start with. */
  subject: string
}

const DEFAULT_PORT = 4222
const SUBJECT: Rule = ['a NATS subject', (given) => typeof given === 'string' && isSubject(given)]
const RULES: Record<keyof NatsOptions, Rule> = {
  servers: listOf(TEXT),
  token: orFunction(TEXT),
  user: orFunction(TEXT),
  pass: orFunction(TEXT),
  serviceToken: orFunction(TOKEN),
  credsFile: TEXT,
  authenticator: FUNCTION,
  tls: OBJECT,
  name: TEXT,
  inboxPrefix: SUBJECT,
  pingInterval: POSITIVE_INTEGER,
  ignoreClusterUpdates: BOOLEAN,
}

/** Space would end the subject in the protocol line, and `.`, `*` and `>` would change its reach. */
export function isSubjectToken(text: string): boolean {
  return /^[^\s\p{Cc}\p{Cs}.*>]{1,128}$/u.test(text)
}

function isSubject(text: string): boolean {
  return text.length <= 512 && text.split('.').every(isSubjectToken)
}

export function checkNatsOptions(given: unknown): NatsOptions {
  return checkOptions<NatsOptions>(given, RULES, 'nats')
}

export function natsSettings(url: string, given: NatsOptions | undefined): NatsSettings {
  const { scheme, addresses, user, password, path, query } = parseServerUrl(url, DEFAULT_PORT)
  if (scheme !== 'nats')
    throw invalidArgument('A NATS URL starts with nats://. For TLS, set nats.tls.')
  if (Object.keys(query).length > 0)
    throw invalidArgument('A NATS URL takes no query. Use the nats option.')
  const subject = path.replaceAll('/', '.') || 'registry'
  if (!isSubject(subject)) {
    throw invalidArgument(
      `The NATS URL's path ${quote(path)} must be a subject, with no space, * or >.`,
    )
  }
  const options = checkNatsOptions(given)
  const more = (options.servers ?? []).map((server) =>
    parseAddress(server.replace(/^nats:\/\//, ''), DEFAULT_PORT),
  )
  const credentials = password === undefined ? { token: user } : { user, pass: password }
  return { ...credentials, ...options, servers: [...new Set([...addresses, ...more])], subject }
}
