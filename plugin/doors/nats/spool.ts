import type { Msg, NatsConnection, Subscription } from 'nats'
import { deferred } from '../../base/awaitable'
import type { Hold, Pool } from '../../base/pool'
import { backgroundTimer, type Timer } from '../../base/time'
import {
  headerOf,
  MORE,
  newSession,
  relativeSession,
  REPLY,
  startOf,
} from '../../backends/nats/wire'

/** One message of a reply. */
export interface Piece {
  body: Buffer
  fields: Record<string, string | undefined>
}

type Publish = (subject: string, piece: Piece) => void

/** The subject on which clients ask for more, and the spools behind it by their tickets. */
interface Counter {
  subscription: Subscription
  spools: Map<string, Spool>
  isKept: boolean
}

/** A client that does not ask may have no way to. Its export then lets the rest through unasked. */
const FIRST_ASK_MS = 2000
const NEXT_ASK_MS = 10_000

/** The replies under way to other accounts. They share a subscription, since an account may allow few. */
export class Spools {
  readonly #counters = new WeakMap<NatsConnection, Map<string, Counter>>()
  #serial = 0

  constructor(private readonly replies: Pool) {}

  /** Subscribes for the replies to requests like this one now, before watches take every subscription. */
  reserve(connection: NatsConnection, subject: string): void {
    this.#counterFor(connection, subject).isKept = true
  }

  open(connection: NatsConnection, { subject, reply = '' }: Msg, publish: Publish): Spool {
    const counter = this.#counterFor(connection, subject)
    const { subscription, spools } = counter
    const ticket = (++this.#serial).toString(36)
    const more = `${relativeSession(subscription.getSubject())} ${ticket}`
    const spool = new Spool(reply, more, this.replies, publish, () => {
      if (!spools.delete(ticket) || spools.size > 0 || counter.isKept) return
      subscription.unsubscribe()
      this.#counters.get(connection)?.delete(startOf(subject))
    })
    spools.set(ticket, spool)
    return spool
  }

  #counterFor(connection: NatsConnection, subject: string): Counter {
    const counters = this.#counters.get(connection) ?? new Map<string, Counter>()
    const known = counters.get(startOf(subject))
    if (known) return known
    const spools = new Map<string, Spool>()
    const hear = (ask: Msg): void => {
      if (ask.reply && !headerOf(ask, REPLY)) spools.get(ask.string())?.hear(ask.reply)
    }
    const subscription = connection.subscribe(newSession(subject), {
      callback: (error, message) => error ?? hear(message),
    })
    const counter = { subscription, spools, isKept: false }
    this.#counters.set(connection, counters.set(startOf(subject), counter))
    return counter
  }
}

/**
 * The messages of one reply, each given for a request of its own. An export to another account
 * passes only one reply for a request.
 */
export class Spool {
  /** Resolves when all has gone out, one way or the other. */
  readonly sent = deferred()
  readonly #hold: Hold
  readonly #pieces: Piece[] = []
  /** Where the next piece goes, once it is asked for. */
  #asker: string | undefined
  #wasAsked = false
  #isPushing = false
  /** False once no further ask is awaited. */
  #isOpen = true
  #isComplete = false
  #timer: Timer | undefined

  constructor(
    private readonly firstReply: string,
    private readonly more: string,
    replies: Pool,
    private readonly publish: Publish,
    private readonly onClose: () => void,
  ) {
    this.#asker = firstReply
    this.#hold = replies.hold(() => this.#close())
  }

  add(pieces: Piece[], isLast: boolean): void {
    this.#isComplete = isLast
    if (this.#isPushing) this.#push(pieces)
    if (!this.#isOpen) return
    this.#pieces.push(...pieces)
    this.#hold.resize(pieces.reduce((sum, { body }) => sum + body.length, this.#hold.bytes))
    this.#advance()
  }

  hear(reply: string): void {
    clearTimeout(this.#timer)
    this.#wasAsked = true
    this.#isPushing = false
    this.#asker = reply
    this.#advance()
  }

  #advance(): void {
    const asker = this.#asker
    const piece = asker === undefined ? undefined : this.#pieces.shift()
    const isLast = this.#isComplete && this.#pieces.length === 0
    if (asker !== undefined && piece) {
      this.#asker = undefined
      this.#hold.resize(this.#hold.bytes - piece.body.length)
      const fields = { ...piece.fields, [MORE]: isLast ? undefined : this.more }
      this.publish(asker, { body: piece.body, fields })
      this.#timer = this.#wasAsked
        ? backgroundTimer(() => this.#close(), NEXT_ASK_MS)
        : backgroundTimer(() => this.#beginPushing(), FIRST_ASK_MS)
    }
    if (isLast) this.#close()
  }

  /** The pieces stay for a while, as the client may only be slow. */
  #beginPushing(): void {
    this.#isPushing = true
    this.#push(this.#pieces)
    this.#timer = backgroundTimer(() => this.#close(), NEXT_ASK_MS)
  }

  #push(pieces: Piece[]): void {
    for (const piece of pieces) this.publish(this.firstReply, piece)
    if (this.#isComplete) this.sent.resolve()
  }

  #close(): void {
    this.#isOpen = false
    clearTimeout(this.#timer)
    this.#pieces.length = 0
    this.#hold.release()
    this.sent.resolve()
    this.onClose()
  }
}
