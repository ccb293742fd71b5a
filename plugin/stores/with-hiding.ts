import { type Awaitable, repeatUntil, then } from '../base/awaitable'
import { afterBranch, justAfter, ROOT } from '../base/keys'
import { HIDDEN, isHidden, sparingHidden } from './hidden'
import type { Store, StoreEntry, StoreScan, StoreSink } from './store'

const AFTER_HIDDEN = afterBranch(HIDDEN)
const isShown = ({ key }: StoreEntry): boolean => !isHidden(key)

/** For a store of the user's own, which takes hidden keys for keys like any other. */
export function withHiding(store: Store): Store {
  function scanRoot(first: StoreScan, deadline: number): Awaitable<StoreEntry[]> {
    const { limit = Infinity, reverse } = first
    let [scan, shown] = [first, [] as StoreEntry[]]
    const scanned = repeatUntil(() =>
      then(store.scan(scan, deadline), (entries) => {
        shown = shown.concat(entries.filter(isShown))
        if (shown.length >= limit || entries.length < limit) return true
        const { key } = entries[entries.length - 1]
        if (reverse) scan = { ...scan, to: isHidden(key) ? HIDDEN : key }
        else scan = { ...scan, from: isHidden(key) ? AFTER_HIDDEN : justAfter(key) }
        return false
      }),
    )
    return then(scanned, () => shown)
  }

  const anyHidden = { key: ROOT, from: HIDDEN, to: AFTER_HIDDEN, limit: 1, keysOnly: true }
  return {
    ...store,
    scan: (scan, deadline) =>
      scan.key === ROOT ? scanRoot(scan, deadline) : store.scan(scan, deadline),
    commit: sparingHidden(store, {
      covers: (key) => key === ROOT,
      hasAny: (deadline) => then(store.scan(anyHidden, deadline), (found) => !found.every(isShown)),
    }),
    watch: (key, sink, deadline) => store.watch(key, key === ROOT ? hiding(sink) : sink, deadline),
  }
}

function hiding(sink: StoreSink): StoreSink {
  return {
    reset: (entries) => sink.reset(entries.filter(isShown)),
    set: (entry) => (isShown(entry) ? sink.set(entry) : undefined),
    remove: (key, reason) => (isHidden(key) ? undefined : sink.remove(key, reason)),
    stale: () => sink.stale(),
  }
}
