import { type Awaitable, ignore, then } from '../base/awaitable'
import { ExpiryQueue } from '../base/expiry-queue'
import type { Clock } from './clock'
import { hasExpired, type RemovalReason, type StoreEntry, type StoreSink } from './store'

export const RETRY_MS = 1000
/** Between two looks at the index, where other keys expire all the time. */
const INDEX_GAP_MS = 200
/** Between two looks at an expired key that is still stored. The gap grows with the key's age. */
const REVIVAL_GAP_MS = 250
/** Where more keys than this are due, the index saves no reads. */
export const MOST_DUE = 1000

/** All keys of a tree whose time has come, and the next one's time. Undefined where it is unknown. */
export type Upcoming = { due: string[]; nextAt: number } | undefined

export interface ExpirySource {
  clock: Clock
  read(keys: string[]): Promise<(StoreEntry | undefined)[]>
  /** True where a renewal moves a key's expiry, and no watch reports that. */
  renewsInPlace?: boolean
  /** On such a store, this saves reading each key once in every ttl. */
  upcoming?: () => Promise<Upcoming>
}

/**
 * Call it before a read. It gives the store's time at this moment, to judge the answer by: the
 * answer may be handled much later, when its keys have been renewed.
 */
export function timeOfAsking(clock: Clock): () => number {
  const began = performance.now()
  // Backwards from the answer, which may be the first to tell the store's time.
  return () => clock.now() - Math.floor(performance.now() - began)
}

/** Starts a store's watch, which may report expired entries, for a sink that gets only live ones. */
export function announceExpiries(
  source: ExpirySource,
  sink: StoreSink,
  watch: (sink: StoreSink) => Awaitable<() => void>,
): Awaitable<() => void> {
  const announcer = new ExpiryAnnouncer(sink, source)
  // A plain object, which a store of the user's own may spread or take apart.
  const relay: StoreSink = {
    reset: (entries) => announcer.reset(entries),
    set: (entry) => announcer.set(entry),
    remove: (key, reason) => announcer.remove(key, reason),
    stale: () => sink.stale(),
  }
  return then(watch(relay), (stop) => () => {
    stop()
    announcer.stop()
  })
}

/**
 * Judges expiry for one watch. It asks the store first, so the last known state stands in an outage.
 * A key that it has kept from the sink, or reported as expired, is reported if it turns out to live.
 */
class ExpiryAnnouncer {
  readonly #mortal = new Map<string, StoreEntry>()
  /** The mortal keys that look expired, and so are not known to the sink as they are stored. */
  readonly #withheld = new Set<string>()
  readonly #due: ExpiryQueue
  /** The index's last answer, unless a key with an expiry has been reported since. */
  #lastIndex: Promise<Upcoming> | undefined
  /** Until the first read has come. */
  #openedAt: (() => number) | undefined

  constructor(
    private readonly sink: StoreSink,
    private readonly source: ExpirySource,
  ) {
    this.#due = new ExpiryQueue((keys) => void this.#confirm(keys), source.clock)
    this.#openedAt = timeOfAsking(source.clock)
  }

  reset(entries: readonly StoreEntry[]): void {
    const now = this.#openedAt?.() ?? this.source.clock.now()
    this.#openedAt = undefined
    this.stop()
    this.sink.reset(entries.filter((entry) => this.#track(entry, now)))
  }

  set(entry: StoreEntry): void {
    const { clock, renewsInPlace } = this.source
    if (this.#track(entry, clock.now())) this.sink.set(entry)
    // Otherwise the report may only be late, and the read that is now due will tell.
    else if (!renewsInPlace) this.sink.remove(entry.key, 'expired')
  }

  remove(key: string, reason?: RemovalReason): void {
    this.#forget(key)
    this.sink.remove(key, reason)
  }

  stop(): void {
    this.#mortal.clear()
    this.#withheld.clear()
    this.#due.clear()
  }

  async #confirm(keys: string[]): Promise<void> {
    const { clock } = this.source
    let asked = keys.map((key) => this.#mortal.get(key) as StoreEntry)
    const index = await this.#upcoming()
    if (index && index.nextAt < Infinity) {
      const due = new Set(index.due)
      const needsRead = ({ key }: StoreEntry): boolean => due.has(key) || this.#withheld.has(key)
      const nextAt = Math.max(index.nextAt, clock.now() + INDEX_GAP_MS)
      for (const entry of asked) if (!needsRead(entry)) this.#lookAgain(entry, nextAt)
      asked = asked.filter(needsRead)
    }
    if (asked.length === 0) return
    const askedAt = timeOfAsking(clock)
    const found = await this.source.read(asked.map(({ key }) => key)).catch(ignore)
    // The watch may have ended, and its store with it.
    if (this.#mortal.size === 0) return
    const now = askedAt()
    asked.forEach((known, i) => {
      if (!found) this.#lookAgain(known, clock.now() + RETRY_MS)
      else if (this.#isCurrent(known)) this.#judge(known, found[i], now)
    })
  }

  /** Keys fall due one by one, and an answer of the index serves them all until its next time. */
  async #upcoming(): Promise<Upcoming> {
    const { clock, upcoming } = this.source
    const last = await this.#lastIndex
    if (last?.due.length === 0 && clock.now() < last.nextAt) return last
    return (this.#lastIndex = upcoming?.().catch(ignore))
  }

  #judge(known: StoreEntry, stored: StoreEntry | undefined, now: number): void {
    const { key, version } = known
    if (stored && !hasExpired(stored, now)) {
      if (stored.version === version && this.#withheld.has(key)) this.set(stored)
      // It was renewed; or written again, which the watch will report; or the clock was set back.
      else this.#lookAgain(known, stored.expiresAt)
    } else if (!this.source.renewsInPlace) this.remove(key, 'expired')
    // A key that is gone may have been renewed and then removed. The watch will report which.
    else if (stored) {
      // A renewal that began in time can land late, so the key is followed until it is deleted.
      const age = now - (stored.expiresAt as number)
      this.#withheld.add(key)
      this.#lookAgain(known, now + Math.max(REVIVAL_GAP_MS, age / 2))
      this.sink.remove(key, 'expired')
    }
  }

  #lookAgain(entry: StoreEntry, at: number | undefined): void {
    if (this.#isCurrent(entry)) this.#due.set(entry.key, at)
  }

  #isCurrent({ key, version }: StoreEntry): boolean {
    return this.#mortal.get(key)?.version === version
  }

  /** Gives whether the entry is live. */
  #track(entry: StoreEntry, now: number): boolean {
    const { key, expiresAt } = entry
    if (expiresAt === undefined) return (this.#forget(key), true)
    this.#lastIndex = undefined
    this.#mortal.set(key, entry)
    this.#due.set(key, expiresAt)
    this.#withheld[expiresAt > now ? 'delete' : 'add'](key)
    return expiresAt > now
  }

  #forget(key: string): void {
    this.#mortal.delete(key)
    this.#withheld.delete(key)
    this.#due.delete(key)
  }
}
