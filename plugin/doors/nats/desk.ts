import type { Msg, NatsConnection } from 'nats'
import { type Awaitable, type Deferred, deferred, isPromise } from '../../base/awaitable'
import { type Budget, weightOf } from '../../base/budget'
import { invalidArgument } from '../../base/errors'
import { checkNumbers } from '../../base/json-text'
import type { Hold } from '../../base/pool'
import { isRecord } from '../../base/values'
import {
  AUTHORIZATION,
  headerOf,
  MAX_BATCH_CALLS,
  META,
  PART,
  REPLY,
  textOf,
} from '../../backends/nats/wire'
import type { Origin } from '../../dispatch/hook'
import { isTraced } from '../../runtime/trace'
import { TRACE } from '../../runtime/trace-event'
import { batchError, batchReply, errorInfo, type Outbox, ReplyChannel } from './replies'
import { Spools } from './spool'
import { Uploads } from './uploads'

export interface DeskPlan {
  readonly budget: Budget
  readonly successor: Outbox['successor']
  readonly codeOfUnsent: Outbox['codeOfUnsent']
  /** Gives a reply or an `Outcome`. `meta` is the call's `Seneca-Meta`, parsed but not checked. */
  handle(
    subject: string,
    args: Record<string, unknown>,
    meta: unknown,
    origin?: Origin,
  ): Awaitable<unknown>
  /** Tells who sent a request, by its header `Authorization`. It rejects to refuse the request. */
  readonly admit?: (subject: string, authorization: string) => Origin | Promise<never>
  /** For a subject whose lone calls send their own replies. */
  opener(subject: string): Opener | undefined
  /** With an empty batch, others ask for listeners that they cannot know of. */
  isKnown(): boolean
}

type Opener = (
  args: Record<string, unknown>,
  channel: ReplyChannel,
  origin?: Origin,
) => Promise<void>

/** Turns messages into calls, and their outcomes into replies. */
export class Desk {
  readonly outbox: Outbox
  readonly #uploads: Uploads
  #inFlight = 0
  #idle: Deferred<void> | undefined

  constructor(private readonly plan: DeskPlan) {
    const { budget, successor, codeOfUnsent } = plan
    const spools = new Spools(budget.replies)
    this.outbox = { budget, spools, successor, codeOfUnsent, finish: (work) => this.#track(work) }
    this.#uploads = new Uploads(this.outbox)
  }

  receive(connection: NatsConnection, message: Msg): void {
    if (headerOf(message, REPLY)) return
    // Before the body is read, so that a stranger can make the service hold nothing.
    const origin = this.plan.admit?.(message.subject, headerOf(message, AUTHORIZATION))
    if (isPromise(origin))
      return this.#refuse(new ReplyChannel(this.outbox, connection, message), origin)
    const serve = (last: Msg, body: Uint8Array): void =>
      this.#serve(
        message.subject,
        last,
        body,
        new ReplyChannel(this.outbox, connection, last, message.subject),
        origin,
      )
    if (headerOf(message, PART)) this.#uploads.begin(connection, message, serve)
    else serve(message, message.data)
  }

  /** Resolves when all that has come is answered. */
  async idle(): Promise<void> {
    if (this.#inFlight > 0) await (this.#idle = deferred()).promise
  }

  #refuse(channel: ReplyChannel, refusal: Promise<unknown>): void {
    const tell = (error: unknown): void =>
      channel.send(JSON.stringify({ error: errorInfo(error), authenticate: 'Bearer' }))
    this.#track(refusal.catch(tell))
  }

  #serve(
    subject: string,
    message: Msg,
    body: Uint8Array,
    channel: ReplyChannel,
    origin?: Origin,
  ): void {
    const hold = this.plan.budget.requests.hold()
    const fail = (error: unknown): void => (hold.release(), channel.fail(error))
    const succeed = (reply: unknown): void => (hold.release(), channel.reply(reply))
    let request: unknown, meta: unknown
    try {
      request = this.#parse(body, hold)
      meta = parseMeta(headerOf(message, META))
      if (channel.mode === 'batch')
        return this.#serveBatch(subject, request, meta, channel, hold, origin)
    } catch (error) {
      return fail(error)
    }
    if (isTraced() && isRecord(request)) takeTraceHeaders(message, request)
    const open = this.plan.opener(subject)
    const run = (): Awaitable<unknown> =>
      this.plan.handle(subject, toArguments(request), meta, origin)
    if (!open) return this.#attempt(run, succeed, fail)
    this.#attempt(
      () => open(toArguments(request), channel, origin),
      () => hold.release(),
      fail,
    )
  }

  /** Undefined where the body is not JSON. */
  #parse(body: Uint8Array, hold: Hold): unknown {
    if (body.length === 0) return {}
    const { budget } = this.plan
    const json = orUndefined(() => textOf(body))
    if (json === undefined) return undefined
    if (budget.isBounded) budget.admit(hold, weightOf(json))
    const request = orUndefined((): unknown => JSON.parse(json))
    if (request !== undefined) checkNumbers(json)
    return request
  }

  #serveBatch(
    subject: string,
    calls: unknown,
    metas: unknown,
    channel: ReplyChannel,
    hold: Hold,
    origin?: Origin,
  ): void {
    if (Array.isArray(calls) && calls.length === 0 && this.plan.isKnown()) return hold.release()
    if (!Array.isArray(calls) || calls.length === 0 || calls.length > MAX_BATCH_CALLS)
      throw invalidArgument(`A batch must be a JSON array of 1 to ${MAX_BATCH_CALLS} calls.`)
    let left = calls.length
    const add = (answer: string | undefined): void => {
      if (--left === 0) hold.release()
      channel.addToBatch(answer, left === 0)
    }
    calls.forEach((call, id) =>
      this.#attempt(
        () =>
          this.plan.handle(
            subject,
            toArguments(call),
            Array.isArray(metas) ? metas[id] : metas,
            origin,
          ),
        (reply) => add(batchReply(id, reply)),
        (error) => add(batchError(id, error)),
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
      if (isPromise(result)) this.#track(result.then(succeed).catch(fail))
      else succeed(result)
    } catch (error) {
      fail(error)
    }
  }

  #track(work: Promise<unknown>): void {
    this.#inFlight++
    const end = (): void => void (--this.#inFlight === 0 && this.#idle?.resolve())
    work.then(end, end)
  }
}

/** A plain client sends W3C's headers. Ours put the context in each call, since calls share a message. */
function takeTraceHeaders(message: Msg, args: Record<string, unknown>): void {
  const traceparent = headerOf(message, 'traceparent')
  if (traceparent) args[TRACE] ??= { traceparent, tracestate: headerOf(message, 'tracestate') }
}

function orUndefined<T>(read: () => T): T | undefined {
  try {
    return read()
  } catch {
    return undefined
  }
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
