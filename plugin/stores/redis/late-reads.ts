import type { Clock } from '../clock'
import { timeOfAsking } from '../expiry-announcer'
import { hasExpired, type StoreEntry } from '../store'

type Found = (StoreEntry | undefined)[]

/**
 * Runs a read. A key whose expiry passed while the answer was on its way may have been renewed
 * meanwhile, so it is read again. A renewal changes nothing else, and the read stays of one instant.
 */
export function withLatestExpiries<T extends Found>(
  clock: Clock,
  first: () => Promise<T>,
  read: (keys: string[]) => Promise<Found>,
): Promise<T> {
  const askedAt = timeOfAsking(clock)
  return first().then((entries) => {
    if (!entries.some((entry) => entry?.expiresAt !== undefined)) return entries
    const [before, now] = [askedAt(), clock.now()]
    const keys = entries.flatMap((entry) =>
      entry && hasExpired(entry, now) && !hasExpired(entry, before) ? entry.key : [],
    )
    if (keys.length === 0) return entries
    return withLatestExpiries(clock, () => read(keys), read).then((again) => {
      const latest = new Map(again.map((entry) => [entry?.key, entry]))
      return entries.map((entry) => {
        const renewed = latest.get(entry?.key)
        return renewed && renewed.version === entry?.version ? renewed : entry
      }) as T
    })
  })
}
