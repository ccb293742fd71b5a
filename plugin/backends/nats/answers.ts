import { type ErrorInfo, isErrorCode, RegistryError, relayed } from '../../base/errors'
import { isRecord } from '../../base/values'

/** The outcome of one call. With neither a reply nor an error, the reply is none. */
export interface Answer {
  reply?: unknown
  error?: WireError
  /** Seneca's `meta.custom`, where the action changed it. */
  custom?: unknown
}

/** The answer to the call at index `id` of a batch. */
export interface BatchAnswer extends Answer {
  id: number
}

/** Only a sender of `Seneca-Meta` gets more than the code and the message. */
export interface WireError extends ErrorInfo {
  /** The error's other properties, such as `details`. */
  fields?: Record<string, unknown>
  /** No action ran. */
  declined?: boolean
}

/** Why a message certainly ran no action: no subscriber, no permission, or a listener's refusal. */
export type Miss = 'nobody' | 'forbidden' | 'declined'

/** Seneca and its error library set these, and read them. */
const SENECAS_FIELDS = new Set(['eraro', 'orig', 'seneca', 'package', 'msg', 'callpoint', 'log'])

const misses = new WeakMap<object, Miss>()

export function missed(how: Miss, error: Error): Error {
  misses.set(error, how)
  return error
}

export function missOf(error: unknown): Miss | undefined {
  return misses.get(error as object)
}

export function errorIn(reply: unknown): WireError | undefined {
  return isRecord(reply) && isRecord(reply.error)
    ? (reply.error as unknown as WireError)
    : undefined
}

/** Whether a property of an error is the user's own data. */
export function isErrorField(name: string): boolean {
  const isBuiltIn = name in Error.prototype ? name !== 'name' : name === 'stack'
  return !isBuiltIn && !name.endsWith('$') && !SENECAS_FIELDS.has(name)
}

/** Another role's errors keep their own codes. */
export function toError({ code, message, fields, declined }: WireError): Error {
  const error = isErrorCode(code)
    ? relayed(new RegistryError(code, String(message)))
    : Object.assign(new Error(String(message)), { code })
  for (const [name, value] of Object.entries(isRecord(fields) ? fields : {}))
    if (isErrorField(name)) Object.assign(error, { [name]: value })
  reviveCause(error)
  return declined === true ? missed('declined', error) : error
}

/** Makes an error again of a `cause` that has crossed as JSON. */
export function reviveCause(error: Error): void {
  const { cause } = error
  if (!isRecord(cause) || typeof cause.message !== 'string') return
  const fields = Object.entries(cause).filter(([name]) => isErrorField(name))
  // Its message stays enumerable, for the next hop.
  error.cause = Object.assign(new Error(), { message: cause.message }, Object.fromEntries(fields))
}
