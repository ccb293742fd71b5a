import type { Msg, NatsConnection } from 'nats'
import { type Awaitable, type Deferred, deferred, ignore, isPromise } from '../../base/awaitable'
import { codeOf, invalidArgument, quote, RegistryError } from '../../base/errors'
import { checkNumbers } from '../../base/json-text'
import { Naps } from '../../base/time'
import { isRecord } from '../../base/values'
import { Link, type LinkEvents } from '../../backends/nats/link'
import type { NatsSettings } from '../../backends/nats/options'
import { headerOf, MAX_BATCH_CALLS, META, PART, REPLY, textOf } from '../../backends/nats/wire'
import { Registry } from '../../client/registry'
import { Claim } from './peers'
import { batchError, batchReply, ReplyChannel } from './replies'
import { type SubscriptionPlan, Subscriptions } from './subscriptions'
import { Uploads } from './uploads'
import { WatchSessions } from './watch-sessions'

export interface ListenPlan extends SubscriptionPlan {
  /** Gives a reply or an `Outcome`. `meta` is the call's `Seneca-Meta`, parsed but not checked. */
  handle(subject: string, args: Record<string, unknown>, meta: unknown): Awaitable<unknown>
  /** The registry behind the subjects, if any: it serves watches, and must not be split. */
  registry?: Registry
  /** How long the calls in flight may take at close. */
  timeout: number
  /** Hears why the listener is not listening, each time that the reason changes. */
  onTrouble(error: Error): void
}

/** Shorter than a client's: after an outage, every call fails until a service is back. */
const LONGEST_PAUSE_MS = 200

/** Answers requests from NATS. */
export class NatsListener {
  readonly #link: Link
  readonly #subscriptions: Subscriptions
  readonly #uploads = new Uploads()
  readonly #watches: WatchSessions | undefined
  readonly #claim: Claim | undefined
  #inFlight = 0
  #drained: Deferred<void> | undefined
  #closing: Promise<void> | undefined
  #trouble: string | undefined

  private constructor(
    private readonly settings: NatsSettings,
    private readonly plan: ListenPlan,
  ) {
    this.#subscriptions = new Subscriptions(plan, (...received) => this.#receive(...received))
    this.#watches = plan.registry && new WatchSessions(plan.registry, settings.subject)
    this.#claim = plan.registry && new Claim(settings, Registry.dispatcherOf(plan.registry))
    const events: LinkEvents = {
      connected: (connection) => this.#subscribe(connection),
      disconnected: () => this.#watches?.endAll(),
      failed: (error) => this.#report(error as Error),
      forbidden: (subject, operation) => {
        if (plan.companion?.forbidden(subject) || subject.startsWith('$SRV.')) return
        this.#report(this.#denied(`${operation} on ${quote(subject)}`))
      },
    }
    this.#link = new Link(settings, events, LONGEST_PAUSE_MS)
  }

  /** A server that is down is waited for. Refused credentials and a split tree fail the start. */
  static async start(settings: NatsSettings, plan: ListenPlan): Promise<NatsListener> {
    const listener = new NatsListener(settings, plan)
    try {
      await listener.#link.ready()
    } catch (error) {
      if (codeOf(error) === 'unavailable') return listener
      await listener.close()
      throw error
    }
    return listener
  }

  get listening(): boolean {
    return this.#link.connection !== undefined
  }

  /** While it does not take its share, only messages on its own subjects come. */
  serve(takesItsShare: boolean): void {
    if (!this.#closing) this.#subscriptions.share(takesItsShare)
  }

  /** Takes no new requests, and answers those that NATS has already handed over. */
  close(): Promise<void> {
    return (this.#closing ??= this.#close())
  }

  async #close(): Promise<void> {
    const naps = new Naps()
    const { connection } = this.#link
    if (connection)
      await Promise.race([
        this.#drain(connection).catch(ignore),
        naps.take(this.plan.timeout + 1000),
      ])
    naps.end()
    await this.#link.close()
  }

  async #drain(connection: NatsConnection): Promise<void> {
    await this.#subscriptions.drain()
    if (this.#inFlight > 0) await (this.#drained = deferred()).promise
    this.#watches?.endAll()
    await connection.flush()
  }

  async #subscribe(connection: NatsConnection): Promise<void> {
    await this.#claim?.assert(connection)
    const refused = await this.#subscriptions.open(connection)
    if (refused) throw this.#denied(`subscription on ${refused}`)
    this.#trouble = undefined
  }

