import { RegistryError } from '../base/errors'
import { backgroundTimer, type Timer } from '../base/time'
import { isRecord } from '../base/values'
import { missOf } from '../backends/nats/answers'
import { afterRunning, hasOwnCodes } from '../doors/seneca/action-errors'
import { unwrap } from '../doors/seneca/actions'
import { type Addressees, isMisdirected } from '../doors/seneca/addressee'
import { parsePin } from '../doors/seneca/pins'
import { type Message, SENDING } from '../doors/seneca/types'
import { type Channel, type Outcome, type Sending, TAKEN_OVER } from './channels/channel'
import { hasOwnSubjects, NatsChannel } from './channels/nats'
import { choose, noteLatency } from './choice'
import type { Provider } from './provider'
import type { Route, Routes, Targets } from './routes'
import type { Host, Meta } from './types'
import type { Wishes } from './wishes'

/** One routed message. */
export interface Job {
  caller: Host
  message: Message
  meta: Meta
  wishes: Wishes
  zone: string | undefined
  /** By `performance.now()`. */
  deadline: number
  /** Set by the first try that goes to NATS. */
  hasReachedBus: boolean
}

/** A reply, or why none of the providers got the message. */
export type Report =
  | {
      error?: unknown
      result?: unknown
      meta?: Partial<Meta>
      /** The error is this caller's, and no provider's. */
      isOwn?: boolean
      /** It came at the deadline. */
      isLate?: boolean
      causes?: never
    }
  | { causes: string[] }

/** The last provider gets longer: a lost SYN is sent again after a second. */
const CONNECT_MS = { withOthersLeft: 1000, last: 2500 }

/** Beyond this, an instance asks its registry whether it may stand in for the chosen one. */
const MOST_ADDRESSEES = 64

/** Takes a message to one of some providers, and to another where that is safe or allowed. */
export class Errand {
  readonly #untried: Provider[]
  readonly #causes: string[] = []
  #retries: number
  #pending = 0
  #loss: Report | undefined
  #unheard: Provider | undefined
  #hedge: Timer | undefined
  #isOver = false

  constructor(
    private readonly routes: Routes,
    private readonly job: Job,
    private readonly targets: Targets,
    private readonly done: (report: Report) => void,
  ) {
    this.#untried = [...targets.keys()]
    this.#retries = job.wishes.retry ?? 0
  }

