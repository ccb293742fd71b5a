import { compareKeys } from '../../base/keys'
import type { Hold, Pool } from '../../base/pool'
import { bytesOf } from '../../stores/scan-meter'
import type { StoreEntry } from '../../stores/store'

/** Its place in the list, with room to grow. */
export const SLOT_BYTES = 12

/** A branch at one instant, in tree order. The watchers that began then share it. */
export class Snapshot {
  readonly entries: readonly StoreEntry[]
  /** How to cut off each watcher that has yet to take all of it. */
  readonly #readers = new Set<() => void>()
  readonly #newest: number
  readonly #hold: Hold | undefined

  constructor(
    entries: Iterable<StoreEntry>,
    private readonly backlogs: Pool | undefined,
  ) {
    this.entries = [...entries].sort((a, b) => compareKeys(a.key, b.key))
    this.#newest = this.entries.reduce((newest, { version }) => Math.max(newest, version), 0)
    this.#hold = backlogs?.hold(() => this.#readers.forEach((cutOff) => cutOff()))
  }

  get isRead(): boolean {
    return this.#readers.size > 0
  }

  /** Gives the function that ends the reading. */
  read(cutOff: () => void): () => void {
    this.#readers.add(cutOff)
    return () => this.#readers.delete(cutOff) && !this.isRead && this.#hold?.release()
  }

  /** The branch has changed, so the list, and the entry that was `replaced`, are kept for its readers alone. */
  outdate(replaced: StoreEntry | undefined): void {
    if (!this.#hold || !this.isRead) return
    const more = replaced && replaced.version <= this.#newest ? bytesOf(replaced) : 0
    this.#hold.resize((this.#hold.bytes || this.entries.length * SLOT_BYTES) + more)
    this.backlogs?.shed()
  }
}
