import type { Awaitable } from '../base/awaitable'
import { hasExpired, type Store, type StoreSink } from '../stores/store'

/** A store's reports, with expired entries counted as gone. */
export function watchLive(
  store: Store,
  key: string,
  sink: StoreSink,
  deadline: number,
): Awaitable<() => void> {
  const liveSink: StoreSink = {
    reset(entries) {
      const now = Date.now()
      sink.reset(entries.filter((entry) => !hasExpired(entry, now)))
    },
    set: (entry) =>
      hasExpired(entry, Date.now()) ? sink.remove(entry.key, 'expired') : sink.set(entry),
    remove: (removed, reason) => sink.remove(removed, reason),
    stale: () => sink.stale(),
  }
  return store.watch(key, liveSink, deadline)
}
