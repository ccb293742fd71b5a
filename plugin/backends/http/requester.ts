import * as http from 'node:http'
import * as https from 'node:https'
import { ignore, isPromise, then } from '../../base/awaitable'
import { Renewable, resolve } from '../../base/credentials'
import { closedError, codeOf, invalidArgument, RegistryError, unanswered } from '../../base/errors'
import { PEM } from '../../base/option-rules'
import { readSecretFile, renewableContext } from '../../tls/certificates'
import { REFUSED_CERTIFICATE, UNTRUSTED_SERVER, untrusted } from '../../tls/failures'
import { HttpCredentials, type Proof } from '../../tls/http-credentials'
import type { Flight, Request } from './flight'
import { type HttpSettings, TOKEN } from './options'
import { LineReader, LONGEST_REFUSAL, refusalIn } from './responses'

/** Up to this many streams, a new watch disturbs no other. */
export const FREE_STREAMS = 8
/** Well below any server's own, because a write that meets a closing socket has no known outcome. */
const IDLE_MS = 4000

/** POSTs to one service, with each failure told apart by whether the request was sent. */
export class Requester {
  readonly name: string
  readonly #agent: http.Agent
  readonly #url: string
  readonly #credentials: HttpCredentials
  #closed = false

  constructor(private readonly settings: HttpSettings) {
    const { secure, address, base, servername } = settings
    const pooling = { keepAlive: true, timeout: IDLE_MS, noDelay: true }
    this.#credentials = credentialsOf(settings)
    // A resumed TLS session would keep the certificate that it began with.
    this.#agent = secure
      ? new https.Agent({ ...pooling, servername, maxCachedSessions: 0 })
      : new http.Agent(pooling)
    this.#url = `${secure ? 'https' : 'http'}://${address}${base}`
    if (!URL.canParse(this.#url)) throw invalidArgument('The store URL has a malformed host.')
    this.name = `The service at ${this.#url}`
  }

  /** What was refused goes again, if the credentials are new by then. */
  post(request: Request): Flight {
    let abort: Flight['abort'] = ignore
    const done = new Promise<void>((resolve, reject) => {
      let isOver = false
      const giveUp = (what: string): void => {
        isOver = true
        reject(unanswered(`${this.name} ${what}`, false))
      }
      const attempt = (proof: Proof, fail: (error: Error) => void): void => {
        if (this.#closed) return reject(closedError())
        if (!isOver)
          abort = this.#attempt(request, proof, () => attempt(proof, fail), resolve, fail)
      }
      const begin = (proof: Proof): void =>
        attempt(proof, (error) => {
          if (codeOf(error) !== 'denied' && !untrusted.has(error)) return reject(error)
          abort = giveUp
          this.#credentials
            .instead(proof)
            .then((other) => (other ? attempt(other, reject) : reject(error)))
            .catch(reject)
        })
      abort = giveUp
      const begun = then(this.#credentials.current(), begin)
      if (isPromise(begun)) begun.catch(reject)
    })
    return { done, abort: (what) => abort(what) }
  }

  close(): void {
    this.#closed = true
    this.#agent.destroy()
  }

  #attempt(
    request: Request,
    { token, secureContext }: Proof,
    again: () => void,
    resolve: () => void,
    reject: (error: Error) => void,
  ): Flight['abort'] {
    const { secure } = this.settings
    const credentials = token !== undefined && { authorization: `Bearer ${token}` }
    const outgoing = (secure ? https : http).request(this.#url + request.path, {
      method: 'POST',
      agent: this.#agent,
      headers: { ...credentials, 'content-type': 'application/json', accept: request.accept },
      ...(secureContext && { secureContext }),
    })
    let state: 'connecting' | 'sent' | 'answered' | 'over' = 'connecting'
    const end = (next: () => void): void => {
      if (state === 'over') return
      state = 'over'
      outgoing.destroy()
      next()
    }
    const abort = (what: string, isUntrusted = false): void => {
      const error = unanswered(`${this.name} ${what}`, request.writes && state !== 'connecting')
      if (isUntrusted) untrusted.add(error)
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
    outgoing.on('error', (error: NodeJS.ErrnoException) => {
      // A kept connection may have died unseen. Only a read can simply go again.
      const repeatable = state === 'connecting' || (state === 'sent' && !request.writes)
      if (outgoing.reusedSocket && repeatable) end(again)
      else if (REFUSED_CERTIFICATE.test(error.message))
        end(() => reject(this.#certificateRefused()))
      else if (state === 'connecting' && /wrong version number/.test(error.message))
        abort('does not speak TLS; use http:// in the URL')
      else if (state === 'connecting')
        abort(
          `cannot be reached (${reasonOf(error)}); check that it runs`,
          UNTRUSTED_SERVER.test(error.code ?? ''),
        )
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

function credentialsOf({ secure, token, ca, caFile, cert, key }: HttpSettings): HttpCredentials {
  const readToken = new Renewable(() => then(resolve({ token }, TOKEN, 'http'), (all) => all.token))
  const trusted = (): typeof ca => ca ?? (caFile && readSecretFile(caFile, 'http.caFile'))
  const context = renewableContext(() => resolve({ ca: trusted(), cert, key }, PEM, 'http'), 'http')
  return new HttpCredentials(readToken, secure ? context : undefined)
}
