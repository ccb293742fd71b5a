import { ignore, then } from '../../base/awaitable'
import { Renewable, resolve } from '../../base/credentials'
import { codeOf, invalidArgument, RegistryError, unanswered } from '../../base/errors'
import type { Flight, Request } from './flight'
import { type HttpSettings, TOKEN } from './options'
import { LineReader, LONGEST_REFUSAL, refusalIn } from './responses'

/** A browser opens six connections to a host for all its tabs, so the watches share one stream. */
export const FREE_STREAMS: number = 0

/** POSTs to one service by `fetch`, which never tells whether a failed request was sent. */
export class Requester {
  readonly name: string
  readonly #url: string
  readonly #token: Renewable<string | undefined>
  readonly #flights = new Set<Flight>()
  /** Whether the last request was answered. */
  #isReachable = false

  constructor({ secure, address, base, token, ...tls }: HttpSettings) {
    const [unusable] = Object.keys(tls)
    if (unusable)
      throw new RegistryError('unsupported', `A browser does its own TLS. Remove http.${unusable}.`)
    this.#url = `${secure ? 'https' : 'http'}://${address}${base}`
    if (!URL.canParse(this.#url)) throw invalidArgument('The store URL has a malformed host.')
    this.name = `The service at ${this.#url}`
    this.#token = new Renewable(() => then(resolve({ token }, TOKEN, 'http'), (all) => all.token))
  }

  /** What was refused goes again, if the token is new by then. */
  post(request: Request): Flight {
    const control = new AbortController()
    const { signal } = control
    let mayHaveWritten = false
    const failure = (what: string): Error => unanswered(`${this.name} ${what}`, mayHaveWritten)

    const fetchWith = async (token: string | undefined, body: string): Promise<Response> => {
      const headers = {
        ...(token !== undefined && { authorization: `Bearer ${token}` }),
        'content-type': 'application/json',
        accept: request.accept,
      }
      const init = { method: 'POST', headers, body, signal, redirect: 'error' } as const
      const response = await fetch(this.#url + request.path, init).catch(ignore)
      if (!signal.aborted) this.#isReachable = response !== undefined
      if (response) return response
      throw failure('cannot be reached; check that it runs, with --allow-origin for this page')
    }
    const attempt = async (token: string | undefined): Promise<void> => {
      mayHaveWritten = false
      // An empty batch first, so that a write to a service that is down is known to have failed.
      if (request.writes && !this.#isReachable) await (await fetchWith(token, '[]')).body?.cancel()
      signal.throwIfAborted()
      const body = request.body()
      if (body === undefined) return
      mayHaveWritten = request.writes
      await this.#read(await fetchWith(token, body), request, signal).catch((error: unknown) => {
        throw codeOf(error) ? error : failure('broke off, or gave an unreadable answer')
      })
    }
    const run = async (): Promise<void> => {
      const token = await this.#token.current()
      await attempt(token).catch(async (error: unknown) => {
        const other = codeOf(error) === 'denied' ? await this.#token.fresh() : token
        if (other === token) throw error
        await attempt(other)
      })
    }

    const flight: Flight = {
      abort: (what) => control.abort(failure(what)),
      done: new Promise<void>((resolve, reject) => {
        signal.onabort = () => reject(signal.reason as Error)
        run().then(resolve, reject)
      }).finally(() => (this.#flights.delete(flight), control.abort())),
    }
    this.#flights.add(flight)
    return flight
  }

  close(): void {
    for (const flight of this.#flights) flight.abort('was closed')
  }

  async #read(response: Response, request: Request, signal: AbortSignal): Promise<void> {
    const { status, headers, body } = response
    const isGood = status === 200 && headers.get('content-type')?.startsWith(request.accept)
    const lines = new LineReader((line) => signal.aborted || request.onLine(line))
    const reader = body?.pipeThrough(new TextDecoderStream()).getReader()
    let refusal = ''
    while (reader && refusal.length <= LONGEST_REFUSAL) {
      const { done, value } = await reader.read()
      if (done) break
      if (isGood) lines.add(value)
      else refusal += value
    }
    if (!isGood) throw refusalIn(status, refusal, this.name, request.writes)
  }
}
