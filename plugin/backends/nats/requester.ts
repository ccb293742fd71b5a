import { createInbox, type Msg, type MsgHdrs, type NatsConnection } from 'nats'
import { messageOf, RegistryError, unanswered } from '../../base/errors'
import { steadyNow } from '../../base/time'
import { Link } from './link'
import type { NatsSettings } from './options'
import {
  headersOf,
  isNoResponders,
  MAX_REQUEST_BYTES,
  type Mode,
  MODE,
  MODE_HEADERS,
  parseJson,
  PART,
  Parts,
  SESSION,
  split,
} from './wire'

export interface Request {
  subject: string
  body: string
  mode: Mode
  writes: boolean
  deadline: number
  /** Gets each reply, parsed, until it answers true. */
  onReply: (reply: unknown, headers: MsgHdrs | undefined) => boolean
}

interface Exchange extends Pick<Request, 'subject' | 'writes' | 'onReply'> {
  parts: Parts
  finish(error?: Error): void
}

/** Requests and their replies, of any size, with each failure told apart by whether it was sent. */
export class Requester {
  readonly link: Link
  readonly #exchanges = new Map<string, Exchange>()
  #inbox = ''
  #serial = 0

  constructor(private readonly settings: NatsSettings) {
    this.link = new Link(settings, {
      connected: (connection) => this.#listen(connection),
      disconnected: () => this.#exchanges.forEach((exchange) => this.#fail(exchange, 'broke off')),
      forbidden: (subject) => {
        for (const exchange of this.#exchanges.values()) {
          if (exchange.subject === subject) exchange.finish(this.#denied(`publish on ${subject}`))
        }
      },
    })
  }

  /** Sends at once, so the caller has made sure of a connection. */
  request(connection: NatsConnection, request: Request): Promise<void> {
    const body = Buffer.from(request.body)
    if (body.length > MAX_REQUEST_BYTES) {
      const message = `A request across NATS takes ${MAX_REQUEST_BYTES} bytes. Split the call.`
      return Promise.reject(new RegistryError('too_large', message))
    }
    const parts = split(body, connection)
    if (parts.length > 1) return this.#upload(connection, request, parts)
    return this.#exchange(connection, request, body, MODE_HEADERS[request.mode])
  }

  /** The first part goes to the command's own subject, so that permissions hold for large calls. */
  async #upload(connection: NatsConnection, request: Request, parts: Buffer[]): Promise<void> {
    let subject = request.subject
    for (const [i, part] of parts.entries()) {
      const headers = headersOf({ [MODE]: request.mode, [PART]: `${i + 1}/${parts.length}` })
      if (i === parts.length - 1)
        return this.#exchange(connection, { ...request, subject }, part, headers)
      let next: string | undefined
      const onReply: Request['onReply'] = (reply, replyHeaders) => {
        next = replyHeaders?.get(SESSION)
        return Boolean(next) || request.onReply(reply, replyHeaders)
      }
      await this.#exchange(
        connection,
        { ...request, subject, writes: false, onReply },
        part,
        headers,
      )
      if (!next) return
      subject = next
    }
  }

  #exchange(
    connection: NatsConnection,
    request: Request,
    body: Buffer,
    headers: MsgHdrs,
  ): Promise<void> {
    return new Promise((resolve, reject) => {
      const { subject, writes, onReply, deadline } = request
      if (connection.isClosed()) throw unanswered(`${this.link.name} broke off`, false)
      const reply = `${this.#inbox}.${(++this.#serial).toString(36)}`
      connection.publish(subject, body, { reply, headers })
      const timer = setTimeout(
        () => this.#fail(exchange, 'brought no answer in time'),
        deadline - steadyNow(),
      )
      const finish = (error?: Error): void => {
        clearTimeout(timer)
        this.#exchanges.delete(reply)
        if (error) reject(error)
        else resolve()
      }
      const exchange: Exchange = { subject, writes, onReply, parts: new Parts(), finish }
      this.#exchanges.set(reply, exchange)
    })
  }

  async #listen(connection: NatsConnection): Promise<void> {
    this.#inbox = createInbox(this.settings.inboxPrefix)
    let refused = false
    connection.subscribe(`${this.#inbox}.*`, {
      callback: (error, message) => (error ? (refused = true) : this.#receive(message)),
    })
    // A write must not go out when its answer could never come back.
    await connection.flush()
    if (refused) throw this.#denied('subscribe to its own inbox')
  }

  #receive(message: Msg): void {
    const exchange = this.#exchanges.get(message.subject)
    if (!exchange) return
    if (isNoResponders(message)) {
      const cause = `No service listens on ${exchange.subject} (${this.link.name}); start one`
      return exchange.finish(unanswered(cause, false))
    }
    try {
      const body = exchange.parts.add(message)
      if (body && exchange.onReply(parseJson(body), message.headers)) exchange.finish()
    } catch (error) {
      const why = error instanceof SyntaxError ? 'it is not JSON' : messageOf(error)
      this.#fail(exchange, `brought an unreadable answer (${why})`)
    }
  }

  #fail(exchange: Exchange, what: string): void {
    exchange.finish(
      unanswered(`The request on ${exchange.subject} (${this.link.name}) ${what}`, exchange.writes),
    )
  }

  #denied(what: string): RegistryError {
    return new RegistryError(
      'denied',
      `${this.link.name} does not let this user ${what}. Check its permissions.`,
    )
  }
}
