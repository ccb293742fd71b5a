import { backgroundTimer, type Timer } from '../base/time'
import type { MirrorChange } from '../coordination/mirror'
import { isWildcard, Pins } from '../doors/seneca/pins'
import type { Message } from '../doors/seneca/types'
import { parseAnnouncement } from './announcement'
import { Channel } from './channel'
import type { Announcement, Host } from './types'

/** After it could not be reached, a provider is the last choice for this long. */
const SHUNNED_MS = 1000
/** A store that only stalled tells of expiries just before the heartbeats that it held up. */
const LATE_HEARTBEAT_MS = 250

export interface Provider {
  readonly channel: Channel
  readonly channelKey: string
  readonly pins: string[]
  failedAt: number
  /** Set while it is missing from the registry for what may be the registry's own fault. */
  grace?: Timer
}

interface Route {
  readonly pins: Pins
  /** More properties win, and then fewer wildcards. */
  readonly rank: number
  readonly providers: Set<Provider>
  turn: number
}

/** Which providers answer which messages. */
export class Routes {
  readonly #providers = new Map<string, Provider>()
  readonly #routes = new Map<string, Route>()
  readonly #channels = new Map<string, { channel: Channel; users: number }>()
  #stale = false
  #recoveredAt = -Infinity

  constructor(
    private readonly root: Host,
    private readonly ttl: number,
  ) {}

  /** Takes a change of the branch `services`. */
  take({ type, key, value, reason }: MirrorChange): void {
    const known = this.#providers.get(key)
    const grace = type === 'remove' ? this.#graceAfter(reason) : 0
    if (known && grace > 0) {
      known.grace ??= backgroundTimer(() => this.#remove(key), grace)
      return
    }
    this.#remove(key)
    const announcement = key.split('/').length === 2 && parseAnnouncement(value)
    if (announcement) this.#add(key, announcement)
  }

  setStale(stale: boolean): void {
    this.#stale = stale
    if (!stale) this.#recoveredAt = performance.now()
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
    const isSound = ({ grace, failedAt }: Provider): boolean =>
      !grace && now > failedAt + SHUNNED_MS
    const turn = best[0].turn++
    return [all.filter(isSound), all.filter((each) => !isSound(each))].flatMap((group) => {
      const first = turn % group.length
      return [...group.slice(first), ...group.slice(0, first)]
    })
  }

  close(): void {
    for (const { channel } of this.#channels.values()) channel.close()
    for (const key of this.#providers.keys()) this.#remove(key)
  }

  /** How long a provider that went stays as the last choice, in case the registry was at fault. */
  #graceAfter(reason: MirrorChange['reason']): number {
    // No heartbeat gets through an outage, so the registry comes back without live providers.
    if (this.#stale) return this.ttl
    if (reason !== 'expired') return 0
    return performance.now() < this.#recoveredAt + this.ttl ? this.ttl : LATE_HEARTBEAT_MS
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
    const provider: Provider = { channel: shared.channel, channelKey, pins, failedAt: -Infinity }
    this.#providers.set(key, provider)
    for (const pin of pins) (this.#routes.get(pin) ?? this.#addRoute(pin))?.providers.add(provider)
  }

  /** Gives nothing for text that is no pattern: anyone may have written it. */
  #addRoute(pin: string): Route | undefined {
    try {
      const pins = new Pins(this.root, { pin })
      const [pattern] = pins.list
      const values = Object.values(pattern)
      if (typeof pattern !== 'object' || values.length === 0) return undefined
      const rank = values.length + values.filter((each) => !isWildcard(each)).length / 1000
      const route = { pins, rank, providers: new Set<Provider>(), turn: 0 }
      this.#routes.set(pin, route)
      return route
    } catch {
      return undefined
    }
  }

  #remove(key: string): void {
    const provider = this.#providers.get(key)
    if (!provider) return
    this.#providers.delete(key)
    clearTimeout(provider.grace)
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
