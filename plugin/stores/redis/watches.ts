import { ignore } from '../../base/awaitable'
import { Batcher, latestDeadline } from '../../base/batcher'
import { backoff, Naps, steadyNow } from '../../base/time'
import type { StoreSink } from '../store'
import type { Dialer } from './dialer'
import { Setback } from './failures'
import type { Names } from './format'
import type { Primary } from './primary'
import type { Scanner } from './scanner'
import { type Ending, Subscription } from './subscription'

interface Watch {
  readonly key: string
  readonly sink: StoreSink
  /** Takes it off its subscription. */
  leave: () => void
}

interface Parts {
  dialer: Dialer
  primary: Primary
  scanner: Scanner
  names: Names
  timeout: number
}

/** All watches share one subscription. Each reads its branch on joining it, and on joining the next. */
export class Watches {
  readonly #watches = new Set<Watch>()
  readonly #naps = new Naps()
  /** Lets many watches wait for one new subscription, each until its own deadline. */
  readonly #subscriber: Batcher<undefined, Subscription>
  #subscription: Subscription | undefined

  constructor(private readonly parts: Parts) {
    this.#subscriber = new Batcher({
      server: parts.primary.name,
      writes: false,
      lanes: 1,
      maxCount: Infinity,
      maxBytes: Infinity,
      send: async (jobs) => {
        const subscription = this.#live ?? (await this.#subscribe(latestDeadline(jobs)))
        for (const job of jobs) job.resolve(subscription)
        this.#endIfIdle()
      },
    })
  }

  async add(key: string, sink: StoreSink, deadline: number): Promise<() => void> {
    const watch: Watch = { key, sink, leave: ignore }
    const stop = (): void => {
      watch.leave()
      this.#watches.delete(watch)
      this.#endIfIdle()
    }
    this.#watches.add(watch)
    try {
      await this.#join(watch, deadline)
      return stop
    } catch (error) {
      stop()
      throw error
    }
  }

  close(): void {
    for (const watch of this.#watches) watch.leave()
    this.#watches.clear()
    this.#naps.end()
    this.#subscriber.close()
    this.#endIfIdle()
  }

  get #live(): Subscription | undefined {
    return this.#subscription?.ended ? undefined : this.#subscription
  }

  #endIfIdle(): void {
    if (this.#watches.size === 0) this.#subscription?.end('lost')
  }

  #subscribe(deadline: number): Promise<Subscription> {
    const { dialer, primary, names, timeout } = this.parts
    return primary.run(deadline, async (commands) => {
      const { connection, greeting } = await dialer.dial('Redis', commands.address, deadline)
      // Behind one address, two connections can reach two servers.
      if (greeting.role === 'replica') {
        for (const each of [connection, commands]) each.retire()
        throw new Setback(`${connection.name} has become a replica`)
      }
      const subscription = new Subscription(commands, connection, names, timeout)
      await subscription.start(deadline)
      if (subscription.ended) throw new Setback(`${commands.name} broke off`)
      return (this.#subscription = subscription)
    })
  }

  /** Listens first and reads second. The stamps then tell which changes the read already holds. */
  async #join(watch: Watch, deadline: number): Promise<void> {
    const { key, sink } = watch
    const subscription =
      this.#live ?? (await this.#subscriber.add(undefined, { count: 1, bytes: 0 }, deadline))
    if (!this.#watches.has(watch)) return

    let readAt = Infinity
    const early: [stamp: number, report: () => void][] = []
    const pass = (report: () => void): void => {
      if (readAt === Infinity) early.push([subscription.stamp, report])
      else if (subscription.stamp > readAt) report()
    }
    const unlisten = subscription.sinks.add(key, {
      set: (entry) => pass(() => sink.set(entry)),
      remove: (removed, reason) => pass(() => sink.remove(removed, reason)),
      reset: ignore,
      stale: ignore,
    })
    const onEnd = (ending: Ending): void => void this.#rejoin(watch, ending)
    watch.leave = () => {
      unlisten()
      subscription.onEnd.delete(onEnd)
    }

    const { entries, stamp } = await this.parts.scanner.scan({ key }, deadline)
    if (!this.#watches.has(watch)) return
    readAt = stamp
    sink.reset(entries)
    for (const [at, report] of early.splice(0)) if (at > stamp) report()
    // The read is sound even so, and a run of gaps must not keep a watch from ever starting.
    if (subscription.ended) onEnd('gap')
    else subscription.onEnd.add(onEnd)
  }

  async #rejoin(watch: Watch, ending: Ending): Promise<void> {
    if (ending === 'lost') watch.sink.stale()
    for (let failures = 0; this.#watches.has(watch); failures++) {
      watch.leave()
      try {
        return await this.#join(watch, steadyNow() + this.parts.timeout)
      } catch {
        watch.leave()
        if (this.#watches.has(watch)) watch.sink.stale()
        await this.#naps.take(backoff(failures, 50, 1000))
      }
    }
  }
}
