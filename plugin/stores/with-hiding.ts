import { type Awaitable, repeatUntil, then } from '../base/awaitable'
import { partlyWritten } from '../base/errors'
import { afterBranch, justAfter, ROOT } from '../base/keys'
import { HIDDEN, isHidden, MOST_STEPS } from './hidden'
import type { Store, StoreCommit, StoreEntry, StoreScan, StoreSink, StoreWrite } from './store'

const AFTER_HIDDEN = afterBranch(HIDDEN)
const isShown = ({ key }: StoreEntry): boolean => !isHidden(key)
const takesRoot = ({ type, key }: StoreWrite): boolean => type === 'removeBelow' && key === ROOT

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
    commit(commit, deadline) {
      if (!commit.writes.some(takesRoot)) return store.commit(commit, deadline)
      return then(store.scan(anyHidden, deadline), (found) =>
        found.every(isShown) ? store.commit(commit, deadline) : clear(store, commit, deadline),
      )
    },
    watch: (key, sink, deadline) => store.watch(key, key === ROOT ? hiding(sink) : sink, deadline),
  }
}

/** Empties the tree, and spares the hidden keys. Only `clear` takes the root, and that need not be atomic. */
async function clear(
  store: Store,
  { checks }: StoreCommit,
  deadline: number,
): Promise<number | false> {
  const entries = await store.scan({ key: ROOT, keysOnly: true }, deadline)
  const tops = new Set(entries.filter(isShown).map(({ key }) => key.split('/', 1)[0]))
  const writes = [...tops].flatMap((key): StoreWrite[] => [
    { type: 'remove', key },
    { type: 'removeBelow', key },
  ])
  const first = { checks, writes: writes.splice(0, MOST_STEPS - checks.length) }
  const result = first.writes.length > 0 ? await store.commit(first, deadline) : 0
  try {
    while (result !== false && writes.length > 0)
      await store.commit({ checks: [], writes: writes.splice(0, MOST_STEPS) }, deadline)
  } catch (error) {
    throw partlyWritten('Some keys were removed', error)
  }
  return result
}

function hiding(sink: StoreSink): StoreSink {
  return {
    reset: (entries) => sink.reset(entries.filter(isShown)),
    set: (entry) => (isShown(entry) ? sink.set(entry) : undefined),
    remove: (key, reason) => (isHidden(key) ? undefined : sink.remove(key, reason)),
    stale: () => sink.stale(),
  }
}
