/* `seneca-registry/otel`: turns the events of the tracing channel into OpenTelemetry spans. */
import './runtime/bundle'
import { channel } from 'node:diagnostics_channel'
import { BOOLEAN, checkOptions } from './base/option-rules'
import { Spans } from './doors/otel/spans'
import { loadOpenTelemetry } from './runtime/peers'
import { CHANNEL, type TraceEvent } from './runtime/trace-event'

/** The options of `instrument`. */
export interface InstrumentOptions {
  /** Puts each call's key in its span. It is off because a key, such as a session's, may be a secret. */
  keys?: boolean
  /** Makes no span that would begin a trace. */
  requireParent?: boolean
}

let stopLast: (() => void) | undefined

/**
 * Makes a span of each call and of each message between instances, with the global tracer provider.
 * Call it before Seneca loads the plugins. It gives a function that ends it, as a second call does.
 */
export function instrument(options?: InstrumentOptions): () => void {
  const rules = { keys: BOOLEAN, requireParent: BOOLEAN }
  const checked = checkOptions<InstrumentOptions>(options, rules)
  const spans = new Spans(loadOpenTelemetry(), checked)
  const [start, end] = ['start', 'asyncEnd'].map((step) => channel(`tracing:${CHANNEL}:${step}`))
  const onStart = (event: unknown): void => spans.start(event as TraceEvent)
  const onEnd = (event: unknown): void => spans.end(event as TraceEvent)
  stopLast?.()
  start.subscribe(onStart)
  end.subscribe(onEnd)
  return (stopLast = () => {
    start.unsubscribe(onStart)
    end.unsubscribe(onEnd)
  })
}