  /** Tries the next provider, or ends if there is none. */
  run(): void {
    const { job, targets } = this
    if (this.#isOver) return
    // The caller has been told of a timeout by now, and expects nothing more to be done.
    const hasTime = performance.now() < job.deadline
    try {
      if (hasTime && this.#untried.length > 0) {
        const route = targets.get(this.#untried[0]) as Route
        const provider = choose(this.#untried, route, job.message, {
          zone: job.zone,
          key: job.wishes.key,
        })
        this.#untried.splice(this.#untried.indexOf(provider), 1)
        return this.#send(provider, provider.endpoint.channel)
      }
      // Permissions or an account's imports may hide the subjects of single listeners.
      const channel = this.#unheard?.endpoint.channel
      if (hasTime && channel instanceof NatsChannel && !this.#demand && !this.#loss) {
        const provider = this.#unheard as Provider
        this.#unheard = undefined
        return this.#send(provider, channel.any)
      }
    } catch (error) {
      return this.#finish({ error, isOwn: true })
    }
    if (this.#pending === 0) this.#finish(this.#loss ?? { causes: this.#causes })
  }

  get #demand(): string | undefined {
    const { tags, key } = this.job.wishes
    return tags?.length ? 'route$.tags' : key === undefined ? undefined : 'route$.key'
  }

  #send(provider: Provider, channel: Channel): void {
    const { job } = this
    const { standing } = provider.endpoint
    const route = this.targets.get(provider) as Route
    const beganAt = performance.now()
    const left = job.deadline - beganAt
    const end = (given: Outcome, isLate = false): void => {
      const isWrong =
        given.kind === 'reply' && given.error && isMisdirected(given.error, provider.key)
      const outcome = isWrong ? TAKEN_OVER : given
      const now = performance.now()
      clearTimeout(timer)
      this.#pending--
      const hasAnswered =
        outcome.kind === 'refused' ? undefined : this.#isSignOfLife(provider, outcome)
      if (hasAnswered) noteLatency(route, now - beganAt)
      standing.end(beganAt, now, hasAnswered)
      if (hasAnswered === false) this.routes.failed(provider)
      this.#take(provider, outcome, isLate)
    }
    const traced = job.meta[SENDING]
    if (traced) traced.provider = provider.endpoint.name
    const abandon = channel.send(this.#sending(provider, route, left), end)
    standing.begin(beganAt)
    this.#pending++
    const timer = backgroundTimer(() => {
      abandon()
      end({ kind: 'lost', why: 'gave no answer in time' }, true)
    }, Math.ceil(left))
    clearTimeout(this.#hedge)
    // A hung provider must leave time for the retries. Its answer still counts if it comes first.
    if (this.#retries > 0 && this.#untried.length > 0)
      this.#hedge = backgroundTimer(() => this.#retry(), left / (this.#retries + 1))
  }

  #sending(provider: Provider, { pin }: Route, left: number): Sending {
    const { job } = this
    const { caller, message } = job
    const isResend = this.#retries < (job.wishes.retry ?? 0)
    // Seneca answers an id that it has seen from its history, and with nothing if that is still under way.
    const meta = isResend
      ? { ...job.meta, id: job.meta.id.replace(/^[^/]*/, caller.idgen()) }
      : job.meta
    const patience = this.#untried.length > 0 ? CONNECT_MS.withOthersLeft : CONNECT_MS.last
    const isRepeat = job.hasReachedBus
    job.hasReachedBus ||= provider.type === 'nats'
    const connectMs = Math.min(patience, left / 2)
    const checksName =
      provider.type === 'nats' ? hasOwnSubjects(provider.id) : provider.announcement.envelope
    const to = checksName
      ? { chosen: provider.key, all: () => this.#addressees(provider) }
      : undefined
    return { caller, message, meta, pin, to, connectMs, isRepeat, demand: this.#demand }
  }

  /** Cluster workers share a port, and on a shared subject NATS picks the listener. */
  #addressees(chosen: Provider): Addressees {
    const { type, endpoint } = chosen
    if (type !== 'nats' && endpoint.users === 1) return [chosen.key]
    const isBeside = (other: Provider): boolean =>
      other !== chosen && (type === 'nats' ? other.type === type : other.endpoint === endpoint)
    const others = [...this.targets.keys()].filter(isBeside)
    return [chosen, ...others].slice(0, MOST_ADDRESSEES).map(({ key }) => key)
  }

  /** An action's error is an answer, unless it says that the action hung, or that another service has the port. */
  #isSignOfLife(provider: Provider, outcome: Outcome): boolean {
    if (outcome.kind !== 'reply') return false
    if (!outcome.error) return true
    return !this.#isOwnTimeout(outcome.error) && !(provider.doubt && hasNoAction(outcome.error))
  }

  /** Not that of a message which the action sent on. */
  #isOwnTimeout(error: unknown): boolean {
    const { code, details } = error as Message
    if (code !== 'action_timeout') return false
    const pin = parsePin(this.job.caller, isRecord(details) ? details.pattern : undefined)
    return pin?.matches(this.job.message) ?? false
  }

  #take(provider: Provider, outcome: Outcome, isLate: boolean): void {
    const { name } = provider.endpoint
    if (outcome.kind === 'unsent') {
      this.#causes.push(`${name}: ${outcome.why}`)
      if (outcome.isNobodyThere && !provider.announcement.model) this.#unheard = provider
      return this.run()
    }
    if (outcome.kind === 'refused') return this.#finish({ error: outcome.error, isOwn: true })
    if (outcome.kind === 'reply' && !(outcome.error && this.#isOwnTimeout(outcome.error)))
      return this.#finish(this.#ofAction(provider, outcome))
    this.#loss =
      outcome.kind === 'reply'
        ? outcome
        : { error: lostError(name, outcome.why), isOwn: true, isLate }
    if (this.#retries === 0 || isLate)
      return this.#pending === 0 ? this.#finish(this.#loss) : undefined
    if (this.#untried.length === 0) this.#untried.push(...this.targets.keys())
    this.#retry()
  }

  /**
   * A provider may have none of our plugins, and then passes any code on. Across NATS it has one, and
   * a listener's own refusals come the same way.
   */
  #ofAction(provider: Provider, outcome: Outcome & { kind: 'reply' }): Report {
    const { error } = outcome
    if (!error || provider.type === 'nats' || hasOwnCodes(this.job.message) || hasNoAction(error))
      return outcome
    const { pin } = this.targets.get(provider) as Route
    return { ...outcome, error: afterRunning(error, String(pin)) }
  }

  #retry(): void {
    if (this.#retries === 0) return
    this.#retries--
    this.run()
  }

  #finish(report: Report): void {
    if (this.#isOver) return
    this.#isOver = true
    clearTimeout(this.#hedge)
    this.done(report)
  }
}

export function hasNoAction(error: unknown): boolean {
  return missOf(error) === 'declined' || (unwrap(error) as { declined?: unknown }).declined === true
}

function lostError(name: string, why: string): RegistryError {
  return new RegistryError(
    'outcome_unknown',
    `The provider at ${name} ${why}. It may have acted on the message: repeat it only if that is ` +
      'safe, or say so with route$: { retry }.',
  )
}
