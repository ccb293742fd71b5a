import { type Awaitable, ignore, isPromise } from '../../base/awaitable'
import { closedError, toRegistryError, unanswered } from '../../base/errors'
import type { Hold, Pool } from '../../base/pool'
import { steadyNow } from '../../base/time'
import type { Clock } from '../../stores/clock'
import { bytesOf } from '../../stores/scan-meter'
import { hasExpired, type RemovalReason, type StoreEntry, type StoreSink } from '../../stores/store'
import { Snapshot } from './snapshot'
import type { Notice, Watcher } from './watcher'

/** One watch on the backend. Once it is replaced, whatever it still says is ignored. */
interface Source {
  stop?: () => void
  /** What it reported while its successor was starting. */
  held?: (() => void)[]
}

/** Made once, as the stack of a new error would keep its callers' data alive. */
const OUTGROWN = unanswered('The service has no memory to spare for watching this branch', false)

/** The last known state of one branch. It turns a backend's reports into changes for watchers. */
export class Feed {
  readonly watchers = new Set<Watcher>()
  /** When it last began again from a fresh read, by the steady clock. */
  readAt = Infinity
  /** Why its state may be wrong, though its source has not said so. A `refresh` ends that. */
  suspicion: unknown
  #state = new Map<string, StoreEntry>()
  /** Shared by the watchers that come before the next change. */
  #initial: Snapshot | undefined
  /** Those that some watcher may still be taking. */
  readonly #snapshots = new Set<Snapshot>()
  /** Why keys went while a new source started. Its first read shows only that they are gone. */
  readonly #heldReasons = new Map<string, RemovalReason | undefined>()
  #stale = false
  #source: Source | undefined
  #opening: Promise<void> | undefined
  #nextOpening: Promise<void> | undefined
  #bytes = 0
  #closed = false
  #failure: Error | undefined

  constructor(
    private readonly watch: (sink: StoreSink, deadline: number) => Awaitable<() => void>,
    private readonly clock: Clock,
    private readonly backlogs?: Pool,
    /** In a service, the room for the state. A feed that outgrows it ends. */
    private readonly hold?: Hold,
  ) {}

  get isClosed(): boolean {
    return this.#closed
  }

  get isStale(): boolean {
    return this.#stale
  }

  get bytes(): number {
    return this.#bytes
  }

  suspect(error: unknown): void {
    this.suspicion = error
    this.#setStale(true)
  }

