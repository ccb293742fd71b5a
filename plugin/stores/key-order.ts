import { afterBranch, compareKeys, prefixOf, ROOT } from '../base/keys'
import { SortedList } from '../base/sorted-list'
import { hasExpired, type StoreEntry, type StoreScan } from './store'

/** The places in tree order where a scan begins, and before which it ends. */
export function stretchOf({ key, from, to }: StoreScan): [start: string, end: string | undefined] {
  const start = from !== undefined && compareKeys(from, key) > 0 ? from : key
  const last = key === ROOT ? undefined : afterBranch(key)
  return [start, to !== undefined && (last === undefined || compareKeys(to, last) < 0) ? to : last]
}

/** The keys of a map in tree order, where a branch is one stretch, so that a scan costs by its answer alone. */
export class KeyOrder extends SortedList<string> {
  constructor(private readonly entries: Pick<Map<string, StoreEntry>, 'get'>) {
    super(compareKeys)
  }

  scan(scan: StoreScan): StoreEntry[] {
    const { limit = Infinity, shallow } = scan
    const [start, end] = stretchOf(scan)
    const found: StoreEntry[] = []
    const take = (key: string): boolean => found.push(this.entries.get(key) as StoreEntry) >= limit
    if (scan.reverse) {
      this.backwards(end, (key) => compareKeys(key, start) < 0 || take(key))
      return found
    }
    const now = Date.now()
    const nameAt = prefixOf(scan.key).length
    let next: string | undefined = start
    const visit = (key: string): boolean => {
      if ((end !== undefined && compareKeys(key, end) >= 0) || take(key)) return true
      const slash = shallow ? key.indexOf('/', nameAt) : -1
      if (slash < 0 || hasExpired(found[found.length - 1], now)) return false
      next = afterBranch(key.slice(0, slash))
      return true
    }
    while (next !== undefined) {
      const from: string = next
      next = undefined
      this.forwards(from, visit)
    }
    return found
  }
}
