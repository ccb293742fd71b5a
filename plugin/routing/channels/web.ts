import http from 'node:http'
import https from 'node:https'
import { messageOf } from '../../base/errors'
import { isRecord } from '../../base/values'
import { toJson } from '../../doors/seneca/nats/meta'
import type { Message } from '../../doors/seneca/types'
import type { Address, Meta } from '../types'
import { afterLastLook, type Channel, type Outcome, type Sending } from './channel'
import { fieldsOf, providerError, resultOf } from './wire'

/** The caller's options for `web` that have a meaning here. */
export interface WebSettings {
  /** Whether its own client would be seneca-transport's. */
  isOlder: boolean
  headers?: Message
  timeout?: number
}

/** Node's servers close an idle connection after 5 seconds. One that says less is believed. */
const IDLE_MS = 2000
const OWN_HEADERS = /^(accept|content-type|content-length|cache-control|seneca-.*)$/i
/** From a proxy before the provider. */
const GATEWAY_STATUSES = [502, 503, 504]

/**
 * Seneca's `web` wire on connections that are kept. Seneca's own clients cannot say whether a
 * message left, and each misreads the errors of the other's listener.
 */
export class WebChannel implements Channel {
  readonly #library: typeof http | typeof https
  readonly #agent: http.Agent
  readonly #headers: string[]
  readonly #olderHeaders: string[]
  /** Which listener is at the other end. Unknown again when a connection ends: another may take the port. */
  #listener: 'older' | 'newer' | undefined

  constructor(
    private readonly address: Address,
    private readonly settings: WebSettings,
    instance: string,
  ) {
    const { protocol, host = '', port } = address
    this.#library = protocol === 'https' ? https : http
    this.#agent = new this.#library.Agent({ keepAlive: true, timeout: IDLE_MS })
    const given = Object.entries(settings.headers ?? {}).filter(([name]) => !OWN_HEADERS.test(name))
    const hasHost = given.some(([name]) => name.toLowerCase() === 'host')
    this.#headers = [
      ...(hasHost ? [] : ['Host', `${host.includes(':') ? `[${host}]` : host}:${port}`]),
      ...['Accept', 'application/json', 'Content-Type', 'application/json'],
      ...given.flatMap(([name, value]) => [name, String(value)]),
    ]
    const origin = headerText(instance)
    const track = JSON.stringify([origin])
    this.#olderHeaders = ['seneca-kind', 'req', 'seneca-origin', origin, 'seneca-track', track]
  }

  send(sending: Sending, done: (outcome: Outcome) => void): () => void {
    const request = this.#request(sending)
    let [isConnected, isOver] = [false, false]
    let stopTimer: (() => void) | undefined
    const finish = (outcome: Outcome): void => {
      stopTimer?.()
      if (!isOver) done(outcome)
      isOver = true
    }
    const fail = (error: NodeJS.ErrnoException): void => {
      const why = error.code ?? messageOf(error)
      finish(isConnected ? { kind: 'lost', why: `broke off (${why})` } : { kind: 'unsent', why })
    }
    const connected = (): void => {
      const { timeout } = this.settings
      isConnected = true
      stopTimer?.()
      if (!timeout || timeout >= sending.meta.timeout) return
      stopTimer = afterLastLook(timeout, () => {
        finish({ kind: 'lost', why: `gave no answer in ${timeout} ms` })
        request.destroy()
      })
    }
    request.on('error', fail).once('socket', (socket) => {
      if (request.reusedSocket) return connected()
      stopTimer = afterLastLook(sending.connectMs, () => request.destroy(new Error('ETIMEDOUT')))
      socket.once('close', () => (this.#listener = undefined))
      socket.once('encrypted' in socket ? 'secureConnect' : 'connect', connected)
    })
    request.once('response', (response) => {
      const chunks: Buffer[] = []
      const status = response.statusCode ?? 0
      const isOlder = isFromOlder(response)
      if (status === 200) this.#listener = isOlder ? 'older' : 'newer'
      response.on('data', (chunk: Buffer) => chunks.push(chunk)).on('error', fail)
      response.on('end', () =>
        finish(judge(sending, status, isOlder, Buffer.concat(chunks).toString())),
      )
    })
    return () => {
      isOver = true
      stopTimer?.()
      request.destroy()
    }
  }

  close(): void {
    this.#agent.destroy()
  }

  /** seneca-transport's listener reads headers, and the newer one `meta$`. An unknown one gets both. */
  #request(sending: Sending): http.ClientRequest {
    const { host, port, path = '/act' } = this.address
    const { id, pattern, instance, tag, version, start, action, parents, explain } = sending.meta
    const fields = fieldsOf(sending, !this.settings.isOlder)
    // Also where the caller wants no reply: only a reply tells whether the message arrived.
    const [sync, custom] = [true, fields.custom$]
    if (this.#listener !== 'older')
      fields.meta$ = {
        id,
        sync,
        custom,
        parents,
        explain,
        pattern,
        instance,
        tag,
        version,
        start,
        action,
      }
    const body = toJson(fields)
    const headers = [...this.#headers, 'Content-Length', String(Buffer.byteLength(body))]
    // Any program may look like the newer listener, so it gets what this caller's own client would send.
    if (this.#listener !== 'newer' || this.settings.isOlder)
      headers.push(...this.#olderHeaders, 'seneca-id', headerText(id))
    const options = { host, port, path, method: 'POST', agent: this.#agent, headers }
    return this.#library.request(options as http.RequestOptions).end(body)
  }
}

function headerText(text: string): string {
  return text.replace(/[^ -~]/g, '_')
}

function isFromOlder({ rawHeaders }: http.IncomingMessage): boolean {
  return rawHeaders.some((name) => name.length === 11 && name.toLowerCase() === 'seneca-kind')
}

function judge(sending: Sending, status: number, isOlder: boolean, text: string): Outcome {
  let body: unknown
  try {
    body = JSON.parse(text || 'null')
  } catch {
    return { kind: 'lost', why: `answered ${status} with no JSON` }
  }
  if (!isOlder && isRecord(body) && isRecord(body.meta$)) return judgeNewer(sending, body)
  if (status === 200) return resultOf(sending, body)
  if (
    isRecord(body) &&
    (isOlder || (typeof body.message === 'string' && !GATEWAY_STATUSES.includes(status)))
  )
    return { kind: 'reply', error: providerError({ message: `Response ${status}`, ...body }) }
  return { kind: 'lost', why: `answered ${status}` }
}

function judgeNewer(sending: Sending, { meta$, ...body }: Message): Outcome {
  const meta: Partial<Meta> & { empty?: boolean } = Object.assign(meta$ as object, { remote: true })
  if (meta.error) return { kind: 'reply', error: providerError(body), meta }
  const data = meta.empty ? null : Array.isArray(body.array$) ? body.array$ : body
  return Object.assign(resultOf(sending, data), { meta })
}
