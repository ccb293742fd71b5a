/*
 * Compares each feed with its store now and then, by reading its branch again. So a change that was
 * lost on the way, for whatever reason, still reaches the watchers.
 */
import { type Backend, placeIn, placesIn } from '../../backends/backend'
import { codeOf } from '../../base/errors'
import { isAtOrBelow } from '../../base/keys'
import { backgroundTimer, steadyNow, type Timer } from '../../base/time'
import type { Feed } from './feed'

interface Watched {
  readonly key: string
  readonly feed: Feed
}

/** What one client spends on these reads, for all its watches together. */
const BYTES_PER_SECOND = 40
/** What a read costs beside its entries. */
const REQUEST_BYTES = 500
const PERIOD_MS = { shortest: 15_000, longest: 3_600_000 }
const LOOK_EVERY_MS = 2000

/** Gives the function that stops it. */
export function keepReconciling(
  watched: ReadonlyMap<string, Watched>,
  backend: Backend,
  timeout: number,
): () => void {
  // Instances that started together must not all read together.
  const jitter = 0.8 + Math.random() / 5
  const places = placesIn(backend, '')
  let timer: Timer | undefined

  /** A service compares its own feeds, and proves them to its clients by checksums. */
  const needsReads = ({ key }: Watched): boolean =>
    [placeIn(backend, key), ...places.filter(({ mount }) => mount && isAtOrBelow(mount, key))].some(
      ({ backend: { store } }) => store && !store.inMemory,
    )

  async function reconcileDue(): Promise<void> {
    const compared = new Set([...watched.values()].filter(needsReads))
    let bytes = 0
    for (const { feed } of compared) bytes += REQUEST_BYTES + feed.bytes
    const wanted = Math.max(PERIOD_MS.shortest, (1000 * bytes) / BYTES_PER_SECOND)
    const period = jitter * Math.min(wanted, PERIOD_MS.longest)
    // One at a time, so that callers never queue behind a burst of them.
    for (const each of watched.values()) {
      const { feed } = each
      // A source that knows of its outage reads the branch again by itself.
      const isDue = compared.has(each) && !feed.isStale && steadyNow() >= feed.readAt + period
      if (isDue || feed.suspicion) await reconcile(feed, steadyNow() + timeout)
    }
    if (timer) lookLater()
  }

  function lookLater(): void {
    timer = backgroundTimer(() => void reconcileDue(), LOOK_EVERY_MS)
  }

  lookLater()
  return () => {
    clearTimeout(timer)
    timer = undefined
  }
}

async function reconcile(feed: Feed, deadline: number): Promise<void> {
  try {
    await feed.refresh(deadline)
  } catch (error) {
    // A branch may grow past what a service reads at once, and its watch still gets each change.
    if (codeOf(error) === 'too_large') feed.readAt = steadyNow()
    else feed.suspect(error)
  }
}
