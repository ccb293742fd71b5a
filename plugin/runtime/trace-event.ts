/* What is published on the tracing channel. docs/tracing.md describes it. */
import { isRecord } from '../base/values'

export const CHANNEL = 'seneca-registry'

/** The field that carries a context: among a command's arguments, or in a message's `custom$`. */
export const TRACE = '$trace'

/** A W3C trace context. */
export interface TraceContext {
  traceparent: string
  tracestate?: string
}

/** One piece of work. Only the message of its `error` can hold a value. */
export interface TraceEvent {
  /** A command; its part in a store or service; a message that leaves; one that arrives. */
  readonly kind: 'call' | 'store' | 'send' | 'receive'
  /** The command's name, or the pattern that the message matched. */
  readonly name: string
  /** `call`: its key or branch, with the namespace, where it names just one. */
  readonly key?: string
  /** `call`: how it came to a service. */
  readonly door?: string
  /** `call`: it only keeps a lease or a lock alive. */
  readonly isRenewal?: boolean
  /** `store`: the scheme of its URL, or `custom`. */
  readonly store?: string
  /** `store`: the key of its mount. */
  readonly mount?: string
  /** `send`: the last provider that discovery tried. */
  provider?: string
  /** The context that came with it from another process. */
  readonly incoming?: TraceContext
  /** A subscriber sets this at the start, to have it sent to the next process. */
  outgoing?: TraceContext
  /** A subscriber sets this at the start, to run the work inside a context of its own. */
  within?: <T>(work: () => T) => T
  error?: unknown
}

/** What W3C asks every system to pass on. */
const LONGEST_FIELD = 512

/** Only the two fields, and nothing where they are malformed: a bad context must fail no call. */
export function contextIn(given: unknown): TraceContext | undefined {
  const fits = (text: unknown): text is string =>
    typeof text === 'string' && text !== '' && text.length <= LONGEST_FIELD
  if (!isRecord(given) || !fits(given.traceparent)) return undefined
  const { traceparent, tracestate } = given
  return fits(tracestate) ? { traceparent, tracestate } : { traceparent }
}
