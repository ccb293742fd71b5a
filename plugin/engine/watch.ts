import type { Awaitable } from '../base/awaitable'
import { clockOf } from '../stores/clock'
import { hasExpired, type Scope, type Store, type StoreSink } from '../stores/store'

/** A store's reports, with expired entries counted as gone. */
export function watchLive(
  store: Store,
  key: string,
  sink: StoreSink,
  deadline: number,
  scope?: Scope,
): Awaitable<() => void> {
  const liveSink: StoreSink = {
    reset(entries) {
      const now = clockOf(store).now()
      sink.reset(entries.filter((entry) => !hasExpired(entry, now)))
    },
    set: (entry) =>
      hasExpired(entry, clockOf(store).now()) ? sink.remove(entry.key, 'expired') : sink.set(entry),
    remove: (removed, reason) => sink.remove(removed, reason),
    stale: () => sink.stale(),
  }
  if (scope && store.outlines) return store.outlines.watch(key, scope, liveSink, deadline)
  return store.watch(key, liveSink, deadline)
}
