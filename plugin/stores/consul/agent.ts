import type http from 'node:http'
import { Writable } from 'node:stream'
import Consul from 'consul'
import { isPromise } from '../../base/awaitable'
import { tooSlow } from '../../base/credentials'
import { codeOf, messageOf, RegistryError, unanswered } from '../../base/errors'
import { byDeadline, steadyNow } from '../../base/time'
import { REFUSED_CERTIFICATE, UNTRUSTED_SERVER, untrusted } from '../../tls/failures'
import type { HttpCredentials, Proof } from '../../tls/http-credentials'
import { type BodyReader, follow, leaveInBackground, type Progress, readBody } from './flight'
import type { ConsulSettings } from './options'

export interface RawRequest {
  method: 'GET' | 'PUT'
  path: string
  query?: Record<string, string | number>
  body?: Buffer
  writes?: boolean
  /** How long the agent is asked to hold a blocking query. */
  holdMs?: number
  /** True where waiting for its answer must not keep the process alive. */
  inBackground?: boolean
  /** Takes the body of a 200 as it comes, in place of the response. */
  reader?: BodyReader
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

/** What all agents of one store share. */
export interface Network {
  settings: ConsulSettings
  credentials: HttpCredentials
  sockets: http.Agent
  /** The most bytes of a body that is not read as it comes. */
  largestBody: number
}

/**
 * The client's public methods drop the bytes, the status and the index, and cannot tell whether a
 * write was sent. This is what they call. Its version is pinned, and a test notices any change.
 */
interface RawClient {
  _request(options: object): Promise<RawResponse>
}

/** What the client shows a hook of the request that it is about to make. */
interface Hooked {
  transport: { request(options: Record<string, unknown>): http.ClientRequest }
}

type Failure = NodeJS.ErrnoException & { response?: RawResponse; isTimeout?: boolean }

/** HTTP with one Consul agent. A failure tells whether the request can have arrived. */
export class Agent {
  readonly name: string
  readonly #client: RawClient

  constructor(
    address: string,
    private readonly network: Network,
  ) {
    const { secure, basePath, socketPath } = network.settings
    this.name = `Consul at ${socketPath ?? address}`
    const baseUrl = `${secure ? 'https' : 'http'}://${address}${basePath}/v1`
    const options = { baseUrl, agent: network.sockets }
    this.#client = new Consul(options) as unknown as RawClient
  }

  /** Gives the response, whatever its status. What was refused goes again, if credentials are new. */
  async send(request: RawRequest, { connect, answer }: Patience): Promise<RawResponse> {
    const { credentials } = this.network
    const began = steadyNow()
    const sendWith = (proof: Proof): Promise<RawResponse> => {
      const spent = steadyNow() - began
      if (spent >= connect) throw tooSlow()
      return this.#send(request, { connect: connect - spent, answer: answer - spent }, proof)
    }
    const current = credentials.current()
    const proof = isPromise(current) ? await byDeadline(current, began + connect, tooSlow) : current
    const first = sendWith(proof)
    const isRefused = await first.then(
      ({ statusCode }) => statusCode === 401 || statusCode === 403,
      (error: Error) => codeOf(error) === 'denied' || untrusted.has(error),
    )
    const other = isRefused && !request.holdMs && (await credentials.instead(proof))
    return other ? sendWith(other) : first
  }

  async #send(request: RawRequest, patience: Patience, proof: Proof): Promise<RawResponse> {
    const { method, path, query, body, writes = false } = request
    const { settings, largestBody } = this.network
    const progress: Progress = { connected: false, reused: false }
    const chunks: Buffer[] = []
    const onRequest = (hooked: Hooked, next: () => void): void => {
      const { transport } = hooked
      hooked.transport = {
        request(options) {
          // They are this request's own, and a copy would cost a few percent of a call.
          options.secureContext = proof.secureContext
          options.socketPath = settings.socketPath
          const outgoing = transport.request(options)
          if (request.inBackground) leaveInBackground(outgoing, patience.answer)
          readBody(outgoing, request.reader, chunks, largestBody)
          return follow(outgoing, progress, patience.connect)
        },
      }
      next()
    }
    const withBody = ({ statusCode, headers, body: own }: RawResponse): RawResponse => ({
      statusCode,
      headers,
      body: request.reader ? Buffer.concat(chunks) : own,
    })
    try {
      const headers = proof.token ? { 'x-consul-token': proof.token } : undefined
      const timeout = request.inBackground ? 0 : patience.answer
      // Given a stream, the client keeps no copy of the body.
      const pipe = request.reader && new Writable({ write: (_chunk, _encoding, done) => done() })
      const exts = { onRequest }
      const options = { method, path, query, body, headers, timeout, pipe, buffer: true, exts }
      return withBody(await this.#client._request(options))
    } catch (error) {
      const { response } = error as Failure
      if (response) return withBody(response)
      if (progress.failure instanceof RegistryError) throw progress.failure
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
    if (!connected && UNTRUSTED_SERVER.test(error.code ?? '')) {
      const remedy = "check the URL's scheme and consul.ca"
      const failure = unanswered(`TLS with ${this.name} failed (${why}); ${remedy}`, false)
      untrusted.add(failure)
      return failure
    }
    if (!connected)
      return unanswered(`${this.name} cannot be reached (${why}); check that it runs`, false)
    if (error.isTimeout) return unanswered(`${this.name} did not answer in time`, writes)
    const broken = unanswered(`${this.name} broke off (${why})`, writes)
    if (reused && !writes) worthRepeating.add(broken)
    return broken
  }
}

/** Reads that failed on a kept connection, which a proxy or a restart may have ended unseen. */
export const worthRepeating = new WeakSet<Error>()
