import http from 'node:http'
import https from 'node:https'
import { closedError, codeOf, isOutage, quote, RegistryError, unanswered } from '../../base/errors'
import { steadyNow } from '../../base/time'
import { ServerClock } from '../server-clock'
import { Agent, type Patience, type RawRequest, type RawResponse, worthRepeating } from './agent'
import { Turnstile } from './collector'
import { consulCredentials } from './credentials'
import { nameOf } from './format'
import { Holds } from './holds'
import type { ConsulSettings } from './options'
import { causeOf, isDenial, isDenied, OnlyGets, Setback, setbackIn, waitOut } from './refusals'
import { Urls } from './urls'

export interface Request extends RawRequest {
  /** A blocking query has its `holdMs` on top. */
  deadline: number
}

export interface Response {
  /** From `send`: 200, or one of the two refusals that are answers, 404 and 409. */
  status: number
  body: string
  /** Consul's index for what was read. */
  index: number
}

/** A transaction of the largest values, after base64. */
const LARGEST_TXN_REPLY = 44 * 1024 * 1024
const TRY_PUT_AGAIN_MS = 60_000

/** The agents of one Consul cluster. A request moves on to the next only where that is safe. */
export class Agents {
  readonly name: string
  readonly clock: ServerClock
  /** When an agent last answered at all, and when it last did for its cluster, by the steady clock. */
  readonly heardAt = { agent: 0, cluster: 0 }
  /** Hears that calls have moved on to another agent. */
  readonly onMove = new Set<() => void>()
  readonly urls = new Urls()
  readonly holds = new Holds()
  readonly turnstile: Turnstile
  readonly #agents: Agent[]
  readonly #sockets: http.Agent
  #current = 0
  #answers = 0
  #putRefusedAt = -Infinity
  #closed = false

