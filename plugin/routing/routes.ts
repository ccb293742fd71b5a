import { backgroundTimer, Naps } from '../base/time'
import { PinIndex } from '../doors/seneca/pin-index'
import { parsePin, type Pin } from '../doors/seneca/pins'
import type { Message } from '../doors/seneca/types'
import { Endpoints } from './channels'
import { placeOf, Places } from './places'
import { Provider } from './provider'
import { makeStrategy, type StrategyOption } from './strategies'
import type { Strategy } from './strategies/strategy'
import type { Announcement, Host } from './types'

/** A doubted provider that live ones have stood in for is forgotten after this many ttls. */
const DOUBTED_TTLS = 6

/** One pin, and those who have it. */
export interface Route {
  readonly pin: Pin
  readonly providers: Set<Provider>
  readonly strategy: Strategy
  /** How long its slower answers have taken of late, in milliseconds. */
  latency: number
}

/** Providers, each with the route by which it matched. */
export type Targets = Map<Provider, Route>

/** Which providers answer which messages. */
export class Routes {
  /** Woken when a provider comes. */
  readonly naps = new Naps()
  readonly #providers = new Map<string, Provider>()
  readonly #routes = new Map<string, Route>()
  readonly #index = new PinIndex<Route>()
  readonly #endpoints: Endpoints
  readonly #drained = new Set<string>()
  readonly #onStandby = new Set<string>()
  readonly #places = { ofProviders: new Places(), onStandby: new Places() }

  constructor(
    private readonly root: Host,
    private readonly ttl: number,
    private readonly strategy?: StrategyOption,
  ) {
    this.#endpoints = new Endpoints(root)
  }

  /** Replaces the provider `<service>/<id>`. With no announcement, it has left. */
  set(key: string, announcement: Announcement | undefined): void {
    // First, so that an endpoint which stays keeps its connections and its standing.
    const endpoint = announcement && this.#endpoints.use(key.split('/')[1], announcement)
    this.#remove(key)
    if (announcement && endpoint) this.#add(new Provider(key, announcement, endpoint))
  }

  /** The provider has gone from the registry, but did not leave. It stays as a last choice. */
  doubt(key: string): void {
    const provider = this.#providers.get(key)
    if (!provider) return
    if (this.#onStandby.has(key)) return this.#remove(key)
    const hasStandIn = (pin: string): boolean =>
      [...(this.#routes.get(pin)?.providers ?? [{ doubt: undefined }])].some((each) => !each.doubt)
    clearTimeout(provider.doubt)
    provider.doubt = backgroundTimer(
      () => (provider.announcement.pins.every(hasStandIn) ? this.#remove(key) : this.doubt(key)),
      DOUBTED_TTLS * this.ttl,
    )
    this.#review(provider.place)
  }

  /** One of version 1.0 writes its key again after a drain, so the mark counts by itself. */
  setDrained(key: string, isDrained: boolean): void {
    if (isDrained) this.#drained.add(key)
    else if (this.#drained.delete(key)) this.naps.wake()
  }

  /** An instance on standby is sick or drained, so there is no doubt why its key is missing. */
  setOnStandby(key: string, isOnStandby: boolean, announcement?: Announcement): void {
    const { onStandby } = this.#places
    const [before, place] = [onStandby.of(key), announcement && placeOf(announcement)]
    this.#onStandby[isOnStandby ? 'add' : 'delete'](key)
    onStandby.set(key, place)
    if (isOnStandby && this.#providers.get(key)?.doubt) this.#remove(key)
    for (const each of [before, place]) this.#review(each)
  }

  /** The provider did not answer a message. A doubted one is then taken to be dead. */
  failed(provider: Provider): void {
    if (provider.doubt && this.#providers.get(provider.key) === provider) this.#remove(provider.key)
  }

  pinsFor(message: Message): Pin[] {
    return this.#index.matching(message).map(({ pin }) => pin)
  }

  /** Those with the most specific pin, and every observer. `accepts` can rule out a pin. */
  find(
    message: Message,
    tags: readonly string[] = [],
    accepts?: (pin: Pin) => boolean,
  ): { consumers: Targets; observers: Targets } {
    const consumers: Targets = new Map()
    const observers: Targets = new Map()
    let best = 0
    for (const route of this.#index.matching(message).sort((a, b) => b.pin.rank - a.pin.rank)) {
      for (const provider of route.providers) {
        if (this.#drained.has(provider.key) || !tags.every((tag) => provider.tags.includes(tag)))
          continue
        const observes = provider.announcement.model === 'observe'
        const group = observes ? observers : consumers
        if (
          group.has(provider) ||
          (!observes && (route.pin.rank < best || accepts?.(route.pin) === false))
        )
          continue
        group.set(provider, route)
        if (!observes) best = route.pin.rank
      }
    }
    return { consumers, observers }
  }

  close(): void {
    this.naps.end()
    this.#endpoints.close()
    for (const key of this.#providers.keys()) this.#remove(key)
  }

  #add(provider: Provider): void {
    this.#providers.set(provider.key, provider)
    for (const pin of provider.announcement.pins)
      (this.#routes.get(pin) ?? this.#addRoute(pin))?.providers.add(provider)
    this.#places.ofProviders.set(provider.key, provider.place)
    this.#review(provider.place)
    this.naps.wake()
  }

  /** A doubted provider goes once another instance has its place, whose answers would keep it for ever. */
  #review(place: string | undefined): void {
    if (place === undefined) return
    const resting = this.#places.onStandby.keysAt(place)
    const keys = this.#places.ofProviders.keysAt(place)
    const providers = keys.map((key) => this.#providers.get(key) as Provider)
    const isTaken = resting.length > 0 || providers.some(({ doubt }) => !doubt)
    for (const provider of providers) {
      if (provider.doubt && isTaken) this.#remove(provider.key)
      provider.isBesideResting = resting.some((key) => key !== provider.key)
    }
  }

  #addRoute(text: string): Route | undefined {
    const pin = parsePin(this.root, text)
    if (!pin) return undefined
    const route = {
      pin,
      providers: new Set<Provider>(),
      strategy: makeStrategy(this.strategy),
      latency: 0,
    }
    this.#routes.set(text, route)
    this.#index.add(route)
    return route
  }

  #remove(key: string): void {
    const provider = this.#providers.get(key)
    if (!provider) return
    this.#providers.delete(key)
    this.#places.ofProviders.set(key, undefined)
    clearTimeout(provider.doubt)
    for (const pin of provider.announcement.pins) {
      const route = this.#routes.get(pin)
      if (!route?.providers.delete(provider) || route.providers.size > 0) continue
      this.#routes.delete(pin)
      this.#index.delete(route)
    }
    provider.endpoint.release()
  }
}
