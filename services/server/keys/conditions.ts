import { createHash } from 'node:crypto'
import type { Info } from '../../../plugin/api'
import { invalidArgument } from '../../../plugin/internal'
import type { Exchange } from '../exchange'
import { Failure } from '../failures'

const GZIP_MARK = '-gzip"'
const TAG = /^(W\/)?"[^"]*"$/

/** The content counts too: a store that began again may give an old version to a new value. */
export function etagOf({ version, value, meta }: Omit<Info, 'found'>): string {
  const hash = createHash('sha256').update(JSON.stringify([value, meta]))
  return `"${version}-${hash.digest('hex').slice(0, 16)}"`
}

/** Other bytes need another tag. Both stand for the same version in a condition. */
export function gzipEtag(etag: string): string {
  return etag.slice(0, -1) + GZIP_MARK
}

/** A request's If-Match and If-None-Match. An `etag` is undefined for a key without a value. */
export class Conditions {
  readonly #match: string[] | undefined
  readonly #noneMatch: string[] | undefined

  constructor(exchange: Exchange) {
    this.#match = tagsIn(exchange, 'If-Match')
    this.#noneMatch = tagsIn(exchange, 'If-None-Match')?.map((tag) => tag.replace(/^W\//, ''))
  }

  get any(): boolean {
    return this.#match !== undefined || this.#noneMatch !== undefined
  }

  /** Throws where If-Match fails. Gives whether the caller already has this version. */
  checkRead(etag: string | undefined): boolean {
    if (this.#match && !includes(this.#match, etag))
      throw failed('The key has changed or gone since that ETag. Read it again.')
    return this.#noneMatch !== undefined && includes(this.#noneMatch, etag)
  }

  checkWrite(etag: string | undefined): void {
    if (this.checkRead(etag)) throw failed('The key has a value that If-None-Match rules out.')
  }
}

/** A malformed condition is refused, since to ignore it would overwrite what it was to protect. */
function tagsIn(exchange: Exchange, name: string): string[] | undefined {
  const text = exchange.header(name.toLowerCase())
  if (text === undefined) return undefined
  const tags = text.match(/(?:W\/)?"[^"]*"|[^\s,]+/g) ?? []
  if (tags.length > 0 && tags.every((tag) => tag === '*' || TAG.test(tag)))
    return tags.map((tag) => tag.replace(GZIP_MARK, '"'))
  throw invalidArgument(`${name} must be * or ETags as the service gave them, quotes included.`)
}

function includes(tags: string[], etag: string | undefined): boolean {
  return etag !== undefined && (tags.includes('*') || tags.includes(etag))
}

function failed(message: string): Failure {
  return new Failure(412, 'precondition_failed', message)
}

/** The first byte and the one after the last. Undefined for the whole, as for several ranges. */
export function rangeOf(
  exchange: Exchange,
  etag: string,
  size: number,
): [number, number] | undefined {
  const [, first, last] = /^bytes=(\d*)-(\d*)$/i.exec(exchange.header('range') ?? '') ?? []
  if (!first && !last) return undefined
  if (first && last && Number(last) < Number(first)) return undefined
  if ((exchange.header('if-range') ?? etag) !== etag) return undefined
  const start = first ? Number(first) : Math.max(0, size - Number(last))
  if (start < size) return [start, first && last ? Math.min(size, Number(last) + 1) : size]
  throw new Failure(
    416,
    'invalid_argument',
    `The value has ${size} bytes. Ask for a range in it.`,
    {
      'content-range': `bytes */${size}`,
    },
  )
}
