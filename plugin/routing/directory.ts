import { Naps } from '../base/time'
import { isRecord } from '../base/values'
import type { Context } from '../coordination/context'
import { type Mirror, mirror, type MirrorChange } from '../coordination/mirror'
import { DRAINED, parseStandby, SERVICES, STANDBY } from '../coordination/instances'
import { PinIndex } from '../doors/seneca/pin-index'
import { parsePin, type Pin } from '../doors/seneca/pins'
import type { Message } from '../doors/seneca/types'
import type { Scope } from '../stores/store'
import { parseAnnouncement } from './announcement'
import { persist } from './persist'
import type { Routes } from './routes'
import { Surveyor } from './surveyor'
import type { Announcement, Host } from './types'

/** Word that a service has a pin, without its providers. */
interface Offer {
  readonly service: string
  readonly pin: Pin
}

interface Following {
  mirror?: Mirror
  /** When one of its instances last left. */
  leftAt?: number
  /** Resolves after the first try to read the providers. */
  readonly tried: Promise<void>
  /** The same, but in a second at most. */
  readonly triedOrSlow: Promise<void>
}

/** A call that has a provider waits no longer than this to learn of a better one. */
const SLOW_MS = 1000
/** For this long, a service that lost its instances may be restarting, which is worth no search. */
const RESTART_MS = 5000

/**
 * Feeds the routes. It watches the outline of `services`, and follows a service once a message
 * matches one of its pins. A store or a service that has no outline gives the whole branch instead.
 */
export class Directory {
  readonly #offers = new Map<string, Offer[]>()
  readonly #index = new PinIndex<Offer>()
  /** Each pin that has had a provider, and not only observers. None is ever forgotten. */
  readonly #provided = { texts: new Set<unknown>(), index: new PinIndex<{ pin: Pin }>() }
  readonly #followed = new Map<string, Following>()
  readonly #naps = new Naps()
  readonly #surveyor: Surveyor | undefined
  #outline: Mirror | undefined

