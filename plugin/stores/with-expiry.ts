import { type Awaitable, ignore, isPromise, then } from '../base/awaitable'
import { codeOf } from '../base/errors'
import { ExpiryQueue } from '../base/expiry-queue'
import { prefixOf } from '../base/keys'
import { steadyNow } from '../base/time'
import { clockOf } from './clock'
import { announceExpiries, type ExpirySource, RETRY_MS, type Upcoming } from './expiry-announcer'
import { hasExpired, type Store, type StoreCommit, type StoreEntry, type StoreWrite } from './store'

type Found = (StoreEntry | undefined)[]

/** Deleting is never urgent, so a pile of expired keys must not crowd out the callers' writes. */
const DELETES_AT_ONCE = 256
/** A read brings the values too, and those may be large. */
const READS_AT_ONCE = 64
/** Between two looks at a key whose end is in doubt. */
const SHORTEST_WAIT_MS = 20

/**
 * Real deletion for a store with no expiry of its own. An instance deletes the keys that it wrote
 * when their time comes, and any expired key that it meets. Its watchers hear of an expiry even
 * where the writer is dead and this instance may not write.
 */
export function withExpiry(
  store: Store,
  timeout: number,
  upcoming?: (deadline: number) => Promise<Upcoming>,
): Store {
  const clock = clockOf(store)
  const deadline = (): number => steadyNow() + timeout
  const doomed = new Map<string, number>()
  let deleting = false
  let closed = false

  const toLookAt = new ExpiryQueue((keys) => void lookAt(keys), clock)

  async function lookAt(keys: string[]): Promise<void> {
    let at = 0
    try {
      for (; at < keys.length && !closed; at += READS_AT_ONCE)
        await readLater(keys.slice(at, at + READS_AT_ONCE))
    } catch {
      if (!closed) for (const key of keys.slice(at)) toLookAt.set(key, clock.now() + RETRY_MS)
    }
  }

  async function readLater(keys: string[]): Promise<Found> {
    const until = deadline()
    return meet(await store.read(keys, until), until)
  }

  function meet<T extends Found>(entries: T, until: number): Awaitable<T> {
    if (!entries.some((entry) => entry && (entry.expiresAt ?? entry.lease))) return entries
    return then(clock.ready(until), () => {
      const [now, earliest] = [clock.now(), clock.earliest()]
      for (const entry of entries) {
        if (!entry || !hasExpired(entry, now) || closed) continue
        const doubt = (entry.expiresAt as number) - earliest
        if (doubt <= 0) doomed.set(entry.key, entry.version)
        else toLookAt.set(entry.key, now + Math.max(doubt, SHORTEST_WAIT_MS))
      }
      if (doomed.size > 0 && !deleting) void deleteDoomed()
      return entries
    })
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
      return toLookAt.set(write.key, write.type === 'set' ? write.expiresAt : undefined)
    }
    const prefix = prefixOf(write.key)
    for (const key of toLookAt.keys()) if (key.startsWith(prefix)) toLookAt.delete(key)
  }

  const expiries: ExpirySource = {
    clock,
    read: readLater,
    renewsInPlace: store.leases?.isInPlace,
    upcoming: upcoming && (() => upcoming(deadline())),
  }
  const { outlines } = store
  return {
    exclusive: store.exclusive,
    keepsExpired: true,
    clock: store.clock,
    leases: store.leases,
    catalog: store.catalog,
    location: store.location,
    isShared: store.isShared,
    historyInTree: store.historyInTree,
    outlines: outlines && {
      ...outlines,
      watch: (key, scope, sink, until) =>
        announceExpiries(expiries, sink, (announcer) =>
          outlines.watch(key, scope, announcer, until),
        ),
    },
    read: (keys, until, asUse) => then(store.read(keys, until, asUse), (all) => meet(all, until)),
    scan: (scan, until) => then(store.scan(scan, until), (all) => meet(all, until)),
    commit,
    watch: (key, sink, until) =>
      announceExpiries(expiries, sink, (announcer) => store.watch(key, announcer, until)),
    close() {
      closed = true
      toLookAt.clear()
      return store.close()
    },
    stats: (reset) => store.stats?.(reset) ?? {},
  }
}
