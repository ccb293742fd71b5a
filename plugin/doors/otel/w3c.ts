/* Not by the global propagator, which may be of another format, and would send baggage too. */
import type * as Api from '@opentelemetry/api'
import type { TraceContext } from '../../runtime/trace-event'

/** A later version may add fields. */
const TRACEPARENT = /^(?!ff)([\da-f]{2})-([\da-f]{32})-([\da-f]{16})-([\da-f]{2})(-.*)?$/

/** Undefined with no SDK, whose spans have no id. */
export function writeContext(api: typeof Api, span: Api.SpanContext): TraceContext | undefined {
  if (!api.isSpanContextValid(span)) return undefined
  const flags = span.traceFlags.toString(16).padStart(2, '0')
  return {
    traceparent: `00-${span.traceId}-${span.spanId}-${flags}`,
    tracestate: span.traceState?.serialize() || undefined,
  }
}

export function parseContext(
  api: typeof Api,
  { traceparent, tracestate }: TraceContext,
): Api.SpanContext | undefined {
  const [, version, traceId, spanId, flags, more] = TRACEPARENT.exec(traceparent) ?? []
  if (!version || (version === '00' && more)) return undefined
  const span = { traceId, spanId, traceFlags: parseInt(flags, 16), isRemote: true }
  if (!api.isSpanContextValid(span)) return undefined
  return tracestate ? { ...span, traceState: api.createTraceState(tracestate) } : span
}