  #receive(connection: NatsConnection, message: Msg): void {
    if (headerOf(message, REPLY)) return
    const serve = (last: Msg, body: Uint8Array): void =>
      this.#serve(connection, message.subject, last, body)
    if (headerOf(message, PART)) this.#uploads.begin(connection, message, serve)
    else serve(message, message.data)
  }

  #serve(connection: NatsConnection, subject: string, message: Msg, body: Uint8Array): void {
    const channel = new ReplyChannel(connection, message)
    const fail = (error: unknown): void => channel.fail(error)
    let request: unknown, meta: unknown
    try {
      request = parseRequest(body)
      meta = parseMeta(headerOf(message, META))
    } catch (error) {
      return fail(error)
    }
    const watches = subject === `${this.settings.subject}.watch` ? this.#watches : undefined
    if (channel.mode === 'batch') this.#serveBatch(subject, request, meta, channel)
    else if (watches)
      this.#attempt(() => watches.open(connection, toArguments(request), channel), ignore, fail)
    else
      this.#attempt(
        () => this.plan.handle(subject, toArguments(request), meta),
        (reply) => channel.reply(reply),
        fail,
      )
  }

  #serveBatch(subject: string, calls: unknown, metas: unknown, channel: ReplyChannel): void {
    // With an empty batch, others ask for listeners that they cannot know of.
    const isKnown = this.plan.observes === true || this.plan.companion?.isListed
    if (isKnown && Array.isArray(calls) && calls.length === 0) return
    if (!Array.isArray(calls) || calls.length === 0 || calls.length > MAX_BATCH_CALLS) {
      return channel.fail(
        invalidArgument(`A batch must be a JSON array of 1 to ${MAX_BATCH_CALLS} calls.`),
      )
    }
    let left = calls.length
    calls.forEach((call, id) =>
      this.#attempt(
        () =>
          this.plan.handle(subject, toArguments(call), Array.isArray(metas) ? metas[id] : metas),
        (reply) => channel.addToBatch(batchReply(id, reply), --left === 0),
        (error) => channel.addToBatch(batchError(id, error), --left === 0),
      ),
    )
  }

  /** A reply that cannot be sent as JSON goes to `fail` too. */
  #attempt(
    run: () => Awaitable<unknown>,
    succeed: (reply: unknown) => void,
    fail: (error: unknown) => void,
  ): void {
    try {
      const result = run()
      if (!isPromise(result)) return succeed(result)
      this.#inFlight++
      void result
        .then(succeed)
        .catch(fail)
        .finally(() => --this.#inFlight === 0 && this.#drained?.resolve())
    } catch (error) {
      fail(error)
    }
  }

  #report(error: Error): void {
    if (error.message !== this.#trouble) this.plan.onTrouble(error)
    this.#trouble = error.message
  }

  #denied(what: string): RegistryError {
    return new RegistryError(
      'denied',
      `${this.#link.name} refused a ${what}. Check the user's permissions.`,
    )
  }
}

/** Undefined where the body is not JSON. */
function parseRequest(body: Uint8Array): unknown {
  if (body.length === 0) return {}
  let json: string, request: unknown
  try {
    request = JSON.parse((json = textOf(body)))
  } catch {
    return undefined
  }
  checkNumbers(json)
  return request
}

function parseMeta(header: string): unknown {
  try {
    return header === '' ? undefined : JSON.parse(header)
  } catch {
    throw invalidArgument(`The header ${META} must be JSON, such as {"custom":{"user":"a"}}.`)
  }
}

function toArguments(request: unknown): Record<string, unknown> {
  if (isRecord(request)) return request
  throw invalidArgument('The request must be a JSON object in UTF-8, such as {"key":"a/b"}.')
}
