import type { ErrorInfo } from '../../base/errors'

/* What the service and its client agree on. docs/http.md describes it. */

/** One line of the answer to a batch. With neither `reply` nor `error`, the reply is none. */
export interface BatchAnswer {
  /** The call's index in the batch. */
  id: number
  reply?: unknown
  error?: ErrorInfo
}

export const BATCH_TYPE = 'application/x-ndjson'
export const STREAM_TYPE = 'text/event-stream'

export const MAX_BATCH_CALLS = 10_000
export const MAX_STREAM_KEYS = 1000
/** A stream is never silent for longer, so silence means that the service is gone. */
export const HEARTBEAT_MS = 2000

/** What an Authorization header can carry unchanged. */
export function isToken(given: unknown): given is string {
  return typeof given === 'string' && /^[!-~]{1,4096}$/.test(given)
}
