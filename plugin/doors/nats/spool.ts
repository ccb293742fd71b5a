import type { Msg, NatsConnection, Subscription } from 'nats'
import { deferred } from '../../base/awaitable'
import type { Hold, Pool } from '../../base/pool'
import { backgroundTimer, type Timer } from '../../base/time'
import { headerOf, MORE, newSession, relativeSession, REPLY } from '../../backends/nats/wire'

/** One message of a reply. */
export interface Piece {
  body: Buffer
  fields: Record<string, string | undefined>
}

/** A client that never asks may have no way to. Its export then lets the rest through unasked. */
const FIRST_ASK_MS = 2000
const NEXT_ASK_MS = 10_000

/**
 * The messages of one reply, each given for a request of its own. An export to another account
 * passes only one reply for a request.
 */
export class Spool {
  readonly ended = deferred()
  readonly #subject: string
  readonly #subscription: Subscription
  readonly #hold: Hold
  readonly #pieces: Piece[] = []
  /** Where the next piece goes, once it is asked for. */
  #asker: string | undefined
  #state: 'unasked' | 'asked' | 'pushing' | 'ended' = 'unasked'
  #isComplete = false
  #timer: Timer | undefined

  constructor(
    connection: NatsConnection,
    private readonly request: Msg,
    replies: Pool,
    private readonly publish: (subject: string, piece: Piece) => void,
  ) {
    this.#asker = request.reply
    this.#subject = newSession(request.subject)
    this.#hold = replies.hold(() => this.#end())
    this.#subscription = connection.subscribe(this.#subject, {
      callback: (error, message) => error ?? (headerOf(message, REPLY) || this.#hear(message)),
    })
  }

  add(pieces: Piece[], isLast: boolean): void {
    if (this.#state === 'ended') return
    this.#isComplete = isLast
    this.#pieces.push(...pieces)
    this.#hold.resize(pieces.reduce((sum, { body }) => sum + body.length, this.#hold.bytes))
    this.#advance()
  }

  #hear({ reply }: Msg): void {
    if (this.#state === 'pushing' || !reply) return
    clearTimeout(this.#timer)
    this.#state = 'asked'
    this.#asker = reply
    this.#advance()
  }

  #advance(): void {
    for (let piece; this.#asker && (piece = this.#pieces.shift());) {
      const isLast = this.#isComplete && this.#pieces.length === 0
      const mustAsk = !isLast && this.#state !== 'pushing'
      const more = mustAsk ? relativeSession(this.#subject) : undefined
      this.#hold.resize(this.#hold.bytes - piece.body.length)
      this.publish(this.#asker, { body: piece.body, fields: { ...piece.fields, [MORE]: more } })
      if (mustAsk) this.#awaitAsk()
    }
    if (this.#isComplete && this.#pieces.length === 0) this.#end()
  }

  #awaitAsk(): void {
    this.#asker = undefined
    this.#timer =
      this.#state === 'asked'
        ? backgroundTimer(() => this.#end(), NEXT_ASK_MS)
        : backgroundTimer(() => this.#push(), FIRST_ASK_MS)
  }

  #push(): void {
    this.#state = 'pushing'
    this.#asker = this.request.reply
    this.#advance()
  }

  #end(): void {
    this.#state = 'ended'
    clearTimeout(this.#timer)
    this.#subscription.unsubscribe()
    this.#pieces.length = 0
    this.#hold.release()
    this.ended.resolve()
  }
}
