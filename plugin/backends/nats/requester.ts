import { createInbox, type Msg, type MsgHdrs, type NatsConnection } from 'nats'
import { codeOf, messageOf, RegistryError, unanswered } from '../../base/errors'
import { backgroundTimer, steadyNow } from '../../base/time'
import { missed } from './answers'
import { Link } from './link'
import type { NatsSettings } from './options'
import {
  headerOf,
  headersOf,
  isNoResponders,
  MAX_REQUEST_BYTES,
  META,
  type Mode,
  MODE,
  MODE_HEADERS,
  parseJson,
  PART,
  Parts,
  SESSION,
  split,
  WHOLE,
} from './wire'

export interface Request {
  subject: string
  body: string
  mode: Mode
  /** The header `Seneca-Meta`. */
  meta?: string
  writes: boolean
  deadline: number
  /** Gets each reply, parsed, until it answers true. */
  onReply: (reply: unknown, headers: MsgHdrs | undefined) => boolean
}

interface Exchange extends Pick<Request, 'subject' | 'writes' | 'onReply'> {
  /** The replies that have come in part. */
  wholes?: Map<string, Parts>
  finish(error?: Error): void
}

/** Shares a connection with its owner. */
export interface Companion {
  /** The connection is not used until this resolves. */
  join(connection: NatsConnection): Promise<void>
  /** The server refused a publish or a subscription. Gives whether it was the companion's. */
  forbidden(subject: string): boolean
}

/** How long after the first listener a further one may ask for the rest of a large request. */
const LATE_SESSION_MS = 5000

/** Requests and their replies, of any size, with each failure told apart by whether it was sent. */
export class Requester {
  readonly link: Link
  readonly #exchanges = new Map<string, Exchange>()
  #inbox = ''
  #serial = 0

  constructor(
    private readonly settings: NatsSettings,
    companion?: Companion,
  ) {
    this.link = new Link(settings, {
      connected: (connection) => this.#listen(connection).then(() => companion?.join(connection)),
      disconnected: () => this.#exchanges.forEach((exchange) => this.#fail(exchange, 'broke off')),
      forbidden: (subject) => {
        companion?.forbidden(subject)
        for (const exchange of this.#exchanges.values()) {
          if (exchange.subject === subject)
            exchange.finish(missed('forbidden', this.#denied(`publish on ${subject}`)))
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
    const { mode, meta } = request
    const parts = split(body, connection, meta ? Buffer.byteLength(meta) : 0)
    if (parts.length > 1) return this.#upload(connection, request, parts)
    const headers = meta ? headersOf({ [MODE]: mode, [META]: meta }) : MODE_HEADERS[mode]
    return this.#exchange(connection, request, body, headers)
  }

  /**
   * The first part goes to the command's own subject, so that permissions hold for large calls.
   * Each listener that gets it names a session for the rest. Observers make that more than one.
   */
  #upload(connection: NatsConnection, request: Request, parts: Buffer[]): Promise<void> {
    return new Promise((resolve, reject) => {
      let first: Exchange
      let [begun, failed] = [0, 0]
      let worst: Error | undefined
      const fail = (error: Error): void => {
        if (codeOf(worst) !== 'outcome_unknown') worst = error
        if (++failed < begun) return
        // No late session may deliver what the caller is told has failed.
        first.finish()
        reject(worst ?? error)
      }
      const onReply: Request['onReply'] = (reply, headers) => {
        const subject = headers?.get(SESSION)
        if (!subject) return begun === 0 && request.onReply(reply, headers)
        if (begun++ === 0) backgroundTimer(() => first.finish(), LATE_SESSION_MS)
        this.#uploadRest(connection, { ...request, subject }, parts).then(resolve, fail)
        return false
      }
      this.#exchange(
        connection,
        { ...request, writes: false, onReply },
        parts[0],
        partHeaders(request, 0, parts),
        (exchange) => (first = exchange),
      ).then(
        () => begun === 0 && resolve(),
        (error: Error) => begun === 0 && reject(error),
      )
    })
  }

  async #uploadRest(connection: NatsConnection, request: Request, parts: Buffer[]): Promise<void> {
    let goesOn = true
    const onReply: Request['onReply'] = (reply, headers) => {
      goesOn = Boolean(headers?.get(SESSION))
      return goesOn || request.onReply(reply, headers)
    }
    for (let i = 1; goesOn && i < parts.length; i++) {
      const step = i === parts.length - 1 ? request : { ...request, writes: false, onReply }
      await this.#exchange(connection, step, parts[i], partHeaders(request, i, parts))
    }
  }

  #exchange(
    connection: NatsConnection,
    request: Request,
    body: Buffer,
    headers: MsgHdrs,
    onSent?: (exchange: Exchange) => void,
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
      const exchange: Exchange = { subject, writes, onReply, finish }
      this.#exchanges.set(reply, exchange)
      onSent?.(exchange)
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
      return exchange.finish(missed('nobody', unanswered(cause, false)))
    }
    try {
      const body = bodyOf(exchange, message)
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

function partHeaders({ mode, meta }: Request, index: number, { length }: Buffer[]): MsgHdrs {
  const isLast = index === length - 1
  return headersOf({
    [MODE]: mode,
    [PART]: `${index + 1}/${length}`,
    [META]: isLast ? meta : undefined,
  })
}

/** A reply's whole body once it is there. */
function bodyOf(exchange: Exchange, message: Msg): Uint8Array | undefined {
  if (!exchange.wholes && !headerOf(message, PART)) return message.data
  const [wholes, name] = [(exchange.wholes ??= new Map<string, Parts>()), headerOf(message, WHOLE)]
  const parts = wholes.get(name) ?? new Parts()
  wholes.set(name, parts)
  return parts.add(message)
}
