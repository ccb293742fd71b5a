import { randomUUID } from 'node:crypto'
import type { Msg, NatsConnection, Subscription } from 'nats'
import { type Deferred, deferred } from '../../base/awaitable'
import { unanswered } from '../../base/errors'
import type { Key } from '../../base/keys'
import { backgroundTimer, type Timer } from '../../base/time'
import { flag } from '../../commands/arguments'
import type { Change } from '../../dispatch/watch/watcher'
import {
  headerOf,
  LONG_HOLD_MS,
  PULSE_NAMES,
  REPLY,
  REPLY_HEADERS,
  shortNameOf,
  WATCH_HOLD_MS,
} from '../../backends/nats/wire'
import type { Registry } from '../../client/registry'
import { Tree } from '../../tree/tree'
import { ReplyChannel } from './replies'

const MAX_SESSIONS = 100_000
/** A client that has not asked for this long is taken to be dead. */
const FORGET_MS = 10_000
/** Beyond this, changes wait in the watcher, which merges them. */
const BUFFER_LENGTH = 256 * 1024

/** The watches that clients hold on this service. */
export class WatchSessions {
  readonly #sessions = new Map<string, Session>()
  #pulse: Subscription | undefined

  constructor(
    private readonly registry: Registry,
    private readonly subject: string,
  ) {}

  async open(
    connection: NatsConnection,
    args: Record<string, unknown>,
    channel: ReplyChannel,
  ): Promise<void> {
    const outline = flag(args.outline, 'outline')
    const pulse = flag(args.pulse, 'pulse') ? this.#pulseOn(connection) : undefined
    if (this.#sessions.size >= MAX_SESSIONS)
      throw unanswered(`The service holds ${MAX_SESSIONS} watches`, false)
    const subject = this.#newSubject()
    const name = shortNameOf(subject)
    const session = new Session(connection, subject, pulse, () => this.#sessions.delete(name))
    this.#sessions.set(name, session)
    await session.start(this.registry, args.key as Key, outline, channel)
  }

  endAll(): void {
    for (const session of this.#sessions.values()) session.end()
    this.#pulse?.unsubscribe()
    this.#pulse = undefined
  }

  #newSubject(): string {
    return `${this.subject}.session.${randomUUID()}`
  }

  /** A subject that answers for as long as the sessions last. */
  #pulseOn(connection: NatsConnection): string {
    this.#pulse ??= connection.subscribe(this.#newSubject(), {
      callback: (error, message) =>
        error ?? (headerOf(message, REPLY) || this.#answerPulse(message)),
    })
    return this.#pulse.getSubject()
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

class Session {
  readonly #ended = new AbortController()
  #subscription: Subscription | undefined
  #changes: string[] = []
  #length = 0
  #stale = false
  #hasNews = false
  #room: Deferred<void> | undefined
  #waiting: ReplyChannel | undefined
  #timer: Timer | undefined

  constructor(
    private readonly connection: NatsConnection,
    private readonly subject: string,
    private readonly pulse: string | undefined,
    private readonly onEnd: () => void,
  ) {}

  get isAsked(): boolean {
    return this.#waiting !== undefined
  }

  async start(
    registry: Registry,
    key: Key,
    outline: boolean,
    channel: ReplyChannel,
  ): Promise<void> {
    const onStale = (stale: boolean): void => {
      this.#stale = stale
      this.#announce()
    }
    try {
      const { signal } = this.#ended
      const options = { initial: true, signal, onStale }
      const scope = outline ? 'made outline' : undefined
      await Tree.watchPart(registry, key, (change) => this.#buffer(change), options, scope)
      if (signal.aborted) throw stopping()
      this.#subscription = this.connection.subscribe(this.subject, {
        callback: (error, message) => (error ? this.end() : this.#receive(message)),
      })
    } catch (error) {
      this.end()
      throw error
    }
    this.#waiting = channel
    this.#answer(this.pulse)
  }

  end(): void {
    this.#ended.abort()
    clearTimeout(this.#timer)
    this.#subscription?.unsubscribe()
    this.#waiting?.fail(stopping())
    this.#waiting = undefined
    this.#room?.resolve()
    this.onEnd()
  }

  #buffer(change: Change): Promise<void> | undefined {
    const json = JSON.stringify(change)
    this.#changes.push(json)
    this.#length += json.length
    this.#announce()
    // The first reply is the whole snapshot, however large.
    if (this.#subscription && this.#length > BUFFER_LENGTH) return (this.#room = deferred()).promise
  }

  /** Waits out the turn, so that the changes of one commit travel together. */
  #announce(): void {
    if (!this.#hasNews && this.#waiting) setImmediate(() => this.#hasNews && this.#answer())
    this.#hasNews = true
  }

  #receive(message: Msg): void {
    // The only other request is `{}`. Whatever else a client says ends its watch.
    if (message.data.length > 2) return this.end()
    this.#waiting = new ReplyChannel(this.connection, message)
    if (this.#hasNews) this.#answer()
    else this.#after(this.pulse ? LONG_HOLD_MS : WATCH_HOLD_MS, () => this.#answer())
  }

  #answer(pulse?: string): void {
    if (!this.#waiting) return
    const changes = this.#changes.splice(0).join(',')
    const head = JSON.stringify({ session: this.subject, stale: this.#stale, pulse })
    this.#waiting.send(`${head.slice(0, -1)},"changes":[${changes}]}`)
    this.#waiting = undefined
    this.#length = 0
    this.#hasNews = false
    this.#room?.resolve()
    this.#after(FORGET_MS, () => this.end())
  }

  #after(ms: number, run: () => void): void {
    clearTimeout(this.#timer)
    this.#timer = backgroundTimer(run, ms)
  }
}

function stopping(): Error {
  return unanswered('The service ended this watch', false)
}
