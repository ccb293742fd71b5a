import { randomUUID } from 'node:crypto'
import type { Msg, NatsConnection, Subscription } from 'nats'
import { type Awaitable, isPromise } from '../../base/awaitable'
import { codeOf, messageOf } from '../../base/errors'
import { headerOf, maxBody, REPLY, REPLY_HEADERS } from '../../backends/nats/wire'

/** Of the protocol in docs/nats.md. The services API demands a version. */
const VERSION = '1.1.0'
const VERBS = ['PING', 'INFO', 'STATS']
const NANOSECONDS_PER_MS = 1e6

/** One pin of a listener, and the count of the messages that it has answered. */
export class Endpoint {
  #requests = 0
  #errors = 0
  #ms = 0
  #lastError = ''

  constructor(
    readonly pin: string,
    readonly subject: string,
  ) {}

  /** `began` is by `performance.now()`. */
  count(began: number, error?: unknown): void {
    this.#requests++
    this.#ms += performance.now() - began
    if (!error) return
    this.#errors++
    // Anyone may ask for it, and the registry's errors name keys. `nats` prints it to a terminal.
    this.#lastError = (codeOf(error) ?? messageOf(error)).slice(0, 200).replace(/\p{Cc}/gu, ' ')
  }

  measure(run: () => Awaitable<unknown>): Awaitable<unknown> {
    const began = performance.now()
    let result: Awaitable<unknown>
    try {
      result = run()
    } catch (error) {
      this.count(began, error)
      throw error
    }
    if (isPromise(result))
      result.then(
        () => this.count(began),
        (error) => this.count(began, error),
      )
    else this.count(began)
    return result
  }

  stats(): object {
    const total = Math.round(this.#ms * NANOSECONDS_PER_MS)
    return {
      num_requests: this.#requests,
      num_errors: this.#errors,
      last_error: this.#lastError,
      processing_time: total,
      average_processing_time: Math.round(total / Math.max(1, this.#requests)),
      data: { pin: this.pin },
    }
  }
}

/**
 * Answers NATS's services API, which `nats micro` asks. Not by the client's own `services.add`:
 * that stops when a subject is forbidden, and counts a batch as one request.
 */
export class MicroService {
  readonly #name: string
  readonly #id = randomUUID()
  readonly #started = new Date().toISOString()

  constructor(
    name: string,
    private readonly endpoints: Endpoint[],
    private readonly metadata: Record<string, string> = {},
  ) {
    this.#name = toName(name)
  }

  subscribe(connection: NatsConnection, queue: string): Subscription[] {
    const scopes = ['', `.${this.#name}`, `.${this.#name}.${this.#id}`]
    const respond = (message: Msg): void => {
      const verb = message.subject.split('.')[1]
      if (headerOf(message, REPLY) || !VERBS.includes(verb)) return
      const body = Buffer.from(JSON.stringify(this.#describe(verb.toLowerCase(), queue)))
      if (body.length <= maxBody(connection)) message.respond(body, { headers: REPLY_HEADERS })
    }
    // With a wildcard for the verb, since an account may allow few subscriptions.
    return scopes.map((scope) =>
      connection.subscribe(`$SRV.*${scope}`, {
        callback: (error, message) => error ?? respond(message),
      }),
    )
  }

  #describe(verb: string, queue: string): object {
    const pins = this.endpoints.map(({ pin }) => pin).join(';')
    const identity = {
      type: `io.nats.micro.v1.${verb}_response`,
      name: this.#name,
      id: this.#id,
      version: VERSION,
      metadata: { ...this.metadata, pins },
    }
    if (verb === 'ping') return identity
    const endpoints = this.endpoints.map((endpoint) => ({
      name: toName(endpoint.pin || 'any'),
      subject: endpoint.subject,
      queue_group: queue,
      ...(verb === 'info' ? { metadata: { pin: endpoint.pin } } : endpoint.stats()),
    }))
    if (verb === 'stats') return { ...identity, started: this.#started, endpoints }
    return { ...identity, description: `Seneca listener for ${pins || 'any message'}`, endpoints }
  }
}

/** The API allows no other characters. */
function toName(text: string): string {
  return text.replace(/[^\w-]/g, '_').slice(0, 128)
}
