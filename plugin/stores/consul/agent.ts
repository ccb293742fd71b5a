import type http from 'node:http'
import Consul from 'consul'
import { messageOf, RegistryError, unanswered } from '../../base/errors'
import { backgroundTimer } from '../../base/time'

export interface RawRequest {
  method: 'GET' | 'PUT'
  path: string
  query?: Record<string, string | number>
  body?: Buffer
  writes?: boolean
  /** True where waiting for its answer must not keep the process alive. */
  inBackground?: boolean
}

export interface RawResponse {
  statusCode: number
  headers: http.IncomingHttpHeaders
  body?: Buffer
}

/** In milliseconds, each from the start of the request. */
export interface Patience {
  connect: number
  answer: number
}

/** The client's `kv` methods drop the bytes, the status and the index. This is what they call. */
interface RawClient {
  _request(options: object): Promise<RawResponse>
}

/** What the client shows a hook of the request that it is about to make. */
interface Hooked {
  transport: { request(options: object): http.ClientRequest }
}

interface Progress {
  /** Until then, no byte of the request has left this process. */
  connected: boolean
  reused: boolean
  /** As Node gave it. Under Jest, the client wraps it and drops its code. */
  failure?: Failure
}

type Failure = NodeJS.ErrnoException & { response?: RawResponse; isTimeout?: boolean }

const UNTRUSTED_SERVER = /CERT|^UNABLE_TO_|^ERR_SSL_WRONG_VERSION_NUMBER$|^EPROTO$/
const REFUSED_CERTIFICATE = /alert (bad certificate|certificate|unknown ca)/i

/** HTTP with one Consul agent. A failure tells whether the request can have arrived. */
export class Agent {
  readonly name: string
  readonly #client: RawClient

  constructor(address: string, secure: boolean, token: string | undefined, sockets: http.Agent) {
    this.name = `Consul at ${address}`
    const options = {
      baseUrl: `${secure ? 'https' : 'http'}://${address}/v1`,
      headers: token ? { 'x-consul-token': token } : {},
      agent: sockets,
    }
    this.#client = new Consul(options) as unknown as RawClient
  }

  /** Gives the response, whatever its status. */
  async send(request: RawRequest, patience: Patience): Promise<RawResponse> {
    const { method, path, query, body, writes = false } = request
    const progress: Progress = { connected: false, reused: false }
    const onRequest = (hooked: Hooked, next: () => void): void => {
      const { transport } = hooked
      hooked.transport = {
        request(options) {
          const outgoing = transport.request(options)
          if (request.inBackground) leaveInBackground(outgoing, patience.answer)
          return follow(outgoing, progress, patience.connect)
        },
      }
      next()
    }
    try {
      const timeout = request.inBackground ? 0 : patience.answer
      const how = { timeout, buffer: true, exts: { onRequest } }
      return await this.#client._request({ method, path, query, body, ...how })
    } catch (error) {
      const { response } = error as Failure
      if (response) return response
      throw this.#explain(progress.failure ?? (error as Failure), progress, writes)
    }
  }

  #explain(error: Failure, { connected, reused }: Progress, writes: boolean): RegistryError {
    const reason = messageOf(error)
      .replace(/^consul: /, '')
      .trim()
    if (REFUSED_CERTIFICATE.test(reason)) {
      return new RegistryError(
        'denied',
        `${this.name} refused the client certificate. Check consul.cert and consul.key.`,
      )
    }
    const why = error.code ?? reason
    if (!connected) {
      const cause = UNTRUSTED_SERVER.test(error.code ?? '')
        ? `TLS with ${this.name} failed (${why}); check the URL's scheme and consul.ca`
        : `${this.name} cannot be reached (${why}); check that it runs`
      return unanswered(cause, false)
    }
    if (error.isTimeout) return unanswered(`${this.name} did not answer in time`, writes)
    const broken = unanswered(`${this.name} broke off (${why})`, writes)
    if (reused && !writes) worthRepeating.add(broken)
    return broken
  }
}

/** Reads that failed on a kept connection, which a proxy or a restart may have ended unseen. */
export const worthRepeating = new WeakSet<Error>()

/** The client's own timeout is a timer that would keep the process alive. */
function leaveInBackground(request: http.ClientRequest, ms: number): void {
  const timer = backgroundTimer(() => request.destroy(new Error('no answer in time')), ms)
  request.once('socket', (socket) => socket.unref()).once('close', () => clearTimeout(timer))
}

function follow(
  request: http.ClientRequest,
  progress: Progress,
  connectMs: number,
): http.ClientRequest {
  request.once('error', (error) => (progress.failure = error))
  request.once('socket', (socket) => {
    progress.connected = progress.reused = request.reusedSocket
    if (progress.connected) return
    const timer = setTimeout(() => request.destroy(new Error('no connection in time')), connectMs)
    request.once('close', () => clearTimeout(timer))
    socket.once('encrypted' in socket ? 'secureConnect' : 'connect', () => {
      progress.connected = true
      clearTimeout(timer)
    })
  })
  // The client does not notice a body that breaks off, and would wait out its timeout.
  request.once('response', (response) =>
    response.once('error', (error) => request.emit('error', error)),
  )
  return request
}