  constructor(
    private readonly root: Host,
    private readonly context: Context,
    private readonly routes: Routes,
    private readonly ownKeys: ReadonlySet<string>,
    private readonly report: (error: unknown) => void,
  ) {
    this.#surveyor = Surveyor.of(context.tree, this.#naps, {
      outline: () => this.#outline,
      found: (line, value) => this.#takeLine({ type: 'set', key: line, value }),
      estimate: () => this.#fleetSize(),
    })
  }

  /** Whether providers may be missing because the registry cannot be reached. */
  get stale(): boolean {
    const mirrors = [this.#outline, ...[...this.#followed.values()].map((each) => each.mirror)]
    return mirrors.some((each) => each?.stale ?? true)
  }

  /** Whether the registry has been read, and with it the pins that no outline lists. */
  get knowsEveryPin(): boolean {
    return this.#outline !== undefined && this.#surveyor?.hasSurveyed !== false
  }

  start(): Promise<void> {
    const open = async (): Promise<void> => {
      this.#outline = await this.#mirror(SERVICES, 'outline', (change, isStale) => {
        this.#takeLine(change, isStale)
        if (change.type === 'remove') void this.#surveyor?.publish()
      })
      await this.#surveyor?.publish()
    }
    return persist(open, this.#naps, this.report)
  }

  /** Puts one of this instance's listeners in the outline, where that is stored. */
  async offer(key: string, announcement: Announcement): Promise<void> {
    await this.#surveyor?.add(key, announcement)
  }

  /** The most specific pin for a message that a provider has, or lately had. */
  bestPin(message: Message): Pin | undefined {
    let best: Pin | undefined
    const consider = (pin: Pin): void => {
      if (pin.rank > (best?.rank ?? 0)) best = pin
    }
    for (const pin of this.routes.pinsFor(message)) consider(pin)
    for (const { pin } of this.#index.matching(message)) consider(pin)
    return best
  }

  /** The pins for a message that have had a provider, the most specific first. */
  providedPins(message: Message): Pin[] {
    const pins = this.#provided.index.matching(message).map(({ pin }) => pin)
    return pins.sort((a, b) => b.rank - a.rank)
  }

  /** Undefined if the routes already have all providers of this message. */
  follow(message: Message, hasProvider: () => boolean): Promise<unknown> | undefined {
    let pending: Set<Following> | undefined
    for (const { service } of this.#index.matching(message)) {
      const known = this.#followed.get(service)
      if (!known?.mirror) (pending ??= new Set()).add(known ?? this.#followService(service))
    }
    if (!pending) return undefined
    const wait = hasProvider() ? 'triedOrSlow' : 'tried'
    return Promise.all([...pending].map((each) => each[wait]))
  }

  /** For a message with no provider. Undefined if a search is not worth it, or one was just made. */
  search(message: Message): Promise<void> | undefined {
    if (!this.#surveyor || this.stale) return undefined
    for (const { service } of this.#index.matching(message)) {
      const { leftAt = -Infinity } = this.#followed.get(service) ?? {}
      if (performance.now() < leftAt + RESTART_MS) return undefined
    }
    // An entity that no pin covers stays here, and starts no search later.
    if (message.sys === 'entity') this.#surveyor.keepSurveying()
    return this.#surveyor.search()
  }

  close(): void {
    this.#naps.end()
    this.#outline?.stop()
    for (const each of this.#followed.values()) each.mirror?.stop()
  }

  #takeLine(change: MirrorChange, isStale = false): void {
    const { key, value } = change
    const [service] = key.split('/')
    for (const offer of this.#offers.get(key) ?? []) this.#index.delete(offer)
    this.#offers.delete(key)
    if (
      key.split('/').length === 2 &&
      isRecord(value) &&
      Array.isArray(value.pins) &&
      !('type' in value)
    ) {
      const pins = value.pins.flatMap((pin) => parsePin(this.root, pin) ?? [])
      const offers = pins.map((pin) => ({ service, pin }))
      this.#offers.set(key, offers)
      this.#noteProvided({ pins: value.pins, model: value.model })
      for (const offer of offers) this.#index.add(offer)
      this.routes.naps.wake()
    }
    if (!this.#followed.get(service)?.mirror) this.#takeInstance(change, isStale)
  }

  #takeInstance({ key, value, type, reason }: MirrorChange, isStale: boolean): void {
    const [service, id, part, deeper] = key.split('/') as (string | undefined)[]
    if (!id || deeper || this.ownKeys.has(`${service}/${id}`)) return
    if (part === DRAINED) this.routes.setDrained(`${service}/${id}`, type === 'set')
    if (part === STANDBY) {
      const announcement = type === 'set' ? parseAnnouncement(parseStandby(value).value) : undefined
      this.#noteProvided(announcement)
      this.routes.setOnStandby(`${service}/${id}`, type === 'set', announcement)
    }
    if (part) return
    // No renewal gets through an outage, so the registry comes back without live providers.
    if (type === 'remove' && (isStale || reason === 'expired')) return this.routes.doubt(key)
    const announcement = parseAnnouncement(value)
    this.#noteProvided(announcement)
    this.routes.set(key, announcement)
  }

  #noteProvided(listener: { pins: unknown[]; model?: unknown } | undefined): void {
    const { texts, index } = this.#provided
    for (const text of listener && listener.model !== 'observe' ? listener.pins : []) {
      const pin = !texts.has(text) && parsePin(this.root, text)
      if (!pin) continue
      texts.add(text)
      index.add({ pin })
    }
  }

  #followService(service: string): Following {
    const open = async (): Promise<void> => {
      const copy = await this.#mirror(`${SERVICES}/${service}`, 'below', (change, isStale) => {
        if (change.type === 'remove') following.leftAt = performance.now()
        this.#takeInstance({ ...change, key: `${service}/${change.key}` }, isStale)
      })
      following.mirror = copy
      this.#surveyor?.keepSurveying()
    }
    const tried = persist(open, this.#naps, this.report).catch(this.report)
    const triedOrSlow = Promise.race([tried, this.#naps.take(SLOW_MS)])
    const following: Following = { tried, triedOrSlow }
    this.#followed.set(service, following)
    return following
  }

  async #mirror(
    key: string,
    scope: Scope,
    take: (change: MirrorChange, isStale: boolean) => void,
  ): Promise<Mirror> {
    const copy = await mirror(this.context, key, { onError: this.report }, scope)
    if (this.#naps.ended) copy.stop()
    for (const entry of copy.entries()) take({ type: 'set', ...entry }, false)
    copy.subscribe((change) => take(change, copy.stale))
    return copy
  }

  /** As if every service had as many instances as those that are followed. */
  #fleetSize(): number {
    const sizes = [...this.#followed.values()].map((each) => each.mirror?.size ?? 0)
    const services = new Set([...this.#offers.keys()].map((line) => line.split('/')[0]))
    const mean = sizes.reduce((sum, size) => sum + size, 0) / Math.max(1, sizes.length)
    return services.size * Math.max(1, mean)
  }
}
