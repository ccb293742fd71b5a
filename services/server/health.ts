import { codeOf, messageOf, Naps, probe, type Dispatcher } from '../../plugin/internal'
import type { Log } from './log'

/** Each part is `ok`, or the code that a call through it would fail with. */
export interface HealthReport {
  ok: boolean
  store: string
  nats?: string
}

/** Whoever checks health has a short deadline of their own, and should hear 503 before it. */
const PATIENCE_MS = 2000

/** Finds out whether the service can answer, by a real read. */
export class Health {
  #probe: Promise<string> | undefined
  #lastState = 'ok'

  constructor(
    private readonly dispatcher: Dispatcher,
    private readonly log: Log,
    /** Undefined where the service has no NATS door. */
    private readonly natsListening: () => boolean | undefined,
  ) {}

  async report(): Promise<HealthReport> {
    // Shared, because anyone may ask, and that must not load the store.
    this.#probe ??= this.#read().finally(() => (this.#probe = undefined))
    const naps = new Naps()
    const store = await Promise.race([
      this.#probe,
      naps.take(PATIENCE_MS).then(() => 'unavailable'),
    ])
    naps.end()
    const listening = this.natsListening()
    const nats = listening === undefined ? undefined : listening ? 'ok' : 'unavailable'
    return { ok: store === 'ok' && listening !== false, store, nats }
  }

  async #read(): Promise<string> {
    let state = 'ok'
    try {
      await Promise.all(probe(this.dispatcher))
      if (this.#lastState !== state) this.log('info', 'store_up')
    } catch (error) {
      state = codeOf(error) ?? 'unavailable'
      if (this.#lastState !== state)
        this.log('warn', 'store_down', { code: state, message: messageOf(error) })
    }
    return (this.#lastState = state)
  }
}
