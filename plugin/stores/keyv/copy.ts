import BTree from 'sorted-btree'
import { afterBranch, compareKeys, isAtOrBelow, prefixOf, ROOT } from '../../base/keys'
import { isHidden } from '../hidden'
import { hasExpired, type RemovalReason, type StoreEntry, type StoreScan } from '../store'
import { nameOf, type Write } from './format'

/** What some writes make of one key. */
export interface Outcome {
  entry?: StoreEntry
  reason?: RemovalReason
}

/** The owner's copy of the tree, with the versions that the back end holds. */
export class Copy {
  readonly #entries = new BTree<string, StoreEntry>(undefined, compareKeys, 64)
  readonly #hidden = new BTree<string, StoreEntry>(undefined, compareKeys, 64)
  /** Names of records that cannot be decoded. Their keys are known only once someone asks. */
  readonly damaged = new Set<string>()

  get size(): number {
    return this.#entries.size
  }

  get(key: string): StoreEntry | undefined {
    if (this.damaged.size === 0 || !this.damaged.has(nameOf(key))) return this.#treeOf(key).get(key)
    return { key, json: '', version: 1, damage: 'its record in Keyv is damaged' }
  }

  put(key: string, entry: StoreEntry | undefined): void {
    if (this.damaged.size > 0) this.damaged.delete(nameOf(key))
    if (entry) this.#treeOf(key).set(key, entry)
    else this.#treeOf(key).delete(key)
  }

  scan(scan: StoreScan): StoreEntry[] {
    const { key: branch, from, to, reverse, limit = Infinity } = scan
    const start = from !== undefined && compareKeys(from, branch) > 0 ? from : branch
    const endsEarly = to !== undefined && (isAtOrBelow(to, branch) || compareKeys(to, branch) < 0)
    const end = endsEarly ? to : branch === ROOT ? undefined : afterBranch(branch)
    const now = Date.now()
    const nameAt = prefixOf(branch).length
    const found: StoreEntry[] = []
    const tree = this.#treeOf(branch)
    let pairs = reverse
      ? tree.entriesReversed(end, undefined, end !== undefined)
      : tree.entries(start)
    for (let step = pairs.next(); !step.done && found.length < limit; step = pairs.next()) {
      const [key, entry] = step.value
      if (compareKeys(key, start) < 0 || (end !== undefined && compareKeys(key, end) >= 0)) break
      found.push(entry)
      const slash = scan.shallow && !reverse ? key.indexOf('/', nameAt) : -1
      if (slash >= 0 && !hasExpired(entry, now)) {
        pairs = tree.entries(afterBranch(key.slice(0, slash)))
      }
    }
    return found
  }

  #treeOf(key: string): BTree<string, StoreEntry> {
    return isHidden(key) ? this.#hidden : this.#entries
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
