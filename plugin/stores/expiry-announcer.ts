import { ignore } from '../base/awaitable'
import { ExpiryQueue } from '../base/expiry-queue'
import type { Clock } from './clock'
import { hasExpired, type RemovalReason, type StoreEntry, type StoreSink } from './store'

export const RETRY_MS = 1000
/** Between two looks at a key whose end is in doubt. */
export const SHORTEST_WAIT_MS = 20
/** Between two looks at the index, where other keys expire all the time. */
const INDEX_GAP_MS = 200

/** All keys of a tree whose time has come, and the next one's time. Undefined where it is unknown. */
export type Upcoming = { due: string[]; nextAt: number } | undefined

interface Source {
  clock: Clock
  read(keys: string[]): Promise<(StoreEntry | undefined)[]>
  /** Where keys are renewed unannounced, this saves reading each of them once in every ttl. */
  upcoming?: () => Promise<Upcoming>
}

/** Tells a sink of expiries. It asks the store first: in an outage, the last known state must stand. */
export class ExpiryAnnouncer {
  readonly #mortal = new Map<string, StoreEntry>()
  readonly #due: ExpiryQueue

  constructor(
    private readonly sink: StoreSink,
    private readonly source: Source,
  ) {
    this.#due = new ExpiryQueue((keys) => void this.#confirm(keys), source.clock)
  }

  reset(entries: readonly StoreEntry[]): void {
    this.stop()
    for (const entry of entries) this.#track(entry.key, entry)
    this.sink.reset(entries)
  }

  set(entry: StoreEntry): void {
    this.#track(entry.key, entry)
    this.sink.set(entry)
  }

  remove(key: string, reason?: RemovalReason): void {
    this.#track(key, undefined)
    this.sink.remove(key, reason)
  }

  stop(): void {
    this.#mortal.clear()
    this.#due.clear()
  }

  async #confirm(keys: string[]): Promise<void> {
    const { clock, upcoming } = this.source
    let asked = keys.map((key) => this.#mortal.get(key) as StoreEntry)
    const index = await upcoming?.().catch(ignore)
    if (index && index.nextAt < Infinity) {
      const due = new Set(index.due)
      const nextAt = Math.max(index.nextAt, clock.now() + INDEX_GAP_MS)
      for (const entry of asked) if (!due.has(entry.key)) this.#lookAgain(entry, nextAt)
      asked = asked.filter(({ key }) => due.has(key))
    }
    if (asked.length === 0) return
    const found = await this.source.read(asked.map(({ key }) => key)).catch(ignore)
    const now = clock.now()
    asked.forEach((known, i) => {
      if (!found) return this.#lookAgain(known, now + RETRY_MS)
      const entry = found[i]
      // Renewed; or written again, which the watch will report; or the clock was set back.
      if (entry && !hasExpired(entry, now)) return this.#lookAgain(known, entry.expiresAt)
      if (this.#isCurrent(known)) this.remove(known.key, 'expired')
    })
  }

  #lookAgain(entry: StoreEntry, at: number | undefined): void {
    if (this.#isCurrent(entry)) this.#due.set(entry.key, at)
  }

  #isCurrent({ key, version }: StoreEntry): boolean {
    return this.#mortal.get(key)?.version === version
  }

  #track(key: string, entry: StoreEntry | undefined): void {
    this.#due.set(key, entry?.expiresAt)
    if (entry?.expiresAt === undefined) this.#mortal.delete(key)
    else this.#mortal.set(key, entry)
  }
}
