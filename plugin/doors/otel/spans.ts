import type * as Api from '@opentelemetry/api'
import type { TraceEvent } from '../../runtime/trace-event'
import { parseContext, writeContext } from './w3c'

/** An error's message may quote a value, so a span has only a code that is plainly one. */
const PLAIN_CODE = /^[A-Za-z][\w.-]{0,63}$/

/** A span for each event, from its start to its end. */
export class Spans {
  readonly #tracer: Api.Tracer
  readonly #open = new WeakMap<TraceEvent, Api.Span>()

  constructor(
    private readonly api: typeof Api,
    private readonly options: { keys?: boolean; requireParent?: boolean },
  ) {
    this.#tracer = api.trace.getTracer('seneca-registry')
  }

  start(event: TraceEvent): void {
    const { context, trace } = this.api
    const parent = this.#parentOf(event)
    // A store is also read for health checks, with no call above it.
    const needsParent = event.kind === 'store' || this.options.requireParent
    if (event.isRenewal || (needsParent && !trace.getSpanContext(parent))) {
      event.within = (work) => context.with(trace.deleteSpan(parent), work)
      return
    }
    const [name, kind, attributes] = this.#describe(event)
    const span = this.#tracer.startSpan(name, { kind, attributes }, parent)
    this.#open.set(event, span)
    event.within = (work) => context.with(trace.setSpan(parent, span), work)
    event.outgoing = writeContext(this.api, span.spanContext())
  }

  end(event: TraceEvent): void {
    const span = this.#open.get(event)
    if (!span) return
    if (event.provider) span.setAttribute('seneca.provider', event.provider)
    if (event.error) {
      const { code } = event.error as { code?: unknown }
      const type = typeof code === 'string' && PLAIN_CODE.test(code) ? code : '_OTHER'
      span.setAttribute('error.type', type)
      span.setStatus({ code: this.api.SpanStatusCode.ERROR, message: type })
    }
    span.end()
  }

  #parentOf({ incoming, kind, door }: TraceEvent): Api.Context {
    const { context, ROOT_CONTEXT, trace } = this.api
    const remote = incoming && parseContext(this.api, incoming)
    if (remote) return trace.setSpanContext(ROOT_CONTEXT, remote)
    // What is active on a listener's socket is left from whoever opened it.
    return kind === 'receive' || door === 'nats' ? ROOT_CONTEXT : context.active()
  }

  #describe(event: TraceEvent): [name: string, kind: Api.SpanKind, attributes: Api.Attributes] {
    const { CLIENT, INTERNAL, SERVER } = this.api.SpanKind
    const { kind, name, door, store, mount } = event
    if (kind === 'call') {
      const key = this.options.keys ? event.key : undefined
      const attributes = { 'registry.command': name, 'registry.door': door, 'registry.key': key }
      return [`registry ${name}`, door ? SERVER : INTERNAL, attributes]
    }
    if (kind === 'store') {
      const attributes = { 'db.system.name': store, 'db.operation.name': name }
      return [`${store} ${name}`, CLIENT, { ...attributes, 'registry.mount': mount }]
    }
    const attributes = { 'rpc.system': 'seneca', 'rpc.method': name || undefined }
    return [name || 'seneca', kind === 'send' ? CLIENT : SERVER, attributes]
  }
}
