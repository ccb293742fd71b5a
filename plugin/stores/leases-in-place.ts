import { then } from '../base/awaitable'
import { KEPT } from '../base/limits'
import { clockOf } from './clock'
import type { Leases } from './leases'
import type { Store } from './store'

/**
 * A key this near its end is written again, and not renewed. A watcher may already count it as
 * expired, and a write tells it otherwise at once. The Redis script has the same rule.
 */
export const LAST_PART_OF_TTL = 0.1

export function isRenewable(expiresAt: number | undefined, ttl: number, now: number): boolean {
  return expiresAt !== undefined && expiresAt - now > ttl * LAST_PART_OF_TTL
}

/** Leases for a store that can move a key's expiry in place, by a commit with `renews`. */
export function leasesInPlace(store: Pick<Store, 'commit' | 'clock'>): Leases {
  return {
    isInPlace: true,
    write({ key, json }, { ttl }, deadline) {
      const clock = clockOf(store)
      return then(clock.ready(deadline), () => {
        const write = { type: 'set', key, json, expiresAt: clock.now() + ttl, ...KEPT } as const
        const written = store.commit({ checks: [], writes: [write] }, deadline)
        return then(written, (version) => ({ ok: true, version: version as number }))
      })
    },
    async renew({ keys, ttl }, deadline) {
      const renewals = keys.map(async (key) =>
        store.commit({ checks: [key], writes: [], renews: ttl }, deadline),
      )
      const results = await Promise.all(renewals)
      return { state: 'renewed', lost: results.flatMap((result, i) => (result === false ? i : [])) }
    },
    revoke: () => true,
  }
}
