import { backgroundTimer, type Timer } from '../base/time'
import { parsePin, type Pins } from '../doors/seneca/pins'
import type { Message } from '../doors/seneca/types'
import { Channel } from './channel'
import { RoundRobin } from './strategies/round-robin'
import type { Strategy } from './strategies/strategy'
import type { Announcement, Host } from './types'

/** After it could not be reached, a provider is the last choice for this long. */
const SHUNNED_MS = 1000
/** A doubted provider that live ones have stood in for is forgotten after this many ttls. */
const DOUBTED_TTLS = 6

export interface Provider {
  readonly key: string
  readonly channel: Channel
  readonly channelKey: string
  readonly pins: string[]
  failedAt: number
  /** Set while it is missing from the registry for what may be the registry's own fault, or a pause of its own. */
  doubt?: Timer
}

interface Route {
  readonly pins: Pins
  readonly rank: number
  readonly providers: Set<Provider>
  readonly strategy: Strategy
}

/** Which providers answer which messages. */
export class Routes {
  readonly #providers = new Map<string, Provider>()
  readonly #routes = new Map<string, Route>()
  readonly #channels = new Map<string, { channel: Channel; users: number }>()

  constructor(
    private readonly root: Host,
    private readonly ttl: number,
  ) {}

  /** Replaces the provider `<service>/<id>`. With no announcement, it has left. */
  set(key: string, announcement: Announcement | undefined): void {
    this.#remove(key)
    if (announcement) this.#add(key, announcement)
  }

  /** The provider has gone from the registry, but did not leave. It stays as a last choice. */
  doubt(key: string): void {
    const provider = this.#providers.get(key)
    if (!provider) return
    const hasStandIn = (pin: string): boolean =>
      !this.#routes.has(pin) ||
      [...(this.#routes.get(pin) as Route).providers].some((each) => !each.doubt)
    clearTimeout(provider.doubt)
    provider.doubt = backgroundTimer(
      () => (provider.pins.every(hasStandIn) ? this.#remove(key) : this.doubt(key)),
      DOUBTED_TTLS * this.ttl,
    )
  }

  /** The provider did not answer a message. A doubted one is then taken to be dead. */
  failed(provider: Provider): void {
    provider.failedAt = performance.now()
    if (provider.doubt && this.#providers.get(provider.key) === provider) this.#remove(provider.key)
  }

  has(message: Message): boolean {
    return [...this.#routes.values()].some(({ pins }) => pins.matches(message))
  }

  /** The providers with the most specific pin for a message, in the order to try them. */
  choose(message: Message): Provider[] {
    let best: Route[] = []
    for (const route of this.#routes.values()) {
      const rank = best[0]?.rank ?? 0
      if (route.rank < rank || !route.pins.matches(message)) continue
      if (route.rank > rank) best = []
      best.push(route)
    }
    if (best.length === 0) return []
    const all = [...new Set(best.flatMap((route) => [...route.providers]))]
    const now = performance.now()
    const isSound = ({ doubt, failedAt }: Provider): boolean =>
      !doubt && now > failedAt + SHUNNED_MS
    const groups = [all.filter(isSound), all.filter((each) => !isSound(each))]
    const [preferred, others = []] = groups.filter((group) => group.length > 0)
    const first = preferred.indexOf(best[0].strategy.select(preferred, message))
    return [...preferred.slice(first), ...preferred.slice(0, first), ...others]
  }

  close(): void {
    for (const { channel } of this.#channels.values()) channel.close()
    for (const key of this.#providers.keys()) this.#remove(key)
  }

  #add(key: string, announcement: Announcement): void {
    const { pins, type, url } = announcement
    const channelKey = JSON.stringify(type === 'nats' ? [type, url] : announcement)
    const shared = this.#channels.get(channelKey) ?? {
      channel: new Channel(announcement),
      users: 0,
    }
    shared.users++
    this.#channels.set(channelKey, shared)
    const provider: Provider = {
      key,
      channel: shared.channel,
      channelKey,
      pins,
      failedAt: -Infinity,
    }
    this.#providers.set(key, provider)
    for (const pin of pins) (this.#routes.get(pin) ?? this.#addRoute(pin))?.providers.add(provider)
  }

  #addRoute(pin: string): Route | undefined {
    const pins = parsePin(this.root, pin)
    if (!pins) return undefined
    const [{ rank }] = pins.each
    const route = { pins, rank, providers: new Set<Provider>(), strategy: new RoundRobin() }
    this.#routes.set(pin, route)
    return route
  }

  #remove(key: string): void {
    const provider = this.#providers.get(key)
    if (!provider) return
    this.#providers.delete(key)
    clearTimeout(provider.doubt)
    for (const pin of provider.pins) {
      const providers = this.#routes.get(pin)?.providers
      if (providers?.delete(provider) && providers.size === 0) this.#routes.delete(pin)
    }
    const shared = this.#channels.get(provider.channelKey)
    // A NATS connection is to the server, and it lasts until the instance closes.
    if (!shared || --shared.users > 0 || provider.channel.name === 'nats') return
    this.#channels.delete(provider.channelKey)
    shared.channel.retire()
  }
}
