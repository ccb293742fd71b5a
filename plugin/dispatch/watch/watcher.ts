import { type Deferred, deferred } from '../../base/awaitable'
import type { Budget } from '../../base/budget'
import { type ErrorInfo, unanswered } from '../../base/errors'
import { isAtOrBelow } from '../../base/keys'
import type { Hold } from '../../base/pool'
import { valueOrError } from '../../engine/entries'
import type { RemovalReason, StoreEntry } from '../../stores/store'
import type { NamespaceView } from '../namespace'
import { SLOT_BYTES, type Snapshot } from './snapshot'

/** One key was written or went. */
export interface Change<T = unknown> {
  /** Whether the key has a value now. */
  type: 'set' | 'remove'
  /** The full key. */
  key: string
  /** The new value of a `set`. */
  value?: T
  /** The new version of a `set`. */
  version?: number
  /** Why the key went, where that is known and no caller removed it. */
  reason?: RemovalReason
  /** Stands in place of a value that cannot be decoded. */
  error?: ErrorInfo
}

/** A change before it is decoded. One is shared by all the watchers of a key. */
export interface Notice {
  readonly key: string
  /** None where the key went. */
  readonly entry?: StoreEntry
  readonly reason?: RemovalReason
  /** Whether the key had no value before. */
  readonly isNew: boolean
}

/** Up to this backlog a listener gets every change. Beyond it, only the last of each key. */
const UNMERGED_BACKLOG = 1024
/** In a service, also beyond this part of its largest read: older values are kept for nobody else. */
const UNMERGED_SHARE = 1 / 8
/** A notice that a merge has made for this watcher alone. */
const NOTICE_BYTES = 56
const COUNT_EVERY = 64
/** Made once: the stack of a new error would keep alive the very snapshot that has to go. */
const TOO_FAR_BEHIND = unanswered('This watch fell further behind than memory allows', false)

/** The changes that one listener has yet to take. They never outnumber the keys by much. */
export class Watcher {
  stale = false
  stopped = false
  /** Set by the feed, to hear that this watcher has stopped. */
  onStop: (() => void) | undefined
  /** Why the feed stopped it, if it did. */
  failure: Error | undefined
  /** Set by the feed: the branch as it is now. */
  state: () => Iterable<StoreEntry> = () => []
  /** What was there at its start, until it has taken all of that. */
  #initial: { entries: readonly StoreEntry[]; taken: number; end(): void } | undefined
  #backlog: Notice[] = []
  #taken = 0
  #mergeAt = UNMERGED_BACKLOG
  #unmergedBytes = 0
  #ownNotices = 0
  #news: Deferred<void> | undefined
  readonly #hold: Hold | undefined

  constructor(
    private readonly namespace: string,
    private readonly view: NamespaceView | undefined,
    private readonly budget?: Budget,
    /** Where its caller may see only these branches. */
    private readonly sight?: readonly string[],
  ) {
    this.#hold = budget?.backlogs.hold(() => this.#cutOff())
  }

  /** Before any `push`. */
  beginWith(snapshot: Snapshot): void {
    const { entries } = snapshot
    const taken = this.#firstShown(entries, 0)
    if (taken < entries.length)
      this.#initial = { entries, taken, end: snapshot.read(() => this.#cutOff()) }
  }

  push(notice: Notice): void {
    if (!this.shows(notice.key)) return
    const length = this.#backlog.push(notice)
    this.#unmergedBytes += notice.entry?.json.length ?? 0
    const mostBytes = (this.budget?.largest ?? Infinity) * UNMERGED_SHARE
    if (length > this.#mergeAt || this.#unmergedBytes > mostBytes) this.#merge()
    else if (length % COUNT_EVERY === 0) this.#count()
    this.#wake()
  }

  setStale(stale: boolean): void {
    this.stale = stale
    this.#wake()
  }

  get isBehind(): boolean {
    return this.#initial !== undefined || this.#taken < this.#backlog.length
  }

  /** The next change, with a value that is the taker's own copy. */
  take(): Change | undefined {
    if (!this.isBehind) return undefined
    const { key, entry, reason } = this.#next()
    const change: Change = entry
      ? { type: 'set', key, ...valueOrError(entry), version: entry.version }
      : { type: 'remove', key, ...(reason && { reason }) }
    return this.view ? this.view.item(change) : change
  }

  /** Resolves at the next change, change of staleness, or stop. */
  news(): Promise<void> {
    return (this.#news ??= deferred()).promise
  }

  stop(failure?: Error): void {
    if (this.stopped) return
    this.failure = failure
    this.stopped = true
    this.#endInitial()
    this.#replaceBacklog([])
    this.onStop?.()
    this.#wake()
  }

  #next(): Omit<Notice, 'isNew'> {
    const initial = this.#initial
    if (initial) {
      const entry = initial.entries[initial.taken]
      initial.taken = this.#firstShown(initial.entries, initial.taken + 1)
      if (initial.taken === initial.entries.length) this.#endInitial()
      return { key: entry.key, entry }
    }
    const notice = this.#backlog[this.#taken++]
    if (this.#taken === this.#backlog.length) this.#replaceBacklog([])
    return notice
  }

  /** The value of the namespace's own key is outside it. */
  shows(key: string): boolean {
    return (
      key !== this.namespace && (this.sight?.some((branch) => isAtOrBelow(key, branch)) ?? true)
    )
  }

  #firstShown(entries: readonly StoreEntry[], from: number): number {
    while (from < entries.length && !this.shows(entries[from].key)) from++
    return from
  }

  #endInitial(): void {
    this.#initial?.end()
    this.#initial = undefined
  }

  #cutOff(): void {
    this.stop(TOO_FAR_BEHIND)
  }

  #count(): void {
    this.#hold?.resize(this.#backlog.length * SLOT_BYTES + this.#ownNotices * NOTICE_BYTES)
    this.budget?.backlogs.shed()
  }

  #wake(): void {
    this.#news?.resolve()
    this.#news = undefined
  }

  #merge(): void {
    const last = new Map<string, Notice>()
    for (const notice of this.#backlog.slice(this.#taken)) {
      const isNew = last.get(notice.key)?.isNew ?? notice.isNew
      last.delete(notice.key)
      // A key that came and went unseen leaves nothing to tell.
      if (!notice.entry && isNew) continue
      if (isNew !== notice.isNew) this.#ownNotices++
      last.set(notice.key, isNew === notice.isNew ? notice : { ...notice, isNew })
    }
    this.#replaceBacklog([...last.values()])
  }

  #replaceBacklog(notices: Notice[]): void {
    this.#backlog = notices
    this.#ownNotices = Math.min(this.#ownNotices, notices.length)
    this.#taken = this.#unmergedBytes = 0
    this.#mergeAt = Math.max(UNMERGED_BACKLOG, 2 * notices.length)
    if (notices.length > 0) this.#count()
    else this.#hold?.release()
  }
}
