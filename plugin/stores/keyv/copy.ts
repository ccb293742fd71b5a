import { prefixOf } from '../../base/keys'
import { isHidden } from '../hidden'
import { KeyOrder } from '../key-order'
import type { RemovalReason, StoreEntry, StoreScan } from '../store'
import { nameOf, type Write } from './format'

/** What some writes make of one key. */
export interface Outcome {
  entry?: StoreEntry
  reason?: RemovalReason
}

/** The owner's copy of the tree, with the versions that the back end holds. */
export class Copy {
  readonly #entries = new Map<string, StoreEntry>()
  readonly #order = new KeyOrder(this.#entries)
  readonly #hiddenOrder = new KeyOrder(this.#entries)
  #size = 0
  /** Names of records that cannot be decoded. Their keys are known only once someone asks. */
  readonly damaged = new Set<string>()

  get size(): number {
    return this.#size
  }

  get(key: string): StoreEntry | undefined {
    if (this.damaged.size === 0 || !this.damaged.has(nameOf(key))) return this.#entries.get(key)
    return { key, json: '', version: 1, damage: 'its record in Keyv is damaged' }
  }

  put(key: string, entry: StoreEntry | undefined): void {
    if (this.damaged.size > 0) this.damaged.delete(nameOf(key))
    const had = this.#entries.has(key)
    if (entry) this.#entries.set(key, entry)
    else this.#entries.delete(key)
    if (had === (entry !== undefined)) return
    if (had) this.#orderOf(key).delete(key)
    else this.#orderOf(key).add(key)
    if (!isHidden(key)) this.#size += had ? -1 : 1
  }

  scan(scan: StoreScan): StoreEntry[] {
    return this.#orderOf(scan.key).scan(scan)
  }

  #orderOf(key: string): KeyOrder {
    return isHidden(key) ? this.#hiddenOrder : this.#order
  }
}

/** Writes on top of a copy, which stays as it is until the back end has them. */
export class Draft {
  readonly outcomes = new Map<string, Outcome>()
  /** Those of the writes that changed something. */
  readonly writes: Write[] = []

  constructor(private readonly copy: Copy) {}

  get(key: string): StoreEntry | undefined {
    const outcome = this.outcomes.get(key)
    return outcome ? outcome.entry : this.copy.get(key)
  }

  /** Gives the number of keys that changed. */
  apply(write: Write): number {
    const keys = write.type === 'removeBelow' ? this.#below(write.key) : [write.key]
    const changed = write.type === 'set' ? keys : keys.filter((key) => this.get(key))
    for (const key of changed) {
      // Out first, so that outcomes stay in the order of their last writes.
      this.outcomes.delete(key)
      this.outcomes.set(key, outcomeOf(write))
    }
    if (changed.length > 0) this.writes.push(write)
    return changed.length
  }

  #below(branch: string): string[] {
    const prefix = prefixOf(branch)
    const stored = this.copy.scan({ key: branch, from: prefix }).map(({ key }) => key)
    const drafted = [...this.outcomes.keys()].filter(
      (key) => key.startsWith(prefix) && !isHidden(key),
    )
    return [...new Set([...stored, ...drafted])]
  }
}

function outcomeOf(write: Write): Outcome {
  if (write.type !== 'set') return write.type === 'remove' ? { reason: write.reason } : {}
  const { key, json, meta, expiresAt, version } = write
  return { entry: { key, json, meta, expiresAt, version } }
}
