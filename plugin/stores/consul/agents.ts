import http from 'node:http'
import https from 'node:https'
import { closedError, codeOf, isOutage, quote, RegistryError, unanswered } from '../../base/errors'
import { sleep, steadyNow } from '../../base/time'
import { ServerClock } from '../server-clock'
import { Agent, type Patience, type RawRequest, type RawResponse, worthRepeating } from './agent'
import type { ConsulSettings } from './options'

export interface Request extends RawRequest {
  /** How long the agent may hold a blocking query, on top of the usual wait. */
  holdMs?: number
  deadline: number
}

/** The parts of a request that make it wait for a change after `index`. */
export function waitAfter(index: number, seconds: number): Pick<Request, 'query' | 'holdMs'> {
  // Consul adds up to a sixteenth to the wait.
  return { query: { index, wait: `${seconds}s` }, holdMs: seconds * 1070 }
}

export interface Response {
  /** From `send`: 200, or one of the two refusals that are answers, 404 and 409. */
  status: number
  body: string
  /** Consul's index for what was read. */
  index: number
}

const DENIED = /Permission denied|ACL not found|token does not exist/i
/** What Consul says when a write never reached the Raft log. */
const NEVER_FORWARDED =
  /No cluster leader|No known Consul servers|No path to datacenter|failed to get conn/
const LEADER_LOST =
  /No cluster leader|failed to get conn|leadership lost|not the leader|not ready to serve|EOF|stream closed/i
const ELECTION_PAUSE_MS = 100

/** An agent is up but its leader is gone, and the request changed nothing. */
class Leaderless extends RegistryError {
  constructor(cause: string) {
    super('unavailable', unanswered(cause, false).message)
  }
}

/** Pauses where an election may mend `error` before the deadline, and otherwise throws it. */
export async function awaitElection(error: unknown, deadline: number): Promise<void> {
  if (!(error instanceof Leaderless) || deadline - steadyNow() < 3 * ELECTION_PAUSE_MS) throw error
  await sleep(ELECTION_PAUSE_MS)
}

/** The agents of one Consul cluster. A request moves on to the next only where that is safe. */
export class Agents {
  readonly name: string
  readonly clock: ServerClock
  /** When an agent last answered at all, and when it last did for its cluster, by the steady clock. */
  readonly heardAt = { agent: 0, cluster: 0 }
  /** Hears that calls have moved on to another agent. */
  readonly onMove = new Set<() => void>()
  readonly #agents: Agent[]
  readonly #sockets: http.Agent
  #current = 0
  #answers = 0
  #closed = false

  constructor(
    private readonly settings: ConsulSettings,
    timeout: number,
  ) {
    const { addresses, tls, token } = settings
    this.name = `Consul at ${addresses.join(', ')}`
    this.clock = new ServerClock(this.name, 1000, (deadline) => this.#askTime(deadline), timeout)
    // Consul counts idle connections against its limit too, so those of a burst must not stay.
    const pool = { keepAlive: true, maxFreeSockets: 24 }
    this.#sockets = tls ? new https.Agent({ ...pool, ...tls }) : new http.Agent(pool)
    this.#agents = addresses.map((address) => new Agent(address, !!tls, token, this.#sockets))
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
  async sendTo(agent: Agent, request: RawRequest, deadline: number, holdMs = 0): Promise<Response> {
    for (;;) {
      const left = this.#timeLeft(deadline)
      try {
        const raw = await this.#exchange(agent, request, { connect: left, answer: left + holdMs })
        return responseOf(raw)
      } catch (error) {
        if (!worthRepeating.has(error as Error)) throw error
      }
    }
  }

  /** Sends later calls to the next agent, if they were going to this one. */
  leave(agent: Agent): void {
    if (this.#agents[this.#current] !== agent || this.#agents.length === 1) return
    this.#current = (this.#current + 1) % this.#agents.length
    for (const listener of this.onMove) listener()
  }

  /** A read waits out an election. So may a write, but its sender must see to each one's deadline. */
  async send(request: Request): Promise<Response> {
    for (;;) {
      try {
        return await this.#sendToAny(request)
      } catch (error) {
        if (request.writes) throw error
        await awaitElection(error, request.deadline)
      }
    }
  }

  denied(key?: string): RegistryError {
    const what = key === undefined ? 'the ACL token' : `this ACL token for ${quote(key)}`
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
    let leaderless: Leaderless | undefined
    for (let untried = this.#agents.length; ;) {
      const left = this.#timeLeft(request.deadline)
      const agent = this.#agents[this.#current]
      // Time is left for another agent, except by a write that is on its way: it cannot be repeated.
      const connect = untried === 1 ? left : Math.ceil(left / 2)
      const answer = (request.writes ? left : connect) + (request.holdMs ?? 0)
      try {
        return this.#judge(agent, request, await this.#exchange(agent, raw, { connect, answer }))
      } catch (error) {
        if (worthRepeating.has(error as Error)) continue
        if (!isOutage(error)) throw error
        this.leave(agent)
        if (codeOf(error) === 'outcome_unknown') throw error
        if (error instanceof Leaderless) leaderless = error
        if (--untried === 0) throw leaderless ?? error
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
    const response = await agent.send(request, patience)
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

  #judge(agent: Agent, { path, writes = false }: Request, raw: RawResponse): Response {
    const { status, body: text, index } = responseOf(raw)
    // A 404 without an index comes from some other server, and must not read as a missing key.
    if (status === 200 || status === 409 || (status === 404 && index >= 0)) {
      this.heardAt.cluster = steadyNow()
      return { status, body: text, index }
    }
    if (status === 401 || status === 403 || isDenial(text)) throw this.denied()
    if (status === 400 && text === '' && path.includes('%')) {
      throw new RegistryError(
        'unsupported',
        `${agent.name} takes a value this large only under a key whose characters it deems ` +
          'printable. Use another key, or a value under 380 KiB.',
      )
    }
    const cause = `${agent.name} answered ${status} ${quote(text.trim())}`
    if (status === 413) throw new RegistryError('too_large', `${cause}. Write less at once.`)
    const mayHaveWritten = writes && status >= 500 && !NEVER_FORWARDED.test(text)
    if (status === 500 && !mayHaveWritten && LEADER_LOST.test(text)) throw new Leaderless(cause)
    throw unanswered(cause, mayHaveWritten)
  }
}

function responseOf({ statusCode: status, headers, body }: RawResponse): Response {
  return { status, body: body?.toString() ?? '', index: Number(headers['x-consul-index'] ?? NaN) }
}

/** Judges Consul's own words, with the keys that it quotes left out. */
export function isDenial(text: string): boolean {
  return DENIED.test(text.replace(/".*/s, ''))
}
