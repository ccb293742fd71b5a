import { isHidden } from '../hidden'
import type { Store, StoreEntry } from '../store'
import { MemoryStore } from '.'

/** A memory store with a second one for its hidden keys, which no bound or figure counts. */
export function withHidden(tree: Store): Store {
  const hidden = new MemoryStore()
  const storeOf = (key: string): Store => (isHidden(key) ? hidden : tree)
  const entryOf = (key: string, asUse?: boolean): StoreEntry | undefined =>
    (storeOf(key).read([key], Infinity, asUse) as StoreEntry[])[0]
  return {
    exclusive: true,
    inMemory: true,
    leases: tree.leases,
    read: (keys, _deadline, asUse) => keys.map((key) => entryOf(key, asUse)),
    scan: (scan, deadline) => storeOf(scan.key).scan(scan, deadline),
    commit({ checks, writes }, deadline) {
      if (checks.some(({ key, version }) => (entryOf(key)?.version ?? 0) !== version)) return false
      const shown = writes.filter(({ key }) => !isHidden(key))
      // The tree goes first, because only it can be full.
      const version =
        shown.length > 0 ? tree.commit({ checks: [], writes: shown }, deadline) : undefined
      const last = hidden.commit({ checks: [], writes: writes.filter(({ key }) => isHidden(key)) })
      return version ?? last
    },
    watch: (key, sink, deadline) => tree.watch(key, sink, deadline),
    close: () => tree.close(),
  }
}
