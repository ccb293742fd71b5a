import { type Deferred, deferred } from '../../base/awaitable'
import type { ErrorInfo } from '../../base/errors'
import { valueOrError } from '../../engine/entries'
import type { RemovalReason, StoreEntry } from '../../stores/store'
import type { NamespaceView } from '../namespace'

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

/** The changes that one listener has yet to take. They never outnumber the keys by much. */
export class Watcher {
  stale = false
  stopped = false
  /** Set by the feed, to hear that this watcher has stopped. */
  onStop: (() => void) | undefined
  /** Why the feed stopped it, if it did. */
  failure: Error | undefined
  /** Shared with other watchers, until this one must add to it. */
  #backlog: readonly Notice[] = []
  #isShared = false
  #unmergedBytes = 0
  #taken = 0
  #mergeAt = UNMERGED_BACKLOG
  #news: Deferred<void> | undefined

  constructor(
    private readonly namespace: string,
    private readonly view: NamespaceView | undefined,
    private readonly largest = Infinity,
  ) {}

  /** Before any `push`. The keys are distinct, so there is nothing to merge. */
  beginWith(notices: readonly Notice[]): void {
    this.#replaceBacklog(notices)
    this.#isShared = true
    // In tree order it comes first.
    if (notices[0]?.key === this.namespace) this.#taken = 1
  }

  push(notice: Notice): void {
    // The value of the namespace's own key is outside it.
    if (notice.key === this.namespace) return
    if (this.#isShared) this.#replaceBacklog(this.#backlog.slice(this.#taken))
    const length = (this.#backlog as Notice[]).push(notice)
    this.#unmergedBytes += notice.entry?.json.length ?? 0
    if (length > this.#mergeAt || this.#unmergedBytes > this.largest * UNMERGED_SHARE) this.#merge()
    this.#wake()
  }

  setStale(stale: boolean): void {
    this.stale = stale
    this.#wake()
  }

  get isBehind(): boolean {
    return this.#taken < this.#backlog.length
  }

  /** The next change, with a value that is the taker's own copy. */
  take(): Change | undefined {
    if (!this.isBehind) return undefined
    const { key, entry, reason } = this.#backlog[this.#taken++]
    if (this.#taken === this.#backlog.length) this.#replaceBacklog([])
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
    this.#replaceBacklog([])
    this.onStop?.()
    this.#wake()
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
      last.set(notice.key, isNew === notice.isNew ? notice : { ...notice, isNew })
    }
    this.#replaceBacklog([...last.values()])
  }

  #replaceBacklog(notices: readonly Notice[]): void {
    this.#backlog = notices
    this.#isShared = false
    this.#taken = this.#unmergedBytes = 0
    this.#mergeAt = Math.max(UNMERGED_BACKLOG, 2 * notices.length)
  }
}
