import { Counter, type Metric, type Registry } from 'prom-client'

const SECONDS = [0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5]
const DURATION = 'registry_call_duration_seconds'

/** One command's calls since the start. */
interface Tally {
  /** By door, since the last scrape. */
  successes: Map<string, number>
  /** The calls in each bucket alone. The last has no upper bound. */
  buckets: number[]
  seconds: number
}

/** Counts and times calls in plain numbers. prom-client's search by labels took a tenth of a call. */
export class CallCounts {
  readonly #tallies = new Map<string, Tally>()
  readonly #calls: Counter

  constructor(all: Registry) {
    this.#calls = new Counter({
      name: 'registry_calls_total',
      help: 'Commands run, by door, command, and "ok" or the code of the error.',
      labelNames: ['door', 'cmd', 'code'],
      registers: [all],
      collect: () => this.#addSuccesses(),
    })
    // Its own Histogram takes observations only one by one. A registry needs no more than `get`.
    const histogram = { name: DURATION, help: 'How long commands took.', type: 'histogram' }
    const get = (): object => ({ ...histogram, values: this.#durations() })
    all.registerMetric({ ...histogram, get } as unknown as Metric)
  }

  add(door: string, cmd: string, code: string, seconds: number): void {
    const tally = this.#tallies.get(cmd) ?? this.#begin(cmd)
    if (code === 'ok') tally.successes.set(door, (tally.successes.get(door) ?? 0) + 1)
    else this.#calls.inc({ door, cmd, code })
    let bucket = 0
    while (bucket < SECONDS.length && seconds > SECONDS[bucket]) bucket++
    tally.buckets[bucket]++
    tally.seconds += seconds
  }

  #begin(cmd: string): Tally {
    const tally = { successes: new Map(), buckets: [...SECONDS, 0].fill(0), seconds: 0 }
    this.#tallies.set(cmd, tally)
    return tally
  }

  #addSuccesses(): void {
    for (const [cmd, { successes }] of this.#tallies) {
      for (const [door, count] of successes) this.#calls.inc({ door, cmd, code: 'ok' }, count)
      successes.clear()
    }
  }

  #durations(): object[] {
    return [...this.#tallies].flatMap(([cmd, { buckets, seconds }]) => {
      let total = 0
      const line = (end: string, value: number, more?: object): object => ({
        metricName: `${DURATION}_${end}`,
        labels: { ...more, cmd },
        value,
      })
      const upTo = buckets.map((count, i) =>
        line('bucket', (total += count), { le: SECONDS[i] ?? '+Inf' }),
      )
      return [...upTo, line('sum', seconds), line('count', total)]
    })
  }
}
