import type { NatsConnection } from 'nats'
import { type Awaitable, ignore } from '../../base/awaitable'
import { Budget } from '../../base/budget'
import { codeOf, quote, RegistryError, unanswered } from '../../base/errors'
import { backgroundTimer, Naps } from '../../base/time'
import { Link, type LinkEvents } from '../../backends/nats/link'
import type { NatsSettings } from '../../backends/nats/options'
import { isCommandOf, startOf } from '../../backends/nats/wire'
import { Registry } from '../../client/registry'
import type { Command } from '../../commands/command'
import { commandNamed, isCommandName } from '../../commands/table'
import type { Origin } from '../../dispatch/hook'
import { Desk, type DeskPlan } from './desk'
import { Fitness } from './fitness'
import { Claim } from './peers'
import { type SubscriptionPlan, Subscriptions } from './subscriptions'
import { WatchSessions } from './watch-sessions'

export interface ListenPlan extends SubscriptionPlan, Pick<DeskPlan, 'handle' | 'admit'> {
  /** The registry behind the subjects, if any: it serves watches, and must not be split. */
  registry?: Registry
  /** How long the calls in flight may take at close. */
  timeout: number
  /** Hears why the listener is not listening, each time that the reason changes. */
  onTrouble(error: Error): void
  /** Hears that it leaves the registry's calls to services that have their store, or no longer does. */
  onAside?(isAside: boolean): void
}

/** Shorter than a client's: after an outage, every call fails until a service is back. */
const LONGEST_PAUSE_MS = 200
/** For a cluster to learn of the subscriptions on a new connection, before the old ones go. */
const SPREAD_MS = 250

/** Answers requests from NATS. */
export class NatsListener {
  readonly #link: Link
  readonly #desk: Desk
  readonly #subscriptions: Subscriptions
  readonly #watches: WatchSessions | undefined
  readonly #claim: Claim | undefined
  readonly #fitness: Fitness | undefined
  #isAside = false
  #closing: Promise<void> | undefined
  #trouble: string | undefined

  private constructor(
    private readonly settings: NatsSettings,
    private readonly plan: ListenPlan,
  ) {
    const dispatcher = plan.registry && Registry.dispatcherOf(plan.registry)
    this.#desk = new Desk({
      budget: dispatcher?.budget ?? new Budget(),
      successor: () => this.#link.connection,
      codeOfUnsent: (subject) => this.#codeOfUnsent(subject),
      handle: (...call) => this.#handle(...call),
      admit: plan.admit,
      opener: (subject) => (subject === watches?.subject ? openWatch : undefined),
      isKnown: () => plan.observes === true || plan.companion?.isListed === true,
    })
    const watches =
      dispatcher && new WatchSessions(dispatcher, this.#desk.outbox, `${settings.subject}.watch`)
    const openWatch: WatchSessions['open'] = async (args, channel, origin) => {
      if (this.#fitness?.isSilent) throw storeLost()
      await watches?.open(args, channel, origin)
    }
    this.#watches = watches
    this.#subscriptions = new Subscriptions(plan, (...received) => this.#desk.receive(...received))
    this.#claim = dispatcher && new Claim(settings, dispatcher, () => this.#takePlace())
    this.#fitness =
      dispatcher &&
      new Fitness(dispatcher, (lost) => {
        this.#claim?.noteLost(lost)
        this.#takePlace()
      })
    const events: LinkEvents = {
      connected: (connection) => this.#subscribe(connection),
      moved: (old) => backgroundTimer(() => void this.#retire(old).catch(ignore), SPREAD_MS),
      disconnected: (connection) => watches?.endAll(connection),
      failed: (error) => this.#report(error as Error),
      forbidden: (subject, operation) => {
        if (plan.companion?.forbidden(subject) || subject.startsWith('$SRV.')) return
        this.#report(this.#denied(`${operation} on ${quote(subject)}`))
      },
    }
    this.#link = new Link(settings, events, LONGEST_PAUSE_MS)
  }

  /** A server that is down is waited for. Refused credentials and a split tree fail the start. */
  static async start(settings: NatsSettings, plan: ListenPlan): Promise<NatsListener> {
    const listener = new NatsListener(settings, plan)
    try {
      await listener.#link.ready()
    } catch (error) {
      if (codeOf(error) === 'unavailable') return listener
      await listener.close()
      throw error
    }
    return listener
  }

  get listening(): boolean {
    return this.#link.connection !== undefined
  }

  /** While it does not take its share, only messages on its own subjects come. */
  serve(takesItsShare: boolean): void {
    if (!this.#closing) this.#subscriptions.share(takesItsShare)
  }

  /** Takes no new requests, and answers those that NATS has already handed over. */
  close(): Promise<void> {
    return (this.#closing ??= this.#close())
  }

  async #close(): Promise<void> {
    this.#fitness?.stop()
    const naps = new Naps()
    const { connection } = this.#link
    if (connection)
      await Promise.race([
        this.#drain(connection).catch(ignore),
        naps.take(this.plan.timeout + 1000),
      ])
    naps.end()
    await this.#link.close()
  }

  async #drain(connection: NatsConnection): Promise<void> {
    await this.#subscriptions.drain()
    await this.#desk.idle()
    this.#watches?.endAll()
    await connection.flush()
  }

  async #subscribe(connection: NatsConnection): Promise<void> {
    await this.#claim?.assert(connection)
    const refused = await this.#subscriptions.open(connection)
    if (refused) throw this.#denied(`subscription on ${refused}`)
    this.#trouble = undefined
  }

  async #retire(old: NatsConnection): Promise<void> {
    await this.#subscriptions.retire(old)
    this.#watches?.endAll(old)
  }

  #handle(
    subject: string,
    args: Record<string, unknown>,
    meta: unknown,
    origin?: Origin,
  ): Awaitable<unknown> {
    // Consul's agent renews a lease by itself, even while it has no leader.
    if (this.#fitness?.isSilent && this.#isRegistrys(subject) && !commandOn(subject)?.isUrgent)
      throw storeLost()
    return this.plan.handle(subject, args, meta, origin)
  }

  /** The last service stays, so that its callers hear why they get no answer. */
  #takePlace(): void {
    const isAside = this.#claim?.shouldStandAside === true
    if (isAside === this.#isAside || this.#closing) return
    this.#isAside = isAside
    this.plan.onAside?.(isAside)
    const subjects = isAside ? this.plan.subjects.filter((each) => this.#isRegistrys(each)) : []
    void this.#subscriptions.setAside(subjects).then(() => isAside && this.#watches?.endAll())
  }

  #codeOfUnsent(subject: string): string {
    if (startOf(subject) !== this.settings.subject) return 'action_failed'
    return commandOn(subject)?.writes ? 'outcome_unknown' : 'too_large'
  }

  #isRegistrys(subject: string): boolean {
    return isCommandOf(this.settings.subject, subject)
  }

  #report(error: Error): void {
    if (error.message !== this.#trouble) this.plan.onTrouble(error)
    this.#trouble = error.message
  }

  #denied(what: string): RegistryError {
    return new RegistryError(
      'denied',
      `${this.#link.name} refused a ${what}. Check the user's permissions.`,
    )
  }
}

function commandOn(subject: string): Command | undefined {
  const name = subject.slice(subject.lastIndexOf('.') + 1)
  return isCommandName(name) ? commandNamed(name) : undefined
}

function storeLost(): RegistryError {
  return unanswered('The service has lost its store', false)
}
