import { collectDefaultMetrics, Counter, Gauge, Registry } from 'prom-client'
import { codeOf, type Hook, isPromise } from '../../plugin/internal'
import { CallCounts } from './call-counts'

/** What the service counts. Each label has a fixed set of values, whatever callers send. */
export class Metrics {
  readonly all = new Registry()
  readonly #calls = new CallCounts(this.all)

  readonly requests = new Counter({
    name: 'registry_http_requests_total',
    help: 'HTTP requests answered, by route, method and status.',
    labelNames: ['route', 'method', 'status'],
    registers: [this.all],
  })

  readonly dropped = new Counter({
    name: 'registry_http_dropped_connections_total',
    help: 'Connections closed at once because of --max-connections.',
    registers: [this.all],
  })

  constructor() {
    collectDefaultMetrics({ register: this.all })
  }

  /** Counts and times the calls that come through a door. The service's own are left out. */
  readonly countCall: Hook = ({ name: cmd, origin }, next) => {
    if (!origin) return next()
    const began = performance.now()
    const count = (code: string): void =>
      this.#calls.add(origin.door, cmd, code, (performance.now() - began) / 1000)
    const succeed = (reply: unknown): unknown => {
      count('ok')
      return reply
    }
    const fail = (error: unknown): never => {
      count(codeOf(error) ?? 'outcome_unknown')
      throw error
    }
    try {
      const reply = next()
      return isPromise(reply) ? reply.then(succeed, fail) : succeed(reply)
    } catch (error) {
      return fail(error)
    }
  }

  /** A figure that is read at each scrape, and left out while it is undefined. */
  gauge(
    name: string,
    help: string,
    read: () => number | undefined | Promise<number | undefined>,
  ): void {
    new Gauge({
      name,
      help,
      registers: [this.all],
      async collect() {
        const value = await read()
        if (value === undefined) this.remove({})
        else this.set(value)
      },
    })
  }
}
