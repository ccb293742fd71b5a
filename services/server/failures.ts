import type { OutgoingHttpHeaders } from 'node:http'
import type { ErrorCode, ErrorInfo } from '../../plugin/api'
import { codeOf, messageOf } from '../../plugin/internal'

const STATUS_OF: Readonly<Record<ErrorCode, number>> = {
  invalid_key: 400,
  invalid_value: 400,
  invalid_argument: 400,
  denied: 403,
  too_large: 413,
  corrupt: 500,
  unsupported: 501,
  unavailable: 503,
  closed: 503,
  outcome_unknown: 504,
  full: 507,
}

/** Answers that only HTTP counts as errors. */
type HttpCode = 'not_found' | 'precondition_failed'

/** A failure as HTTP tells it. */
export class Failure extends Error {
  constructor(
    readonly status: number,
    readonly code: ErrorCode | HttpCode,
    message: string,
    readonly headers: OutgoingHttpHeaders = {},
  ) {
    super(message)
  }

  get info(): ErrorInfo {
    return { code: this.code, message: this.message }
  }
}

/** A request that is turned away before it becomes a call, so that no hook sees it. */
export class Refusal extends Failure {
  constructor(
    status: 401 | 403,
    message: string,
    headers?: OutgoingHttpHeaders,
    readonly keys: string[] = [],
  ) {
    super(status, 'denied', message, headers)
  }
}

const TRY_AGAIN = { 'retry-after': '1' }

export function busy(cause: string): Failure {
  return new Failure(503, 'unavailable', `${cause}. Nothing changed: try again.`, TRY_AGAIN)
}

export function toFailure(error: unknown): Failure {
  if (error instanceof Failure) return error
  const code = codeOf(error)
  // It is the service's registry that is closed, and not the caller's.
  if (code === 'closed') return busy('The service is stopping')
  const headers = code === 'unavailable' ? TRY_AGAIN : undefined
  if (code) return new Failure(STATUS_OF[code], code, messageOf(error), headers)
  return new Failure(500, 'outcome_unknown', 'The service failed unexpectedly. See its log.')
}

export function isExpected(error: unknown): boolean {
  return error instanceof Failure || codeOf(error) !== undefined
}
