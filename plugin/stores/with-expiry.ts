import { type Awaitable, ignore, isPromise, then } from '../base/awaitable'
import { codeOf } from '../base/errors'
import { ExpiryQueue } from '../base/expiry-queue'
import { prefixOf } from '../base/keys'
import {
  hasExpired,
  type Store,
  type StoreCommit,
  type StoreEntry,
  type StoreSink,
  type StoreWrite,
} from './store'

const RETRY_MS = 1000
/** Deleting is never urgent, so a pile of expired keys must not crowd out the callers' writes. */
const DELETES_AT_ONCE = 256

/**
 * Real deletion for a store with no expiry of its own. An instance deletes the keys that it wrote
 * when their time comes, and any expired key that it meets. Its watchers hear of an expiry even
 * where the writer is dead and this instance may not write.
 */
export function withExpiry(store: Store, timeout: number): Store {
  const deadline = (): number => Date.now() + timeout
  const doomed = new Map<string, number>()
  let deleting = false
  let closed = false

  const written = new ExpiryQueue((keys) => {
    readLater(keys).catch(() => retry(written, keys))
  })

  function retry(queue: ExpiryQueue, keys: string[]): void {
    if (!closed) for (const key of keys) queue.set(key, Date.now() + RETRY_MS)
  }

  async function readLater(keys: string[]): Promise<(StoreEntry | undefined)[]> {
    return meet(await store.read(keys, deadline()))
  }

  function meet<T extends readonly (StoreEntry | undefined)[]>(entries: T): T {
    const now = Date.now()
    for (const entry of entries) {
      if (entry && hasExpired(entry, now)) doomed.set(entry.key, entry.version)
    }
    if (doomed.size > 0 && !deleting) void deleteDoomed()
    return entries
  }

  async function deleteDoomed(): Promise<void> {
    deleting = true
    while (doomed.size > 0 && !closed) {
      const deletes: Promise<unknown>[] = []
      for (const [key, version] of doomed) {
        // A failure leaves the key for whoever meets it next.
        if (deletes.push(deleteIfUnchanged(key, version).catch(ignore)) === DELETES_AT_ONCE) break
      }
      await Promise.all(deletes)
    }
    deleting = false
  }

  async function deleteIfUnchanged(key: string, version: number): Promise<void> {
    doomed.delete(key)
    const writes = [{ type: 'remove', key, reason: 'expired' }] as const
    await store.commit({ checks: [{ key, version }], writes }, deadline())
  }

  function commit(change: StoreCommit, until: number): Awaitable<number | false> {
    const done = (version: number | false): number | false => {
      if (version !== false && !closed) change.writes.forEach(remember)
      return version
    }
    const result = store.commit(change, until)
    if (!isPromise(result)) return done(result)
    return result.then(done, (error) => {
      // A write that may have taken effect may need deleting too, and a look costs little.
      if (codeOf(error) === 'outcome_unknown' && !closed) {
        for (const write of change.writes)
          if (write.type === 'set' && write.expiresAt) remember(write)
      }
      throw error
    })
  }

  function remember(write: StoreWrite): void {
    if (write.type !== 'removeBelow') {
      return written.set(write.key, write.type === 'set' ? write.expiresAt : undefined)
    }
    const prefix = prefixOf(write.key)
    for (const key of written.keys()) if (key.startsWith(prefix)) written.delete(key)
  }

  /** Asks the store before it reports an expiry: in an outage, the last known state must stand. */
  function announceExpiries(sink: StoreSink): StoreSink & { stop(): void } {
    const mortal = new Map<string, StoreEntry>()
    const due = new ExpiryQueue((keys) => void confirm(keys))

    async function confirm(keys: string[]): Promise<void> {
      const asked = keys.map((key) => mortal.get(key))
      const found = await readLater(keys).catch(ignore)
      const now = Date.now()
      keys.forEach((key, i) => {
        const known = mortal.get(key)
        if (!known || known.version !== asked[i]?.version) return
        if (!found) return retry(due, [key])
        const entry = found[i]
        // Renewed, which the watch will report; or the same, because the clock was set back.
        if (entry && !hasExpired(entry, now)) return due.set(key, entry.expiresAt)
        track(key, undefined)
        sink.remove(key, 'expired')
      })
    }

    function track(key: string, entry: StoreEntry | undefined): void {
      due.set(key, entry?.expiresAt)
      if (entry?.expiresAt === undefined) mortal.delete(key)
      else mortal.set(key, entry)
    }

    function stop(): void {
      mortal.clear()
      due.clear()
    }

    return {
      stop,
      reset(entries) {
        stop()
        for (const entry of entries) track(entry.key, entry)
        sink.reset(entries)
      },
      set(entry) {
        track(entry.key, entry)
        sink.set(entry)
      },
      remove(key, reason) {
        track(key, undefined)
        sink.remove(key, reason)
      },
      stale: () => sink.stale(),
    }
  }

  return {
    exclusive: store.exclusive,
    read: (keys, until, asUse) => then(store.read(keys, until, asUse), meet),
    scan: (scan, until) => then(store.scan(scan, until), meet),
    commit,
    watch(key, sink, until) {
      const announcer = announceExpiries(sink)
      return then(store.watch(key, announcer, until), (stop) => () => {
        stop()
        announcer.stop()
      })
    },
    close() {
      closed = true
      written.clear()
      return store.close()
    },
    stats: (reset) => store.stats?.(reset) ?? {},
  }
}
