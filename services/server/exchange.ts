import type { IncomingMessage, OutgoingHttpHeaders, ServerResponse } from 'node:http'
import { promisify } from 'node:util'
import { gzip } from 'node:zlib'
import { RegistryError } from '../../plugin/api'
import { type Budget, type Hold, invalidArgument, quote } from '../../plugin/internal'
import type { Bodies } from './bodies'
import { Outlet } from './outlet'
import { Caller, type Visit } from './rights/caller'

export const JSON_TYPE = 'application/json'

/** A smaller body fits one packet as it is. */
const SMALLEST_TO_COMPRESS = 1024

const compress = promisify(gzip)

/** One request and its response. */
export class Exchange {
  /** Still escaped, and not normalised: `..` must reach the key rules to be refused. */
  readonly path: string
  visit: Visit
  /** The code of the error that it ended with, for the log. */
  code: string | undefined
  readonly #query: string
  readonly #body: Hold

  constructor(
    readonly request: IncomingMessage,
    readonly response: ServerResponse,
    private readonly bodies: Bodies,
    private readonly budget: Budget,
  ) {
    const { headers, socket } = request
    this.visit = { door: 'http', client: socket.remoteAddress, caller: Caller.NOBODY, headers }
    this.#body = budget.requests.hold()
    const [path, query = ''] = (request.url ?? '').split(/\?(.*)/s, 2)
    this.path = path
    this.#query = query
  }

  /** Refuses a name that is not known, since a misspelt `ttl` would make a key permanent. */
  query(...known: string[]): URLSearchParams {
    // URLSearchParams would turn a broken escape into another key without a word.
    decodeUrlPart(this.#query)
    const query = new URLSearchParams(this.#query)
    for (const name of query.keys()) {
      if (name !== 'key' && query.getAll(name).length > 1)
        throw invalidArgument(`The query gives ${quote(name)} twice. Keep one.`)
      if (known.includes(name)) continue
      const remedy = known.length > 0 ? `Known: ${known.join(', ')}.` : 'This route takes none.'
      throw invalidArgument(`Unknown query parameter ${quote(name)}. ${remedy}`)
    }
    return query
  }

  header(name: string): string | undefined {
    return this.request.headers[name]?.toString()
  }

  readBytes(most: number): Promise<Buffer> {
    return this.bodies.read(this.response, this.#body, most)
  }

  readJson(): Promise<unknown> {
    return this.bodies.readJson(this.response, this.#body)
  }

  releaseBody(): void {
    this.#body.release()
  }

  /** For a response that is written bit by bit. */
  outlet(): Outlet {
    return new Outlet(this.response, this.budget.replies)
  }

  /** Whether a body of this size should go as gzip. */
  wantsGzip(bytes: number): boolean {
    if (bytes < SMALLEST_TO_COMPRESS) return false
    const offers = (this.header('accept-encoding') ?? '').toLowerCase().split(',')
    const offerOf = (name: string): string | undefined =>
      offers.find((offer) => offer.split(';')[0].trim() === name)
    const offer = offerOf('gzip') ?? offerOf('*')
    return offer !== undefined && !/q=0(\.0*)?$/.test(offer.trim())
  }

  begin(status: number, headers?: OutgoingHttpHeaders): ServerResponse {
    const earlier = this.response.getHeader('vary')
    return this.response.writeHead(status, {
      'cache-control': 'no-store',
      'x-content-type-options': 'nosniff',
      'cross-origin-resource-policy': 'same-origin',
      ...headers,
      ...(earlier && headers?.vary && { vary: [headers.vary, earlier].join(', ') }),
    })
  }

  async send(
    status: number,
    headers: OutgoingHttpHeaders,
    body: Buffer,
    zipped = this.wantsGzip(body.length),
  ): Promise<void> {
    const { response } = this
    const hold = this.budget.replies.hold(() => response.destroy())
    if (!response.destroyed) response.once('close', () => hold.release())
    if (!response.destroyed) hold.resize(body.length)
    const bytes = zipped ? await compress(body, { level: 3 }) : body
    if (hold.bytes > 0) hold.resize(bytes.length)
    const encoding = zipped && { 'content-encoding': 'gzip' }
    this.begin(status, { ...headers, ...encoding, 'content-length': bytes.length }).end(bytes)
  }

  sendJson(status: number, reply: unknown, headers?: OutgoingHttpHeaders): Promise<void> {
    const body = Buffer.from(`${replyJson(reply)}\n`)
    return this.send(status, { 'content-type': JSON_TYPE, ...headers }, body)
  }
}

/** Only a read can have a reply that is longer than V8's longest string. */
export function replyJson(reply: unknown): string {
  try {
    return JSON.stringify(reply)
  } catch (error) {
    if (!(error instanceof RangeError)) throw error
    const remedy = 'Ask for fewer keys, or page with limit and cursor.'
    throw new RegistryError('too_large', `The reply has over 512 MiB. ${remedy}`)
  }
}

export function decodeUrlPart(text: string): string {
  try {
    return decodeURIComponent(text)
  } catch {
    throw invalidArgument('The URL has an escape that is not UTF-8. Write a "%" itself as %25.')
  }
}
