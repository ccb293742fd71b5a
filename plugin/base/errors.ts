const ERROR_CODES = [
  'invalid_key',
  'invalid_value',
  'invalid_argument',
  'too_large',
  'full',
  'denied',
  'unavailable',
  'outcome_unknown',
  'unsupported',
  'corrupt',
  'closed',
] as const

/** Why a call failed. A code is the same on every store and survives every transport. */
export type ErrorCode = (typeof ERROR_CODES)[number]

/** An error as JSON: on a wire, or in place of one value in a longer reply. */
export interface ErrorInfo {
  /** Why it failed. */
  code: string
  /** The cause and the remedy. */
  message: string
}

/** The error of every failed registry call. */
export class RegistryError extends Error {
  override readonly name = 'RegistryError'

  constructor(
    /** Why the call failed. */
    readonly code: ErrorCode,
    message: string,
  ) {
    super(message)
  }
}

const relayedErrors = new WeakSet<object>()

/** Marks an error that another process answered with. */
export function relayed(error: Error): Error {
  relayedErrors.add(error)
  return error
}

/** Whether the same call may well succeed later. */
export function isOutage(error: unknown): boolean {
  return codeOf(error) === 'unavailable' || codeOf(error) === 'outcome_unknown'
}

/** Whether this process gave up on a call. An answer may have the same code, from further on. */
export function isUnanswered(error: unknown): boolean {
  return error instanceof RegistryError && !relayedErrors.has(error) && isOutage(error)
}

export function isErrorCode(code: unknown): code is ErrorCode {
  return ERROR_CODES.includes(code as ErrorCode)
}

/** By shape, because errors also come from other realms and other copies of this package. */
export function codeOf(error: unknown): ErrorCode | undefined {
  const code = (error as { code?: unknown } | undefined)?.code
  return isErrorCode(code) ? code : undefined
}

export function messageOf(error: unknown): string {
  const message = (error as { message?: unknown } | undefined)?.message
  return typeof message === 'string' ? message : String(error)
}

export function invalidArgument(message: string): RegistryError {
  return new RegistryError('invalid_argument', message)
}

export function closedError(): RegistryError {
  return new RegistryError('closed', 'This registry is closed. Connect again to use it.')
}

/** A call got no answer. Only a write that may have left this process has an unknown outcome. */
export function unanswered(cause: string, mayHaveWritten: boolean): RegistryError {
  return mayHaveWritten
    ? new RegistryError(
        'outcome_unknown',
        `${cause}. The write may have taken effect: read the key before you repeat it.`,
      )
    : new RegistryError('unavailable', `${cause}. Nothing changed: try again.`)
}

/** Every other code promises that nothing changed, which is untrue once one write has gone through. */
export function partlyWritten(done: string, failure: unknown): RegistryError {
  return new RegistryError(
    'outcome_unknown',
    `${done}. For one of the others: ${messageOf(failure)}`,
  )
}

/** Gives a code to a failure that has none, assuming the worst for a write. */
export function toRegistryError(error: unknown, writes: boolean): RegistryError {
  if (error instanceof RegistryError) return error
  const code = codeOf(error)
  if (code) return new RegistryError(code, messageOf(error))
  return unanswered(`The store failed: ${messageOf(error)}`, writes)
}

const QUOTED_LENGTH = 120

/** A user's text made safe for a message: short, in quotes, and free of control characters. */
export function quote(text: string): string {
  const short = text.length > QUOTED_LENGTH ? `${text.slice(0, QUOTED_LENGTH)}…` : text
  return JSON.stringify(short).replace(
    /[\x7f-\x9f]/g,
    (char) => `\\u00${char.charCodeAt(0).toString(16)}`,
  )
}

/** Names what a caller gave in place of what was wanted. */
export function describe(given: unknown): string {
  if (typeof given === 'string') return quote(given)
  if (typeof given === 'number' || typeof given === 'boolean' || given == null) return String(given)
  if (Array.isArray(given)) return 'an array'
  return typeof given === 'object' ? 'an object' : `a ${typeof given}`
}

/** The same, where what was given may be a value, and so a secret. */
export function describeKind(given: unknown): string {
  return given && typeof given !== 'object' ? `a ${typeof given}` : describe(given)
}