  /** `largest` bounds the bytes of one listing. */
  constructor(
    private readonly settings: ConsulSettings,
    timeout: number,
    largest: number,
  ) {
    const { addresses, secure, servername, socketPath } = settings
    this.name = `Consul at ${socketPath ?? addresses.join(', ')}`
    const credentials = consulCredentials(settings)
    this.clock = new ServerClock(this.name, 1000, (deadline) => this.#askTime(deadline), timeout)
    this.turnstile = new Turnstile(largest)
    // Consul counts idle connections against its limit too, so those of a burst must not stay.
    const pool = { keepAlive: true, maxFreeSockets: 24 }
    // A resumed TLS session would keep the certificate that it began with.
    const tls = { maxCachedSessions: 0, ...(servername && { servername }) }
    const sockets = secure ? new https.Agent({ ...pool, ...tls }) : new http.Agent(pool)
    const largestBody = Math.max(largest, LARGEST_TXN_REPLY)
    const network = { settings, credentials, sockets, largestBody }
    this.#sockets = sockets
    this.#agents = addresses.map((address) => new Agent(address, network))
  }

  /** False where reads must do without transactions. */
  get mayPut(): boolean {
    return steadyNow() - this.#putRefusedAt > TRY_PUT_AGAIN_MS
  }

  /** The query that asks for the configured read mode. */
  get readMode(): Record<string, string> {
    const { consistency } = this.settings
    return consistency === 'default' ? {} : { [consistency]: '' }
  }

  /** The query that names the configured datacenter, if there is one. */
  get datacenter(): Record<string, string> | undefined {
    const { dc } = this.settings
    return dc ? { dc } : undefined
  }

  /** The one in use first. */
  get inOrder(): Agent[] {
    return [...this.#agents.slice(this.#current), ...this.#agents.slice(0, this.#current)]
  }

  /** For what one agent alone knows, and may be asked twice. Gives its answer, whatever the status. */
  async sendTo(agent: Agent, request: RawRequest, deadline: number): Promise<Response> {
    for (let tries = 0; ; tries++) {
      const left = this.#timeLeft(deadline)
      let response: Response
      try {
        response = responseOf(await this.#exchange(agent, request, { connect: left, answer: left }))
      } catch (error) {
        if (worthRepeating.has(error as Error)) continue
        throw error
      }
      const setback = setbackIn(agent.name, response, false)
      if (!setback) return response
      await waitOut(setback, tries, deadline)
    }
  }

  /** Sends later calls to the next agent, if they were going to this one. */
  leave(agent: Agent): void {
    if (this.#agents[this.#current] !== agent || this.#agents.length === 1) return
    this.#current = (this.#current + 1) % this.#agents.length
    for (const listener of this.onMove) listener()
  }

  /** A read waits out a setback. So may a write, but its sender must see to each one's deadline. */
  async send(request: Request): Promise<Response> {
    for (let tries = 0; ; tries++) {
      try {
        return await this.#sendToAny(request)
      } catch (error) {
        if (request.writes) throw error
        await waitOut(error, tries, request.deadline)
      }
    }
  }

  denied(key?: string): RegistryError {
    const what = key === undefined ? 'the ACL token' : `this ACL token for ${quote(nameOf(key))}`
    return new RegistryError(
      'denied',
      `${this.name} refused ${what}. Check consul.token or CONSUL_HTTP_TOKEN, and its policy.`,
    )
  }

  close(): void {
    this.#closed = true
    this.#sockets.destroy()
  }

  async #sendToAny(request: Request): Promise<Response> {
    const { datacenter } = this
    const raw = datacenter ? { ...request, query: { ...request.query, ...datacenter } } : request
    let setback: Setback | undefined
    for (let untried = this.#agents.length; ;) {
      const left = this.#timeLeft(request.deadline)
      const agent = this.#agents[this.#current]
      // Time is left for another agent, except by a write that is on its way: it cannot be repeated.
      const connect = untried === 1 ? left : Math.ceil(left / 2)
      const answer = request.writes ? left : connect
      try {
        return this.#judge(agent, request, await this.#exchange(agent, raw, { connect, answer }))
      } catch (error) {
        if (worthRepeating.has(error as Error)) continue
        // A query that was cut says nothing about its agent. The read that follows it will.
        if (!isOutage(error) || request.holdMs) throw error
        if (error instanceof Setback && error.isRateLimit) throw error
        this.leave(agent)
        if (codeOf(error) === 'outcome_unknown') throw error
        if (error instanceof Setback) setback = error
        if (--untried === 0) throw setback ?? error
      }
    }
  }

  #timeLeft(deadline: number): number {
    if (this.#closed) throw closedError()
    const left = deadline - steadyNow()
    if (left > 0) return left
    throw unanswered(`${this.name} did not answer in time`, false)
  }

  async #exchange(agent: Agent, request: RawRequest, patience: Patience): Promise<RawResponse> {
    const sentAt = steadyNow()
    const { holdMs } = request
    let response: RawResponse | undefined
    try {
      // Consul adds up to a sixteenth to a wait.
      const answer = patience.answer + Math.ceil(1.07 * (holdMs ?? 0))
      response = await agent.send(request, { connect: patience.connect, answer })
    } finally {
      const status = response?.statusCode ?? Infinity
      if (holdMs && (status === 408 || status > 500)) this.holds.noteCut(sentAt, holdMs)
    }
    this.#answers++
    this.heardAt.agent = steadyNow()
    // A proxy may drop the header, and then there is only this process's own clock to go by.
    this.clock.sample(Date.parse(response.headers.date ?? '') || Date.now(), sentAt)
    return response
  }

  /** Even a refusal has the time in it. */
  async #askTime(deadline: number): Promise<void> {
    const before = this.#answers
    await this.send({ method: 'GET', path: '/status/leader', deadline }).catch((error) => {
      if (this.#answers === before) throw error
    })
  }

  #judge({ name }: Agent, { method, path, writes = false }: Request, raw: RawResponse): Response {
    const response = responseOf(raw)
    const { status, body, index } = response
    // A 404 without an index comes from some other server, and must not read as a missing key.
    if (status === 200 || status === 409 || (status === 404 && index >= 0)) {
      this.heardAt.cluster = steadyNow()
      return response
    }
    if (method === 'PUT' && (status === 403 || status === 405) && !isDenial(body)) {
      this.#putRefusedAt = steadyNow()
      throw new OnlyGets(name)
    }
    if (isDenied(response)) throw this.denied()
    if (this.urls.learnFrom(body) || (status === 400 && body === '' && path.includes('%')))
      throw new RegistryError('unsupported', `${name} refuses this key's name in a URL.`)
    const cause = causeOf(name, response)
    if (status === 413) throw new RegistryError('too_large', `${cause}. Write less at once.`)
    throw setbackIn(name, response, writes) ?? unanswered(cause, writes && status >= 500)
  }
}

function responseOf({ statusCode: status, headers, body }: RawResponse): Response {
  return { status, body: body?.toString() ?? '', index: Number(headers['x-consul-index'] ?? NaN) }
}
