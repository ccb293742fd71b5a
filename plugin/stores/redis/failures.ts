import { messageOf, quote, RegistryError, unanswered } from '../../base/errors'
import { REFUSED_CERTIFICATE, UNTRUSTED_SERVER } from '../../tls/failures'
import { foreignTree } from './format'

/** A failure that changed nothing and should soon pass, so the call may be tried again. */
export class Setback extends RegistryError {
  readonly #reply: string

  constructor(cause: string, reply = '') {
    super('unavailable', unanswered(cause, false).message)
    this.#reply = reply
  }

  /** What Redis answered, if it did. */
  get reply(): string {
    return this.#reply
  }
}

/** This server does not, or does no longer, hold the tree. */
export const WRONG_SERVER = /^(MOVED|ASK|READONLY|MASTERDOWN|CLUSTERDOWN) /
const NOT_NOW = /^(NOSCRIPT|TRYAGAIN|LOADING|BUSY) /
const NOT_WRITABLE = /^(MISCONF|NOREPLICAS) /
const BAD_LOGIN = /^(WRONGPASS|NOAUTH|DENIED) /
const NO_PERMISSION = /^NOPERM |^ERR (The user executing the script|ACL failure)/
const BAD_DATABASE = /^ERR (DB index is out of range|SELECT is not allowed)/

/** What an error reply means. The commit script meets each one named here before it changes anything. */
export function refusal(server: string, fullReply: string, writes: boolean): RegistryError {
  // An unknown command is echoed with its arguments, and one of those may be the password.
  const reply = fullReply.replace(/,? with args beginning.*| script: [\da-f]{40}.*/s, '')
  const cause = `${server} answered ${quote(reply)}`
  if (WRONG_SERVER.test(reply) || NOT_NOW.test(reply)) return new Setback(cause, reply)
  if (BAD_LOGIN.test(reply)) {
    const options = server.startsWith('Sentinel')
      ? 'redis.sentinelUsername and redis.sentinelPassword'
      : 'those of the URL, or redis.username and redis.password'
    return new RegistryError('denied', `${server} refused the credentials. Check ${options}.`)
  }
  if (NO_PERMISSION.test(reply)) {
    return new RegistryError('denied', `${cause}. Give the user the ACL rules in docs/redis.md.`)
  }
  if (BAD_DATABASE.test(reply)) {
    return new RegistryError('invalid_argument', `${cause}. Check the URL's database number.`)
  }
  if (reply.startsWith('OOM ')) return outOfMemory(server)
  if (/^(FOREIGN|WRONGTYPE) /.test(reply)) return foreignTree()
  if (reply.startsWith('ERR unknown command')) {
    return new RegistryError('unsupported', `${cause}. Use Redis 7.0 or later, with scripting.`)
  }
  return unanswered(cause, writes && !NOT_WRITABLE.test(reply))
}

export function outOfMemory(server: string): RegistryError {
  return new RegistryError(
    'full',
    `${server} has reached its maxmemory. Nothing changed: remove keys, or raise the limit.`,
  )
}

/** What the failure of a socket means, for a command that it may have carried. */
export function breakage(server: string, error: unknown, writes: boolean): RegistryError {
  const reason = messageOf(error)
  if (REFUSED_CERTIFICATE.test(reason)) {
    return new RegistryError(
      'denied',
      `${server} refused the client certificate. Check redis.cert and redis.key.`,
    )
  }
  // With several addresses for one name, Node gives one error that holds them all.
  const { code = '', syscall } = ((error as AggregateError).errors?.[0] ??
    error) as NodeJS.ErrnoException
  if (UNTRUSTED_SERVER.test(code)) {
    const remedy = "check the URL's scheme, redis.ca and redis.servername"
    return unanswered(`TLS with ${server} failed (${code}); ${remedy}`, writes)
  }
  if (syscall === 'connect' || syscall === 'getaddrinfo') {
    return unanswered(`${server} cannot be reached (${code}); check that it runs`, false)
  }
  const cause = `${server} broke off (${code || quote(reason)})`
  return writes ? unanswered(cause, true) : new Setback(cause)
}
