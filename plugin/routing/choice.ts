import type { Message } from '../doors/seneca/types'
import type { OwnListener } from './own-listeners'
import type { Provider } from './provider'
import type { Route, Targets } from './routes'
import { ByKey } from './strategies/by-key'

/** A provider that has answered nothing for this long, and for several of its pin's latencies, may hang. */
const STALL_MS = 500
const STALL_LATENCIES = 4
/** A key should not leave its provider for one slow call. */
const PATIENCE_FOR_A_KEY = 2

export interface Leaning {
  zone: string | undefined
  key: string | number | undefined
}

/** The provider to try next. Each preference gives way where no provider meets it. */
export function choose(
  providers: Provider[],
  route: Route,
  message: Message,
  { zone, key }: Leaning,
): Provider {
  const now = performance.now()
  let left = prefer(providers, (provider) => isSound(provider, now))
  left = prefer(left, ({ doubt }) => !doubt)
  left = prefer(left, (provider) => isAwake(provider, route, key, now))
  left = prefer(left, ({ isBesideResting }) => !isBesideResting)
  left = prefer(left, hasWeight)
  if (key !== undefined) return new ByKey(String(key)).select(left)
  if (zone !== undefined) left = prefer(left, (provider) => provider.zone === zone)
  return route.strategy.select(left, message)
}

/** Whether other callers send a key to one of this instance's own listeners. */
export function isOwnKey(key: string | number, own: OwnListener[], others: Targets): boolean {
  const now = performance.now()
  const rivals = [...others].flatMap(([provider, route]) => {
    const isFit = isSound(provider, now) && isAwake(provider, route, key, now)
    return isFit && !provider.isBesideResting ? provider : []
  })
  const winner = new ByKey(String(key)).select(prefer([...own, ...rivals], hasWeight))
  return own.some((listener) => listener === winner)
}

/** Rises at once and falls slowly, so that a pin with some slow actions is not taken for stalled. */
export function noteLatency(route: Route, ms: number): void {
  route.latency = Math.max(ms, route.latency * 0.95)
}

function isAwake(
  { endpoint }: Provider,
  { latency }: Route,
  key: Leaning['key'],
  now: number,
): boolean {
  const patience = Math.max(STALL_MS, STALL_LATENCIES * latency)
  return endpoint.standing.quietFor(now) < patience * (key === undefined ? 1 : PATIENCE_FOR_A_KEY)
}

function isSound({ endpoint, doubt }: Provider, now: number): boolean {
  return !doubt && endpoint.standing.isSound(now)
}

function hasWeight({ weight }: { weight: number }): boolean {
  return weight > 0
}

function prefer<T>(providers: T[], isBetter: (provider: T) => boolean): T[] {
  if (providers.length === 1) return providers
  const better = providers.filter(isBetter)
  return better.length > 0 ? better : providers
}
