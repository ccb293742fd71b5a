import { collectDefaultMetrics, Counter, Gauge, Histogram, Registry } from 'prom-client'
import { codeOf, type Hook, isPromise } from '../../plugin/internal'

const SECONDS = [0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5]

/** What the service counts. Each label has a fixed set of values, whatever callers send. */
export class Metrics {
  readonly all = new Registry()
  /** Since the last scrape, by door and command. Finding a counter by its labels would slow each call. */
  readonly #successes = new Map<string, Map<string, number>>()

  readonly calls = new Counter({
    name: 'registry_calls_total',
    help: 'Commands run, by door, command, and "ok" or the code of the error.',
    labelNames: ['door', 'cmd', 'code'],
    registers: [this.all],
    collect: () => this.#addSuccesses(),
  })

  readonly callSeconds = new Histogram({
    name: 'registry_call_duration_seconds',
    help: 'How long commands took.',
    labelNames: ['cmd'],
    buckets: SECONDS,
    registers: [this.all],
  })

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
    const count = (code: string): void => {
      if (code === 'ok') this.#noteSuccess(origin.door, cmd)
      else this.calls.inc({ door: origin.door, cmd, code })
      this.callSeconds.observe({ cmd }, (performance.now() - began) / 1000)
    }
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

  #noteSuccess(door: string, cmd: string): void {
    let counts = this.#successes.get(door)
    if (!counts) this.#successes.set(door, (counts = new Map<string, number>()))
    counts.set(cmd, (counts.get(cmd) ?? 0) + 1)
  }

  #addSuccesses(): void {
    for (const [door, counts] of this.#successes)
      for (const [cmd, count] of counts) this.calls.inc({ door, cmd, code: 'ok' }, count)
    this.#successes.clear()
  }
}
