import { type FSWatcher, utimesSync, watch } from 'node:fs'
import { ignore } from '../../base/awaitable'
import { forEachAncestor } from '../../base/keys'
import { startTimer, type Timer } from '../../base/time'
import type { StoreEntry, StoreSink } from '../store'
import { isLocked } from './failures'
import type { Reader } from './reader'

type Report = () => void

/** For where the system reports no change to a file, or a writer died before it could ring. */
const POLL_MS = 100
/** A watch also reports the keys that expired this recently: a slow commit may yet renew them. */
const LATEST_RENEWAL_MS = 600_000

/**
 * Follows the file's changes, whichever process made them. A writer rings by touching the log, and
 * watchers then read what came after the last version that they saw.
 */
export class Watches {
  readonly #sinks = new Map<string, Set<StoreSink>>()
  readonly #log: string
  /** None after a failed read, so that every branch is read again. */
  #seen: number | undefined
  #timer: Timer | undefined
  #bell: FSWatcher | undefined

  constructor(
    private readonly reader: Reader,
    path: string,
  ) {
    // Not the file itself: on some systems the end of a watch would drop this process's locks.
    this.#log = `${path}-wal`
  }

  add(key: string, sink: StoreSink): () => void {
    const reports = this.reader.connection.atOneInstant(() => {
      const entries = this.#scan(key)
      return [...this.#readNews(), () => sink.reset(entries)]
    })
    const sinks = this.#sinks.get(key) ?? new Set()
    this.#sinks.set(key, sinks.add(sink))
    for (const report of reports) report()
    this.#bell ??= this.#listen()
    this.#lookIn(0)
    return () => {
      if (sinks.delete(sink) && sinks.size === 0) this.#sinks.delete(key)
      if (this.#sinks.size === 0) this.close()
    }
  }

  /** This instance changed the file. */
  announce(): void {
    if (this.#sinks.size > 0) this.#look()
    try {
      const now = Date.now() / 1000
      utimesSync(this.#log, now, now)
    } catch {
      // Only the log's owner may touch it. The others' watchers will poll.
    }
  }

  close(): void {
    this.#sinks.clear()
    clearTimeout(this.#timer)
    this.#bell?.close()
    this.#bell = this.#seen = undefined
  }

  #listen(): FSWatcher | undefined {
    try {
      return watch(this.#log, () => this.#look()).on('error', ignore)
    } catch {
      return undefined
    }
  }

  #lookIn(ms: number): void {
    clearTimeout(this.#timer)
    if (this.#sinks.size > 0) this.#timer = startTimer(() => this.#look(), ms)
  }

  #look(): void {
    let reports: Report[] = []
    try {
      reports = this.reader.connection.atOneInstant(() => this.#readNews())
    } catch (error) {
      if (!isLocked(error)) {
        this.#seen = undefined
        reports = [...this.#sinks.values()].flatMap((sinks) =>
          [...sinks].map((sink) => () => sink.stale()),
        )
      }
    }
    this.#lookIn(POLL_MS)
    for (const report of reports) report()
  }

  /** Gives the calls to make afterwards, because a listener's own reads must not join this instant. */
  #readNews(): Report[] {
    const [version, forgotten] = this.reader.state()
    const seen = this.#seen
    if (version === seen) return []
    const reports =
      seen === undefined || seen < forgotten ? this.#readBranches() : this.#readChanges(seen)
    this.#seen = version
    return reports
  }

  #readBranches(): Report[] {
    return [...this.#sinks].flatMap(([key, sinks]) => {
      const entries = this.#scan(key)
      return [...sinks].map((sink) => () => sink.reset(entries))
    })
  }

  #readChanges(seen: number): Report[] {
    const changes = [...this.reader.removedAfter(seen), ...this.reader.writtenAfter(seen)]
    return changes
      .sort((a, b) => a.version - b.version)
      .flatMap((change) => {
        const { key } = change
        const sinks = this.#sinksOf(key)
        if (!('json' in change)) return sinks.map((sink) => () => sink.remove(key, change.reason))
        const entry = sinks.length > 0 ? this.reader.entry(key) : undefined
        return entry ? sinks.map((sink) => () => sink.set(entry)) : []
      })
  }

  #scan(key: string): StoreEntry[] {
    return this.reader.scan({ key }, this.reader.clock.now() - LATEST_RENEWAL_MS)
  }

  #sinksOf(key: string): StoreSink[] {
    const found: StoreSink[] = []
    forEachAncestor(this.#sinks, key, (sinks) => found.push(...sinks))
    return found
  }
}
