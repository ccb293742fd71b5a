import { justAfter } from '../base/keys'
import { steadyNow } from '../base/time'
import type { Store } from '../stores/store'

/** Consul lists the branch's names again for each page. */
const PAGE = 10_000

/** Reads every key of a branch, a page at a time, since reading an expired key deletes it. */
export async function sweep(store: Store, key: string, patience: number): Promise<number> {
  let count = 0
  for (let from: string | undefined; ;) {
    const scan = { key, from, limit: PAGE, keysOnly: true }
    const page = await store.scan(scan, steadyNow() + patience)
    count += page.length
    if (page.length < PAGE) return count
    from = justAfter(page[page.length - 1].key)
  }
}
