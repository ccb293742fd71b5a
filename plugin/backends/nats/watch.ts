import { ignore } from '../../base/awaitable'
import { isUnanswered, unanswered } from '../../base/errors'
import { backgroundTimer, backoff, Naps, steadyNow } from '../../base/time'
import type { StoreSink } from '../../stores/store'
import { ChangeReceiver, type WireChange } from '../wire-change'
import { errorIn, missed, missOf, toError } from './answers'
import type { Pulses } from './pulses'
import type { Requester } from './requester'
import { LONG_HOLD_MS, resolveSession, WATCH_HOLD_MS } from './wire'

interface News {
  changes: WireChange[]
  /** Whether the service has lost its own store. */
  stale: boolean
  /** In the first reply: where to ask for more. */
  session: string
  /** Where to ask whether the service lives. Version 1.0 has none, and holds a request briefly. */
  pulse?: string
  /** Now and then: that of the branch after these changes. */
  checksum?: string
}

/** A watch that has to move is not stale, if it has its new snapshot within this time. */
const MOVE_MS = 500
/** Its own server and its service's may leave together. One that keeps ending is in trouble. */
const QUICK_MOVES = 3
const SETTLED_MS = 1000

/** How long a service may be late before it counts as gone. */
export function graceFor(timeout: number): number {
  return Math.min(timeout, 3000)
}

/**
 * A watch on a service. One request always waits there, and is answered the moment that something
 * changes. Any failure starts the watch again from a whole snapshot, so no gap goes unnoticed.
 */
export class RemoteWatch {
  readonly #naps = new Naps()
  #session: { subject: string; receiver: ChangeReceiver } | undefined
  #openedAt = 0
  #quickMoves = 0
  #stale = false

  /** Set while the service holds requests for long. */
  #unfollow: (() => void) | undefined
  /** Fails the request that is waiting. */
  #interrupt: (error: Error) => void = ignore
  /** How often the service has said that it does not hold that request. */
  #misses = 0
  readonly #onMove = (): void => this.#interrupt(missed('nobody', unanswered('It moved', false)))

  constructor(
    private readonly service: {
      requester: Requester
      pulses: Pulses
      subject: string
      timeout: number
    },
    private readonly target: { key: string; outline: boolean },
    private readonly sink: StoreSink,
  ) {}

  async start(deadline: number): Promise<void> {
    await this.#open(deadline)
    this.service.requester.onMove.add(this.#onMove)
    void this.#follow()
  }

  stop(): void {
    this.service.requester.onMove.delete(this.#onMove)
    this.#naps.end()
    this.#endSession()
  }

  async #follow(): Promise<void> {
    for (let failures = 0; !this.#naps.ended;) {
      try {
        if (!this.#session) await this.#open(steadyNow() + this.service.timeout)
        else {
          await this.#poll(this.#session.subject, this.#session.receiver)
          // Not after a snapshot, or a user who may open a watch but not follow it would spin.
          failures = 0
        }
      } catch (error) {
        const wasOpen = this.#session !== undefined
        this.#endSession()
        // A service or a server that leaves in good order says so.
        const wasTold = missOf(error) === 'nobody' || !isUnanswered(error)
        if (wasOpen && wasTold && !this.#naps.ended && (await this.#move())) continue
        this.sink.stale()
        await this.#naps.take(backoff(failures++, 25, 1000))
      }
    }
    this.#endSession()
  }

  async #move(): Promise<boolean> {
    if (steadyNow() - this.#openedAt > SETTLED_MS) this.#quickMoves = 0
    if (++this.#quickMoves > QUICK_MOVES) return false
    const timer = backgroundTimer(() => this.sink.stale(), MOVE_MS)
    const opening = this.#open(steadyNow() + this.service.timeout).finally(() =>
      clearTimeout(timer),
    )
    return opening.then(
      () => true,
      () => false,
    )
  }

  async #open(deadline: number): Promise<void> {
    const { subject, pulses } = this.service
    const news = await this.#ask(subject, { ...this.target, pulse: true }, deadline)
    if (news.pulse) {
      this.#unfollow = pulses.follow(resolveSession(subject, news.pulse), news.session, {
        onLost: (error) => this.#interrupt(error),
        // Once may mean that the request, or its reply, is still on its way.
        onIdle: () =>
          ++this.#misses > 1 && this.#interrupt(unanswered('A request was lost', false)),
      })
    }
    const receiver = new ChangeReceiver(this.sink)
    this.#session = { subject: resolveSession(subject, news.session), receiver }
    this.#openedAt = steadyNow()
    this.#stale = news.stale
    for (const change of news.changes) receiver.take(change)
    receiver.start()
    if (news.stale) this.sink.stale()
  }

  async #poll(session: string, receiver: ChangeReceiver): Promise<void> {
    const hold = this.#unfollow ? LONG_HOLD_MS : WATCH_HOLD_MS
    const deadline = steadyNow() + hold + graceFor(this.service.timeout)
    const { changes, stale, checksum } = await new Promise<News>((resolve, reject) => {
      this.#interrupt = reject
      this.#misses = 0
      this.#ask(session, {}, deadline).then(resolve, reject)
    })
    for (const change of changes) receiver.take(change)
    const mismatch = receiver.compare(checksum)
    if (mismatch) throw mismatch
    if (stale) this.sink.stale()
    // Only a snapshot tells a sink that it is fresh again.
    else if (this.#stale) this.#endSession()
    this.#stale = stale
  }

  async #ask(subject: string, args: object, deadline: number): Promise<News> {
    const { requester } = this.service
    const connection = await requester.link.readyBy(deadline)
    let news: unknown
    await requester.request(connection, {
      subject,
      body: JSON.stringify(args),
      mode: 'call',
      writes: false,
      deadline,
      onReply(reply) {
        news = reply
        return true
      },
    })
    const error = errorIn(news)
    if (error) throw toError(error)
    if (Array.isArray((news as News | null)?.changes)) return news as News
    throw unanswered(`What answers on ${subject} is not a registry`, false)
  }

  /** A courtesy: the service also forgets a watch that is no longer asked about. */
  #endSession(): void {
    const { connection } = this.service.requester.link
    this.#unfollow?.()
    this.#unfollow = undefined
    if (this.#session && connection && !connection.isClosed())
      connection.publish(this.#session.subject, '{"stop":true}')
    this.#session = undefined
  }
}
