import type { Message } from '../doors/seneca/types'
import type { Provider } from './provider'
import type { Route } from './routes'
import { ByKey } from './strategies/by-key'

/** A provider that has answered nothing for this long, and for several of its pin's latencies, may hang. */
const STALL_MS = 500
const STALL_LATENCIES = 4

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
  let left = prefer(providers, ({ endpoint, doubt }) => !doubt && endpoint.standing.isSound(now))
  left = prefer(left, ({ doubt }) => !doubt)
  if (key !== undefined) return new ByKey(String(key)).select(prefer(left, hasWeight))
  const patience = Math.max(STALL_MS, STALL_LATENCIES * route.latency)
  left = prefer(left, ({ endpoint }) => endpoint.standing.quietFor(now) < patience)
  left = prefer(left, hasWeight)
  if (zone !== undefined) left = prefer(left, (provider) => provider.zone === zone)
  return route.strategy.select(left, message)
}

/** Rises at once and falls slowly, so that a pin with some slow actions is not taken for stalled. */
export function noteLatency(route: Route, ms: number): void {
  route.latency = Math.max(ms, route.latency * 0.95)
}

function hasWeight({ weight }: Provider): boolean {
  return weight > 0
}

function prefer(providers: Provider[], isBetter: (provider: Provider) => boolean): Provider[] {
  if (providers.length === 1) return providers
  const better = providers.filter(isBetter)
  return better.length > 0 ? better : providers
}
