import { isTraced, trace } from '../runtime/trace'
import type { TraceEvent } from '../runtime/trace-event'
import type { Backend } from './backend'

/** Publishes each call that reaches this store or service. */
export function withTracing(backend: Backend, store: string, mount: string | undefined): Backend {
  const eventOf = (name: string): TraceEvent => ({ kind: 'store', name, store, mount })
  return {
    ...backend,
    run(call) {
      if (!isTraced()) return backend.run(call)
      const event = eventOf(call.name)
      return trace(event, () => backend.run({ ...call, trace: event.outgoing ?? call.trace }))
    },
    // One trip, in the trace of the first call. To a service, each keeps its own context.
    async runTogether(calls) {
      if (!isTraced()) return backend.runTogether(calls)
      return trace(eventOf(calls[0].name), () => backend.runTogether(calls))
    },
  }
}
