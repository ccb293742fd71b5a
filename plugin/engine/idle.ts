import { ignore } from '../base/awaitable'
import { clockOf } from '../stores/clock'
import type { Store, StoreEntry } from '../stores/store'
import { live } from './entries'
import { mayIdle, notesIn } from './notes'

type Found = (StoreEntry | undefined)[]

/** A renewal gives this much more than `idle`, so that a key in constant use is seldom written. */
const SPARE_SHARE = 0.1
const LONGEST_SPARE_MS = 1000

/** Renews the entries that expire after disuse, and gives them as they then are. */
export function afterUse(store: Store, found: Found, deadline: number): Promise<Found> {
  const renewals = new Map<string, Promise<StoreEntry | undefined>>()
  for (const entry of found) {
    // A reader that may not write still gets its value.
    if (mayIdle(entry) && !renewals.has(entry.key))
      renewals.set(entry.key, renew(store, entry, deadline).catch(ignore))
  }
  return Promise.all(
    found.map(async (entry) => (entry && (await renewals.get(entry.key))) ?? entry),
  )
}

async function renew(
  store: Store,
  entry: StoreEntry,
  deadline: number,
): Promise<StoreEntry | undefined> {
  const { idle, endsAt = Infinity } = notesIn(entry.meta)
  const now = clockOf(store).now()
  if (!idle || entry.damage !== undefined || !live(entry, now)) return undefined
  if ((entry.expiresAt as number) >= Math.min(now + idle, endsAt)) return undefined
  const ttl = idle + Math.floor(Math.min(idle * SPARE_SHARE, LONGEST_SPARE_MS))
  const expiresAt = Math.min(now + ttl, endsAt)
  const { key, json, meta, priority, reads, version } = entry
  const checks = [{ key, version }]
  // In place, the store counts from its own now, which could pass the end of the ttl.
  if (store.leases?.isInPlace && expiresAt + LONGEST_SPARE_MS < endsAt) {
    const { lost } = await store.leases.renew({ keys: checks, ttl, verify: true }, deadline)
    if (lost.length === 0) return { ...entry, expiresAt }
  }
  const write = { type: 'set', key, json, meta, expiresAt, priority, reads } as const
  const written = await store.commit({ checks, writes: [write] }, deadline)
  return written === false ? undefined : { ...entry, expiresAt, version: written }
}
