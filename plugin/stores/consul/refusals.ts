import { quote, RegistryError, unanswered } from '../../base/errors'
import { backoff, sleep, steadyNow } from '../../base/time'

export interface Answer {
  status: number
  body: string
}

const DENIED = /Permission denied|ACL not found|token does not exist/i
/** What Consul says when a request never reached the Raft log. */
const NEVER_FORWARDED = new RegExp(
  [
    'No cluster leader',
    'Raft leader not found',
    'No known Consul servers',
    'No path to datacenter',
    'Remote DC has no server',
    'failed to get conn',
  ].join('|'),
)
const LEADER_LOST = /leadership lost|not the leader|not ready to serve|EOF|stream closed/i
const RATE_LIMITED = /rate limit exceeded/i
const FIRST_PAUSE_MS = 100
const LONGEST_PAUSE_MS = 400

/** The agent is up, the request changed nothing, and the cause should pass. */
export class Setback extends RegistryError {
  constructor(
    cause: string,
    /** Another agent would be as busy. */
    readonly isRateLimit: boolean,
  ) {
    super('unavailable', unanswered(cause, false).message)
  }
}

/** Consul, or a gateway, takes only GET from this client. A transaction that reads is a PUT too. */
export class OnlyGets extends RegistryError {
  constructor(server: string) {
    const remedy = "Check Consul's allow_write_http_from, and any gateway in between."
    super('denied', `${server} takes no writes from this address. ${remedy}`)
  }
}

/** Pauses where `error` may pass before the deadline, and otherwise throws it. */
export async function waitOut(error: unknown, tries: number, deadline: number): Promise<void> {
  // The last try needs time to fail with its cause, and not with a bare timeout.
  const spare = deadline - steadyNow() - 2 * FIRST_PAUSE_MS
  if (!(error instanceof Setback) || spare < FIRST_PAUSE_MS / 2) throw error
  const longest = error.isRateLimit ? LONGEST_PAUSE_MS : 2 * FIRST_PAUSE_MS
  await sleep(Math.min(spare, backoff(tries, FIRST_PAUSE_MS, longest)))
}

export function setbackIn(server: string, answer: Answer, writes: boolean): Setback | undefined {
  const { status } = answer
  if (status !== 429 && status < 500) return undefined
  const words = ownWords(answer.body)
  const isRateLimit = status === 429 || RATE_LIMITED.test(words)
  const isLeaderless = NEVER_FORWARDED.test(words) || (!writes && LEADER_LOST.test(words))
  return isRateLimit || isLeaderless ? new Setback(causeOf(server, answer), isRateLimit) : undefined
}

export function causeOf(server: string, { status, body }: Answer): string {
  return `${server} answered ${status} ${quote(body.trim())}`
}

export function isDenial(text: string): boolean {
  return DENIED.test(ownWords(text))
}

export function isDenied({ status, body }: Answer): boolean {
  return status === 401 || status === 403 || isDenial(body)
}

/** With the keys that Consul quotes left out. */
function ownWords(text: string): string {
  return text.replace(/".*/s, '')
}
