import { once } from 'node:events'
import * as http from 'node:http'
import * as https from 'node:https'
import { type AddressInfo, Server as TcpServer, type Socket } from 'node:net'
import type { Duplex } from 'node:stream'
import { type Deferred, deferred, invalidArgument, messageOf, Naps } from '../../plugin/internal'
import { Failure } from './failures'
import { isWildcard } from './hosts'
import type { Log } from './log'
import type { Metrics } from './metrics'
import type { Router } from './router'
import type { ServiceSettings } from './settings'
import { followTls } from './tls'

export const LIMITS = {
  maxHeaderSize: 32 * 1024,
  headersTimeout: 10_000,
  requestTimeout: 60_000,
  // Above the minute of the usual proxies, so that it is they who close an idle connection.
  keepAliveTimeout: 65_000,
  connectionsCheckingInterval: 1000,
  // The router refuses such a request, and says why.
  requireHostHeader: false,
}
/** A connection on which nothing moves, such as a stream that its caller does not read. */
const STALLED_MS = 120_000
/** At a stop, a request that is on its way down an open connection has this long to arrive. */
const LINGER_MS = 100

/** The service's socket: its limits, and a stop that lets requests finish. */
export class HttpListener {
  readonly #server: http.Server
  readonly #sockets = new Set<Socket>()
  readonly #inFlight = new Set<http.ServerResponse>()
  readonly #owed = new WeakMap<Duplex, Set<http.ServerResponse>>()
  readonly #naps = new Naps()
  #stopping = false
  #drained: Deferred<void> | undefined

  constructor(
    private readonly settings: ServiceSettings,
    private readonly router: Router,
    metrics: Metrics,
    private readonly log: Log,
    /** The longest that a request may take. */
    private readonly patience: number,
  ) {
    const { tls, maxConnections } = settings
    this.#server = tls
      ? https.createServer({ ...LIMITS, ...tls.pem, handshakeTimeout: LIMITS.headersTimeout })
      : http.createServer(LIMITS)
    this.#server.maxConnections = maxConnections
    this.#server.timeout = Math.max(STALLED_MS, patience)
    // With this listener Node leaves "100 Continue" to us, so a refused body is never sent.
    this.#server.on('checkContinue', (request, response) => this.#accept(request, response))
    this.#server.on('request', (request, response) => this.#accept(request, response))
    this.#server.on('clientError', (error, socket) => this.#refuse(error, socket))
    this.#server.on('drop', () => metrics.dropped.inc())
    this.#server.on('connection', (socket) => {
      this.#sockets.add(socket)
      socket.on('close', () => this.#sockets.delete(socket))
    })
    metrics.gauge('registry_http_connections', 'Open connections.', () => this.#sockets.size)
  }

  /** Gives the URL at which this machine reaches the service. */
  async listen(): Promise<string> {
    const { address, port, tls } = this.settings
    try {
      await once(this.#server.listen({ host: address, port, backlog: 4096 }), 'listening')
    } catch (error) {
      const taken = (error as { code?: string }).code === 'EADDRINUSE'
      throw invalidArgument(
        taken
          ? `Port ${port} is in use on ${address}. Stop what listens there, or pick another with --port.`
          : `Cannot listen on ${address}, port ${port} (${messageOf(error)}). Check --host and --port.`,
      )
    }
    this.#server.on('error', ({ message }) => this.log('error', 'accept_failed', { message }))
    if (tls) void followTls(this.#server as https.Server, tls, this.#naps, this.log)
    const host = isWildcard(address) ? '127.0.0.1' : address.replace(/.*:.*/, '[$&]')
    return `${tls ? 'https' : 'http'}://${host}:${(this.#server.address() as AddressInfo).port}`
  }

  async close(): Promise<void> {
    this.#naps.end()
    if (!this.#server.listening) return
    this.#stopping = true
    // HTTP's own close also cuts idle connections, and a write that is just entering one.
    TcpServer.prototype.close.call(this.#server)
    for (const response of this.#inFlight) response.shouldKeepAlive = false
    const naps = new Naps()
    await naps.take(LINGER_MS)
    if (this.#inFlight.size > 0)
      await Promise.race([(this.#drained = deferred()).promise, naps.take(this.patience)])
    naps.end()
    for (const socket of this.#sockets) socket.destroy()
  }

  #accept(request: http.IncomingMessage, response: http.ServerResponse): void {
    if (this.#stopping) response.shouldKeepAlive = false
    const owed = this.#owedOn(request.socket).add(response)
    this.#inFlight.add(response)
    response.once('close', () => {
      owed.delete(response)
      this.#inFlight.delete(response)
      if (this.#inFlight.size === 0) this.#drained?.resolve()
    })
    this.router.handle(request, response).catch(() => response.destroy())
  }

  /** The responses that a connection has yet to finish. With pipelining there are several. */
  #owedOn(socket: Socket): Set<http.ServerResponse> {
    const known = this.#owed.get(socket)
    if (known) return known
    const owed = new Set<http.ServerResponse>()
    this.#owed.set(socket, owed)
    socket.once('close', () => {
      // Node tells only the first. A stream that waited behind it would never end.
      for (const response of owed) if (!response.socket) response.destroy().emit('close')
    })
    return owed
  }

  /** Node's own answer to a request that it cannot parse has no body to say why. */
  #refuse(error: Error, socket: Duplex): void {
    // An answer now would be taken for that of an earlier request, which may have written.
    const owed = [...(this.#owed.get(socket) ?? [])].some(
      (response) => response.headersSent || response.req.complete,
    )
    if (socket.writable && !owed) {
      const { status, info } = malformed((error as { code?: string }).code)
      const body = `${JSON.stringify({ error: info })}\n`
      socket.write(
        `HTTP/1.1 ${status} ${http.STATUS_CODES[status]}\r\nconnection: close\r\n` +
          `content-type: application/json\r\ncontent-length: ${body.length}\r\n\r\n${body}`,
      )
    }
    socket.destroy()
  }
}

function malformed(code: string | undefined): Failure {
  if (code === 'HPE_HEADER_OVERFLOW')
    return new Failure(
      431,
      'too_large',
      `The URL and headers have over ${LIMITS.maxHeaderSize} bytes.`,
    )
  if (code === 'ERR_HTTP_REQUEST_TIMEOUT')
    return new Failure(408, 'unavailable', 'The request took too long to arrive. Send it again.')
  return new Failure(
    400,
    'invalid_argument',
    'The request is not valid HTTP. Escape spaces and non-ASCII characters in its URL.',
  )
}
