// Preloaded into each process of a trace. It prints each finished span as a line of JSON.
const { NodeTracerProvider, SimpleSpanProcessor } = require('@opentelemetry/sdk-trace-node')
const { instrument } = require('seneca-registry/otel')

const exporter = {
  export(spans, done) {
    for (const span of spans) {
      const { traceId, spanId, traceState } = span.spanContext()
      const { name, kind, attributes, status, events } = span
      const ids = { traceId, spanId, parent: span.parentSpanContext?.spanId }
      const line = {
        ...ids,
        state: traceState?.serialize(),
        name,
        kind,
        attributes,
        status,
        events,
      }
      console.log(`span ${JSON.stringify(line)}`)
    }
    done({ code: 0 })
  },
  shutdown: async () => {},
}

new NodeTracerProvider({ spanProcessors: [new SimpleSpanProcessor(exporter)] }).register()
instrument(JSON.parse(process.env.INSTRUMENT ?? '{}'))
