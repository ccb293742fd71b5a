import { randomUUID } from 'node:crypto'
import { headers, type Msg, type MsgHdrs, type MsgHdrsImpl, type NatsConnection } from 'nats'
import { isRecord } from '../../base/values'

/*
 * The plain protocol needs no header. These extend it; docs/nats.md describes them.
 */

/** `call`: the sender takes a reply in parts. `batch`: that too, and the body is an array. */
export const MODE = 'Registry-Mode'
/** `2/5`: the second of five messages that together are one body. */
export const PART = 'Registry-Part'
/** The same on all parts of one reply, because several observers may answer at once. */
export const WHOLE = 'Registry-Whole'
/** What Seneca knows of a message, as JSON. For a batch, an array with an item for each call. */
export const META = 'Seneca-Meta'
/** The subject for the further parts of a request. */
export const SESSION = 'Registry-Session'
/** The sender asks for each further message of a reply, where that has crossed between accounts. */
export const PULL = 'Registry-Pull'
/** Where to ask for the next message of this reply, and after a space what to say there. */
export const MORE = 'Registry-More'
/**
 * On every reply, so that no service takes one for a request. NATS does not check a caller's right
 * to its reply subject, and the reply of `list` would do as the arguments of `removeMany`.
 */
export const REPLY = 'Registry-Reply'

/** `Bearer` and a token, for a registry service that has tokens. On a large request, on its first part. */
export const AUTHORIZATION = 'Authorization'

export type Mode = 'call' | 'batch'

export const MAX_REQUEST_BYTES = 64 * 1024 * 1024
export const MAX_BATCH_CALLS = 10_000
/** How long a service holds a watch's request when nothing changes. */
export const WATCH_HOLD_MS = 2000
/** The same, for a client that takes the service's pulse by itself. */
export const LONG_HOLD_MS = 20_000

const MAX_PARTS = 100_000
const NO_RESPONDERS = 503
const HEADER_ROOM = 256

export function headersOf(fields: Record<string, string | undefined>): MsgHdrs {
  const result = headers()
  for (const [name, value] of Object.entries(fields))
    if (value !== undefined) result.set(name, value)
  return result
}

/** For headers that are sent again and again. The client would encode them each time. */
export function constant(fields: MsgHdrs): MsgHdrs {
  const encoded = (fields as MsgHdrsImpl).encode()
  return Object.assign(fields, { encode: () => encoded })
}

export const MODE_HEADERS: Record<Mode, MsgHdrs> = {
  call: constant(headersOf({ [MODE]: 'call' })),
  batch: constant(headersOf({ [MODE]: 'batch' })),
}

export const PULLING_HEADERS: Record<Mode, MsgHdrs> = {
  call: constant(headersOf({ [MODE]: 'call', [PULL]: '1' })),
  batch: constant(headersOf({ [MODE]: 'batch', [PULL]: '1' })),
}

const LAST_TOKEN_OR_SESSION = /\.(session\.[\da-f-]{36}|[^.]*)$/

/** Whether a subject is `<start>.<cmd>`. */
export function isCommandOf(start: string, subject: string): boolean {
  return subject.slice(0, subject.lastIndexOf('.')) === start
}

/** What a request's subject shares with those of its sessions. */
export function startOf(request: string): string {
  return request.replace(LAST_TOKEN_OR_SESSION, '')
}

/** A subject for one purpose, which the permissions for the subject of `request` can name. */
export function newSession(request: string): string {
  return resolveSession(request, `session.${randomUUID()}`)
}

/** For a client in another account, which may have imported the subjects under other names. */
export function relativeSession(subject: string): string {
  return subject.split('.').slice(-2).join('.')
}

export function resolveSession(request: string, given: string): string {
  if (!/^session\.[\da-f-]{36}$/.test(given)) return given
  return `${startOf(request)}.${given}`
}

export function replyHeaders(fields: Record<string, string | undefined> = {}): MsgHdrs {
  return headersOf({ [REPLY]: '1', ...fields })
}

export const REPLY_HEADERS = constant(replyHeaders())

/** Never throws. The client does on a malformed header, and then reads its socket no more. */
function readHeaders(message: Msg): MsgHdrs | undefined {
  try {
    return message.headers
  } catch {
    return undefined
  }
}

/** A header's value, or `''`. */
export function headerOf(message: Msg, name: string): string {
  // Its own `get` copies and filters all names.
  return (readHeaders(message) as MsgHdrsImpl | undefined)?.headers.get(name)?.[0] ?? ''
}

export function isNoResponders(message: Msg): boolean {
  return message.data.length === 0 && readHeaders(message)?.code === NO_RESPONDERS
}

/** What a receipt may have beside `stream` and `seq`. */
const OF_RECEIPT = new Set(['domain', 'duplicate', 'error', 'val', 'batch', 'count'])
const LONGEST_RECEIPT = 2048

/**
 * The name of the JetStream stream whose receipt this is, if it is one. A stream answers each request
 * on its subjects. A plain responder sends no header either, so only the body tells them apart.
 */
export function streamOfReceipt(message: Msg): string | undefined {
  if (headerOf(message, REPLY) || message.data.length > LONGEST_RECEIPT) return undefined
  const { stream, seq, ...others } = fieldsOf(message)
  const fits = typeof seq === 'number' && Object.keys(others).every((name) => OF_RECEIPT.has(name))
  return fits && typeof stream === 'string' ? stream : undefined
}

/** The bytes of body that one message takes. */
export function maxBody(connection: NatsConnection): number {
  return (connection.info?.max_payload ?? 1024 * 1024) - HEADER_ROOM
}

/** `reserved` is for a header beyond the usual ones. */
export function split(body: Buffer, connection: NatsConnection, reserved = 0): Buffer[] {
  const size = maxBody(connection) - reserved
  if (body.length <= size) return [body]
  return Array.from({ length: Math.ceil(body.length / size) }, (_, i) =>
    body.subarray(i * size, (i + 1) * size),
  )
}

/** Puts a body together again from its parts. */
export class Parts {
  #parts: Uint8Array[] = []

  /** The whole body once it is there. Throws where a part was lost. */
  add(message: Msg): Uint8Array | undefined {
    const label = headerOf(message, PART)
    if (!label && this.#parts.length === 0) return message.data
    const [place, total] = label.split('/').map(Number)
    if (place !== this.#parts.push(message.data) || !(place <= total && total <= MAX_PARTS)) {
      throw new Error('a part of a large message was lost')
    }
    return place < total ? undefined : Buffer.concat(this.#parts.splice(0))
  }
}

const strictUtf8 = new TextDecoder('utf-8', { fatal: true })

export function textOf(body: Uint8Array): string {
  return strictUtf8.decode(body)
}

export function parseJson(body: Uint8Array): unknown {
  return JSON.parse(textOf(body))
}

/** None where the body is no JSON object. */
export function fieldsOf(message: Msg): Record<string, unknown> {
  try {
    const body = parseJson(message.data)
    return isRecord(body) ? body : {}
  } catch {
    return {}
  }
}

/** So that a pulse fits one message. Any further watch notices a lost request by its deadline. */
export const PULSE_NAMES = 200

/** How a pulse names a watch: by the end of its session's subject. */
export function shortNameOf(session: string): string {
  return session.slice(-12)
}