  /** Resolves when the state holds every write that was acknowledged before this call. */
  refresh(deadline: number): Promise<void> {
    if (!this.#opening) {
      return (this.#opening = this.#open(deadline).finally(() => (this.#opening = undefined)))
    }
    // The read under way began too early. All who come meanwhile share the next one.
    return (this.#nextOpening ??= this.#opening.catch(ignore).then(() => {
      this.#nextOpening = undefined
      return this.refresh(deadline)
    }))
  }

  add(watcher: Watcher, initial: boolean): void {
    this.watchers.add(watcher)
    watcher.stale = this.#stale
    watcher.state = () => this.#state.values()
    if (!initial) return
    this.#initial ??= new Snapshot(this.#state.values(), this.backlogs)
    this.#snapshots.add(this.#initial)
    watcher.beginWith(this.#initial)
  }

  close(): void {
    this.#closed = true
    this.#source?.stop?.()
    this.#source = undefined
    this.#state = new Map()
    this.#initial = undefined
    this.#snapshots.clear()
    this.hold?.release()
    for (const watcher of this.watchers) watcher.stop(this.#failure)
  }

  /** The old source is held back meanwhile, or it could run ahead of the new one's first read. */
  async #open(deadline: number): Promise<void> {
    if (this.#closed) throw this.#failure ?? closedError()
    const old = this.#source
    const source: Source = { held: [] }
    if (old) old.held = []
    let winner = old
    try {
      const started = this.watch(this.#sinkOf(source), deadline)
      source.stop = isPromise(started) ? await started : started
      winner = source
      this.readAt = steadyNow()
      this.suspicion = undefined
    } finally {
      this.#source = this.#closed ? undefined : winner
      for (const each of [old, source]) if (each !== this.#source) each?.stop?.()
      const held = winner?.held ?? []
      for (const each of [old, source]) if (each) each.held = undefined
      if (!this.#closed) for (const report of held) this.#apply(report)
      this.#heldReasons.clear()
    }
    if (this.#closed) throw this.#failure ?? closedError()
    if (this.suspicion) throw toRegistryError(this.suspicion, false)
  }

  /** A report that fails must not end its store's loop over other keys and other watches. */
  #apply(report: () => void): void {
    try {
      report()
    } catch (error) {
      this.suspect(error)
    }
  }

  #sinkOf(source: Source): StoreSink {
    const pass = (report: () => void): void => {
      if (source.held) source.held.push(report)
      else if (source === this.#source) this.#apply(report)
    }
    return {
      reset: (entries) => pass(() => this.#reset(entries.map(checked))),
      set: (entry) => pass(() => this.#set(checked(entry))),
      remove: (key, reason) => {
        if (source.held) this.#heldReasons.set(key, reason)
        pass(() => this.#remove(key, reason))
      },
      stale: () => pass(() => this.#setStale(true)),
    }
  }

  #reset(entries: readonly StoreEntry[]): void {
    if (!this.#resize(entries.reduce((sum, entry) => sum + bytesOf(entry), 0))) return
    const [before, now] = [this.#state, this.clock.now()]
    this.#state = new Map()
    const changed: Notice[] = []
    for (const entry of entries) {
      const known = before.get(entry.key)
      const isOld = known && isSame(known, entry)
      // Or a slow watcher's backlog would keep a second copy of each value.
      this.#state.set(entry.key, isOld && known.expiresAt === entry.expiresAt ? known : entry)
      before.delete(entry.key)
      if (isOld) continue
      this.#outdate(known)
      changed.push({ key: entry.key, entry, isNew: !known })
    }
    for (const gone of before.values()) this.#outdate(gone)
    if (this.watchers.size > 0) {
      for (const [key, gone] of before) {
        const guess = hasExpired(gone, now) ? 'expired' : undefined
        this.#tell({
          key,
          reason: this.#heldReasons.has(key) ? this.#heldReasons.get(key) : guess,
          isNew: false,
        })
      }
      // In the order that they were written, as far as versions tell.
      changed.sort((a, b) => (a.entry?.version ?? 0) - (b.entry?.version ?? 0))
      for (const notice of changed) this.#tell(notice)
    }
    this.#setStale(!!this.suspicion)
  }

  #set(entry: StoreEntry): void {
    const known = this.#state.get(entry.key)
    if (isSame(known, entry)) return
    if (!this.#resize(this.#bytes + bytesOf(entry) - (known ? bytesOf(known) : 0))) return
    this.#state.set(entry.key, entry)
    this.#outdate(known)
    this.#tell({ key: entry.key, entry, isNew: !known })
  }

  #remove(key: string, reason: RemovalReason | undefined): void {
    const known = this.#state.get(key)
    if (!known) return
    this.#state.delete(key)
    this.#outdate(known)
    this.#resize(this.#bytes - bytesOf(known))
    this.#tell({ key, reason, isNew: false })
  }

  #resize(bytes: number): boolean {
    if (this.#closed) return false
    this.#bytes = bytes
    if (this.hold?.tryResize(bytes) !== false) return true
    this.#failure = OUTGROWN
    this.close()
    return false
  }

  #outdate(replaced: StoreEntry | undefined): void {
    this.#initial = undefined
    for (const snapshot of this.#snapshots) {
      if (snapshot.isRead) snapshot.outdate(replaced)
      else this.#snapshots.delete(snapshot)
    }
  }

  #tell(notice: Notice): void {
    for (const watcher of this.watchers) watcher.push(notice)
  }

  #setStale(stale: boolean): void {
    if (this.#stale === stale) return
    this.#stale = stale
    for (const watcher of this.watchers) watcher.setStale(stale)
  }
}

/** Nothing may fail between a change of the state and its notice, so a malformed entry counts as damaged. */
function checked(entry: StoreEntry): StoreEntry {
  return typeof entry.json === 'string' ? entry : { ...entry, json: '', damage: 'it has no text' }
}

/** The value counts too: a store that began again may give an old version to a new value. */
function isSame(known: StoreEntry | undefined, entry: StoreEntry): boolean {
  return known?.version === entry.version && known.json === entry.json
}
