import BTree from 'sorted-btree'
import { afterBranch, compareKeys, prefixOf, ROOT } from '../../base/keys'
import { hasExpired, type StoreEntry, type StoreScan } from '../store'

/** Keys in tree order, where a branch is one stretch, so that a scan costs by its answer alone. */
export class KeyOrder {
  readonly #keys = new BTree<string, undefined>(undefined, compareKeys, 64)

  constructor(private readonly entries: ReadonlyMap<string, StoreEntry>) {}

  add(key: string): void {
    this.#keys.set(key, undefined)
  }

  delete(key: string): void {
    this.#keys.delete(key)
  }

  scan(scan: StoreScan): StoreEntry[] {
    const { key: branch, from, to } = scan
    const start = from !== undefined && compareKeys(from, branch) > 0 ? from : branch
    const last = branch === ROOT ? undefined : afterBranch(branch)
    const end = to !== undefined && (last === undefined || compareKeys(to, last) < 0) ? to : last
    return scan.reverse ? this.#backwards(start, end, scan) : this.#forwards(start, end, scan)
  }

  #forwards(start: string, end: string | undefined, scan: StoreScan): StoreEntry[] {
    const { limit = Infinity, shallow } = scan
    const now = Date.now()
    const nameAt = prefixOf(scan.key).length
    const found: StoreEntry[] = []
    let keys = this.#keys.keys(start)
    for (let step = keys.next(); !step.done && found.length < limit; step = keys.next()) {
      const key = step.value
      if (end !== undefined && compareKeys(key, end) >= 0) break
      const entry = this.entries.get(key) as StoreEntry
      found.push(entry)
      const slash = shallow ? key.indexOf('/', nameAt) : -1
      if (slash >= 0 && !hasExpired(entry, now))
        keys = this.#keys.keys(afterBranch(key.slice(0, slash)))
    }
    return found
  }

  #backwards(
    start: string,
    end: string | undefined,
    { limit = Infinity }: StoreScan,
  ): StoreEntry[] {
    const found: StoreEntry[] = []
    for (const [key] of this.#keys.entriesReversed(end, undefined, end !== undefined)) {
      if (compareKeys(key, start) < 0 || found.push(this.entries.get(key) as StoreEntry) >= limit)
        break
    }
    return found
  }
}
