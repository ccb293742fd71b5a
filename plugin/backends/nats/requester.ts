import type { MsgHdrs, NatsConnection } from 'nats'
import { isPromise } from '../../base/awaitable'
import { codeOf, RegistryError } from '../../base/errors'
import { backgroundTimer, steadyNow } from '../../base/time'
import { missed } from './answers'
import { type Exchange, Exchanges, type Expectation } from './exchanges'
import { Link } from './link'
import type { NatsSettings } from './options'
import { isTokenRefusal, ServiceToken } from './service-token'
import {
  AUTHORIZATION,
  headersOf,
  MAX_REQUEST_BYTES,
  META,
  type Mode,
  MODE,
  MODE_HEADERS,
  PART,
  PULL,
  PULLING_HEADERS,
  resolveSession,
  SESSION,
  split,
} from './wire'

export interface Request extends Expectation {
  body: string
  mode: Mode
  /** The header `Seneca-Meta`. */
  meta?: string
  /** The registry service's token. */
  token?: string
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
  /** Hears that requests now leave on another connection, as its old server is shutting down. */
  readonly onMove = new Set<() => void>()
  readonly #exchanges: Exchanges
  readonly #token: ServiceToken | undefined

  constructor(settings: NatsSettings, companion?: Companion) {
    this.#token = ServiceToken.of(settings)
    this.link = new Link(settings, {
      connected: async (connection) => {
        // A write must not go out when its answer could never come back.
        if (!(await this.#exchanges.listen(connection)))
          throw this.#denied('subscribe to its own inbox')
        await companion?.join(connection)
      },
      moved: (old, connection) => {
        this.#exchanges.takeOver(old, connection)
        for (const listener of [...this.onMove]) listener()
      },
      disconnected: () => this.#exchanges.failStranded(),
      forbidden: (subject) => {
        companion?.forbidden(subject)
        for (const exchange of this.#exchanges.on(subject))
          exchange.finish(missed('forbidden', this.#denied(`publish on ${subject}`)))
      },
    })
    this.#exchanges = new Exchanges(this.link.name, settings.inboxPrefix)
  }

  placeOf(subject: string): string {
    return this.#exchanges.placeOf(subject)
  }

  /** Sends at once, so the caller has made sure of a connection. */
  request(connection: NatsConnection, request: Request): Promise<void> {
    return this.#token?.isFor(request.subject)
      ? this.#sendWithToken(connection, request, this.#token)
      : this.#send(connection, request)
  }

  /** A token that was rotated a moment ago costs one more request, and fails no call. */
  async #sendWithToken(
    connection: NatsConnection,
    request: Request,
    source: ServiceToken,
  ): Promise<void> {
    const current = source.current(request.deadline)
    const token = isPromise(current) ? await current : current
    let refusal: unknown
    const onReply: Request['onReply'] = (reply, headers) =>
      isTokenRefusal(reply) ? ((refusal = reply), true) : request.onReply(reply, headers)
    await this.#send(connection, { ...request, token, onReply })
    if (!refusal) return
    const successor = await source.successorOf(token)
    if (successor && steadyNow() < request.deadline)
      return this.#send(connection, { ...request, token: successor })
    request.onReply(refusal, undefined)
  }

  #send(connection: NatsConnection, request: Request): Promise<void> {
    const body = Buffer.from(request.body)
    if (body.length > MAX_REQUEST_BYTES) {
      const message = `A request across NATS takes ${MAX_REQUEST_BYTES} bytes. Split the call.`
      return Promise.reject(new RegistryError('too_large', message))
    }
    const { meta = '', token = '' } = request
    const parts = split(body, connection, Buffer.byteLength(meta) + token.length)
    if (parts.length > 1) return this.#upload(connection, request, parts)
    return this.#exchanges.begin(connection, request, body, this.#headersOf(request))
  }

  /**
   * The first part goes to the command's own subject, so that permissions hold for large calls.
   * Each listener that gets it names a session for the rest. Observers make that more than one.
   */
  #upload(connection: NatsConnection, request: Request, parts: Buffer[]): Promise<void> {
    return new Promise((resolve, reject) => {
      let first: Exchange
      const sessions = new Set<string>()
      let failed = 0
      let worst: Error | undefined
      const fail = (error: Error): void => {
        if (codeOf(worst) !== 'outcome_unknown') worst = error
        if (++failed < sessions.size) return
        // No late session may deliver what the caller is told has failed.
        first.finish()
        reject(worst ?? error)
      }
      const onReply: Request['onReply'] = (reply, headers) => {
        const session = headers?.get(SESSION)
        if (!session) return sessions.size === 0 && request.onReply(reply, headers)
        // While the connection moves, a reply may come twice.
        if (sessions.has(session)) return false
        if (sessions.add(session).size === 1) backgroundTimer(() => first.finish(), LATE_SESSION_MS)
        const subject = resolveSession(request.subject, session)
        this.#uploadRest(connection, { ...request, subject }, parts).then(resolve, fail)
        return false
      }
      this.#exchanges
        .begin(
          connection,
          { ...request, writes: false, onReply },
          parts[0],
          this.#headersOf(request, 0, parts.length),
          (exchange) => (first = exchange),
        )
        .then(
          () => sessions.size === 0 && resolve(),
          (error: Error) => sessions.size === 0 && reject(error),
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
      await this.#exchanges.begin(
        connection,
        step,
        parts[i],
        this.#headersOf(request, i, parts.length),
      )
    }
  }

  #headersOf({ mode, meta, token }: Request, index = 0, parts = 1): MsgHdrs {
    const pulls = this.#exchanges.mayNeedPulls
    if (parts === 1 && !meta && !token) return (pulls ? PULLING_HEADERS : MODE_HEADERS)[mode]
    return headersOf({
      [MODE]: mode,
      [PULL]: pulls ? '1' : undefined,
      [PART]: parts > 1 ? `${index + 1}/${parts}` : undefined,
      [AUTHORIZATION]: token && index === 0 ? `Bearer ${token}` : undefined,
      [META]: index === parts - 1 ? meta : undefined,
    })
  }

  #denied(what: string): RegistryError {
    return new RegistryError(
      'denied',
      `${this.link.name} does not let this user ${what}. Check its permissions.`,
    )
  }
}
