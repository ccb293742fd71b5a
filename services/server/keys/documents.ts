import { isUtf8 } from 'node:buffer'
import type { IncomingHttpHeaders } from 'node:http'
import { type Limits, type Meta, RegistryError } from '../../../plugin/api'
import { encodeJson, exceedsBytes, invalidArgument, isRecord } from '../../../plugin/internal'
import { JSON_TYPE } from '../exchange'
import { applyLayout, layoutOf, parseJsonBody } from './json-layout'

/* A PUT's bytes and headers as a value and meta, and back. docs/http.md describes the stored form. */

export type Form = 'json' | 'text' | 'base64'

export interface Stored {
  value: unknown
  meta: Meta | undefined
  form: Form
}

export interface Document {
  bytes: Buffer
  headers: Record<string, string>
  form: Form
}

/** The field `http` of a key's meta. Each part is left out where the value alone tells it. */
interface HttpMeta {
  type?: string
  disposition?: string
  language?: string
  form?: Form
  layout?: string
}

const META_PREFIX = 'registry-meta-'
const MOST_META_HEADERS = 64
const TEXT_TYPE = 'text/plain; charset=utf-8'
/** What `curl -d` says of any body. */
const FORM_TYPE = 'application/x-www-form-urlencoded'
const JSON_TYPES = /^application\/([\w.+-]+\+)?json\s*(;|$)/i
const TEXT_TYPES =
  /^(text\/|[\w.+-]+\/([\w.+-]+\+)?(x-)?(xml|yaml|toml|javascript|ndjson|sh|sql|pem-file)\s*(;|$))/i

export function toStored(bytes: Buffer, headers: IncomingHttpHeaders, limits: Limits): Stored {
  const type = headers['content-type'] === FORM_TYPE ? undefined : headers['content-type']
  const own = metaIn(headers)
  const stored = (value: unknown, form: Form, layout?: string): Stored => {
    const natural = typeof value === 'string' ? 'text' : 'json'
    const http: HttpMeta = {
      type: type === (form === 'text' ? TEXT_TYPE : JSON_TYPE) ? undefined : fromHeader(type),
      disposition: fromHeader(headers['content-disposition']),
      language: fromHeader(headers['content-language']),
      form: form === natural ? undefined : form,
      layout,
    }
    const meta = Object.values(http).some(Boolean) ? { ...own, http } : own
    return { value, form, meta: Object.keys(meta).length > 0 ? meta : undefined }
  }

  if (type && JSON_TYPES.test(type)) {
    const value = parseJson(bytes)
    const body = bytes.toString()
    const compact = compactOf(value, limits)
    if (body === compact) return stored(value, 'json')
    const layout = compact && layoutOf(body, compact)
    const asJson = layout && stored(value, 'json', layout)
    if (asJson && !exceedsBytes(JSON.stringify(asJson.meta), limits.metaBytes)) return asJson
    return stored(body, 'text')
  }
  const isText = (!type || TEXT_TYPES.test(type)) && isUtf8(bytes)
  return isText ? stored(bytes.toString(), 'text') : stored(bytes.toString('base64'), 'base64')
}

/** Any door may have written the meta, so nothing in it is taken on trust. */
export function toDocument(value: unknown, meta: Meta = {}): Document {
  const http = isRecord(meta.http) ? meta.http : {}
  const type = toHeader(http.type)
  const headers = metaHeaders(meta)
  for (const name of ['disposition', 'language']) {
    const text = toHeader(http[name])
    if (text) headers[`content-${name}`] = text
  }
  const document = (bytes: Buffer, form: Form, contentType: string): Document => ({
    bytes,
    form,
    headers: { ...headers, 'content-type': contentType },
  })

  if (typeof value !== 'string' || http.form === 'json') {
    const compact = JSON.stringify(value)
    const body = typeof http.layout === 'string' ? applyLayout(compact, http.layout) : compact
    return document(Buffer.from(body), 'json', type && JSON_TYPES.test(type) ? type : JSON_TYPE)
  }
  const decoded = http.form === 'base64' ? Buffer.from(value, 'base64') : undefined
  if (decoded?.toString('base64') === value)
    return document(decoded, 'base64', type || 'application/octet-stream')
  // UTF-8 has no lone surrogates, and JSON can escape them.
  if (/\p{Cs}/u.test(value)) return document(Buffer.from(JSON.stringify(value)), 'json', JSON_TYPE)
  return document(Buffer.from(value), 'text', type || TEXT_TYPE)
}

function parseJson(bytes: Buffer): unknown {
  try {
    if (isUtf8(bytes)) return parseJsonBody(bytes.toString())
  } catch {
    // Refused below, without the parser's message, which would show the text.
  }
  throw new RegistryError(
    'invalid_value',
    'The Content-Type says JSON, but the body is not JSON in UTF-8. Mend it, or give another type.',
  )
}

/** Undefined where a number is beyond a double. */
function compactOf(value: unknown, { valueBytes, valueDepth }: Limits): string | undefined {
  try {
    return encodeJson(value, 'value', valueBytes, valueDepth)
  } catch (error) {
    if ((error as RegistryError).code === 'too_large') throw error
    return undefined
  }
}

function metaIn(headers: IncomingHttpHeaders): Meta {
  const fields = Object.entries(headers)
    .filter(([name]) => name.startsWith(META_PREFIX))
    .map(([name, text]) => [name.slice(META_PREFIX.length), fromHeader(String(text))] as const)
  if (fields.length > MOST_META_HEADERS) {
    const message = `A PUT takes ${MOST_META_HEADERS} Registry-Meta headers. Send fewer.`
    throw new RegistryError('too_large', message)
  }
  if (fields.some(([name]) => name === 'http' || name === ''))
    throw invalidArgument('A Registry-Meta header needs a name, and "http" is taken. Pick another.')
  return Object.fromEntries(fields)
}

function metaHeaders(meta: Meta): Record<string, string> {
  const fields = Object.entries(meta).flatMap(([name, field]) => {
    const text = /^[\w!#$%&'*+.^`|~-]+$/.test(name) ? toHeader(field) : undefined
    return text === undefined ? [] : [[META_PREFIX + name, text] as const]
  })
  return Object.fromEntries(fields.slice(0, MOST_META_HEADERS))
}

/** Node gives a header's bytes as Latin-1. They are usually UTF-8. */
function fromHeader(text: string | undefined): string | undefined {
  if (text === undefined) return undefined
  const bytes = Buffer.from(text, 'latin1')
  return isUtf8(bytes) ? bytes.toString() : text
}

/** Undefined for what a header cannot carry. */
function toHeader(field: unknown): string | undefined {
  if (typeof field !== 'string' || /(?!\t)[\p{Cc}\p{Cs}]/u.test(field)) return undefined
  return Buffer.from(field).toString('latin1')
}
