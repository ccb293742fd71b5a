import http from 'node:http'
import https from 'node:https'
import Consul from 'consul'
import { closedError, codeOf, messageOf, quote, RegistryError, unanswered } from '../../base/errors'
import type { ConsulSettings } from './options'

export interface Request {
  method: 'GET' | 'PUT'
  path: string
  query?: Record<string, string | number>
  body?: Buffer
  writes?: boolean
  /** How long the agent may hold a blocking query, on top of the usual wait. */
  holdMs?: number
  deadline: number
}

export interface Response {
  /** 200, or one of the two refusals that are answers: 404 and 409. */
  status: number
  body: string
  /** Consul's index for what was read. */
  index: number
}

interface RawResponse {
  statusCode: number
  headers: http.IncomingHttpHeaders
  body?: Buffer
}

/** The client's `kv` methods drop the bytes, the status and the index. This is what they call. */
interface RawClient {
  _request(options: object): Promise<RawResponse>
}

type Failure = NodeJS.ErrnoException & { response?: RawResponse; isTimeout?: boolean }

const DENIED = /Permission denied|ACL not found|token does not exist/i
/** What Consul says when a write never reached the Raft log. */
const NEVER_FORWARDED =
  /No cluster leader|No known Consul servers|No path to datacenter|failed to get conn/
const UNTRUSTED_SERVER = /CERT|^UNABLE_TO_|^ERR_SSL_WRONG_VERSION_NUMBER$|^EPROTO$/
const REFUSED_CERTIFICATE = /alert (bad certificate|certificate|unknown ca)/i

/** The agents of one Consul cluster. A request moves on to the next only where that is safe. */
export class Agents {
  readonly name: string
  readonly #clients: RawClient[]
  readonly #sockets: http.Agent
  #current = 0
  #closed = false

  constructor(private readonly settings: ConsulSettings) {
    const { addresses, tls, token } = settings
    this.name = `Consul at ${addresses.join(', ')}`
    this.#sockets = tls
      ? new https.Agent({ keepAlive: true, ...(tls as https.AgentOptions) })
      : new http.Agent({ keepAlive: true })
    const headers = token ? { 'x-consul-token': token } : {}
    this.#clients = addresses.map((address) => {
      const baseUrl = `${tls ? 'https' : 'http'}://${address}/v1`
      const options = { baseUrl, headers, agent: this.#sockets }
      return new Consul(options) as unknown as RawClient
    })
  }

  /** The query that asks for the configured read mode. */
  get readMode(): Record<string, string> {
    const { consistency } = this.settings
    return consistency === 'default' ? {} : { [consistency]: '' }
  }

  async send(request: Request): Promise<Response> {
    for (let untried = this.#clients.length; ; untried--) {
      if (this.#closed) throw closedError()
      const left = request.deadline - Date.now()
      if (left <= 0) throw unanswered(`${this.name} did not answer in time`, false)
      const agent = this.#current
      // A read leaves time for another agent. A write cannot be repeated, so it takes all there is.
      const wait = request.writes || untried === 1 ? left : Math.ceil(left / 2)
      try {
        return await this.#sendTo(agent, request, wait + (request.holdMs ?? 0))
      } catch (error) {
        const code = codeOf(error)
        if (code !== 'unavailable' && code !== 'outcome_unknown') throw error
        if (this.#current === agent) this.#current = (agent + 1) % this.#clients.length
        if (code === 'outcome_unknown' || untried === 1) throw error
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

  async #sendTo(agent: number, request: Request, timeout: number): Promise<Response> {
    const { method, path, body, writes = false } = request
    const { dc, addresses } = this.settings
    const query = dc ? { ...request.query, dc } : request.query
    let raw: RawResponse
    try {
      raw = await this.#clients[agent]._request({
        method,
        path,
        query,
        body,
        timeout,
        buffer: true,
      })
    } catch (error) {
      const { response } = error as Failure
      if (!response) throw networkError(`Consul at ${addresses[agent]}`, error as Failure, writes)
      raw = response
    }
    const { statusCode: status, headers } = raw
    const text = raw.body?.toString() ?? ''
    const index = Number(headers['x-consul-index'] ?? NaN)
    // A 404 without an index comes from some other server, and must not read as a missing key.
    if (status === 200 || status === 409 || (status === 404 && index >= 0)) {
      return { status, body: text, index }
    }
    const cause = `Consul at ${addresses[agent]} answered ${status} ${quote(text.trim())}`
    if (status === 401 || status === 403 || isDenial(text)) throw this.denied()
    if (status === 413) throw new RegistryError('too_large', `${cause}. Write less at once.`)
    throw unanswered(cause, writes && status >= 500 && !NEVER_FORWARDED.test(text))
  }
}

/** Judges Consul's own words, with the keys that it quotes left out. */
export function isDenial(text: string): boolean {
  return DENIED.test(text.replace(/".*/s, ''))
}

function networkError(agent: string, error: Failure, writes: boolean): RegistryError {
  const reason = messageOf(error)
    .replace(/^consul: /, '')
    .trim()
  if (REFUSED_CERTIFICATE.test(reason)) {
    return new RegistryError(
      'denied',
      `${agent} refused the client certificate. Check consul.cert and consul.key.`,
    )
  }
  const code = error.code ?? ''
  if (UNTRUSTED_SERVER.test(code)) {
    return unanswered(
      `TLS with ${agent} failed (${code}); check the URL's scheme and consul.ca`,
      false,
    )
  }
  // With several addresses for one name, Node gives one error that holds them all.
  const { syscall } = (error as { errors?: Failure[] }).errors?.[0] ?? error
  if (syscall === 'connect' || syscall === 'getaddrinfo') {
    return unanswered(`${agent} cannot be reached (${code}); check that it runs`, false)
  }
  const cause = error.isTimeout ? 'did not answer in time' : `broke off (${code || reason})`
  return unanswered(`${agent} ${cause}`, writes)
}
