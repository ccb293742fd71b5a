import { createInbox, type Msg, type MsgHdrs, type NatsConnection } from 'nats'
import { messageOf, quote, unanswered } from '../../base/errors'
import { backgroundTimer, startTimer, steadyNow } from '../../base/time'
import { missed } from './answers'
import {
  headerOf,
  isNoResponders,
  MORE,
  parseJson,
  PART,
  Parts,
  resolveSession,
  streamOfReceipt,
  WHOLE,
} from './wire'

/** What waits for the replies to one message. */
export interface Expectation {
  subject: string
  writes: boolean
  deadline: number
  /** Gets each reply, parsed, until it answers true. */
  onReply: (reply: unknown, headers: MsgHdrs | undefined) => boolean
}

interface Whole {
  parts: Parts
  /** How many have come. */
  count: number
}

export interface Exchange extends Expectation {
  /** Where its replies can come: the connection that it left on, and those that took that over. */
  readonly connections: NatsConnection[]
  readonly replySubjects: string[]
  /** The replies that have come in part. */
  wholes?: Map<string, Whole>
  /** The requests for more that it has made, each as its cause and its subject. */
  pulls?: Set<string>
  /** A JetStream stream that took the request too. */
  stream?: string
  finish: (error?: Error) => void
}

/** The messages that await replies, and the inboxes that those come to. */
export class Exchanges {
  /** False once a service in another account has shown that its export lets many replies through. */
  mayNeedPulls = true
  readonly #byReplySubject = new Map<string, Exchange>()
  readonly #inboxes = new WeakMap<NatsConnection, string>()
  #serial = 0

  constructor(
    private readonly server: string,
    private readonly inboxPrefix: string | undefined,
  ) {}

  /** Gives false if the server forbids the inbox. */
  async listen(connection: NatsConnection): Promise<boolean> {
    const inbox = createInbox(this.inboxPrefix)
    this.#inboxes.set(connection, inbox)
    let isAllowed = true
    connection.subscribe(`${inbox}.*`, {
      callback: (error, message) =>
        error ? (isAllowed = false) : this.#receive(connection, message),
    })
    await connection.flush()
    return isAllowed
  }

