import type { ErrorInfo } from '../../base/errors'
import { backoff, Naps } from '../../base/time'
import type { RemovalReason, StoreEntry, StoreSink } from '../../stores/store'
import { errorIn } from './caller'
import type { Requester } from './requester'
import { toError, WATCH_HOLD_MS } from './wire'

interface WireChange {
  type: 'set' | 'remove'
  key: string
  value?: unknown
  version: number
  reason?: RemovalReason
  error?: ErrorInfo
}

interface News {
  changes: WireChange[]
  /** Whether the service has lost its own store. */
  stale: boolean
  /** In the first reply: where to ask for more. */
  session: string
}

const LONGEST_GRACE_MS = 3000

/**
 * A watch on a service. One request always waits there, and is answered the moment that something
 * changes. Any failure starts the watch again from a whole snapshot, so no gap goes unnoticed.
 */
export class RemoteWatch {
  readonly #naps = new Naps()
  #session: string | undefined
  #stale = false

  constructor(
    private readonly requester: Requester,
    private readonly subject: string,
    private readonly key: string,
    private readonly sink: StoreSink,
    private readonly timeout: number,
  ) {}

  async start(deadline: number): Promise<void> {
    await this.#open(deadline)
    void this.#follow()
  }

  stop(): void {
    this.#naps.end()
    this.#endSession()
  }

  async #follow(): Promise<void> {
    for (let failures = 0; !this.#naps.ended;) {
      try {
        if (!this.#session) await this.#open(Date.now() + this.timeout)
        else {
          await this.#poll(this.#session)
          // Not after a snapshot, or a user who may open a watch but not follow it would spin.
          failures = 0
        }
      } catch {
        this.#endSession()
        this.sink.stale()
        await this.#naps.take(backoff(failures++, 25, 1000))
      }
    }
    this.#endSession()
  }

  async #open(deadline: number): Promise<void> {
    const news = await this.#ask(this.subject, { key: this.key }, deadline)
    this.#session = news.session
    this.#stale = news.stale
    this.sink.reset(news.changes.map(toEntry))
    if (news.stale) this.sink.stale()
  }

  async #poll(session: string): Promise<void> {
    const deadline = Date.now() + WATCH_HOLD_MS + Math.min(this.timeout, LONGEST_GRACE_MS)
    const { changes, stale } = await this.#ask(session, {}, deadline)
    for (const change of changes) {
      if (change.type === 'set') this.sink.set(toEntry(change))
      else this.sink.remove(change.key, change.reason)
    }
    if (stale) this.sink.stale()
    // Only a snapshot tells a sink that it is fresh again.
    else if (this.#stale) this.#endSession()
    this.#stale = stale
  }

  async #ask(subject: string, args: object, deadline: number): Promise<News> {
    const connection = await this.requester.link.readyBy(deadline)
    let news: unknown
    await this.requester.request(connection, {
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
    return news as News
  }

  /** A courtesy: the service also forgets a watch that is no longer asked about. */
  #endSession(): void {
    const { connection } = this.requester.link
    if (this.#session && connection && !connection.isClosed())
      connection.publish(this.#session, '{"stop":true}')
    this.#session = undefined
  }
}

function toEntry({ key, value, version, error }: WireChange): StoreEntry {
  if (error) return { key, version, json: '', damage: 'the service cannot decode it' }
  return { key, version, json: JSON.stringify(value) }
}
