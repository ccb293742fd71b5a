import type { Msg, NatsConnection, Subscription } from 'nats'
import { unanswered } from '../../base/errors'
import { steadyNow } from '../../base/time'
import { flag } from '../../commands/arguments'
import { subscribeSurely } from '../../backends/nats/quota'
import {
  headerOf,
  newSession,
  PULSE_NAMES,
  REPLY,
  REPLY_HEADERS,
  shortNameOf,
} from '../../backends/nats/wire'
import type { Dispatcher } from '../../dispatch/dispatcher'
import type { Origin } from '../../dispatch/hook'
import type { Outbox, ReplyChannel } from './replies'
import { Session } from './watch-session'

const MAX_SESSIONS = 100_000

/** The watches that clients hold on this service. */
export class WatchSessions {
  readonly #sessions = new Map<string, Session>()
  /** For each connection, a subject that answers for as long as it lasts. */
  readonly #pulses = new WeakMap<NatsConnection, Promise<Subscription>>()

  constructor(
    private readonly dispatcher: Dispatcher,
    private readonly outbox: Outbox,
    /** The one on which watches are opened. */
    readonly subject: string,
  ) {}

  async open(args: Record<string, unknown>, channel: ReplyChannel, origin?: Origin): Promise<void> {
    const { dispatcher, outbox } = this
    const { connection } = channel
    const deadline = steadyNow() + dispatcher.timeout
    const part = flag(args.outline, 'outline') ? 'made outline' : undefined
    outbox.spools.reserve(connection, this.subject)
    const pulse = flag(args.pulse, 'pulse') ? await this.#pulseOn(connection) : undefined
    if (this.#sessions.size >= MAX_SESSIONS)
      throw unanswered(`The service holds ${MAX_SESSIONS} watches`, false)
    const subjects = { own: newSession(this.subject), pulse: pulse?.getSubject() }
    const name = shortNameOf(subjects.own)
    const session = new Session(outbox, connection, subjects, () => {
      this.#sessions.delete(name)
      origin?.caller?.onChange.delete(outdate)
    })
    // Its client opens it again, and is then judged by the rights that it has now.
    const outdate = (): void => session.end()
    origin?.caller?.onChange.add(outdate)
    this.#sessions.set(name, session)
    await session.start(dispatcher.watch(args.key, true, part, origin), channel, deadline)
  }

  /** Those on one connection, or all. Their clients open them again. */
  endAll(connection?: NatsConnection): void {
    for (const session of this.#sessions.values())
      if (!connection || session.connection === connection) session.leave()
  }

  #pulseOn(connection: NatsConnection): Promise<Subscription> {
    const known = this.#pulses.get(connection)
    if (known) return known
    const subscribe = (): Subscription =>
      connection.subscribe(newSession(this.subject), {
        callback: (error, message) =>
          error ?? (headerOf(message, REPLY) || this.#answerPulse(message)),
      })
    const pulse = subscribeSurely(connection, subscribe, 'this watch')
    this.#pulses.set(connection, pulse)
    pulse.catch(() => this.#pulses.delete(connection))
    return pulse
  }

  #answerPulse(message: Msg): void {
    const names =
      message
        .string()
        .match(/\w{12}/g)
        ?.slice(0, PULSE_NAMES) ?? []
    const idle = names.filter((name) => !this.#sessions.get(name)?.isAsked)
    const body = idle.length > 0 ? JSON.stringify({ idle }) : '{}'
    message.respond(body, { headers: REPLY_HEADERS })
  }
}