  begin(
    connection: NatsConnection,
    { subject, writes, deadline, onReply }: Expectation,
    body: Buffer,
    headers: MsgHdrs,
    onSent?: (exchange: Exchange) => void,
  ): Promise<void> {
    return new Promise((resolve, reject) => {
      if (connection.isClosed()) throw unanswered(`${this.server} broke off`, false)
      const reply = this.#newReplySubject(connection)
      connection.publish(subject, body, { reply, headers })
      const timer = startTimer(() => this.#timeOut(exchange), deadline - steadyNow())
      const finish = (error?: Error): void => {
        clearTimeout(timer)
        for (const each of replySubjects) this.#byReplySubject.delete(each)
        if (error) reject(error)
        else resolve()
      }
      const [connections, replySubjects] = [[connection], [reply]]
      const exchange = { subject, writes, deadline, onReply, connections, replySubjects, finish }
      this.#byReplySubject.set(reply, exchange)
      onSent?.(exchange)
    })
  }

  on(subject: string): Exchange[] {
    return [...this.#byReplySubject.values()].filter((each) => each.subject === subject)
  }

  /** For messages. A stream on the subject keeps NATS from saying that no service listens. */
  placeOf(subject: string, awaited = this.on(subject)): string {
    const stream = awaited.find((each) => each.stream !== undefined)?.stream
    const note = stream && `, where the JetStream stream ${quote(stream)} takes this subject too`
    return `${subject} (${this.server}${note ?? ''})`
  }

  /** A slow action may answer after the old server has gone, so its reply is awaited on both. */
  takeOver(old: NatsConnection, connection: NatsConnection): void {
    const inboxes = new Set<string>()
    let lastDeadline = 0
    for (const [reply, exchange] of this.#byReplySubject) {
      if (!exchange.connections.includes(old)) continue
      if (!exchange.connections.includes(connection)) exchange.connections.push(connection)
      inboxes.add(reply.replace(/[^.]*$/, '*'))
      lastDeadline = Math.max(lastDeadline, exchange.deadline)
    }
    for (const inbox of inboxes) {
      const subscription = connection.subscribe(inbox, {
        callback: (error, message) => error ?? this.#receive(connection, message),
      })
      backgroundTimer(() => subscription.unsubscribe(), lastDeadline - steadyNow())
    }
  }

  failStranded(): void {
    for (const exchange of this.#byReplySubject.values())
      if (exchange.connections.every((each) => each.isClosed())) this.#fail(exchange, 'broke off')
  }

  #newReplySubject(connection: NatsConnection): string {
    return `${this.#inboxes.get(connection)}.${(++this.#serial).toString(36)}`
  }

  #receive(connection: NatsConnection, message: Msg): void {
    const exchange = this.#byReplySubject.get(message.subject)
    if (!exchange) return
    const isFirstSubject = message.subject === exchange.replySubjects[0]
    if (isNoResponders(message)) {
      // The request itself was delivered, and the rest may yet come unasked.
      if (!isFirstSubject) return
      const cause = `No service listens on ${exchange.subject} (${this.server}); start one`
      return exchange.finish(missed('nobody', unanswered(cause, false)))
    }
    const stream = streamOfReceipt(message)
    if (stream !== undefined) return void (exchange.stream = stream)
    const more = headerOf(message, MORE)
    if (more && !this.#pull(connection, exchange, message.subject, more)) return
    if (!more && exchange.pulls && isFirstSubject) this.mayNeedPulls = false
    try {
      const body = bodyOf(exchange, connection, message)
      if (body && exchange.onReply(parseJson(body), message.headers)) exchange.finish()
    } catch (error) {
      // A connection that took over may have missed the first parts, which the other has.
      if (exchange.connections.find((each) => !each.isClosed()) !== connection) return
      const why = error instanceof SyntaxError ? 'it is not JSON' : messageOf(error)
      this.#fail(exchange, `brought an unreadable answer (${why})`)
    }
  }

  /** Gives false for a message that has come before, on another connection. */
  #pull(connection: NatsConnection, exchange: Exchange, cause: string, more: string): boolean {
    const pulls = (exchange.pulls ??= new Set())
    if (pulls.has(`${cause} ${more}`)) return false
    pulls.add(`${cause} ${more}`)
    const reply = this.#newReplySubject(connection)
    exchange.replySubjects.push(reply)
    this.#byReplySubject.set(reply, exchange)
    const [session, ticket] = more.split(' ')
    connection.publish(resolveSession(exchange.subject, session), ticket, { reply })
    return true
  }

  #timeOut(exchange: Exchange): void {
    const hint = exchange.pulls ? '; check that its account exports its session subjects too' : ''
    this.#fail(exchange, `brought no answer in time${hint}`)
  }

  #fail(exchange: Exchange, what: string): void {
    const { subject, writes, finish } = exchange
    finish(unanswered(`The request on ${this.placeOf(subject, [exchange])} ${what}`, writes))
  }
}

/** A reply's whole body once it is there. */
function bodyOf(
  exchange: Exchange,
  connection: NatsConnection,
  message: Msg,
): Uint8Array | undefined {
  const [label, whole] = [headerOf(message, PART), headerOf(message, WHOLE)]
  if (!label) return message.data
  const wholes = (exchange.wholes ??= new Map<string, Whole>())
  // Version 1.0 gives its replies no name.
  const name = whole || String(exchange.connections.indexOf(connection))
  const known = wholes.get(name) ?? { parts: new Parts(), count: 0 }
  wholes.set(name, known)
  if (!whole) return known.parts.add(message)
  // A part may come on two connections, or both asked for and unasked.
  const place = parseInt(label)
  if (place <= known.count) return undefined
  if (place > known.count + 1) throw new Error('a part of a large message was lost')
  known.count++
  return known.parts.add(message)
}
