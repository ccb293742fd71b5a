import { readFileSync } from 'node:fs'
import * as http from 'node:http'
import * as https from 'node:https'
import { createSecureContext, type SecureContext } from 'node:tls'
import {
  closedError,
  invalidArgument,
  messageOf,
  RegistryError,
  unanswered,
} from '../../base/errors'
import type { HttpSettings } from './options'
import { LineReader, refusalIn } from './responses'

export interface Request {
  path: string
  writes: boolean
  /** The content type of a good answer. */
  accept: string
  /** Called once there is a connection, and from then on the request counts as sent. */
  body(): string | undefined
  onLine(line: string): void
}

/** A request under way. */
export interface Flight {
  /** Resolves when the answer has ended. */
  done: Promise<void>
  /** Gives up. `what` goes into the error, after the name of the service. */
  abort(what: string): void
}

/** Well below any server's own, because a write that meets a closing socket has no known outcome. */
const IDLE_MS = 4000
const LONGEST_REFUSAL = 16 * 1024
const CERTIFICATE_REFUSED = /alert (bad certificate|certificate|unknown ca)/i

/** POSTs to one service, with each failure told apart by whether the request was sent. */
export class Requester {
  readonly name: string
  readonly #agent: http.Agent
  readonly #url: string
  readonly #credentials: http.OutgoingHttpHeaders
  #closed = false

  constructor(private readonly settings: HttpSettings) {
    const { secure, address, base, token, servername } = settings
    const pooling = { keepAlive: true, timeout: IDLE_MS, noDelay: true }
    this.#agent = secure
      ? new https.Agent({ ...pooling, servername, secureContext: tlsContext(settings) })
      : new http.Agent(pooling)
    this.#url = `${secure ? 'https' : 'http'}://${address}${base}`
    if (!URL.canParse(this.#url)) throw invalidArgument('The store URL has a malformed host.')
    this.#credentials = token === undefined ? {} : { authorization: `Bearer ${token}` }
    this.name = `The service at ${this.#url}`
  }

  post(request: Request): Flight {
    let abort: Flight['abort'] = () => undefined
    const done = new Promise<void>((resolve, reject) => {
      const attempt = (): void => {
        if (this.#closed) return reject(closedError())
        abort = this.#attempt(request, attempt, resolve, reject)
      }
      attempt()
    })
    return { done, abort: (what) => abort(what) }
  }

  close(): void {
    this.#closed = true
    this.#agent.destroy()
  }

  #attempt(
    request: Request,
    again: () => void,
    resolve: () => void,
    reject: (error: Error) => void,
  ): Flight['abort'] {
    const { secure } = this.settings
    const outgoing = (secure ? https : http).request(this.#url + request.path, {
      method: 'POST',
      agent: this.#agent,
      headers: { ...this.#credentials, 'content-type': 'application/json', accept: request.accept },
    })
    let state: 'connecting' | 'sent' | 'answered' | 'over' = 'connecting'
    const end = (next: () => void): void => {
      if (state === 'over') return
      state = 'over'
      outgoing.destroy()
      next()
    }
    const abort = (what: string): void => {
      const error = unanswered(`${this.name} ${what}`, request.writes && state !== 'connecting')
      end(() => reject(error))
    }
    const send = (): void => {
      if (state === 'over') return
      const body = request.body()
      if (body === undefined) return end(resolve)
      state = 'sent'
      outgoing.end(body)
    }

    outgoing.on('socket', (socket) => {
      if (!outgoing.reusedSocket) socket.once(secure ? 'secureConnect' : 'connect', send)
      else if (socket.writable) send()
      else end(again)
    })
    outgoing.on('error', (error) => {
      // A kept connection may have died unseen. Only a read can simply go again.
      const repeatable = state === 'connecting' || (state === 'sent' && !request.writes)
      if (outgoing.reusedSocket && repeatable) end(again)
      else if (CERTIFICATE_REFUSED.test(error.message))
        end(() => reject(this.#certificateRefused()))
      else if (state === 'connecting' && /wrong version number/.test(error.message))
        abort('does not speak TLS; use http:// in the URL')
      else if (state === 'connecting')
        abort(`cannot be reached (${reasonOf(error)}); check that it runs`)
      else abort(`broke off (${reasonOf(error)})`)
    })
    outgoing.on('response', (response) => {
      if (state === 'over') return
      state = 'answered'
      response.setEncoding('utf8').on('error', () => abort('broke off'))
      const { statusCode: status = 0, headers } = response
      if (status === 200 && headers['content-type']?.startsWith(request.accept)) {
        const lines = new LineReader((line) => state !== 'over' && request.onLine(line))
        response.on('end', resolve).on('data', (text: string) => {
          try {
            lines.add(text)
          } catch {
            abort('gave an unreadable answer')
          }
        })
        return
      }
      let body = ''
      const refuse = (): void =>
        end(() => reject(refusalIn(status, body, this.name, request.writes)))
      response.on('end', refuse).on('data', (text: string) => {
        if ((body += text).length > LONGEST_REFUSAL) refuse()
      })
    })
    return abort
  }

  #certificateRefused(): RegistryError {
    const message = `${this.name} refused the client certificate. Check http.cert and http.key.`
    return new RegistryError('denied', message)
  }
}

/** Where a name has several addresses, the error has a code and no message. */
function reasonOf(error: Error): string {
  return error.message.trim() || String((error as { code?: string }).code)
}

function tlsContext({ ca, caFile, cert, key }: HttpSettings): SecureContext {
  const bytes = (pem: HttpSettings['ca']): Buffer | undefined =>
    pem === undefined ? undefined : Buffer.from(pem)
  try {
    const trusted = bytes(ca) ?? (caFile === undefined ? undefined : readFileSync(caFile))
    return createSecureContext({ ca: trusted, cert: bytes(cert), key: bytes(key) })
  } catch (error) {
    throw invalidArgument(`The TLS files of the option "http" are unusable: ${messageOf(error)}.`)
  }
}
